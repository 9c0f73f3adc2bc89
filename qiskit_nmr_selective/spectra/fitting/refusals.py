"""What a signal must be before it is worth fitting, and what its fit must show."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from ...basics import checks
from ...simulation import Signal
from .approaches import APPROACHES, GOOD_MISFIT, fit_lineshapes, is_crowded
from .lineshape_fit import FittedTrace, LineshapeFit
from .multiplet_search import likely_moves, lost_lines_hz
from .regions import FEWEST_POINTS
from .response import REACH_HZ, Trace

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
    points = next(
        count for count in range(len(fid), 0, -1) if scipy.fft.next_fast_len(count) == count
    )
    return replace(signal, fid=fid[:points])


def require_in_band(trace: Trace, advice: str) -> None:
    farthest_hz = abs(trace.lines.frequencies_hz[trace.lines.of_spins(trace.spins)]).max()
    if farthest_hz >= (half_hz := 1 / (2 * trace.signal.dwell_s)):
        raise ValueError(
            f"its spectrum reaches {half_hz:.0f} Hz from the carrier, but a line lies at "
            f"{farthest_hz:.0f} Hz. {advice}"
        )


def lost_line(fit: LineshapeFit, index: int) -> str | None:
    """A fit can hide a missing line under foreign ones, so this looks at the spectrum itself."""
    trace, is_poor = fit.traces[index], fit.fault >= GOOD_MISFIT
    if (is_poor or is_crowded(fit)) and (lost_hz := lost_lines_hz(trace, is_poor)):
        return (
            f"its line at {lost_hz[0]:+.0f} Hz from the carrier is lost, as to a filter, solvent "
            "suppression or a wrong coupling, though the rest of that multiplet is there"
        )
    return None


def _fault(fitted: FittedTrace) -> str | None:
    if missing := [fitted.trace.table.names[k] for k in fitted.missing_spins]:
        return f"it shows no lines of {' or '.join(missing)} where they belong"
    if (misfit := fitted.misfit) > _WORST_MISFIT:
        return f"its lines are not the expected ones: the fit leaves {misfit:.0%} of the signal"
    return None


def require_found(fit: LineshapeFit, index: int, advice: str, fault: str | None = None) -> None:
    """Refuse a trace that the fit does not explain, or that has this fault."""
    if fault := fault or _fault(fit.fitted[index]):
        hints = _if_mirrored(fit.traces[index], bool(fit.unknowns.coupling_sets))
        raise ValueError(" ".join([f"{fault}.", *hints, advice]))


def _if_mirrored(trace: Trace, couplings: bool) -> Iterator[str]:
    """What it means if the mirror image fits. Spins whose shifts are exchanged give one too."""

    def fitted(tried: Trace) -> LineshapeFit:
        (_, start_hz), *_ = likely_moves([tried])
        return fit_lineshapes([tried], couplings, (start_hz, 0.0), APPROACHES[:1])

    fit = fitted(replace(trace, signal=replace(trace.signal, fid=trace.signal.fid.conj())))
    # A free fit can also bend to a spectrum that lacks lines, but then it does so either way round.
    if fit.fault >= _MIRRORED_MISFIT or fitted(trace).fault < _MIRRORED_MISFIT:
        return
    spins, moved = [first for first, *_ in trace.multiplets], trace.lines.molecule.spins
    offsets_hz = trace.lines.hamiltonian.frame.offsets_hz[spins]
    found_hz = offsets_hz + fit.changes_hz()[fit.unknowns.shift_places(trace)]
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
