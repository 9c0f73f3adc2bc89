"""An ordinary day gives the right answer, with honest errors and no warning."""

import json
from dataclasses import replace

import numpy as np
import pytest
from days import SPATIAL, TEMPORAL, day, deviations, undamped
from qiskit import QuantumCircuit, transpile
from virtual_lab import backend_for, distance, experiment_on, lopsided

from qiskit_nmr_selective import NMRWarning


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "most_error"), [(1e-4, 0.012), (2e-3, 0.03)])
def test_the_errors_cover_the_truth(noise, most_error):
    outcomes = [experiment_on(*SPATIAL).analyse(day(SPATIAL, seed, noise)) for seed in range(25)]
    sigmas = abs(np.array([deviations(outcome) for outcome in outcomes]))
    assert np.mean(sigmas < 2) > 0.9
    assert sigmas.max() < 4
    assert np.sqrt(np.mean(sigmas**2)) > 0.5  # and are not idly large
    assert np.mean([distance(outcome, lopsided(2)) for outcome in outcomes]) < most_error


def test_each_run_s_drift_and_width_are_found():
    rng, signals = np.random.default_rng(0), undamped(TEMPORAL)
    drifts_hz, widths_hz = rng.uniform([[-2], [2.2]], [[2], [4]], (2, len(signals)))
    rates = 2j * np.pi * drifts_hz - np.pi * widths_hz
    outcome = experiment_on(*TEMPORAL).analyse(
        [replace(s, fid=s.fid * np.exp(r * s.times_s)) for s, r in zip(signals, rates, strict=True)]
    )
    references = [0 if fit.isotope == "1H" else 2 for fit in outcome.fits]
    found_hz = np.array([(fit.drift_hz, fit.width_hz) for fit in outcome.fits]).T
    np.testing.assert_allclose(found_hz[0], drifts_hz - drifts_hz[references], atol=0.003)
    np.testing.assert_allclose(found_hz[1], widths_hz, atol=0.02)
    assert distance(outcome, lopsided(2)) < 0.003


@pytest.mark.slow
@pytest.mark.parametrize(
    ("offset_hz", "size"),
    [(0, 200), (95, 0.5), (-125, 30), (150, 1)],
    ids=["unlabelled chloroform", "near a line", "strong", "within a drift's reach"],
)
def test_a_foreign_line_does_not_bias_the_answer(offset_hz, size):
    def sample(signal, rng):
        excited = size * rng.uniform(0.2, 1) * np.exp(7j * rng.random())
        return signal.fid + excited * np.exp(2j * np.pi * offset_hz * signal.times_s)

    clean, found = (
        experiment_on(*TEMPORAL).analyse(signals).raw_probabilities
        for signals in (day(TEMPORAL, 0), day(TEMPORAL, 0, sample=sample))
    )
    assert found == pytest.approx(clean, abs=0.004)


@pytest.mark.slow
def test_dimethylphosphite_with_its_methoxy_protons():
    """Six of them split each phosphorus line into a septet, and give a large doublet themselves."""

    def sample(signal, rng):
        splitting = np.cos(np.pi * 12 * signal.times_s)
        if signal.isotope == "31P":
            return signal.fid * splitting**6
        phases = 2 * np.pi * (rng.random() - 150 * signal.times_s)
        return signal.fid + 6 * splitting * np.exp(1j * phases)

    outcome = experiment_on(*SPATIAL).analyse(day(SPATIAL, 0, sample=sample))
    assert distance(outcome, lopsided(2)) < 0.015
    assert max(outcome.standard_errors.values()) < 0.015


@pytest.mark.slow
def test_the_raw_estimate_keeps_what_relaxation_took():
    backend, circuit = backend_for("dimethylphosphite"), QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(0.2, 0, "s")
    network = transpile(circuit, backend, initial_layout=[0])
    experiment = backend.experiment(network, "tomography", line_width_hz=3)
    outcome = experiment.analyse(experiment.simulate(relaxation=True))
    assert outcome.signal_share == pytest.approx(np.exp(-0.2 / 0.3), abs=0.01)
    saved = json.loads(json.dumps(outcome.to_dict()))
    assert saved["raw_state"]["real"][0][1] == pytest.approx(outcome.signal_share / 2, abs=0.005)
    assert saved["warnings"] == list(outcome.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("readout", ["populations", "tomography"])
def test_the_raw_estimate_keeps_a_wrong_scale(readout):
    experiment = experiment_on("chloroform", 2, readout, "spatial")
    signals = experiment.simulate()
    right = experiment.analyse(signals)
    for index, run in enumerate(experiment.runs):
        if run.role == "circuit":
            signals[index] = replace(signals[index], fid=1.1 * signals[index].fid)
    with pytest.warns(NMRWarning, match="too large for the references"):
        outcome = experiment.analyse(signals)
    assert (right.signal_share, outcome.signal_share) == pytest.approx((1, 1.1), abs=0.01)
    magnified = {key: 1.1 * p - 0.1 / 4 for key, p in right.raw_probabilities.items()}
    assert outcome.raw_probabilities == pytest.approx(magnified, abs=1e-4)
    assert min(outcome.raw_probabilities.values()) < 0 <= min(outcome.probabilities.values())
