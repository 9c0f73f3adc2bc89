"""Equivalent spins, from the layout to the spectrum."""

from dataclasses import replace

import numpy as np
import pytest
from cases import LEVELS, assert_same_unitary, ghz, random_gates
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector, random_unitary
from qiskit.transpiler import TranspilerError
from reference import dense_propagator, fidelity
from scipy.signal import find_peaks

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin, evolve, propagator
from qiskit_nmr_selective.molecule.equivalence import spectators
from qiskit_nmr_selective.simulation import acquire


def glycine(apart_hz=0.0, geminal_hz=0.0):
    """The protons come first, where a trivial layout would put the qubits."""
    spins = [Spin("Ha", "1H", 0), Spin("Hb", "1H", apart_hz)]
    spins += [Spin("CO", "13C", 16464.4), Spin("CA", "13C", 0)]
    couplings = [(c, h, hz) for c, hz in (("CO", 5.3), ("CA", 143.6)) for h in ("Ha", "Hb")]
    return Molecule("glycine", spins, [*couplings, ("CO", "CA", 53.6), ("Ha", "Hb", geminal_hz)])


def layout_of(network):
    return network.layout.initial_index_layout(filter_ancillas=True)


@pytest.mark.parametrize(
    ("apart_hz", "geminal_hz", "expected"),
    [(0, 0, [0, 1]), (0.5, 0, [0, 1]), (10, -17, [0, 1]), (10, 0, []), (40, -17, [])],
)
def test_lines_closer_than_their_width_or_their_coupling_are_one(apart_hz, geminal_hz, expected):
    assert spectators(glycine(apart_hz, geminal_hz)) == expected


@pytest.mark.slow
@settings(max_examples=12)
@given(st.sampled_from(LEVELS), st.integers(0, 10**6))
def test_layout_keeps_off_them_and_the_network_refocuses_them(level, seed):
    circuit, backend = random_gates(2, 3, seed), NMRBackend(glycine(geminal_hz=-17))
    network = transpile(circuit, backend, optimization_level=level, seed_transpiler=seed)
    assert sorted(layout_of(network)) == [2, 3]
    assert_same_unitary(network, circuit)
    assert_same_unitary(transpile(network, backend), network)


def test_an_idle_qubit_gets_a_spectator_only_when_nothing_else_is_left():
    backend, narrow, wide = NMRBackend(glycine()), QuantumCircuit(2), QuantumCircuit(4, 1)
    narrow.h(1)
    wide.h(3)
    wide.measure(2, 0)
    assert sorted(layout_of(transpile(narrow, backend))) == [2, 3]
    assert sorted(layout_of(transpile(wide, backend))[2:]) == [2, 3]


@pytest.mark.filterwarnings("ignore:.*lets the couplings spoil")
@pytest.mark.parametrize("apart_hz", [0, 0.5])
@pytest.mark.parametrize(("correction", "least"), [("refined", 0.9995), ("first", 0.98)])
def test_schedules_refocus_them(apart_hz, correction, least):
    backend = NMRBackend(glycine(apart_hz), correction=correction)
    network = transpile(ghz(2), backend)
    schedule = backend.schedule(network)
    actual, ideal = dense_propagator(schedule), Operator(network).data
    assert fidelity(actual, ideal) > least
    assert abs(np.angle(np.vdot(ideal, actual))) < 3e-4
    assert schedule.duration < 0.015


@pytest.mark.slow
def test_optimal_control_works_around_them():
    """The carbons lie too close for selective pulses, so the waveform must win."""
    spins = [replace(spin, shift_hz=spin.shift_hz / 50) for spin in glycine().spins]
    backend = NMRBackend(
        replace(glycine(), spins=spins), correction="optimal", coupling="isotropic"
    )
    circuit = QuantumCircuit(2)
    circuit.unitary(random_unitary(4, seed=0), [0, 1])
    network = transpile(circuit, backend)
    schedule = backend.schedule(network)
    assert sorted(layout_of(network)) == [2, 3]
    assert len(schedule.pulses) == 1
    assert (
        fidelity(dense_propagator(schedule, coupling="isotropic"), Operator(network).data) > 0.9998
    )


@pytest.mark.slow
def test_their_mutual_coupling_is_simulated_and_disturbs_no_qubit():
    backend = NMRBackend(glycine(geminal_hz=-17), coupling="isotropic")
    network = transpile(ghz(2), backend)
    schedule = backend.schedule(network)
    assert fidelity(propagator(schedule).data, dense_propagator(schedule, coupling="isotropic")) > (
        1 - 1e-7
    )
    start = Statevector.from_label("0001")  # Ha and Hb differ, so they trade places in part
    final, ideal = evolve(schedule, start), start.evolve(network)
    np.testing.assert_allclose(final.probabilities([2, 3]), ideal.probabilities([2, 3]), atol=2e-3)
    traded = np.sin(np.pi * 17 * schedule.duration) ** 2
    assert final.probabilities([1])[1] == pytest.approx(traded, abs=1e-9)


@pytest.mark.parametrize("coupling", ["weak", "isotropic"])
def test_a_methyl_group_gives_a_quartet_and_is_not_split_by_its_own_coupling(coupling):
    protons = ["H1", "H2", "H3"]
    couplings = [("C", h, 125) for h in protons] + [
        (protons[k - 1], protons[k], -12) for k in range(3)
    ]
    molecule = Molecule(
        "CH3", [Spin("C", "13C", 0), *(Spin(h, "1H", 0) for h in protons)], couplings
    )
    nothing = Schedule(molecule, {"13C": 0, "1H": 0}, ())

    def peaks(isotope, label):
        hz, values = acquire(
            nothing, isotope, Statevector.from_label(label), coupling=coupling
        ).spectrum()
        found = find_peaks(values.real, prominence=0.1 * values.real.max())[0]
        return hz[found], values.real[found] / values.real[found].min()

    places_hz, heights = peaks("13C", "+++0")
    assert places_hz == pytest.approx([-187.5, -62.5, 62.5, 187.5], abs=0.2)
    assert heights == pytest.approx([1, 3, 3, 1], rel=0.02)
    assert peaks("1H", "000+")[0] == pytest.approx([-62.5, 62.5], abs=0.2)


@pytest.mark.parametrize("level", LEVELS)
def test_a_circuit_that_needs_them_is_refused(level):
    with pytest.raises(TranspilerError, match=r"3 qubits.*only CO, CA.*Ha and Hb are equivalent"):
        transpile(ghz(3), NMRBackend(glycine()), optimization_level=level)
    with pytest.raises(TranspilerError, match=r"on Hb.*spectator: Ha and Hb lie only 0\.5 Hz"):
        transpile(ghz(2), NMRBackend(glycine(0.5)), optimization_level=level, initial_layout=[3, 1])


@pytest.mark.parametrize("correction", ["refined", "first", "optimal"])
@pytest.mark.parametrize(
    "gate", [lambda c: c.r(1, 0, 0), lambda c: c.r(np.pi, 0, 0), lambda c: c.rzz(1, 0, 3)]
)
def test_a_native_circuit_cannot_single_one_out(correction, gate):
    circuit = QuantumCircuit(4)
    gate(circuit)
    with pytest.raises(TranspilerError, match="on Ha, which is a spectator"):
        NMRBackend(glycine(), correction=correction).schedule(circuit)


def test_a_molecule_of_one_line_has_no_qubits():
    water = replace(glycine(), spins=glycine().spins[:2], couplings_hz=())
    with pytest.raises(TranspilerError, match="offers no qubits"):
        transpile(ghz(1), NMRBackend(water))


@pytest.mark.slow
def test_crotonic_acid_with_its_protons():
    backend = NMRBackend("crotonic_acid_9")
    network = transpile(ghz(3), backend, seed_transpiler=1)
    schedule = backend.schedule(network)
    assert [backend.molecule.names[k] for k in spectators(backend.molecule)] == [
        "Hm1",
        "Hm2",
        "Hm3",
    ]
    start = Statevector.from_label("+r-l0+1r-")
    assert fidelity(evolve(schedule, start).data, start.evolve(network).data) > 0.99
