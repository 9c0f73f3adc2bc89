"""What a signal must be before it is worth fitting, and what its fit must show."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from ...basics import checks, files
from ...simulation import Signal
from ..runs import Run, named
from .attempts import APPROACHES, GOOD_MISFIT, calibrate, is_crowded
from .calibration import LineCalibration
from .regions import FEWEST_POINTS
from .response import REACH_HZ, Trace
from .search import likely_moves, lost_lines_hz

_WORST_MISFIT = 0.45  # of the signal
_MIRRORED_MISFIT = 0.25  # below this, the mirror image is taken to be the right spectrum


def checked_signal(signal: Any) -> Signal:
    if not isinstance(signal, Signal):
        raise ValueError(f"expected a Signal, not {type(signal).__name__}; read_fid makes one")
    fid = np.asarray(signal.fid, complex)
    if fid.ndim != 1 or len(fid) < FEWEST_POINTS or not np.isfinite(fid).all():
        raise ValueError(f"the FID must be one row of at least {FEWEST_POINTS} finite points")
    checks.positive(signal.dwell_s, "dwell_s")
    checks.finite(signal.carrier_hz, "carrier_hz")
    for name in ("gain", "scans"):
        if getattr(signal, name) is not None:
            checks.positive(getattr(signal, name), name)
    if signal.recycle_s is not None:
        checks.non_negative(signal.recycle_s, "recycle_s")
    # The transform of a length with a large prime factor is slow, and the last points hold little.
    points = next(count for count in range(len(fid), 0, -1) if next_fast_len(count) == count)
    return replace(signal, fid=fid[:points])


def matched_signals(runs: Sequence[Run], given: Sequence[Signal]) -> list[Signal]:
    """Each signal if it can be its run's, cut to the shortest of its isotope."""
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
    return [replace(signal, fid=signal.fid[: points[signal.isotope]]) for signal in signals]


def require_in_band(trace: Trace, advice: str) -> None:
    farthest_hz = abs(trace.lines.frequencies_hz[trace.lines.of_spins(trace.spins)]).max()
    if farthest_hz >= (half_hz := 1 / (2 * trace.signal.dwell_s)):
        raise ValueError(
            f"its spectrum reaches {half_hz:.0f} Hz from the carrier, but a line lies at "
            f"{farthest_hz:.0f} Hz. {advice}"
        )


def lost_line(calibration: LineCalibration, index: int) -> str | None:
    """A fit can hide a missing line under foreign ones, so this looks at the spectrum itself."""
    trace, is_poor = calibration.traces[index], calibration.fault >= GOOD_MISFIT
    if (is_poor or is_crowded(calibration)) and (lost_hz := lost_lines_hz(trace, is_poor)):
        return (
            f"its line at {lost_hz[0]:+.0f} Hz from the carrier is lost, as to a filter, solvent "
            "suppression or a wrong coupling, though the rest of that multiplet is there"
        )
    return None


def _fault(calibration: LineCalibration, index: int) -> str | None:
    if missing := calibration.missing_spins(index):
        names = calibration.traces[index].lines.molecule.names
        return f"it shows no lines of {' or '.join(names[k] for k in missing)} where they belong"
    if (misfit := calibration.misfits[index]) > _WORST_MISFIT:
        return f"its lines are not the expected ones: the fit leaves {misfit:.0%} of the signal"
    return None


def require_found(
    calibration: LineCalibration, index: int, advice: str, fault: str | None = None
) -> None:
    """Refuse a trace that the fit does not explain, or that has this fault."""
    if (fault := fault or _fault(calibration, index)) is None:
        return
    raise ValueError(" ".join([f"{fault}.", *_if_mirrored(calibration, index), advice]))


def _if_mirrored(calibration: LineCalibration, index: int) -> Iterator[str]:
    """What it means if the mirror image fits. Spins whose shifts are exchanged give one too."""
    trace = calibration.traces[index]
    mirrored = trace._replace(signal=replace(trace.signal, fid=trace.signal.fid.conj()))
    couplings = bool(calibration.unknowns.coupling_sets)

    def fitted(tried: Trace) -> LineCalibration:
        (_, start_hz), *_ = likely_moves([tried])
        return calibrate([tried], couplings, (start_hz, 0.0), APPROACHES[:1])

    fit = fitted(mirrored)
    # A free fit can also bend to a spectrum that lacks lines, but then it does so either way round.
    if fit.fault >= _MIRRORED_MISFIT or fitted(trace).fault < _MIRRORED_MISFIT:
        return
    places, moved = fit.shift_places(0), trace.lines.molecule.spins
    spins = [fit.unknowns.shift_sets[place][0] for place in places]
    offsets_hz = trace.lines.hamiltonian.frame.offsets_hz[spins]
    found_hz = offsets_hz + fit.changes_hz()[places]
    table_hz = offsets_hz + [trace.table.spins[k].shift_hz - moved[k].shift_hz for k in spins]
    # How far the table must be off, under each of the two explanations.
    if_mirrored_hz = abs(found_hz - table_hz).max()
    if_exchanged_hz = abs(np.sort(-found_hz) - np.sort(table_hz)).max()
    may_be_exchanged = len(spins) > 1 and if_exchanged_hz < if_mirrored_hz + REACH_HZ
    if may_be_exchanged:
        low, high = (moved[spins[k]].name for k in sorted([table_hz.argmin(), table_hz.argmax()]))
        yield f"They fit if {low} and {high} change places: check which spin has which shift."
    if if_mirrored_hz < if_exchanged_hz + REACH_HZ:
        yield (
            f"They {'also fit' if may_be_exchanged else 'fit'} once the axis is mirrored. If your "
            "data's axis runs the other way, take the complex conjugate of every FID."
        )
