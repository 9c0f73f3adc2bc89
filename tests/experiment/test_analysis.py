"""What must drop out of an analysis, and what must be noticed."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import FLUORINES, ghz
from days import TEMPORAL, complaint, noise_like
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector, state_fidelity
from virtual_lab import backend_for, distance, experiment_on, lopsided

from qiskit_nmr_selective import Molecule, NMRWarning, Spin

NOISE = 1e-4
TOMOGRAPHY = ("chloroform", 2, "tomography", "spatial")
ONE_ISOTOPE = (FLUORINES, 3, "populations", "spatial")


def with_data(case):
    experiment = experiment_on(*case)
    return experiment, experiment.simulate(noise=NOISE, seed=1)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_gain_phase_dead_time_drift_and_a_solvent_drop_out(seed):
    (experiment, signals), rng = with_data(TOMOGRAPHY), np.random.default_rng(seed)
    gains = {i: 10 ** rng.uniform(-6, 9) * np.exp(7j * rng.random()) for i in ("1H", "13C")}
    lost, changed = rng.integers(2), []
    for run, signal in zip(experiment.runs, signals, strict=True):
        drift_hz = rng.uniform(-3, 3) * (run.role != "reference")
        fid = signal.fid * np.exp(2j * np.pi * drift_hz * signal.times_s)
        fid += 5 * np.exp((2j * np.pi * 17 - 3) * signal.times_s + 7j * rng.random())
        changed.append(replace(signal, fid=gains[signal.isotope] * fid[lost:], carrier_hz=812.5))
    outcome = experiment.analyse(changed)
    assert state_fidelity(outcome.state, Statevector(lopsided(2))) > 0.99
    assert outcome.residual < 0.05


@pytest.mark.slow
def test_an_uneven_line_shape_and_a_stale_coupling_drop_out():
    experiment = experiment_on(*TEMPORAL)
    sample = replace(experiment.molecule, couplings_hz=[("H", "C", 215.7)])
    runs = [
        replace(run, schedule=replace(run.schedule, molecule=sample)) for run in experiment.runs
    ]
    signals = replace(experiment, runs=tuple(runs)).simulate()
    signals = [replace(s, fid=s.fid * np.exp(-((6 * s.times_s) ** 2))) for s in signals]
    outcome = experiment.analyse(signals)
    assert distance(outcome, lopsided(2)) < 0.01
    assert outcome.residual < 0.02


@pytest.mark.slow
def test_the_answer_is_the_data_s_and_not_the_circuit_s():
    experiment, backend = experiment_on(*TEMPORAL), backend_for("chloroform")
    other = backend.experiment(transpile(ghz(2), backend), preparation="temporal", line_width_hz=3)
    with pytest.warns(NMRWarning, match="the answer is biased"):
        assert distance(experiment.analyse(other.simulate(noise=NOISE, seed=1)), ghz(2)) < 0.001


@pytest.mark.slow
def test_standard_errors_match_the_scatter():
    experiment, rng = experiment_on(*TEMPORAL), np.random.default_rng(1)
    clean = experiment.simulate()

    def repeated(signal):
        phase = np.exp(1j * np.radians(rng.normal(0, 3)))
        return replace(signal, fid=phase * signal.fid + noise_like(signal, rng, 1e-3))

    outcomes = [experiment.analyse([*map(repeated, clean)], phase_error_deg=3) for _ in range(24)]
    scatter = np.std([list(outcome.probabilities.values()) for outcome in outcomes], 0)
    errors = np.mean([list(outcome.standard_errors.values()) for outcome in outcomes], 0)
    assert scatter.mean() == pytest.approx(errors.mean(), rel=0.3)


@pytest.mark.slow
def test_a_noisy_state_is_still_physical():
    experiment = experiment_on(*TOMOGRAPHY)
    outcome = experiment.analyse(experiment.simulate(noise=2e-3, seed=1))
    assert outcome.state.is_valid()
    assert sum(outcome.probabilities.values()) == pytest.approx(1)
    assert list(outcome.probabilities.values()) == pytest.approx(outcome.state.probabilities())


@pytest.mark.slow
@pytest.mark.parametrize("case", [TEMPORAL, TOMOGRAPHY, ONE_ISOTOPE], ids=str)
def test_a_run_of_noise_alone_is_named(case):
    (experiment, signals), rng = with_data(case), np.random.default_rng(0)
    assert not complaint(experiment, signals)
    for index, run in list(enumerate(experiment.runs))[::2]:
        dead = replace(signals[index], fid=noise_like(signals[index], rng, NOISE))
        assert repr(run.name) in complaint(
            experiment, [*signals[:index], dead, *signals[index + 1 :]]
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "first", "second"),
    [
        (TEMPORAL, 0, 1),
        (TEMPORAL, 4, 8),
        (TEMPORAL, 4, 5),
        (TOMOGRAPHY, 2, 4),
        (TOMOGRAPHY, 6, 8),
        (ONE_ISOTOPE, 0, 2),
        (ONE_ISOTOPE, 2, 4),
    ],
    ids=str,
)
def test_swapped_runs_are_named(case, first, second):
    experiment, signals = with_data(case)
    signals[first], signals[second] = signals[second], signals[first]
    said = complaint(experiment, signals)
    assert repr(experiment.runs[first].name) in said or repr(experiment.runs[second].name) in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "message"),
    [
        (TEMPORAL, "run 'phase sense 1H' shows -100% .* not mirrored"),
        (TOMOGRAPHY, "run 'pseudo-pure 1H' shows .* not mirrored"),
        (ONE_ISOTOPE, "run 'reference 19F': .* They fit once the axis is mirrored"),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_mirrored_axis_is_refused(case, message):
    experiment, signals = with_data(case)
    with pytest.raises(ValueError, match=message):
        experiment.analyse([replace(signal, fid=signal.fid.conj()) for signal in signals])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: None, "expected a Signal, not NoneType"),
        (lambda s: replace(s, isotope="31P"), "observes 13C, but its signal is of 31P"),
        (lambda s: replace(s, fid=s.fid * np.nan), "finite points"),
        (lambda s: replace(s, dwell_s=2 * s.dwell_s), "another spectral width"),
        (lambda s: replace(s, carrier_hz=300), "another spectral width or carrier"),
        (lambda s: replace(s, fid=4 * s.fid), "same gain and scans"),
        (lambda s: replace(s, fid=0 * s.fid), "only noise"),
    ],
)
def test_a_signal_that_cannot_be_its_run_s(change, message):
    experiment, signals = with_data(TEMPORAL)
    said = complaint(experiment, [*signals[:-1], change(signals[-1])])
    assert message in said
    assert repr(experiment.runs[-1].name) in said


def test_a_missing_run_is_located():
    experiment, signals = with_data(TEMPORAL)
    expected = re.escape(
        f"9 signals, which stop matching at or before run {experiment.runs[4].name!r}"
    )
    with pytest.raises(ValueError, match=expected):
        experiment.analyse(signals[:4] + signals[5:])


def test_a_stale_table_warns():
    experiment = experiment_on(*TEMPORAL)
    with pytest.warns(NMRWarning, match=r"'reference 13C', C lies -4\.0 Hz .*fit_molecule"):
        experiment.analyse(experiment.simulate(offset_errors_hz={"C": -4}))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:there is only noise")
def test_lines_that_are_wider_than_planned_warn():
    molecule = Molecule("weak", [Spin("H", "1H", 0), Spin("F", "19F", 0)], [("H", "F", 1.5)])
    circuit = QuantumCircuit(2)
    circuit.x(0)
    backend = backend_for(molecule)
    experiment = backend.experiment(transpile(circuit, backend), preparation="temporal")
    signals = replace(experiment, line_width_hz=60).simulate(noise=3e-4, seed=1)
    with pytest.warns(NMRWarning, match="the lines overlap too much"):
        outcome = experiment.analyse(signals)
    assert abs(outcome.probabilities["01"] - 1) < 4 * outcome.standard_errors["01"]
