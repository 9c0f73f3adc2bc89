"""Optimal control on more than four spins, as a user meets it. Dense matrices judge it."""

import io
import re
import sys
from dataclasses import replace
from functools import cache, partialmethod
from itertools import pairwise

import numpy as np
import pytest
from cases import CARBONS, FIVE_SPINS, CountingExecutor, ghz, request_for
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, Statevector
from qiskit.synthesis import synth_qft_full as qft
from reference import dense_propagator, fidelity, survival
from tqdm import tqdm

from qiskit_nmr_selective import (
    JEvolution,
    Molecule,
    NMRBackend,
    NMRWarning,
    Spin,
    evolve,
    propagator,
)
from qiskit_nmr_selective.basics import progress
from qiskit_nmr_selective.optimal.polish.descent import Polisher
from qiskit_nmr_selective.schedule import Delay, Pulse

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:optimal control has not removed"),
]
SAMPLE = {"coupling": "isotropic", "rf_spread": 0.03, "offset_spread_hz": 1.0}


@cache
def backend_for(molecule=FIVE_SPINS, **options):
    return NMRBackend(molecule, **{"correction": "optimal", "polish_steps": 300} | SAMPLE | options)


def compiled(backend, circuit, **keywords):
    network = transpile(circuit, backend, seed_transpiler=1)
    return network, backend.schedule(network, **keywords)


def at_corners(schedule):
    """The propagator at two of them."""
    for scale, sign in ((0.97, 1), (1.03, -1)):
        spins = enumerate(schedule.molecule.spins)
        moved = [replace(spin, shift_hz=spin.shift_hz + sign * (-1) ** k) for k, spin in spins]
        shifted = replace(schedule, molecule=replace(schedule.molecule, spins=moved))
        yield dense_propagator(shifted, coupling="isotropic", rf_scale=scale)


def worst_error(network, schedule):
    return 1 - min(fidelity(played, Operator(network)) for played in at_corners(schedule))


def test_it_is_robust_shorter_than_refined_pulses_and_says_how_good():
    network, schedule = compiled(backend_for(polish_steps=600), ghz(4))
    error = worst_error(network, schedule)
    assert error < 0.004
    assert error == pytest.approx(1 - schedule.estimated_fidelity, rel=0.25)
    assert worst_error(*compiled(NMRBackend(FIVE_SPINS), ghz(4))) > 5 * error
    refined = compiled(NMRBackend(FIVE_SPINS, **SAMPLE), ghz(4))[1]
    assert schedule.duration < 0.8 * refined.duration
    overlap = np.vdot(Operator(network).data, dense_propagator(schedule, coupling="isotropic"))
    assert abs(np.angle(overlap)) < 1e-3
    figures = (
        f"{schedule.estimated_fidelity:.5f}, {schedule.estimated_fidelity * survival(schedule):.3f}"
    )
    assert str(schedule).endswith(f"fidelity {figures} with relaxation>")


def test_more_steps_buy_fidelity_and_too_few_are_named():
    with pytest.warns(NMRWarning, match="Raise polish_steps"):
        hasty = compiled(backend_for(polish_steps=220), ghz(4))
    patient = compiled(backend_for(polish_steps=440), ghz(4))
    assert worst_error(*hasty) > 2 * worst_error(*patient)


@pytest.mark.parametrize("coupling", ["weak", "isotropic"])
def test_in_an_ideal_sample_it_beats_the_refined_schedule(coupling):
    ideal = {"coupling": coupling, "rf_spread": 0, "offset_spread_hz": 0}
    results = [compiled(backend_for(correction=c, **ideal), qft(3)) for c in ("optimal", "refined")]
    polished, refined = (
        fidelity(dense_propagator(schedule, coupling=coupling), Operator(network))
        * survival(schedule)
        for network, schedule in results
    )
    assert polished > refined


@pytest.mark.parametrize(
    ("ground_state", "z_readout"), [(True, False), (False, True), (True, True)]
)
def test_the_assumptions_hold_and_save_time(ground_state, z_readout):
    network, schedule = compiled(
        backend_for(polish_steps=600), ghz(4), ground_state=ground_state, z_readout=z_readout
    )
    wanted = Operator(network).data[:, : 1 if ground_state else None]
    for played in at_corners(schedule):
        overlaps = (played[:, : wanted.shape[1]] * wanted.conj()).mean(1)
        error = 1 - (abs(overlaps).sum() if z_readout else abs(overlaps.sum())) ** 2
        assert error < min(0.005, 2 * (1 - schedule.estimated_fidelity))
    assert schedule.duration < compiled(backend_for(), ghz(4))[1].duration


def test_without_the_phases_the_descent_does_not_stray():
    """It would end near a random state, and the longer, refined schedule would be played."""
    schedule = compiled(backend_for(polish_steps=600), qft(3), z_readout=True)[1]
    refined = compiled(backend_for(correction="refined"), qft(3), z_readout=True)[1]
    assert schedule.estimated_fidelity > 0.99
    assert schedule.duration < 0.9 * refined.duration


@pytest.mark.parametrize("between", ["barrier", "delay", "evolution"])
def test_blocks_stay_apart_and_pauses_keep_their_length(between):
    circuit = QuantumCircuit(5)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.t(1)
    first = Operator(circuit).data
    if between == "evolution":
        circuit.append(JEvolution(FIVE_SPINS, 2e-3), range(5))
    elif between == "delay":
        circuit.delay(6, 1, "ms")
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.h(0)
    backend = backend_for(gap_s=3e-5, polish_steps=600)
    network = transpile(circuit, backend, initial_layout=range(5))
    schedule = backend.schedule(network)
    assert worst_error(network, schedule) < 0.006
    events = schedule.events
    one, two = (k for k, event in enumerate(events) if getattr(event, "rotations", None) == ())
    at_barrier = dense_propagator(replace(schedule, events=events[: one + 1]), coupling="isotropic")
    assert fidelity(abs(at_barrier), abs(first)) > 0.995
    least_s = {"barrier": 0, "delay": 6e-3, "evolution": 2e-3}[between]
    flips_s = sum(event.duration_s for event in events[one + 1 : two] if isinstance(event, Pulse))
    assert 0 <= sum(event.duration_s for event in events[one + 1 : two]) - least_s < flips_s + 2e-4
    assert between == "delay" or two == one + 2
    for event, following in pairwise(events):
        assert isinstance(event, Delay) or (
            isinstance(following, Delay) and following.duration_s >= 3e-5
        )


def test_the_console_s_limits_hold():
    limits = {"max_rf_hz": 3000, "min_dwell_s": 14e-6, "clock_s": 7e-6, "max_points": 200}
    network, schedule = compiled(backend_for(**limits), ghz(3))
    assert worst_error(network, schedule) < 0.01
    assert schedule.peak_rf_hz <= 3000
    assert len(schedule.pulses) > 2
    assert all(pulse.num_samples <= 200 and pulse.dwell_s >= 14e-6 for pulse in schedule.pulses)
    ticks = np.array([getattr(e, "dwell_s", e.duration_s) for e in schedule.events]) / 7e-6
    np.testing.assert_allclose(ticks, ticks.round())


def test_spectators_are_left_as_they_were():
    spins = [
        Spin("A", "13C", 0),
        Spin("B", "13C", 6000),
        *(Spin(f"H{k}", "1H", 0) for k in range(3)),
    ]
    couplings = [("A", "B", 120), *(("B", f"H{k}", 130) for k in range(3))]
    network, schedule = compiled(backend_for(Molecule("methyl", spins, couplings)), ghz(2))
    assert [pulse.rotations for pulse in schedule.pulses] == [()]
    assert worst_error(network, schedule) < 0.005


def test_what_needs_no_pulse_gets_none():
    circuit = QuantumCircuit(2)
    circuit.t([0, 1])
    network, schedule = compiled(backend_for(), circuit)
    assert schedule.events == ()
    np.testing.assert_allclose(dense_propagator(schedule), Operator(network).data, atol=1e-9)


def test_a_lone_pulse_on_seven_carbons_outruns_the_couplings():
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    network, schedule = compiled(backend_for(CARBONS, polish_steps=1000), circuit)
    assert worst_error(network, schedule) < 0.002
    assert schedule.duration < 1e-3


def test_seven_carbons_make_their_ghz_state_before_they_relax():
    network, schedule = compiled(backend_for(CARBONS), ghz(7), ground_state=True)
    final = evolve(schedule, rf_scale=1.03, offset_errors_hz=[1, -1, -1, 1, 1, -1, 1])
    assert fidelity(final.data, Statevector(network).data) > 0.99
    assert schedule.duration < 0.11


def test_an_executor_shares_the_ensemble_and_changes_nothing():
    fresh = NMRBackend(FIVE_SPINS, correction="optimal", polish_steps=300, **SAMPLE)
    with CountingExecutor(2) as executor:
        assert compiled(fresh, ghz(4), executor=executor)[1] == compiled(backend_for(), ghz(4))[1]
    assert executor.tasks > 2 * 300


def test_progress_shows_the_fidelity_so_far(monkeypatch):
    monkeypatch.setattr(tqdm, "__init__", partialmethod(tqdm.__init__, mininterval=0, ncols=200))
    monkeypatch.setattr(progress, "QUIET_S", 0)
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: True
    schedule = compiled(backend_for(polish_steps=400), ghz(2))[1]
    shown = list(map(float, re.findall(r"polish: .*?fidelity (\d\.\d+)", stream.getvalue())))
    assert min(shown) < shown[-1] == pytest.approx(schedule.estimated_fidelity, abs=2e-3)


def test_a_block_is_polished_only_once(monkeypatch):
    network, first = compiled(backend_for(), ghz(4))
    monkeypatch.delattr(Polisher, "polish")
    network.global_phase += 1  # another circuit, with the same block
    assert backend_for().schedule(network).events == first.events


def test_an_experiment_polishes_its_circuit_alone(monkeypatch):
    polished, polish = [], Polisher.polish
    monkeypatch.setattr(Polisher, "polish", lambda *given: polished.append(1) or polish(*given))
    backend = NMRBackend.for_lab(FIVE_SPINS, polish_steps=300)
    network = transpile(ghz(2), backend, seed_transpiler=1)
    experiment = backend.experiment(network)
    assert len(polished) == 1
    outcome = experiment.analyse(experiment.simulate(rf_scale=[0.97, 1, 1.03], noise=1e-5, seed=1))
    assert outcome.probabilities == pytest.approx(
        {"00": 0.5, "01": 0, "10": 0, "11": 0.5}, abs=0.02
    )


def test_a_failed_polish_falls_back_on_the_refined_schedule():
    with pytest.warns(NMRWarning, match="falling back on the refined schedule"):
        network, schedule = compiled(backend_for(polish_steps=1), ghz(4))
    assert all(pulse.rotations for pulse in schedule.pulses)
    assert fidelity(propagator(schedule, rf_scale=1.03).data, Operator(network)) > 0.995


def test_a_sweep_polishes_one_seed_and_keeps_its_length(monkeypatch):
    circuit, backend = QuantumCircuit(2), backend_for()
    circuit.h(0)
    circuit.rzz(Parameter("angle"), 0, 1)
    network = transpile(circuit, backend, seed_transpiler=1)
    networks = [network.assign_parameters([angle]) for angle in (0.5, 0.55, 0.6)]
    steps, polish = [], Polisher.polish
    monkeypatch.setattr(Polisher, "polish", lambda *given: steps.append(given[2]) or polish(*given))
    requests = [request_for(backend, each) for each in networks]
    schedules = [compiled.schedule for compiled in backend._runner.compiler.compile_sweep(requests)]
    assert steps == [300, 90, 90]
    assert len({schedule.duration for schedule in schedules}) == 1
    assert max(map(worst_error, networks, schedules)) < 0.01
