"""The amplitude of each multiplet in a run, as a multiple of that in a fitted thermal spectrum.

The runs are read as those of an experiment are, so their drift and line width may differ.
"""

from typing import NamedTuple

import numpy as np

from ..basics.arrays import Amplitudes, Reals
from ..simulation import Signal
from ..spectra.amplitudes.reading import Reading, read_run
from ..spectra.amplitudes.readout_model import ReadoutModel
from ..spectra.fitting.lineshape_fit import FittedTrace

# Couplings act during a pulse, so the amplitude may change across a multiplet. The slope is fitted
# too, in units of the multiplet's half span, but of no less than so many line widths: across
# unresolved lines it would pass for a drift.
_LEAST_SPAN_IN_WIDTHS = 10
_LARGEST_AMPLITUDE = 3.0  # a wide prior, for what overlapping multiplets leave open
# The gain is taken to vary by the first share from run to run. The second is of a full signal.
GAIN_ERROR, _LEAST_ERROR = 0.005, 0.002


class MultipletReading(NamedTuple):
    """The arrays are (multiplet,). An error is that of the real and the imaginary part alike.

    Attributes:
        noise_errors: Their part that is not the receiver's gain.
        contrast_errors: Those of each amplitude less the mean of all, which are much smaller.
        slopes: How the amplitude changes across each multiplet.
    """

    amplitudes: Amplitudes
    errors: Reals
    noise_errors: Reals
    contrast_errors: Reals
    slopes: Amplitudes
    slope_errors: Reals
    reading: Reading


class MultipletReader:
    """For the runs of one isotope.

    Attributes:
        multiplets: The spins of each.
        lines_hz: (line,), from the carrier. They may be a few hertz off, which no hard pulse feels.
        fitted_lines_hz: The same, as the fit has them.
        means: (multiplet, line): the weights that average over each multiplet's lines.
        gradients: (multiplet, line): those that give its slope.
    """

    def __init__(self, thermal: FittedTrace) -> None:
        trace = thermal.trace
        self.thermal, self.multiplets = thermal, trace.multiplets
        self.lines_hz = trace.lines.frequencies_hz
        self.fitted_lines_hz = thermal.response.frequencies_hz[0] + thermal.response.centre_hz
        belongs = trace.owners == np.arange(len(self.multiplets))[:, None]
        powers = belongs * abs(trace.amplitudes) ** 2
        self.means = powers / np.maximum(powers.sum(1, keepdims=True), np.finfo(float).tiny)
        away_hz = belongs * (self.lines_hz - (self.means @ self.lines_hz)[:, None])
        spans_hz = np.sqrt((self.means * away_hz**2).sum(1, keepdims=True))
        slopes = away_hz / np.maximum(spans_hz, _LEAST_SPAN_IN_WIDTHS * thermal.width_hz)
        squares = (self.means * slopes**2).sum(1, keepdims=True)
        self.gradients = self.means * slopes / np.maximum(squares, _LEAST_ERROR**2)
        # (line, unknown): the amplitudes' real parts, their imaginary parts, and then the slopes'.
        columns = (np.vstack([belongs, 1j * belongs, slopes, 1j * slopes]) * trace.amplitudes).T
        self._model = ReadoutModel(thermal, trace.spins, columns[thermal.lines_near(trace.spins)])

    @property
    def nearest(self) -> int:
        """The multiplet whose centre lies nearest to the carrier."""
        return int(np.argmin(abs(self.means @ self.lines_hz)))

    def cut(self, signal: Signal) -> Amplitudes:
        """Its FID, at the thermal one's length."""
        points = len(self.thermal.trace.signal.fid)
        return np.pad(signal.fid, (0, max(0, points - len(signal.fid))))[:points]

    def read(self, signal: Signal) -> MultipletReading:
        reading, design = read_run(self._model, self.cut(signal), 1, 0), self._model.design
        weighted = np.linalg.solve(reading.covariance, design).T
        prior = np.eye(design.shape[1]) / _LARGEST_AMPLITUDE**2
        covariance = np.linalg.inv(weighted @ design + prior)
        parts = (covariance @ weighted @ reading.coordinates).reshape(2, 2, -1)
        amplitudes, slopes = parts[:, 0] + 1j * parts[:, 1]
        variances, slope_variances = covariance.diagonal().reshape(2, 2, -1).mean(1)
        errors = np.sqrt(variances + (abs(GAIN_ERROR * amplitudes) ** 2 + _LEAST_ERROR**2))
        contrasts = np.kron(np.eye(2, 4), np.eye(len(errors)) - 1 / len(errors))
        contrast_variances = (contrasts @ covariance * contrasts).sum(1).reshape(2, -1).mean(0)
        return MultipletReading(
            amplitudes,
            errors,
            np.sqrt(variances),
            np.sqrt(contrast_variances),
            slopes,
            np.sqrt(slope_variances),
            reading,
        )
