"""What one channel's hard pulses show: its RF field, its phase sense, and how its lines vary."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..experiment.acquired import Data
from ..numerics.ensemble import LAB_INHOMOGENEITY, MAX_RF_SPREAD
from ..simulation import Signal
from ..spectra.fitting.lineshape_fit import LineshapeFit
from ..spectra.pictures import picture
from .aliases import may_be_alias
from .multiplets import MultipletReader
from .nutation import NutationModel, fit_nutation

_CLEAR_SIGNAL = 0.3  # of the thermal one; a weaker run tells little of the drift and the width
_POOR_MISFIT = 0.05  # of the nutation's signals, beyond their errors
_MOST_P90_ERROR = LAB_INHOMOGENEITY.rf_spread / 3
_WIDE_SPREAD = 2 * LAB_INHOMOGENEITY.rf_spread
_SHAPE_ERROR = 0.03  # of its width; a line with a shoulder has no sharper centre or width
_MOST_DRIFT_HZ = 2.5  # robust pulses start to fail here


class ChannelFit:
    """`data` holds the isotope's nutation runs. The first is the trace `index` of `lines`.

    Attributes:
        as_recorded: The first run's signal, with the carrier that the console gave it.
        is_in_doubt: Whether the field may be far stronger than `nutation` has it.
        drift_hz, drift_scatter_hz: The runs' mean drift from the first, and its standard deviation.
        centre_error_hz: What that, and the shape of the lines, add to the error of each shift.
        width_hz, width_error_hz: The mean over the runs. The error includes their scatter.
    """

    def __init__(self, data: Data, lines: LineshapeFit, index: int, as_recorded: Signal) -> None:
        self.as_recorded = as_recorded
        self.thermal, fitted = data[0], lines.fitted[index]
        self.reader = MultipletReader(fitted)
        readings = [self.reader.read(signal) for _, signal in data]
        self.model = NutationModel([run for run, _ in data], self.reader, readings)
        self.nutation = nutation = fit_nutation(self.model)
        self.is_in_doubt = (
            not nutation.is_explained
            or nutation.misfit > _POOR_MISFIT
            or may_be_alias(nutation, self.model)
        )
        first, _ = self.thermal
        self.spectrum = picture(first.name, first.schedule, first.spins, fitted)
        clear = [each.reading for each in readings if abs(each.amplitudes).max() > _CLEAR_SIGNAL]
        self.drift_hz, self.drift_scatter_hz = _mean_and_scatter([r.drift_hz for r in clear])
        broadening_hz, scatter_hz = _mean_and_scatter([r.broadening_hz for r in clear])
        self.width_hz = fitted.width_hz + broadening_hz
        shape_hz = _SHAPE_ERROR * self.width_hz
        self.width_error_hz = math.hypot(lines.width_error_hz(index), scatter_hz, shape_hz)
        self.centre_error_hz = math.hypot(self.drift_scatter_hz, shape_hz)

    def cautions(self, is_final: bool) -> Iterator[str]:
        """Those on the field hold only if this fit `is_final`, and no profile is measured."""
        isotope, nutation = self.thermal[0].observe, self.nutation
        if is_final:
            yield from field_cautions(
                isotope, nutation.misfit, nutation.scale_error / nutation.scale
            )
        if is_final and nutation.least_spread > _WIDE_SPREAD:
            yield (
                f"the RF field of {isotope} varies by {nutation.spread:.0%} over the sample. "
                "Measure its profile with quick=False, shorten the sample, or compile with "
                f"rf_spread={min(nutation.spread, MAX_RF_SPREAD):.2f}."
            )
        if self.drift_scatter_hz > _MOST_DRIFT_HZ:
            yield (
                f"the lines of {isotope} moved by {self.drift_scatter_hz:.1f} Hz from run to run. "
                "Check the lock, and calibrate again."
            )


def field_cautions(isotope: str, misfit: float, error: float) -> Iterator[str]:
    """For a fit of the hard pulses, which gives the field with that error as a share of it."""
    if misfit > _POOR_MISFIT:
        yield (
            f"the nutation curve of {isotope} leaves {misfit:.0%} of the signals "
            "unexplained. Check the lock, the power and the receiver gain, or use a longer "
            "recycle_s."
        )
    if error > _MOST_P90_ERROR:
        yield (
            f"the 90-degree pulse of {isotope} is known only to {error:.1%}. Calibrate again "
            "with more scans."
        )


def _mean_and_scatter(values: Sequence[float]) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=min(1, len(values) - 1)))
