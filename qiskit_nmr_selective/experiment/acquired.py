"""Runs with their signals, and the faults that show without a fit: in settings, or in points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..basics import checks, files
from ..simulation import Signal
from ..spectra.clipping import is_clipped
from ..spectra.fitting.noise import has_noise, noise_level
from ..spectra.fitting.refusals import checked_signal
from ..spectra.fitting.response import REACH_HZ
from .recycling import outlasting_t1
from .runs import REFERENCE, Run, named

Data = Sequence[tuple[Run, Signal]]

_SAME_GAIN = 0.01  # settings that differ by less are the same
# The noise of alike runs may differ by this factor, or by so many standard errors of the ratio. One
# standard error is the last number over the root of the number of points.
_NOISE_RATIO, _CERTAIN, _NOISE_ERROR = 1.2, 5, 1.5


def matched_data(runs: Sequence[Run], given: Sequence[Signal]) -> Data:
    """Each run with its signal, if that can be its own, cut to the shortest of its isotope."""
    signals = list(checks.sequence(given, "signals"))
    if len(signals) != len(runs):
        isotopes = [*(getattr(signal, "isotope", None) for signal in signals), None]
        unlike = [run for run, seen in zip(runs, isotopes, strict=False) if run.observe != seen]
        first = (unlike or runs[-1:])[0]
        raise ValueError(
            f"the experiment has {len(runs)} runs, but there are {len(signals)} signals, which "
            f"stop matching at or before {named(first)}. Give one signal for each of "
            f"{named(*runs)}, in order."
        )
    for index, run in enumerate(runs):
        with files.naming(named(run)):
            signals[index] = signal = checked_signal(signals[index])
            if signal.isotope != run.observe:
                raise ValueError(
                    f"it observes {run.observe}, but its signal is of {signal.isotope}. "
                    "Give the signals in the order of the runs."
                )
    for run, signal in zip(runs, signals, strict=True):
        reference = next(other for other in signals if other.isotope == run.observe)
        same_width = math.isclose(signal.dwell_s, reference.dwell_s, rel_tol=1e-6)
        if not same_width or abs(signal.carrier_hz - reference.carrier_hz) > REACH_HZ:
            raise ValueError(
                f"{named(run)} has another spectral width or carrier than its reference. "
                "Acquire all the runs of an isotope with the same settings."
            )
    points = {s.isotope: len(s.fid) for s in sorted(signals, key=lambda s: -len(s.fid))}
    cut = [replace(signal, fid=signal.fid[: points[signal.isotope]]) for signal in signals]
    return list(zip(runs, cut, strict=True))


def at_reference_gain(data: Data) -> Data:
    """Each signal as its reference's receiver gain would have given it, where both are known."""
    gains = _reference_gains(data)
    return [
        (run, replace(signal, fid=signal.fid * (gain / signal.gain)))
        if signal.gain and (gain := gains[run.observe])
        else (run, signal)
        for run, signal in data
    ]


def acquisition_faults(data: Data, all_runs: Sequence[Run]) -> list[str]:
    """Those that make a run unlike the others. `data` may hold only some of `all_runs`."""
    return [*_wrong_programs(data, all_runs), *_clipping(data), *_other_gains(data)]


def short_recycle_delays(data: Data, spins: Sequence[int], planned_s: float) -> list[str]:
    """`spins` must be at equilibrium. They relax during the FID too."""
    molecule, short = data[0][0].schedule.molecule, []
    for run, signal in data:
        recycle_s = planned_s if signal.recycle_s is None else signal.recycle_s
        if t1 := outlasting_t1(molecule, spins, recycle_s + len(signal.fid) * signal.dwell_s):
            short.append((recycle_s, run, t1))
    if not short:
        return []
    delays_s, runs, (t1, *_) = zip(*short, strict=True)
    return [
        f"the recycle delay of {named(*runs)}, {min(delays_s):g} s, is short against {t1}. The "
        "spins did not start at equilibrium, which biases the answer. Wait five times T1."
    ]


def _reference_gains(data: Data) -> dict[str, float | None]:
    return {run.observe: signal.gain for run, signal in data if run.role == REFERENCE}


def _wrong_programs(data: Data, all_runs: Sequence[Run]) -> Iterator[str]:
    if all(run.is_played_by(signal.program) is None for run, signal in data):
        return  # the programs were named in another way, which tells nothing
    for run, signal in data:
        if signal.program and not run.is_played_by(signal.program):
            owners = [other for other in all_runs if other.is_played_by(signal.program)]
            whose = f"that of {named(*owners)}" if owners else "not one of this experiment's"
            yield (
                f"the data of {named(run)} come from the pulse program {signal.program!r}, which "
                f"is {whose}. Give each run its own data, in order."
            )


def _clipping(data: Data) -> Iterator[str]:
    if runs := [run for run, signal in data if signal.clipped or is_clipped(signal.fid)]:
        yield (
            f"the FID of {named(*runs)} is clipped, which weakens its lines. Lower the receiver "
            "gain, and acquire all the runs of that isotope again."
        )


def _other_gains(data: Data) -> Iterator[str]:
    advice = "Acquire all the runs of an isotope with the same gain and scans."
    for isotope, gain in _reference_gains(data).items():
        own = [(run, signal) for run, signal in data if run.observe == isotope]
        other = [r for r, s in own if gain and s.gain and abs(s.gain / gain - 1) > _SAME_GAIN]
        if other:
            yield (
                f"the receiver gain of {named(*other)} is not that of the reference. The data are "
                f"scaled by the settings, but a receiver's steps are not exact. {advice}"
            )
        elif odd := _oddly_noisy(own):
            yield (
                f"the noise in {named(*(run for run, _ in odd))} is {odd[0][1]:.2g} times that of "
                f"the other {isotope} runs, as after a change of the receiver gain. {advice}"
            )


def _oddly_noisy(data: Data) -> list[tuple[Run, float]]:
    """With each one's noise over the usual. All are of one isotope."""
    signals = [signal for _, signal in data]
    if not any(has_noise(signal.fid) for signal in signals):
        return []
    levels = np.array([noise_level(signal.fid) for signal in signals])
    if all(signal.scans for signal in signals):
        levels *= np.sqrt([signal.scans or 1 for signal in signals])
    usual = np.quantile(levels, 0.5, method="higher")
    chance = _CERTAIN * _NOISE_ERROR / math.sqrt(len(signals[0].fid))
    most = max(_NOISE_RATIO, math.exp(chance))
    return [
        (run, level / usual)
        for (run, _), level in zip(data, levels, strict=True)
        if usual and not usual / most <= level <= usual * most
    ]
