from math import pi

import pytest
from cases import (
    CARBONS,
    FLUORINES,
    LEVELS,
    assert_same_unitary,
    evolution_time,
    ghz,
    random_gates,
    random_molecule,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, generate_preset_pass_manager, transpile
from qiskit.quantum_info import Operator, random_statevector
from qiskit.transpiler import PassManager
from reference import spin_operator
from scipy.linalg import expm

from qiskit_nmr_selective import JEvolution, Molecule, NMRBackend
from qiskit_nmr_selective.transpiler import (
    DecomposeGates,
    DeferMeasurements,
    MergeOneQubitGates,
    MoveZRotationsToEnd,
    PlaceOnSpins,
    RefocusCouplings,
)

seeds = st.integers(0, 10**6)


@pytest.mark.slow
@settings(max_examples=80)
@given(st.integers(1, 5), st.integers(0, 1), st.sampled_from(LEVELS), seeds)
def test_network_equals_the_circuit(width, spare, level, seed):
    backend = NMRBackend(random_molecule(width + spare, seed))
    circuit = random_gates(width, 4, seed)
    network = transpile(
        circuit,
        backend,
        optimization_level=level,
        seed_transpiler=seed,
        qubits_initially_zero=False,
    )
    assert_same_unitary(network, circuit)
    for qubit in network.qubits if level else ():  # level 0 merges nothing
        ops = [item for item in network.data if qubit in item.qubits]
        word = "".join({"r": "r", "rz": "z", "j_evolution": "j"}[item.name] for item in ops)
        assert "rr" not in word
        assert "z" not in word[:-1]
        assert all(0 < abs(item.params[0]) < pi + 1e-9 for item in ops if item.name == "rz")
        assert all(0 < item.params[0] <= pi for item in ops if item.name == "r")


@pytest.mark.parametrize("level", LEVELS)
def test_preset_pass_manager(level):
    manager = generate_preset_pass_manager(level, backend=NMRBackend("crotonic_acid"))
    network = manager.run(ghz(4))
    assert set(network.count_ops()) == {"r", "rz", "j_evolution"}
    assert_same_unitary(network, ghz(4))


@pytest.mark.parametrize(
    "make",
    [
        lambda backend: DecomposeGates(),
        lambda backend: MergeOneQubitGates(),
        lambda backend: MoveZRotationsToEnd(),
        lambda backend: DeferMeasurements(),
        lambda backend: PlaceOnSpins(backend.target),
        lambda backend: [DecomposeGates(), RefocusCouplings(backend.molecule)],
    ],
)
@given(seed=seeds)
@settings(max_examples=8)
def test_each_pass_alone_keeps_the_unitary(make, seed):
    circuit = random_gates(4, 4, seed)
    assert_same_unitary(PassManager(make(NMRBackend("crotonic_acid"))).run(circuit), circuit)


def test_j_evolution_is_the_coupling_hamiltonian():
    molecule = Molecule.builtin(FLUORINES)
    z = [spin_operator("z", k, 3) for k in range(3)]
    hamiltonian = 69.86 * z[0] @ z[1] + 47.65 * z[0] @ z[2] - 128.1 * z[1] @ z[2]
    assert Operator(JEvolution(molecule, 3e-3)) == Operator(expm(-2j * pi * 3e-3 * hamiltonian))


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("pair", "j_hz"), [((0, 1), 69.86), ((1, 2), 128.1)])
@pytest.mark.parametrize(("angle", "shortest"), [(0.7, 0.7), (-2, 2), (2 * pi - 0.3, 0.3)])
def test_controlled_phase_takes_one_shortest_period(level, pair, j_hz, angle, shortest):
    circuit = QuantumCircuit(3)
    circuit.cp(angle, *pair)
    backend = NMRBackend(FLUORINES)
    network = transpile(circuit, backend, optimization_level=level, initial_layout=[0, 1, 2])
    assert evolution_time(network) == pytest.approx(shortest / (2 * pi * j_hz))


def test_layout_prefers_the_strongest_coupling():
    backend = NMRBackend(CARBONS)
    assert set(transpile(ghz(2), backend).layout.initial_index_layout()[:2]) == {0, 1}
    assert backend.target["rzz"][0, 1].duration == pytest.approx(0.5 / 57.58)
    assert backend.target["rzz"][0, 1].error < backend.target["rzz"][4, 6].error


@pytest.mark.parametrize("level", LEVELS)
def test_weak_coupling_is_routed_around(level):
    backend = NMRBackend("crotonic_acid")
    assert (0, 2) not in backend.target["rzz"]
    network = transpile(ghz(2), backend, initial_layout=[0, 2], optimization_level=level)
    assert evolution_time(network) < 0.1 * 0.5 / 1.1578
    assert_same_unitary(network, ghz(2))


@pytest.mark.slow
def test_twelve_spins_are_refocused_with_few_pulses():
    circuit = QuantumCircuit(12)
    circuit.rzz(0.9, 0, 1)
    backend = NMRBackend("dichlorocyclobutanone_12")
    network = transpile(circuit, backend, initial_layout=list(range(12)))
    # Two states, because in Qiskit 2.0 evolve puts the global phase on its input too.
    first, second = (random_statevector(2**12, seed=1) for _ in range(2))
    assert first.evolve(network) == second.evolve(circuit)
    assert network.count_ops()["j_evolution"] <= len(backend.molecule.pairs_hz)
    assert evolution_time(network) < 1.1 * 0.9 / (pi * 57.58)


def test_simultaneous_rotations_share_a_pulse():
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    backend = NMRBackend(FLUORINES, correction="first")
    (pulse,) = backend.schedule(transpile(circuit, backend)).pulses
    assert sorted(spin for spin, _ in pulse.rotations) == [0, 1, 2]
