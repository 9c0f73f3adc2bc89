import tracemalloc

import numpy as np
import pytest
from cases import CARBONS, FLUORINES, ghz, random_gates, random_molecule
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector
from qiskit.synthesis import synth_qft_full as qft
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Spin, evolve, propagator

pytestmark = pytest.mark.slow


def toffoli():
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    return circuit


def compiled(molecule, circuit, **options):
    backend = NMRBackend(molecule, **options)
    network = transpile(circuit, backend, seed_transpiler=1)
    return backend.schedule(network), Operator(network).data


def assert_estimate_is_near(schedule, simulated, factor=3):
    assert 1 / factor < (1 + 1e-5 - schedule.estimated_fidelity) / (1 + 1e-5 - simulated) < factor


@pytest.mark.parametrize(
    ("molecule", "circuit", "least", "longest_ms"),
    [
        ("chloroform", ghz(2), 0.99997, 2.5),
        ("dimethylphosphite", ghz(2), 0.99994, 1.1),
        (FLUORINES, qft(3), 0.99995, 9.5),
        (FLUORINES, toffoli(), 0.9999, 23.5),
        ("crotonic_acid", qft(4), 0.9996, 58),
        (CARBONS, ghz(7), 0.9985, 125),
        (CARBONS, qft(7), 0.994, 250),
    ],
)
def test_targets(molecule, circuit, least, longest_ms):
    """Another processor rounds differently, and so finds another schedule. The bounds allow about a
    tenth more time, and twice the error, of the worst among several seeds of the search.
    """
    schedule, ideal = compiled(molecule, circuit)
    actual = dense_propagator(schedule) if len(ideal) <= 16 else propagator(schedule).data
    assert fidelity(actual, ideal) >= least
    assert abs(np.angle(np.vdot(ideal, actual))) < 1e-4
    assert 1e3 * schedule.duration <= longest_ms
    assert schedule.peak_rf_hz <= 25e3 * (1 + 1e-12)
    assert_estimate_is_near(schedule, fidelity(actual, ideal), factor=1.7)


@settings(max_examples=10)
@given(st.integers(1, 5), st.integers(0, 10**6))
def test_random_molecules(spins, seed):
    schedule, ideal = compiled(random_molecule(spins, seed), random_gates(spins, 2, seed))
    simulated = fidelity(propagator(schedule).data, ideal)
    assert simulated > (0.999 if spins < 4 else 0.99)
    assert_estimate_is_near(schedule, simulated)


def test_one_very_weak_coupling_is_used_in_full():
    spins = (Spin("A", "1H", 0), Spin("B", "1H", 800), Spin("C", "13C", 0))
    molecule = Molecule("weak link", spins, (("A", "B", 0.2), ("B", "C", 140)))
    schedule, ideal = compiled(molecule, ghz(3))
    assert fidelity(propagator(schedule).data, ideal) > 0.9997
    assert schedule.duration == pytest.approx(2.5, rel=0.015)


def test_a_rotation_by_nearly_pi_has_its_coupling_refocused():
    circuit = QuantumCircuit(2)
    circuit.rzz(1.0, 0, 1)
    circuit.rx(3.12, 1)
    schedule, ideal = compiled("dimethylphosphite", circuit)
    assert fidelity(dense_propagator(schedule), ideal) > 0.999992


def test_a_long_delay_gets_an_echo_and_is_not_stretched_until_the_others_wind():
    circuit = QuantumCircuit(3)
    circuit.swap(0, 2)
    backend = NMRBackend(FLUORINES)
    network = transpile(circuit, backend, optimization_level=0)
    assert backend.schedule(network).duration < 1.15 * 3 / (2 * backend.molecule.j_matrix_hz[0, 2])


def test_schedule_does_not_depend_on_earlier_ones():
    backend = NMRBackend("crotonic_acid")
    backend.schedule(transpile(qft(4), backend))
    schedule = backend.schedule(transpile(ghz(4), backend, seed_transpiler=1))
    assert schedule == compiled("crotonic_acid", ghz(4))[0]


def test_low_power_and_coarse_samples():
    schedule, ideal = compiled(FLUORINES, qft(3), max_rf_hz=3000, min_dwell_s=1e-5)
    assert schedule.peak_rf_hz <= 3000 * (1 + 1e-12)
    assert min(pulse.dwell_s for pulse in schedule.pulses) >= 1e-5
    assert fidelity(dense_propagator(schedule), ideal) > 0.99996


def test_error_budget():
    schedule, _ = compiled("dimethylphosphite", ghz(2), max_rf_hz=5000)
    budget = schedule.error_budget
    assert next(iter(budget.by_spins())) == ("H", "P")
    assert sum(budget.by_event().values()) == pytest.approx(1 - budget.fidelity, rel=1e-4)
    rate = (1 / 0.3 + 1 / 0.5) / 2 + (1 / 4.0 + 1 / 7.2) / 4
    assert budget.relaxation == pytest.approx(rate * schedule.duration, rel=0.02)
    assert "H-P" in str(budget)
    assert "relaxation" in str(budget)


def test_crowded_lines_warn():
    spins = (Spin("Ha", "1H", 0), Spin("Hb", "1H", 20), Spin("C", "13C", 0))
    molecule = Molecule("methylene", spins, (("Ha", "C", 147), ("Hb", "C", 147)))
    with pytest.warns(NMRWarning, match=r"Ha and Hb.*expected fidelity is 0\.\d+"):
        schedule, ideal = compiled(molecule, ghz(3))
    assert_estimate_is_near(schedule, fidelity(propagator(schedule).data, ideal), factor=1.7)


@pytest.mark.usefixtures("compile_once")
@pytest.mark.parametrize(
    ("ground_state", "z_readout"), [(True, False), (False, True), (True, True)]
)
def test_assumptions_save_pulses_and_keep_what_they_promise(ground_state, z_readout):
    backend = NMRBackend("crotonic_acid")
    network = transpile(qft(3), backend, seed_transpiler=1)
    schedule = backend.schedule(network, ground_state=ground_state, z_readout=z_readout)
    assert len(schedule.pulses) < len(backend.schedule(network).pulses)
    start = Statevector.from_label("0000" if ground_state else "+r-l")
    actual, ideal = evolve(schedule, start), start.evolve(network)
    np.testing.assert_allclose(actual.probabilities(), ideal.probabilities(), atol=0.006)
    assert z_readout or fidelity(actual.data, ideal.data) > 0.9998


def test_thirty_spins_compile_without_a_state_sized_object():
    spins = tuple(Spin(f"C{k}", "13C", 2500.0 * (7 * k % 30)) for k in range(30))
    molecule = Molecule("chain", spins, tuple((f"C{k}", f"C{k + 1}", 50) for k in range(29)))
    backend = NMRBackend(molecule)
    tracemalloc.start()
    schedule = backend.schedule(transpile(ghz(2), backend))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 2**28  # a quarter of a byte for each basis state
    assert schedule.estimated_fidelity > 0.995


@pytest.mark.parametrize("correction", ["first", "refined"])
def test_a_pulse_too_long_to_hold_is_refused(correction):
    backend = NMRBackend(FLUORINES, correction=correction, max_rf_hz=1e-3)
    with pytest.raises(ValueError, match="samples in one pulse is limited"):
        backend.schedule(transpile(ghz(1), backend))
