"""Optimal control as a user meets it. Dense matrices judge every waveform."""

import warnings
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from cases import CARBONS, FLUORINES, assert_same_unitary, ghz, random_molecule, request_for
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_unitary
from qiskit.synthesis import synth_qft_full as qft
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import JEvolution, Molecule, NMRBackend, NMREstimator, NMRWarning, Spin
from qiskit_nmr_selective.basics import progress
from qiskit_nmr_selective.compiler import optimal
from qiskit_nmr_selective.schedule import Delay

pytestmark = pytest.mark.slow


def pair(shift_hz, j_hz):
    return Molecule("pair", (Spin("A", "1H", 0), Spin("B", "1H", shift_hz)), (("A", "B", j_hz),))


PAIR = pair(2000, 100)
MIXED = Molecule(
    "mixed",
    (Spin("H", "1H", 0), Spin("A", "13C", 0), Spin("B", "13C", 3000)),
    (("H", "A", 160), ("A", "B", 90), ("H", "B", 6)),
)


@cache
def backend_for(molecule, **options):
    return NMRBackend(molecule, correction="optimal", coupling="isotropic", **options)


def compiled(backend, circuit, **assumptions):
    network = transpile(circuit, backend, seed_transpiler=1)
    return network, backend.schedule(network, **assumptions)


def played(schedule, **physics):
    return dense_propagator(schedule, coupling="isotropic", **physics)


def on_qubits(schedule):
    """What the schedule does to the circuit's qubits, by its own layouts."""

    def placing(layout):
        states = np.arange(2 ** len(layout))
        return np.eye(len(states))[:, sum((states >> q & 1) << s for q, s in enumerate(layout))]

    return placing(schedule.final_layout).T @ played(schedule) @ placing(schedule.initial_layout)


def random_block(width, seed):
    circuit = QuantumCircuit(width)
    circuit.unitary(random_unitary(2**width, seed), range(width))
    return circuit


@pytest.mark.parametrize(
    ("molecule", "circuit", "longest_ms"),
    [
        (FLUORINES, qft(3), 7.5),
        (pair(20.4, 5.7), ghz(2), 105),
        (MIXED, random_block(3, 1), 20),
        ("crotonic_acid", ghz(2), 9),
    ],
    ids=["qft", "strong coupling", "two isotopes", "four spins"],
)
def test_a_circuit_is_one_short_waveform(molecule, circuit, longest_ms):
    ending = circuit.copy()
    ending.barrier()  # on the used spins alone, as before a measurement; it must not end a block
    network, schedule = compiled(backend_for(molecule), ending)
    assert_same_unitary(network, circuit)
    wide = QuantumCircuit(network.num_qubits).compose(circuit, range(circuit.num_qubits))
    unitary = on_qubits(schedule)
    assert fidelity(unitary, Operator(wide)) > 0.9999
    np.testing.assert_allclose(unitary, Operator(wide).data, atol=0.02)  # the global phase too
    assert schedule.estimated_fidelity == pytest.approx(fidelity(unitary, Operator(wide)), abs=3e-7)
    assert schedule.initial_layout == tuple(network.layout.initial_index_layout())
    assert 1e3 * schedule.duration < longest_ms
    assert len(schedule.pulses) == 1 + (schedule.duration > 0.065)


def test_a_layout_beyond_the_router_s_is_true_for_counts_and_observables():
    circuit = QuantumCircuit(3)
    circuit.ry(1.0, 0)
    circuit.ry(2.0, 1)
    circuit.compose(random_block(3, 5), inplace=True)
    backend = backend_for(FLUORINES)
    measured = transpile(circuit.measure_all(inplace=False), backend, seed_transpiler=1)
    routed = transpile(circuit, NMRBackend(FLUORINES), seed_transpiler=1).layout
    layouts = [
        (x.initial_index_layout(), x.final_index_layout()) for x in (measured.layout, routed)
    ]
    assert layouts[0] != layouts[1]
    counts = backend.run(measured, shots=100_000, seed_simulator=1).result().get_counts()
    found = {key: count / 100_000 for key, count in counts.items()}
    assert found == pytest.approx(Statevector(circuit).probabilities_dict(), abs=0.005)
    network = measured.remove_final_measurements(inplace=False)
    observable = SparsePauliOp(["XZI", "IYZ"], [1, 0.5])
    job = NMREstimator(backend).run([(network, observable.apply_layout(measured.layout))])
    wanted = Statevector(circuit).expectation_value(observable).real
    assert job.result()[0].data.evs == pytest.approx(wanted, abs=0.02)


def test_a_fixed_layout_is_kept():
    network = transpile(qft(3), backend_for(FLUORINES), initial_layout=[1, 2, 0])
    assert network.layout.initial_index_layout() == [1, 2, 0]
    assert_same_unitary(network, qft(3))


@pytest.fixture
def designs(monkeypatch):
    """The goals that get optimised."""
    goals, design = [], optimal.design_sweep
    monkeypatch.setattr(
        optimal, "design_sweep", lambda *a, **k: goals.extend(a[1]) or design(*a, **k)
    )
    return goals


@pytest.mark.parametrize("between", ["barrier", "delay", "evolution"])
def test_equal_blocks_stay_apart_and_are_optimised_once(between, designs):
    circuit = QuantumCircuit(2)
    for _ in range(3):
        circuit.compose(random_block(2, 3), inplace=True)
        if between == "evolution":
            circuit.append(JEvolution(PAIR, 3e-3), [0, 1])
        elif between == "delay":
            circuit.delay(6, 0, "ms")
        circuit.barrier()
    backend = NMRBackend(PAIR, correction="optimal", gap_s=2e-5)
    network, schedule = compiled(backend, circuit)
    assert fidelity(dense_propagator(schedule), Operator(network)) > 0.999
    waveforms = [k for k, e in enumerate(schedule.events) if getattr(e, "rotations", None) == ()]
    assert (len(waveforms), len(designs)) == (3, 1)
    pause = schedule.events[waveforms[0] + 1 : waveforms[1]]
    least_s = {"barrier": 2e-5, "delay": 6e-3, "evolution": 3e-3}[between]
    flips_s = sum(event.duration_s for event in pause if not isinstance(event, Delay))
    assert least_s <= sum(event.duration_s for event in pause) < least_s + flips_s + 1e-4
    assert between == "delay" or [type(event) for event in pause] == [Delay]


def test_a_gate_and_its_inverse_are_both_played_across_a_barrier():
    circuit = random_block(2, 3)
    circuit.barrier()
    circuit.s(0)
    circuit.barrier()
    circuit.sdg(0)
    circuit.compose(random_block(2, 3).inverse(), inplace=True)
    schedule = compiled(backend_for(PAIR), circuit)[1]
    assert len(schedule.pulses) == 2
    assert fidelity(on_qubits(schedule), np.eye(4)) > 0.9999


def test_assumptions_shorten_the_waveform():
    backend, circuit = backend_for(PAIR), random_block(2, 3)
    wanted, whole = Operator(circuit).data, compiled(backend, circuit)[1]
    start = compiled(backend, circuit, ground_state=True)[1]
    assert fidelity(on_qubits(start)[:, 0], wanted[:, 0]) > 0.9999
    end = compiled(backend, circuit, z_readout=True)[1]
    np.testing.assert_allclose(abs(on_qubits(end) @ wanted.conj().T), np.eye(4), atol=0.01)
    both = compiled(backend, circuit, ground_state=True, z_readout=True)[1]
    np.testing.assert_allclose(abs(on_qubits(both)[:, 0]), abs(wanted[:, 0]), atol=0.01)
    assert both.duration < start.duration < whole.duration > end.duration


@pytest.mark.parametrize(
    ("gate", "assumptions"),
    [(("s", 0), {}), (("cx", 0, 1), {"ground_state": True}), (("cz", 0, 1), {"z_readout": True})],
)
def test_what_cannot_be_seen_is_not_played(gate, assumptions):
    circuit = QuantumCircuit(2)
    getattr(circuit, gate[0])(*gate[1:])
    schedule = compiled(backend_for(PAIR), circuit, **assumptions)[1]
    assert (schedule.events, schedule.estimated_fidelity) == ((), pytest.approx(1))


def test_a_robust_waveform_holds_at_every_corner_and_says_how_well():
    network, schedule = compiled(backend_for(PAIR, rf_spread=0.03, offset_spread_hz=3), ghz(2))

    def worst(schedule):
        fidelities = []
        for scale, *errors_hz in product((0.97, 1.03), (-3, 3), (-3, 3)):
            moved = zip(PAIR.spins, errors_hz, strict=True)
            spins = [replace(spin, shift_hz=spin.shift_hz + hz) for spin, hz in moved]
            shifted = replace(schedule, molecule=replace(PAIR, spins=spins))
            fidelities.append(fidelity(played(shifted, rf_scale=scale), Operator(network)))
        return min(fidelities)

    assert worst(schedule) == pytest.approx(schedule.estimated_fidelity, abs=3e-6)
    assert schedule.estimated_fidelity > 0.9995
    assert max(schedule.error_budget.terms, key=lambda term: term.error).cause == "offsets"
    assert worst(compiled(backend_for(PAIR), ghz(2))[1]) < 0.998


def test_the_console_s_limits_hold():
    limits = {"max_rf_hz": 400, "min_dwell_s": 14e-6, "clock_s": 7e-6, "max_points": 120}
    network, schedule = compiled(backend_for(PAIR, **limits), random_block(2, 3))
    assert fidelity(played(schedule), Operator(network)) > 0.9999
    assert schedule.peak_rf_hz <= 400
    for pulse in schedule.pulses:
        assert (pulse.num_samples <= 120, pulse.rotations) == (True, ())
        assert pulse.dwell_s / 7e-6 == pytest.approx(max(2, round(pulse.dwell_s / 7e-6)))


def test_it_is_repeatable_whatever_came_before():
    fresh = NMRBackend(PAIR, correction="optimal", coupling="isotropic")
    compiled(backend_for(PAIR), random_block(2, 3))
    assert compiled(fresh, ghz(2))[1] == compiled(backend_for(PAIR), ghz(2))[1]


@pytest.mark.parametrize(
    ("options", "reason"), [({}, "the best waveform had"), ({"max_points": 10}, "max_points")]
)
def test_it_falls_back_on_a_better_refined_schedule(options, reason):
    # Hard pulses take almost no time, and no smooth waveform can match them.
    with pytest.warns(NMRWarning, match=f"falling back on the refined schedule.*{reason}"):
        schedule = compiled(backend_for("chloroform", **options), ghz(2))[1]
    assert schedule.events == compiled(NMRBackend("chloroform"), ghz(2))[1].events


@pytest.mark.parametrize(("j_hz", "is_needed"), [(200, False), (2, True)])
def test_composite_pulses_are_planned_only_where_they_could_win(j_hz, is_needed, monkeypatch):
    """Beside the long wait for a weak coupling, they take less than a waveform's margin."""
    spins = [Spin("H", "1H", 0), Spin("C", "13C", 0)]
    backend = NMRBackend(
        Molecule("pair", spins, [("H", "C", j_hz)]), correction="optimal", rf_spread=0.03
    )
    refined, made = backend._runner.compiler._refined, []
    compile_refined = refined.compile
    monkeypatch.setattr(refined, "compile", lambda r: made.append(r) or compile_refined(r))
    network = transpile(ghz(2), backend, seed_transpiler=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "falling back")
        schedule = backend.schedule(network)
    assert bool(made) == is_needed
    assert schedule.duration <= compile_refined(request_for(backend, network)).schedule.duration


def test_every_long_step_shows_progress(monkeypatch):
    shown = set()

    @contextmanager
    def bar(things, total):
        yield lambda: shown.add(things)

    monkeypatch.setattr(progress, "bar", bar)
    compiled(NMRBackend(PAIR, correction="optimal", rf_spread=0.01), ghz(2))
    assert shown >= {"layouts", "initial guesses", "steps", "corners"}


def test_a_spread_that_is_out_of_reach_is_named():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    backend = NMRBackend(
        Molecule("one", [Spin("H", "1H", 0)]), correction="optimal", offset_spread_hz=3e4
    )
    with pytest.warns(NMRWarning, match="cannot withstand all of offset_spread_hz=30000"):
        assert compiled(backend, circuit)[1].estimated_fidelity < 0.995


@pytest.mark.parametrize(
    ("molecule", "options", "message"),
    [
        (random_molecule(13, 0), {"correction": "optimal"}, "up to 12 spins.*has 13. Use corr"),
        (CARBONS, {"correction": "optimal", "rotation_shape": np.hanning(30)}, "takes no shapes"),
        (CARBONS, {"correction": "optimal", "polish_steps": 0}, "polish_steps must be"),
        (CARBONS, {"correction": "optimal", "polish_steps": 2.5}, "polish_steps must be"),
        (PAIR, {"correction": "optimal", "flip_shape": np.hanning(30)}, "takes no shapes"),
        (PAIR, {"correction": "optimal", "offset_spread_hz": -1}, "offset_spread_hz"),
        (PAIR, {"correction": "optimal", "max_points": 0}, "max_points"),
        (PAIR, {"correction": "first", "offset_spread_hz": 1}, "offset_spread_hz.* need"),
    ],
)
def test_refusals(molecule, options, message):
    with pytest.raises(ValueError, match=message):
        NMRBackend(molecule, **options)
