"""Self-contained gates, a lab's own pulses within circuits, and their improvement."""

import io
import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import CARBONS, FIVE_SPINS, FLUORINES, ghz, random_gates
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import TranspilerError
from reference import dense_propagator, fidelity
from virtual_lab import MIXED, acquired, distance

from qiskit_nmr_selective import (
    Molecule,
    NMRBackend,
    NMREstimator,
    PulseGate,
    Schedule,
    Spin,
    propagator,
)
from qiskit_nmr_selective.export import Console
from qiskit_nmr_selective.schedule import Delay, Gradient, Pulse

pytestmark = [
    pytest.mark.usefixtures("compile_once"),
    pytest.mark.filterwarnings("ignore:falling back on the refined"),
]

CHLOROFORM = Molecule.builtin("chloroform")
PROTON = Molecule("proton", [Spin("H", "1H", 0)])


def in_place(circuit, backend, **options):
    layout = range(circuit.num_qubits)
    return transpile(circuit, backend, initial_layout=layout, seed_transpiler=1, **options)


def bare(schedule):
    """What a pulse program gets that plays the events and knows nothing else."""
    alone = Schedule(schedule.molecule, schedule.carriers_hz, schedule.events)
    return dense_propagator(alone, coupling=schedule.coupling)


def on_all_spins(circuit, molecule):
    return Operator(QuantumCircuit(molecule.num_spins).compose(circuit)).data


def gates(count, *steps):
    circuit = QuantumCircuit(count)
    for name, *qubits in steps:
        getattr(circuit, name)(*qubits)
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize("steps", [[("h", 1)], [("t", 0)], [("h", 0), ("cx", 0, 1)]], ids=str)
@pytest.mark.parametrize(
    ("molecule", "correction"),
    [(FLUORINES, "refined"), (FIVE_SPINS, "refined"), (MIXED, "refined"), (FLUORINES, "optimal")],
    ids=lambda value: getattr(value, "name", value),
)
def test_self_contained_gate_is_the_gate_and_hardly_longer(molecule, correction, steps):
    backend, circuit = NMRBackend(molecule, correction=correction), gates(2, *steps)
    network = in_place(circuit, backend)
    gate = backend.schedule(network, self_contained=True)
    found = fidelity(bare(gate), on_all_spins(circuit, backend.molecule))
    assert found > 0.998
    assert gate.estimated_fidelity == pytest.approx(found, abs=1e-3)
    assert not any(gate.final_z_rad)
    assert gate.duration <= 1.25 * backend.schedule(network).duration + 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*expected fidelity")  # of the usual schedule
@pytest.mark.parametrize("spin", [0, 5])
def test_on_seven_carbons_a_waveform_replaces_long_or_poor_closing_flips(spin):
    backend, circuit = NMRBackend(CARBONS), gates(7, ("h", spin))
    network = in_place(circuit, backend)
    gate = backend.schedule(network, self_contained=True)
    assert fidelity(propagator(gate).data, Operator(circuit).data) > 0.999
    assert not any(gate.final_z_rad)
    assert gate.duration <= 1.25 * backend.schedule(network).duration + 1e-3 + 1e-12


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(0, 3))
def test_any_circuit_can_be_self_contained(seed, level):
    backend, circuit = NMRBackend(CHLOROFORM), random_gates(2, 3, seed)
    gate = backend.schedule(
        in_place(circuit, backend, optimization_level=level), self_contained=True
    )
    assert fidelity(bare(gate), Operator(circuit).data) > 0.999


@pytest.mark.slow
def test_self_contained_gate_leaves_no_qubit_where_the_transpiler_moved_it():
    backend, circuit = NMRBackend(FLUORINES), gates(3, ("h", 0), ("swap", 0, 1), ("s", 1))
    network = in_place(circuit, backend)
    assert backend.schedule(network).final_layout == (1, 0, 2)
    gate = backend.schedule(network, self_contained=True)
    assert gate.final_layout == gate.initial_layout
    assert fidelity(bare(gate), Operator(circuit).data) > 0.998


@pytest.mark.parametrize("assumption", ["ground_state", "z_readout"])
def test_self_contained_gate_assumes_nothing(assumption):
    backend = NMRBackend(CHLOROFORM)
    with pytest.raises(ValueError, match="makes the whole gate"):
        backend.schedule(in_place(ghz(2), backend), self_contained=True, **{assumption: True})


def own_pulse(molecule, off_carrier_hz=0.0, peak_hz=2600.0, coupling="weak"):
    """A Hann pulse on the first spin, which owes each spin another z rotation."""
    shifts_hz = {
        i: [molecule.spins[k].shift_hz for k in own] for i, own in molecule.channels.items()
    }
    carriers_hz = {i: (min(own) + max(own)) / 2 + off_carrier_hz for i, own in shifts_hz.items()}
    spin, times_s = molecule.spins[0], 2e-6 * np.arange(100)
    phases = 2 * np.pi * (spin.shift_hz - carriers_hz[spin.isotope]) * times_s + 0.4
    pulse = Pulse(2e-6, {spin.isotope: peak_hz * np.hanning(100) * np.exp(1j * phases)})
    owed_rad = 0.3 * np.arange(1, molecule.num_spins + 1)
    return Schedule(
        molecule, carriers_hz, [pulse], owed_rad, global_phase_rad=0.2, coupling=coupling
    )


def around(gate, qubits=None):
    count = gate.num_qubits
    circuit, qubits = ghz(count), qubits or range(count)
    circuit.append(gate, qubits)
    circuit.rz(0.4, 0)
    circuit.append(gate, qubits)
    circuit.append(gate, qubits)
    circuit.h(count - 1)
    return circuit


def times_played(own, schedule):
    """Sample for sample, but for a common phase."""
    ((isotope, wave),) = own.pulses[0].channels.items()
    waves = [pulse.channels.get(isotope, ()) for pulse in schedule.pulses]
    alike = [w for w in waves if len(w) == len(wave) and np.allclose(abs(w), abs(wave))]
    return sum(fidelity(w, wave) > 1 - 1e-12 for w in alike)


def test_matrix_is_the_simulated_one():
    own = own_pulse(MIXED, coupling="isotropic")
    circuit = QuantumCircuit(3)
    circuit.append(PulseGate(own), range(3))
    expected = dense_propagator(own, coupling="isotropic")
    np.testing.assert_allclose(Operator(circuit).data, expected, atol=1e-4)
    assert fidelity(Operator(circuit.inverse()).data, expected.conj().T) > 1 - 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("molecule", "options", "off_carrier_hz", "qubits", "level"),
    [
        (PROTON, {}, 0, None, 2),
        (PROTON, {"console": "bruker"}, 300, None, 2),
        (CHLOROFORM, {}, 0, [1, 0], 0),
        (CHLOROFORM, {"console": "varian"}, 700, None, 1),
        (CHLOROFORM, {"correction": "optimal"}, 0, [1, 0], 3),
        (Molecule.builtin(FLUORINES), {"console": "bruker"}, 0, [2, 0, 1], 2),
        (Molecule.builtin(FLUORINES), {"correction": "optimal"}, 700, None, 2),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_pulse_is_played_as_it_is_and_its_neighbours_meet_it(
    molecule, options, off_carrier_hz, qubits, level
):
    backend, own = NMRBackend(molecule, **options), own_pulse(molecule, off_carrier_hz)
    circuit = around(PulseGate(own), qubits)
    network = transpile(circuit, backend, optimization_level=level, seed_transpiler=1)
    np.testing.assert_allclose(
        Operator.from_circuit(network).data, Operator(circuit).data, atol=1e-7
    )
    for item in network.get_instructions("pulse_gate"):
        assert item.qubits == tuple(network.qubits)
    schedule = backend.schedule(network)
    assert times_played(own, schedule) == 3
    assert schedule.carriers_hz == own.carriers_hz
    found = fidelity(dense_propagator(schedule), Operator(network).data)
    assert found > 0.997
    assert schedule.estimated_fidelity == pytest.approx(found, abs=1e-3)


def test_pulse_that_does_nothing_is_not_optimised_away():
    backend, own = NMRBackend(CHLOROFORM), own_pulse(CHLOROFORM, peak_hz=1e-6)
    circuit = QuantumCircuit(2)
    circuit.append(PulseGate(replace(own, final_z_rad=(0, 0))), [0, 1])
    assert (
        times_played(own, backend.schedule(transpile(circuit, backend, optimization_level=3))) == 1
    )


@pytest.mark.slow
def test_circuit_with_own_pulse_can_be_self_contained():
    backend, own = NMRBackend(CHLOROFORM), own_pulse(CHLOROFORM, 200)
    circuit = around(PulseGate(own))
    gate = backend.schedule(transpile(circuit, backend), self_contained=True)
    assert times_played(own, gate) == 3
    assert fidelity(bare(gate), Operator(circuit).data) > 0.999


@pytest.mark.slow
def test_own_pulse_in_runs_estimates_and_sweeps():
    backend, angle = NMRBackend(CHLOROFORM), Parameter("angle")
    circuit = around(PulseGate(own_pulse(CHLOROFORM, 150)), [1, 0])
    circuit.ry(angle, 0)
    values, observable = [0.3, 1.1], SparsePauliOp(["ZX", "IZ"])
    bound = [circuit.assign_parameters([value]) for value in values]
    network = pickle.loads(pickle.dumps(transpile(circuit, backend)))

    measured = transpile(bound[0].measure_all(inplace=False), backend)
    counts = backend.run(measured, shots=20_000, seed_simulator=1, relaxation=False)
    shares = {key: count / 20_000 for key, count in counts.result().get_counts().items()}
    assert shares == pytest.approx(Statevector(bound[0]).probabilities_dict(), abs=0.015)

    job = NMREstimator(backend).run([(network, observable.apply_layout(network.layout), values)])
    expected = [Statevector(each).expectation_value(observable).real for each in bound]
    assert job.result()[0].data.evs == pytest.approx(expected, abs=0.03)

    sweep = backend.experiment(network, parameter_values=[[v] for v in values], line_width_hz=3)
    for outcome, each in zip(sweep.analyse(sweep.simulate(noise=1e-4, seed=1)), bound, strict=True):
        assert distance(outcome, each) < 0.01


@pytest.mark.slow
def test_own_pulse_in_an_experiment_on_the_dense_spectrometer():
    backend = NMRBackend(MIXED, coupling="isotropic")
    own = own_pulse(MIXED, 120, coupling="isotropic")
    circuit = ghz(3)
    circuit.append(PulseGate(own), range(3))
    circuit.ry(0.7, 1)
    experiment = backend.experiment(transpile(circuit, backend), line_width_hz=3)
    played = [times_played(own, run.schedule) for run in experiment.runs]
    assert played == [run.role == "circuit" for run in experiment.runs]
    assert distance(experiment.analyse(acquired(experiment)), circuit) < 0.02


HANN = own_pulse(CHLOROFORM)
MOVED = replace(CHLOROFORM, couplings_hz=[(*CHLOROFORM.names, 190.0)])


def of_events(*events):
    return replace(HANN, events=events)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (own_pulse(Molecule.builtin("dimethylphosphite")), "another molecule: dimethylphosphite"),
        (own_pulse(MOVED), "another molecule or calibration.* backend.improve"),
        (own_pulse(CHLOROFORM, peak_hz=3e4), "reaches 29992 Hz, and the peak field there is 25000"),
        (of_events(Delay(1.00001e-3)), "no multiple of clock_s"),
        (of_events(Pulse(1e-7, {"1H": [1.0]})), "below min_dwell_s"),
        (of_events(Pulse(1e-6, {"1H": np.ones(501)})), "501 samples"),
    ],
)
def test_unplayable_pulse_is_refused_with_the_reason(own, message):
    console = Console("bruker", p90_s=1e-5, clock_s=1e-7, min_dwell_s=1e-6, max_points=500)
    backend, circuit = NMRBackend(CHLOROFORM, console=console), QuantumCircuit(2)
    circuit.append(PulseGate(own), [0, 1])
    with pytest.raises(TranspilerError, match=message):
        transpile(circuit, backend)
    for call in (backend.schedule, backend.experiment):
        with pytest.raises(ValueError, match=message):
            call(circuit)


def test_other_refusals():
    backend, circuit = NMRBackend(CHLOROFORM), QuantumCircuit(2)
    with pytest.raises(TypeError, match="plays a Schedule"):
        PulseGate(HANN.pulses[0])
    with pytest.raises(ValueError, match="no unitary"):
        PulseGate(of_events(Gradient(1e-3, 0.1)))
    circuit.append(PulseGate(HANN), [0, 1])
    qpy.dump(circuit, file := io.BytesIO())
    with pytest.raises(TranspilerError, match="lost its samples"):
        transpile(qpy.load(io.BytesIO(file.getvalue()))[0], backend)
    circuit.append(PulseGate(own_pulse(CHLOROFORM, 50)), [0, 1])
    with pytest.raises(ValueError, match="carriers"):
        backend.schedule(transpile(circuit, backend))


def mean_fidelity(schedule, unitary, profile):
    scaled = {scale: dense_propagator(schedule, rf_scale=scale) for scale in profile}
    return sum(share * fidelity(scaled[scale], unitary) for scale, share in profile.items())


@pytest.mark.slow
def test_square_pulse_is_improved_over_the_profile():
    profile = {0.9: 0.25, 1.0: 0.5, 1.1: 0.25}
    backend = NMRBackend(CHLOROFORM, console=Console("bruker", p90_s=1e-5, rf_profile=profile))
    isotope = CHLOROFORM.spins[0].isotope
    events = Delay(4e-6), Pulse(4e-6, {isotope: np.full(100, 1250.0)}), Delay(4e-6)
    square, gate = Schedule(CHLOROFORM, HANN.carriers_hz, events), RXGate(np.pi)
    target = np.kron(np.eye(2), gate.to_matrix())
    better = backend.improve(square, gate)
    assert mean_fidelity(square, target, profile) < 0.985
    assert (found := mean_fidelity(better, target, profile)) > 0.999
    assert better.estimated_fidelity == pytest.approx(found, abs=2e-4)
    assert (better.events[0], better.events[-1]) == (events[0], events[-1])
    assert better.duration == pytest.approx(square.duration)
    assert not any(better.final_z_rad)
    assert better.peak_rf_hz <= 25_000 * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("self_contained", [False, True])
def test_pulse_is_fitted_to_todays_calibration(self_contained):
    yesterday, circuit = NMRBackend(FLUORINES), gates(3, ("h", 1))
    old = yesterday.schedule(in_place(circuit, yesterday), self_contained=self_contained)
    moves = zip(old.molecule.spins, (150, -200, 120), strict=True)
    spins = [replace(spin, shift_hz=spin.shift_hz + hz) for spin, hz in moves]
    today = NMRBackend(replace(old.molecule, spins=spins))
    stale = replace(old, molecule=today.molecule)
    assert fidelity(dense_propagator(stale), Operator(circuit).data) < 0.99
    new = today.improve(old)
    assert (new.molecule, new.carriers_hz) == (today.molecule, old.carriers_hz)
    assert fidelity(dense_propagator(new), Operator(circuit).data) > 0.999
    assert any(new.final_z_rad) != self_contained


def test_improvement_never_makes_a_pulse_worse():
    exact = Schedule(PROTON, {"1H": 0}, [Pulse(1e-5, {"1H": np.full(10, 2500.0)})])
    better = NMRBackend(PROTON).improve(exact, RXGate(np.pi / 2))
    assert fidelity(dense_propagator(better), RXGate(np.pi / 2).to_matrix()) > 1 - 1e-9


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (of_events(Delay(1e-3)), "with pulses and no gradients"),
        ("shape.pk", "expected a Schedule"),
        (own_pulse(MIXED), "another molecule"),
    ],
)
def test_improve_refuses(own, message):
    with pytest.raises(ValueError, match=message):
        NMRBackend(CHLOROFORM).improve(own)
