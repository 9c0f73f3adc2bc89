"""What a signal must be before it is worth fitting."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from ...basics import checks
from ...simulation import Signal
from .calibration import Calibration, Trace, calibrate

_FEWEST_POINTS = 64
_WORST_MISFIT = 0.45  # of the signal; a badly shimmed line stays below this


def checked_signal(signal: Any) -> Signal:
    if not isinstance(signal, Signal):
        raise ValueError(f"expected a Signal, not {type(signal).__name__}; read_fid makes one")
    fid = np.asarray(signal.fid, complex)
    if fid.ndim != 1 or len(fid) < _FEWEST_POINTS or not np.isfinite(fid).all():
        raise ValueError(f"the FID must be one row of at least {_FEWEST_POINTS} finite points")
    checks.positive(signal.dwell_s, "dwell_s")
    checks.finite(signal.carrier_hz, "carrier_hz")
    # The transform of a length with a large prime factor is slow, and the last points hold little.
    points = next(count for count in range(len(fid), 0, -1) if next_fast_len(count) == count)
    return replace(signal, fid=fid[:points])


def require_in_band(trace: Trace, advice: str) -> None:
    farthest_hz = abs(trace.lines.frequencies_hz[trace.lines.of_spins(trace.spins)]).max()
    if farthest_hz >= (half_hz := 1 / (2 * trace.signal.dwell_s)):
        raise ValueError(
            f"its spectrum reaches {half_hz:.0f} Hz from the carrier, but a line lies at "
            f"{farthest_hz:.0f} Hz. {advice}"
        )


def _fault(calibration: Calibration, index: int) -> str | None:
    if missing := calibration.missing_spins(index):
        names = calibration.traces[index].lines.molecule.names
        return f"it shows no lines of {' or '.join(names[k] for k in missing)} where they belong"
    if (misfit := calibration.misfits[index]) > _WORST_MISFIT:
        return f"its lines are not the expected ones: the fit leaves {misfit:.0%} of the signal"
    return None


def require_found(calibration: Calibration, index: int, advice: str) -> None:
    """Refuse a trace that the fit does not explain."""
    if (fault := _fault(calibration, index)) is None:
        return
    trace = calibration.traces[index]
    mirrored = trace._replace(signal=replace(trace.signal, fid=trace.signal.fid.conj()))
    if _fault(calibrate([mirrored], bool(calibration.coupling_sets)), 0) is None:
        advice = "They fit once the axis is mirrored: take the complex conjugate of every FID."
    raise ValueError(f"{fault}. {advice}")
