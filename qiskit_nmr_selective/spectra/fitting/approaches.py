"""A fit ends in the minimum that it starts near, so it is tried in several ways."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...basics.arrays import Reals
from .lineshape_fit import Approach, LineshapeFit
from .peaks import apparent_width_hz
from .regions import distances_hz
from .response import REACH_HZ, Trace

# For a table that is a little off; far off; and right, but with a strong peak just beside a line.
APPROACHES = (
    Approach((6, 2, 0), 6.0),
    Approach((16, 6, 2, 0), np.inf),
    Approach((0,), 2.0, trusts_couplings=True),
)
GOOD_MISFIT = 0.1  # real spectra leave up to about 0.07
_WIDE_HZ = 15.0  # a fit that starts from narrow lines may take wider ones for baseline
_APART_IN_WIDTHS = 1.5


def fit_lineshapes(
    traces: Sequence[Trace],
    couplings: bool,
    starts_hz: Iterable[Reals | float] = (0.0,),
    approaches: Sequence[Approach] = APPROACHES,
) -> LineshapeFit:
    """The first clear fit, or else the best. A start holds a move for each of the shifts."""
    fits = []
    for start_hz in starts_hz:
        for approach in _also_for_wide_lines(approaches, traces):
            fits.append(fit := LineshapeFit(traces, couplings, start_hz, approach))
            if fit.fault < GOOD_MISFIT and not is_crowded(fit):
                return fit
        if any(fit.fault < GOOD_MISFIT for fit in fits):
            break
    ties = [np.sum((fit.changes_hz() / fit.unknowns.table_ranges_hz) ** 2) for fit in fits]
    return fits[np.argmin(chi_squares(fits) + ties)]


def wide_lines_hz(traces: Sequence[Trace]) -> tuple[float, ...]:
    """Each trace's rough width if all are wide, as under a poor shim, and otherwise nothing."""
    widths_hz = tuple(apparent_width_hz(trace.signal) for trace in traces)
    return widths_hz if min(widths_hz) > _WIDE_HZ else ()


def _also_for_wide_lines(
    approaches: Sequence[Approach], traces: Sequence[Trace]
) -> Iterator[Approach]:
    yield from approaches
    if widths_hz := wide_lines_hz(traces):
        yield Approach((0,), _APART_IN_WIDTHS * min(widths_hz), True, widths_hz)


def chi_squares(fits: Sequence[LineshapeFit]) -> Reals:
    """Of fits to the same data, at the uncertainty of the best. One that lacks lines comes last."""
    best = min(fits, key=lambda fit: fit.fault)
    variances = np.square([own.level for own in best.fitted])
    sums = [2 * np.sum([own.unexplained for own in fit.fitted] / variances) for fit in fits]
    return np.where([fit.fault < 1 or fit is best for fit in fits], sums, np.inf)


def is_crowded(fit: LineshapeFit) -> bool:
    """Whether a foreign line is so near that it might be one of the table's."""
    return any(
        (distances_hz(own.regions.foreign_hz, own.regions.lines_hz) < REACH_HZ).any()
        for own in fit.fitted
    )
