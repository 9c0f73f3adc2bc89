"""An accident gets a warning that names its run and its cause, and no other cause."""

import re
from dataclasses import replace

import numpy as np
import pytest
from days import SPATIAL, TEMPORAL, complaint, day, noise_like
from qiskit import QuantumCircuit
from virtual_lab import backend_for, distance, experiment_on, lopsided

from qiskit_nmr_selective import NMRWarning


def moved(hz):
    return lambda s: replace(s, fid=s.fid * np.exp(2j * np.pi * hz * s.times_s))


def clipped(signal):
    most = 0.7 * abs(signal.fid.view(float)).max()
    return replace(signal, fid=np.clip(signal.fid.view(float), -most, most).view(complex))


def without_its_upper_line(signal):
    is_kept = abs(np.fft.fftfreq(len(signal.fid), signal.dwell_s) - 349) > 60
    hiss = np.fft.fft(noise_like(signal, np.random.default_rng(0), 1e-4))
    return replace(signal, fid=np.fft.ifft(np.where(is_kept, np.fft.fft(signal.fid), hiss)))


def pulsed_again_midway(signal):
    return replace(signal, fid=signal.fid * np.where(signal.times_s < 0.08, 1, -1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "change", "cause"),
    [
        (-1, moved(13), r"drifted by up to \+1[0-6]\.\d Hz"),
        (-1, moved(-60), r"drifted by up to -(5[7-9]|6[0-3])\.\d Hz"),
        (-1, clipped, "is clipped"),
        (-1, lambda s: replace(s, clipped=True), "is clipped"),
        (-1, lambda s: replace(s, fid=1.41 * s.fid), r"1\.\d times .* receiver gain"),
        (0, lambda s: replace(s, fid=1.41 * s.fid), r"1\.\d times .* receiver gain"),
        (-1, lambda s: replace(s, recycle_s=5), "5 s, is short against the T1 of P, 7.2 s"),
        (0, without_its_upper_line, r"its line at \+349 Hz from the carrier is lost"),
        (-1, pulsed_again_midway, r"a residual of up to \d\d%"),
    ],
)
def test_the_run_and_the_cause_are_named(index, change, cause):
    experiment, signals = experiment_on(*SPATIAL), day(SPATIAL, 0)
    signals[index] = change(signals[index])
    said = complaint(experiment, signals).splitlines()[0]
    assert re.search(cause, said)
    assert [run for run in experiment.runs if repr(run.name) in said] == [experiment.runs[index]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoilt", "named", "cause"),
    [([5], 5, "the shim was poor"), ([0], 0, "the shim was poor"), (range(6), 0, "shim is poor")],
)
def test_a_poor_shim_is_called_one(spoilt, named, cause):
    experiment = experiment_on(*SPATIAL)
    signals = day(SPATIAL, 0, widths_hz=dict.fromkeys(spoilt, 9 if len(spoilt) == 1 else 25))
    said = complaint(experiment, signals)
    assert re.search(f"{cause}.*{re.escape(repr(experiment.runs[named].name))}", said)
    assert "no one state" not in said


def test_a_stated_gain_is_made_up_for():
    experiment = experiment_on(*TEMPORAL)
    signals = [replace(signal, gain=32) for signal in day(TEMPORAL, 0)]
    signals[4] = replace(signals[4], fid=4 * signals[4].fid, gain=128)
    with pytest.warns(NMRWarning, match=re.escape(f"gain of run {experiment.runs[4].name!r}")):
        assert distance(experiment.analyse(signals), lopsided(2)) < 0.015


def test_more_scans_are_no_other_gain():
    signals = [replace(signal, scans=1) for signal in day(TEMPORAL, 0, noise=4e-4)]
    signals[4] = replace(day(TEMPORAL, 0, noise=1e-4)[4], scans=16)
    assert not complaint(experiment_on(*TEMPORAL), signals)


def test_a_swap_that_leaves_the_answer_possible_shows_in_the_programs():
    experiment = experiment_on(*TEMPORAL)
    signals = [
        replace(signal, program=run.program_name("its text"))
        for run, signal in zip(experiment.runs, day(TEMPORAL, 0), strict=True)
    ]
    assert not complaint(experiment, signals)
    signals[4], signals[6] = signals[6], signals[4]
    signals[5] = replace(signals[5], program="zg30")
    first, third, second = (re.escape(repr(run.name)) for run in experiment.runs[4:7])
    said = complaint(experiment, signals)
    assert re.search(f"data of run {first} come from .* that of run {second}", said)
    assert re.search(f"data of run {third} come from .*'zg30', which is not one of this", said)


@pytest.mark.slow
def test_a_short_recycle_delay_warns_before_and_after():
    with pytest.warns(NMRWarning, match="recycle_s=10, is short against the T1 of P"):
        experiment = backend_for("dimethylphosphite").experiment(QuantumCircuit(2), recycle_s=10)
    with pytest.warns(NMRWarning, match="runs 'reference 1H', .* 10 s, is short against"):
        experiment.analyse(experiment.simulate())
