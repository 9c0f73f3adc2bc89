"""Optimisation level 0: Rabi, Ramsey and echo curves against their closed forms."""

import io
import pickle
from functools import cache
from math import pi

import numpy as np
import pytest
from cases import assert_same_unitary, ghz, request_for
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, generate_preset_pass_manager, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RGate, XGate
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import InstructionDurations, PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, NMREstimator, Spin, evolve, propagator
from qiskit_nmr_selective.basics.warning import NMRWarning
from qiskit_nmr_selective.compiler import optimal
from qiskit_nmr_selective.schedule import Pulse

pytestmark = pytest.mark.filterwarnings("ignore:optimisation level 0 plays")

T2_S, OFFSET_HZ = 0.1, 7.0
UNLIKE = Molecule(
    "unlike", [Spin("A", "1H", 0, t2_s=T2_S), Spin("B", "13C", 0, t2_s=1)], [("A", "B", 200)]
)
ALIKE = Molecule(
    "alike", [Spin("A", "19F", 0, t2_s=T2_S), Spin("B", "19F", 15e3, t2_s=1)], [("A", "B", 60)]
)
CHAIN = Molecule(
    "chain",
    [Spin("A", "1H", 0), Spin("B", "13C", 0), Spin("C", "19F", 0)],
    [("A", "B", 150), ("B", "C", 90)],
)
PAIR = NMRBackend(UNLIKE)


@cache
def backend_of(molecule, kind="refined"):
    return NMRBackend.for_lab(molecule) if kind == "lab" else NMRBackend(molecule, correction=kind)


@pytest.fixture(
    params=[(molecule, kind) for molecule in (UNLIKE, ALIKE) for kind in ("refined", "lab")],
    ids=lambda param: f"{param[0].name}-{param[1]}",
)
def backend(request):
    return backend_of(*request.param)


def written(circuit, backend=PAIR, **options):
    return transpile(circuit, backend, optimization_level=0, **options)


def played(circuit, backend=PAIR):
    return backend.schedule(written(circuit, backend))


def excited(schedule, **sample):
    return evolve(schedule, **sample).probabilities([0])[1]


def angles(schedule, spin=0):
    """In half turns."""
    return [round(a / pi, 6) for pulse in schedule.pulses for k, a in pulse.rotations if k == spin]


def gaps_s(schedule, spin=0):
    """From the end of each of the spin's pulses to the start of its next."""
    gaps = [0.0]
    for event in schedule.events:
        if isinstance(event, Pulse) and spin in dict(event.rotations):
            gaps.append(0.0)
        else:
            gaps[-1] += event.duration_s
    return gaps[1:-1]


def echo_train(total_s, flips=0, width=1, phase=pi / 2):
    """Ramsey's experiment without flips, and CPMG with them. All the qubits wait."""
    circuit = QuantumCircuit(width)
    circuit.sx(0)
    for _ in range(flips):
        circuit.delay(total_s / flips / 2, unit="s")
        circuit.r(pi, phase, 0)
        circuit.delay(total_s / flips / 2, unit="s")
    if not flips:
        circuit.delay(total_s, unit="s")
    circuit.sx(0)
    return circuit


@pytest.mark.parametrize("half_turns", [1.5, 4.2])
def test_rabi_angle_follows_the_field(backend, half_turns):
    circuit = QuantumCircuit(1)
    circuit.rx(half_turns * pi, 0)
    schedule = played(circuit, backend)
    assert angles(schedule) == [half_turns]
    # Isotropic coupling moves a line's nutation rate by J / 2 over their distance.
    mixed = backend.coupling == "isotropic" and backend.molecule == ALIKE
    tolerance = 0.005 + mixed * half_turns * pi / 2 * 60 / (2 * 15e3)
    for scale in (0.95, 1, 1.05):
        expected = np.sin(scale * half_turns * pi / 2) ** 2
        assert excited(schedule, rf_scale=scale) == pytest.approx(expected, abs=tolerance)


@pytest.mark.slow
def test_two_lines_nutate_side_by_side():
    circuit = QuantumCircuit(2)
    circuit.rx(1.5 * pi, 0)
    circuit.ry(2.5 * pi, 1)
    state = evolve(played(circuit, backend_of(ALIKE)), rf_scale=0.95)
    expected = np.sin(0.95 * np.array([1.5, 2.5]) * pi / 2) ** 2
    assert [state.probabilities([k])[1] for k in (0, 1)] == pytest.approx(expected, abs=0.01)


def test_ramsey_fringes_are_at_the_offset_and_decay_with_t2(backend):
    wait_s = 0.09
    schedule = played(echo_train(wait_s, width=2), backend)
    assert angles(schedule) == [0.5, 0.5]
    assert gaps_s(schedule) == pytest.approx([wait_s], abs=1e-9)
    expected = (1 + np.exp(-wait_s / T2_S) * np.cos(2 * pi * OFFSET_HZ * wait_s)) / 2
    found = excited(schedule, offset_errors_hz={"A": OFFSET_HZ}, relaxation=True)
    assert found == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
def test_echoes_remove_the_offset_and_leave_t2(backend):
    flips = 1 if backend.correction == "optimal" else 2
    schedule = played(echo_train(0.08, flips), backend)
    assert angles(schedule) == [0.5, *[1] * flips, 0.5]
    half_s = 0.04 / flips
    assert gaps_s(schedule) == pytest.approx(
        [half_s, *[2 * half_s] * (flips - 1), half_s], abs=3e-5
    )
    found = excited(schedule, offset_errors_hz={"A": OFFSET_HZ}, relaxation=True)
    assert found == pytest.approx((1 + np.exp(-0.08 / T2_S)) / 2, abs=0.01)


@pytest.mark.slow
def test_meiboom_and_gill_withstand_a_wrong_field_and_carr_and_purcell_do_not():
    """In each delay, the offset of J / 2 that the partner causes comes full circle."""
    cpmg, cp = (played(echo_train(0.08, 4, phase=phase)) for phase in (pi / 2, 0))
    assert angles(cpmg, spin=1) == []
    assert excited(cpmg, rf_scale=0.9) == pytest.approx(np.sin(0.9 * pi / 2) ** 2, abs=0.01)
    assert excited(cp, rf_scale=0.9) == pytest.approx(np.sin(0.9 * 5 * pi / 2) ** 2, abs=5e-4)


@pytest.mark.parametrize("kind", ["none", "first", "refined", "lab"])
def test_every_compiler_keeps_each_pulse_with_its_area_and_axis(kind):
    inner = QuantumCircuit(1)
    inner.x(0)
    inner.x(0)
    circuit = QuantumCircuit(1)
    circuit.rx(2 * pi, 0)
    circuit.append(inner.to_gate(), [0])
    circuit.y(0)
    circuit.delay(10, 0, "ms")
    circuit.ry(-3.5 * pi, 0)
    schedule = played(circuit, backend_of(UNLIKE, kind))
    own = [pulse for pulse in schedule.pulses if "1H" in pulse.channels]
    half_turns = [2 * pulse.dwell_s * pulse.channels["1H"].sum() for pulse in own]
    assert half_turns == pytest.approx([2, 1, 1, 1j, -3.5j], abs=1e-6)
    assert gaps_s(schedule)[-1] == pytest.approx(0.01, abs=1e-4)


@pytest.mark.slow
def test_the_estimate_holds_what_the_lab_does_to_plain_pulses():
    spins = [Spin(f"S{k}", name, 0) for k, name in enumerate(("1H", "13C", "19F", "31P", "15N"))]
    circuit = QuantumCircuit(1)
    circuit.rx(4 * pi, 0)
    for molecule in (UNLIKE, Molecule("five", spins)):  # simulated, and forecast
        with pytest.warns(NMRWarning, match="level 0 plays"):
            schedule = played(circuit, NMRBackend.for_lab(molecule))
        assert schedule.estimated_fidelity == pytest.approx(np.cos(0.06 * pi) ** 2, abs=2e-3)


@pytest.mark.parametrize("kind", ["first", "refined"])
def test_as_few_waiting_qubits_flip_as_can_be(kind):
    circuit = QuantumCircuit(3)
    circuit.sx(range(3))
    circuit.delay(20, unit="ms")
    circuit.sx(range(3))
    with pytest.warns(NMRWarning, match="the delays of B hold echoes"):
        schedule = played(circuit, backend_of(CHAIN, kind))
    assert angles(schedule, 0) == angles(schedule, 2) == [0.5, 0.5]
    middle = QuantumCircuit(3)
    middle.x(0)
    middle.sx(1)
    middle.delay(20, unit="ms")
    assert angles(played(middle, backend_of(CHAIN, kind)), 1) == [0.5]


def test_a_delay_alone_spares_its_qubit():
    circuit = QuantumCircuit(2)
    circuit.delay(0.3, 1, "s")
    assert angles(played(circuit, backend_of(UNLIKE, "lab")), 1) == []


@pytest.mark.slow
def test_delays_run_beside_other_delays_and_gates():
    circuit = QuantumCircuit(3).compose(echo_train(0.03), [0])
    circuit.cx(1, 2)
    circuit.compose(echo_train(0.012, 2), [2], inplace=True)
    schedule = played(circuit, backend_of(CHAIN))
    assert gaps_s(schedule) == pytest.approx([0.03], abs=1e-4)
    assert fidelity(dense_propagator(schedule), Operator(circuit).data) > 0.9995


@pytest.mark.slow
def test_an_experiment_passes_on_a_delay_s_warning():
    circuit, backend = QuantumCircuit(2), NMRBackend("chloroform")
    circuit.sx([0, 1])
    circuit.delay(20, unit="ms")
    circuit.sx([0, 1])
    with pytest.warns(NMRWarning, match="the delays of C hold echoes"):
        backend.experiment(transpile(circuit, backend, optimization_level=0))


def test_a_delay_too_short_for_its_echoes_says_so():
    with pytest.warns(NMRWarning, match="a delay of A is too short"):
        played(echo_train(1e-4), NMRBackend(UNLIKE, max_rf_hz=2000))


def test_coupling_gates_do_not_cancel():
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.cz(0, 1)
    circuit.rzz(1, 0, 1)
    circuit.x(0)
    circuit.rzz(1, 0, 1)
    assert played(circuit).duration == pytest.approx((pi + 2) / (pi * 200), rel=3e-3)


@pytest.mark.parametrize("level", [0, 2])
def test_a_coupling_gate_waits_for_a_barrier(level):
    circuit = QuantumCircuit(3)
    circuit.rzz(1, 0, 1)
    circuit.barrier()
    circuit.rzz(1, 1, 2)
    expected_s = 1 / (pi * 150) + 1 / (pi * 90)
    backend = backend_of(CHAIN)
    network = transpile(circuit, backend, optimization_level=level, initial_layout=[0, 1, 2])
    assert backend.schedule(network).duration == pytest.approx(expected_s, rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(hold echoes|too short)")
@settings(max_examples=4)
@given(st.sampled_from(["first", "refined"]), st.integers(0, 10**6))
def test_any_mixture_makes_its_unitary(kind, seed):
    rng, circuit, backend = np.random.default_rng(seed), QuantumCircuit(3), backend_of(CHAIN, kind)
    for _ in range(8):
        k, j = rng.permutation(3)[:2].tolist()
        name, *arguments = [
            ("r", rng.uniform(-9, 9), rng.uniform(0, 7), k),
            ("x", k),
            ("t", k),
            ("cx", k, j),
            ("rzz", rng.uniform(-4, 4), k, j),
            ("barrier", k, j),
            ("delay", rng.uniform(0, 0.01), k, "s"),
        ][rng.integers(7)]
        getattr(circuit, name)(*arguments)
    network = written(circuit, backend)
    assert_same_unitary(network, circuit)
    actual = propagator(backend.schedule(network)).data
    np.testing.assert_allclose(actual, Operator(network).data, atol=0.06)


def through_qpy(network):
    stream = io.BytesIO()
    qpy.dump(network, stream)
    return qpy.load(io.BytesIO(stream.getvalue()))[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "alap"])
def test_the_level_survives(method):
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    circuit.delay(20, 0, "ms")
    circuit.x([0, 0])
    manager = generate_preset_pass_manager(0, PAIR, scheduling_method=method)
    network = manager.run(circuit).assign_parameters([-3 * pi])
    compiler, request = pickle.loads(
        pickle.dumps((PAIR._runner.compiler, request_for(PAIR, network)))
    )
    sent = compiler.compile(request).schedule
    for schedule in (sent, PAIR.schedule(through_qpy(pickle.loads(pickle.dumps(network.copy()))))):
        assert angles(schedule) == [3, 1, 1]
        assert gaps_s(schedule)[0] == pytest.approx(0.02, abs=PAIR.dt)
    assert angles(PAIR.schedule(transpile(network, PAIR))).count(3) == 0


def test_it_survives_a_new_layout():
    """Qiskit's own would put the qubit on a spectator."""
    spins = [Spin("H1", "1H", 0), Spin("H2", "1H", 0), Spin("C", "13C", 0)]
    circuit = QuantumCircuit(1)
    circuit.rx(2 * pi, 0)
    circuit.x([0, 0])
    assert angles(played(circuit, NMRBackend(Molecule("methylene", spins))), 2) == [2, 1, 1]


@pytest.mark.slow
def test_jobs_estimators_and_experiments_play_it():
    circuit = QuantumCircuit(2)
    circuit.rx(10 * pi, 0)
    network, observable = written(circuit), SparsePauliOp("IZ")
    backend = NMRBackend(UNLIKE)
    backend.set_options(rf_scale=0.9, seed_simulator=1)  # which makes it 9 pi
    assert backend.run(network.measure_all(inplace=False), shots=9).result().get_counts() == {
        "01": 9
    }
    for estimator in (NMREstimator(PAIR, rf_scale=0.9), BackendEstimatorV2(backend=backend)):
        value = estimator.run([(network, observable)]).result()[0].data.evs
        assert value == pytest.approx(-1, abs=3e-4)
    experiment = PAIR.experiment(network, preparation="temporal", whole_unitary=False)
    assert 10 in angles(experiment.runs[-1].schedule)


def decoupling(**durations):
    sequence = [RGate(pi, 0)] * 2 if "target" in durations else [XGate()] * 2
    return PassManager(
        [
            ALAPScheduleAnalysis(**durations),
            PadDynamicalDecoupling(dd_sequence=sequence, **durations),
        ]
    )


@pytest.mark.parametrize("when", ["before", "after", "after alap", "as a stage"])
def test_qiskits_decoupling_is_played_on_time(when):
    circuit = echo_train(0.04)
    if when == "before":
        durations = InstructionDurations([("x", None, 5), ("sx", None, 3)], PAIR.dt)
        network = written(decoupling(durations=durations).run(circuit))
    elif when == "as a stage":
        manager = generate_preset_pass_manager(0, PAIR)
        manager.scheduling = decoupling(target=PAIR.target)
        network = manager.run(circuit)
    else:
        method = "alap" if "alap" in when else None
        network = decoupling(target=PAIR.target).run(written(circuit, scheduling_method=method))
    schedule = PAIR.schedule(network)
    assert angles(schedule) == [0.5, 1, 1, 0.5]
    assert gaps_s(schedule) == pytest.approx([0.01, 0.02, 0.01], abs=1e-4)
    assert excited(schedule, offset_errors_hz={"A": OFFSET_HZ}) == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*hold echoes")
def test_decoupling_fills_a_wait_for_other_gates_and_not_the_gates():
    backend, circuit = backend_of(CHAIN), ghz(3)
    circuit.barrier()
    circuit.h(0)
    timed = written(circuit, backend, scheduling_method="alap")
    schedule = backend.schedule(decoupling(target=backend.target).run(timed))
    assert angles(schedule)[-3:] == [1, 1, 0.5]
    assert schedule.duration == pytest.approx(backend.schedule(timed).duration, rel=0.1)
    assert fidelity(propagator(schedule).data, Operator(timed).data) > 0.9995


@pytest.mark.slow
def test_where_plain_pulses_fail_each_rotation_is_a_waveform(monkeypatch):
    monkeypatch.setattr(optimal, "_FAILED_PULSE_ERROR", 0)  # a truly low field is slow to compile
    circuit = QuantumCircuit(1)
    circuit.rx(2 * pi, 0)
    with pytest.warns(NMRWarning, match="each rotation is played as a waveform"):
        schedule = played(circuit, backend_of(ALIKE, "optimal"))
    assert len(schedule.pulses) == 2
    np.testing.assert_allclose(propagator(schedule).data, -np.eye(4), atol=0.008)
