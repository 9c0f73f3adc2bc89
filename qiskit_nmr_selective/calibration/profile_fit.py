"""A channel's RF profile, from all its hard pulses.

The signals are linear in the shares of the field's levels, and no share is negative. So the fit is
non-negative least squares, and assumes no shape. A weak prior spreads what the data leave open, and
the ends of the profile are cut back as far as the data allow, so that noise makes no tail.

The nominal field is the one that a lab would state: a 360-degree pulse of it leaves no signal.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..basics.arrays import Amplitudes, Reals
from ..numerics.rf_profile import Table
from ..spectra.amplitudes.reading import PHASE_ERROR_DEG
from ..spectra.fitting.noise import beyond_noise, power_of
from .curves import Curve
from .multiplets import MultipletReader, MultipletReading
from .rf_runs import Burst, Probe

SCALES = np.arange(20, 141) / 100
# The prior's standard deviation of one level's share: this at the nominal field, and less by a
# factor of e at that distance from it.
_PEAK_SHARE, _TAIL_LENGTH = 0.6, 0.11
_CUT_COST = 4.0  # of chi squared, for cutting back both ends
_STRAY = 0.003  # so much at either end can come from what the model leaves out, and is always cut
_ROUNDS = 3  # each finds the nominal field anew, and the first run's signal
_NULL_RANGE = 0.1  # either way from the nominal field so far
_SHARE_DECIMALS = 4
_LEAST_FIELD_ERROR = 3e-4  # what cutting the profile back to one level can hide
_LEAST_WIDTH_ERROR, _NARROWEST = 0.05, 0.01  # as a share of the width, taken as at least the second


class Measurement(NamedTuple):
    probe: Probe
    reading: MultipletReading


class ProfileFit:
    """The first of `measurements` is the thermal run, and `full_hz` is about the nominal field.

    Attributes:
        full_hz: The nominal field of the hard pulse.
        shares: (level,), at `SCALES`.
        field_error, width_error: Of that field and of the profile's width, as shares of them.
        misfit: Beyond noise, as a share of the signals.
    """

    def __init__(
        self,
        reader: MultipletReader,
        measurements: Sequence[Measurement],
        full_hz: float,
        coupling_hz: float,
    ) -> None:
        self.reader, self._measurements, self._coupling_hz = reader, measurements, coupling_hz
        self.full_hz, self.shares = full_hz, (SCALES == 1).astype(float)
        for _ in range(_ROUNDS):
            self.full_hz *= self._null()
            self._first = self.shares @ self._by_line(measurements[0].probe)
            columns = [self._by_level(probe).T for probe, _ in measurements]
            design, data = self._in_errors(columns)
            found = _cut_back(design, data)
            self.shares = found / found.sum()
        used = self.shares > 0
        chi_square = float(np.sum((design @ found - data) ** 2))
        covariance = np.linalg.inv(design[:, used].T @ design[:, used])
        self._covariance = covariance * max(1, chi_square / (len(data) - len(SCALES)))
        turns, away = 2 * np.pi * SCALES, SCALES - self.mean
        null_error = self._error(np.sin(turns)) / abs(self.shares @ (turns * np.cos(turns)))
        self.field_error = math.hypot(null_error, _LEAST_FIELD_ERROR)
        width_error = self._error(away**2) / (2 * max(self.deviation, _NARROWEST) ** 2)
        self.width_error = math.hypot(width_error, _LEAST_WIDTH_ERROR)
        signals = np.array([reading.amplitudes for _, reading in measurements])
        typical = np.sqrt(np.mean([np.square(self._errors(each)).sum(0) for each in measurements]))
        left = (signals - np.array(columns) @ found).ravel()
        self.misfit = beyond_noise(power_of(left), typical, 2 * len(left)) / float(
            np.linalg.norm(signals)
        )

    @property
    def mean(self) -> float:
        return float(self.shares @ SCALES)

    @property
    def deviation(self) -> float:
        return math.sqrt(self.shares @ (SCALES - self.mean) ** 2)

    @property
    def table(self) -> Table:
        rows = zip(SCALES.tolist(), self.shares.round(_SHARE_DECIMALS).tolist(), strict=True)
        return tuple(row for row in rows if row[1])

    def line_signals(self, probe: Probe) -> Amplitudes:
        """(line,), over the sample, as multiples of the first run's."""
        used = self.shares > 0
        lines = probe.transverse(self.full_hz * SCALES[used], self.reader.fitted_lines_hz)
        return np.asarray(self.shares[used] @ lines / self._first)

    def coupling_error(self, probe: Probe) -> float:
        """Of a signal, from the couplings within the isotope. They act in second order."""
        return (math.pi * self._coupling_hz * probe.duration_s) ** 2 / 8

    def _errors(self, measurement: Measurement) -> Reals:
        """(along the signal or across it, multiplet)."""
        probe, reading = measurement
        along = np.hypot(reading.errors, self.coupling_error(probe))
        across = np.hypot(along, np.radians(PHASE_ERROR_DEG) * abs(reading.amplitudes))
        return np.array([along, across])

    def _scaled(self, measurement: Measurement, signals: Amplitudes) -> Reals:
        """From (multiplet, ...) to real numbers in standard errors, (2 multiplets, ...)."""
        turned = signals.T * np.exp(-1j * np.angle(measurement.reading.amplitudes))
        along, across = self._errors(measurement)
        return np.concatenate([(turned.real / along).T, (turned.imag / across).T])

    def curves(self, isotope: str, nutation: Curve) -> tuple[Curve, Curve]:
        """The five pulses' `nutation` with this fit drawn through it, and the profile.

        That is drawn as its running sum, since the data fix the sum far better than each level.
        """
        first = self._measurements[0].probe
        nearest = self.reader.nearest
        one_sample = Burst(first.bursts[0].setting, 1)
        drawn = [
            self.line_signals(first._replace(dwell_s=1e-6 * length_us, bursts=(one_sample,)))
            for length_us in nutation.fitted_x
        ]
        filled, nothing = np.flatnonzero(self.shares), np.zeros(0)
        shown = slice(max(0, filled[0] - 2), filled[-1] + 3)
        return nutation._replace(fitted_y=np.real(drawn) @ self.reader.means[nearest]), Curve(
            f"RF profile of {isotope}",
            "field over the nominal one",
            *(nothing,) * 3,
            SCALES[shown],
            self.shares.cumsum()[shown],
            "share below it",
        )

    def _by_line(self, probe: Probe) -> Amplitudes:
        return probe.transverse(self.full_hz * SCALES, self.reader.fitted_lines_hz)

    def _by_level(self, probe: Probe) -> Amplitudes:
        """(level, multiplet)."""
        return self._by_line(probe) / self._first @ self.reader.means.T

    def _in_errors(self, columns: Sequence[Amplitudes]) -> tuple[Reals, Reals]:
        """The design matrix and the data, with a row for each level's prior at the end."""
        prior = np.diag(np.exp(abs(SCALES - 1) / _TAIL_LENGTH) / _PEAK_SHARE)
        data = [self._scaled(each, each.reading.amplitudes) for each in self._measurements]
        design = map(self._scaled, self._measurements, columns)
        return np.vstack([*design, prior]), np.concatenate([*data, np.zeros(len(SCALES))])

    def _null(self) -> float:
        """The RF scale whose 360-degree pulse leaves the least signal."""
        fit = scipy.optimize.minimize_scalar(
            lambda scale: (self.shares @ np.sin(2 * np.pi * SCALES / scale)) ** 2,
            bounds=(1 - _NULL_RANGE, 1 + _NULL_RANGE),
            options={"xatol": 1e-9},
        )
        return float(fit.x)

    def _error(self, values: Reals) -> float:
        """Of the mean of these values, (level,), over the profile."""
        slopes = (values - self.shares @ values)[self.shares > 0]
        return math.sqrt(slopes @ self._covariance @ slopes)


def _cut_back(design: Reals, data: Reals) -> Reals:
    """The fit on the narrowest range of levels that costs little. The cheaper end goes first."""

    def fit(low: int, high: int) -> tuple[float, int, int, Reals]:
        shares, left = scipy.optimize.nnls(design[:, low : high + 1], data)
        filled = np.flatnonzero(whole := np.pad(shares, (low, len(SCALES) - high - 1)))
        return left**2, filled[0], filled[-1], whole

    ranks = fit(0, len(SCALES) - 1)[-1].cumsum()
    least, low, high, shares = fit(*ranks.searchsorted(ranks[-1] * np.array([_STRAY, 1 - _STRAY])))
    while low < high:
        narrower = min(fit(low + 1, high), fit(low, high - 1), key=lambda found: found[0])
        if narrower[0] > least + _CUT_COST:
            break
        _, low, high, shares = narrower
    return shares
