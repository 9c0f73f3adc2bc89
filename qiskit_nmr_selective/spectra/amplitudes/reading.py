"""Reads one run's coordinates from its FID, although the field has changed since the reference.

A change of the field multiplies the signal of every line by one function of time, which is 1 at the
start. Here it is exp(rate t), for the drift and the change of width, times a small correction of
the shape. Both are fitted along with the coordinates, each under a prior, so what the data cannot
tell about them shows in the coordinates' covariance.

An error of the receiver's phase only adds to that covariance. It looks all but exactly like other
coordinates, so a fit of it would magnify the faint signals that pulse errors leave.

A drift by one splitting makes a line look like its neighbour. So each likely drift is fitted, and
one that fits nearly as well as the best adds to the covariance too.
"""

import math
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Amplitudes, Reals
from ..fitting.noise import beyond_noise, least_peak_power, noise_level, power_of, with_misfit
from ..fitting.peaks import Residual, foreign_line
from ..fitting.regions import Regions
from .drifts import likely_drifts_hz
from .linear_fit import LinearFit
from .readout_model import ReadoutModel

PHASE_ERROR_DEG = 1.5  # of one run; on a benchtop the phases of a series span about 3 degrees

# The priors, as standard deviations. A benchtop magnet's width changes by up to a third.
_USUAL_DRIFT_HZ = 2.5
_USUAL_WIDTH_CHANGE = 0.4  # of the width
_LARGEST_COORDINATE = 3.0  # in units of what a state can give; wide, so that it shrinks none
# The shape changes by terms exp(-k t) - 1: a broader foot, and two shoulders on each side. Each has
# k over the lines' decay rate, and a weight. Its size is that weight times a little, and times more
# the more the width has changed. With fewer terms, a change of shape passes for one of area.
_SHAPE_TERMS = ((0.5, 1.0), (1 + 2j, 1.0), (1 - 2j, 1.0), (2 + 4j, 0.5), (2 - 4j, 0.5))
_LEAST_SHAPE_CHANGE, _SHAPE_CHANGE_PER_WIDTH = 0.02, 0.25
_LEAST_NOISE = 1e-4  # of a unit's signal, for a simulation without any

_MOST_STEPS, _SETTLED = 20, 0.1  # the last step of the rate, over the lines' decay rate
_NARROWEST = 0.1  # of the reference's width
_FOREIGN_APART, _MOST_FOREIGN = 3.0, 12  # in line widths; and how many a run may add
_STRONG_PEAK = 0.1  # of the lines' power
_LEAST_PROGRESS = 0.2  # of the misfit's power; less, and the misfit is of another kind
# Drifts are compared by chi squared. In it, a misfit of this share of the signal counts as 1, and a
# foreign peak that the reference lacks counts no more than the farthest drift does.
_TOLERATED_MISFIT, _FOREIGN_COST = 0.02, 25.0
# A peak is in the reference too if the second differences of its spectrum reach this share of the
# run's there, and this multiple of the noise, which is three times their own.
_LEAST_IN_REFERENCE, _SHARPER_THAN_NOISE = 0.05, 7.5
_RIVAL_COST = 6.0  # a drift that fits worse by more is ruled out
_SEARCHED_VALUES = 5  # a fit that picks its drift and width finds as much more noise


class Reading(NamedTuple):
    """One run. Signals, and `noise` for one complex point, are in the FID's units.

    Attributes:
        covariance: Of the coordinates, but for the reference's errors.
        slopes: (coordinate, unknown of the lineshape fit): how those errors move the coordinates.
        rate, rate_error: The run's signal is the reference's times exp(rate t).
        raw, residual: (point,), the spectrum with its baseline, and what the fit leaves of it.
        misfit: The norm of that, beyond noise.
        unit: The norm of the strongest signal that one unknown can give.
    """

    coordinates: Reals
    covariance: Reals
    slopes: Reals
    rate: complex
    rate_error: complex
    regions: Regions
    raw: Amplitudes
    residual: Amplitudes
    noise: float
    misfit: float
    unit: float

    @property
    def drift_hz(self) -> float:
        return self.rate.imag / (2 * np.pi)

    @property
    def broadening_hz(self) -> float:
        return -self.rate.real / np.pi

    @property
    def misfit_share(self) -> float:
        return self.misfit / max(self.unit, float(np.linalg.norm(self.coordinates)))

    @property
    def is_empty(self) -> bool:
        power = float(self.coordinates @ self.coordinates)
        return not beyond_noise(power, self.noise, len(self.coordinates) + _SEARCHED_VALUES)


def read_run(
    readout: ReadoutModel, fid: Amplitudes, size: float, phase_error_rad: float
) -> Reading:
    """`size` is how large the readout's unknowns can be."""
    noise, regions = noise_level(fid), readout.regions
    run = _RunData(regions.transform(fid), noise, size)
    largest = _LARGEST_COORDINATE * size * float(np.linalg.norm(readout.design))
    drifts_hz = likely_drifts_hz(readout, fid, noise, largest)
    # All see the same points, so that their fits can be compared.
    shared = regions.around(regions.lines_hz[..., None] + drifts_hz, readout.reference.width_hz)
    trials = [_Trial(readout, run, shared, drift_hz) for drift_hz in drifts_hz]
    signal = min(size * readout.unit, max(trial.signal for trial in trials))
    costs = np.array([trial.cost(signal) for trial in trials])
    best = trials[np.argmin(costs)]
    weights = np.exp(-(costs - costs.min()) / 2) * (costs < costs.min() + _RIVAL_COST)
    changes = np.array([trial.coordinates - best.coordinates for trial in trials])
    doubt = changes.T * weights @ changes / weights.sum()
    reading = best.reading(phase_error_rad)
    return reading._replace(covariance=reading.covariance + doubt)


def with_unused(readout: ReadoutModel, reading: Reading, unused: Reals) -> Reading:
    """Its residual gains this part of its coordinates, which a wider fit does not explain."""
    response = readout.response.changed(reading.rate)
    spectrum = response.spectrum(reading.regions, readout.amplitudes @ unused)
    return reading._replace(residual=reading.residual + spectrum)


class _RunData(NamedTuple):
    whole: Amplitudes  # the FID's transform
    noise: float
    size: float


class _Trial:
    """The fit from one drift. The reference's foreign lines drift along, and more may be found."""

    def __init__(
        self, readout: ReadoutModel, run: _RunData, regions: Regions, drift_hz: float
    ) -> None:
        self._readout, self._run, self._unit = readout, run, run.size * readout.unit
        self._level = math.hypot(run.noise, _LEAST_NOISE * self._unit)
        self._sizes = _LARGEST_COORDINATE * run.size * np.linalg.norm(readout.design, axis=1)
        self._rate = self._start = 2j * np.pi * drift_hz
        foreign = [rate + self._rate for rate in readout.regions.foreign]
        self._regions = regions.without(foreign, readout.regions.lines_hz + drift_hz)
        self._foreign_powers: list[float] = []
        self._linearise()
        while self._add_foreign(_STRONG_PEAK * self.signal**2):  # they would draw the rate away
            self._linearise()
        self._settle()
        while self._add_foreign(0):
            self._linearise()
            self._settle()

    @property
    def signal(self) -> float:
        return float(np.linalg.norm(self.coordinates))

    @property
    def _width_hz(self) -> float:
        return self._readout.reference.width_hz - self._rate.real / np.pi

    def _linearise(self) -> None:
        """Fit about the present rate. The unknowns are the coordinates, and then the change of
        the rate since the start.
        """
        readout, regions = self._readout, self._regions
        spectra, slopes = readout.response.changed(self._rate).spectra(regions)
        basis = regions.without_baseline(spectra @ readout.amplitudes)
        data = regions.without_baseline(self._run.whole[regions.bins])
        self._fit = LinearFit(basis, self._sizes, data, self._level)
        self.coordinates = self._fit.values
        slope = regions.without_baseline(slopes @ (readout.amplitudes @ self.coordinates))
        self._spectrum = basis @ self.coordinates
        ranges = np.pi * np.array([_USUAL_WIDTH_CHANGE * self._width_hz, 2 * _USUAL_DRIFT_HZ])
        self._fit = self._fit.extended(
            [slope, 1j * slope],
            [*ranges],
            # As if from the start, so that the rate's prior applies to its whole change.
            data + slope * (self._rate - self._start),
        )

    def _free_shape(self) -> None:
        """Add the changes of the shape to the unknowns."""
        response = self._readout.response.changed(self._rate)
        amplitudes = self._readout.amplitudes @ self.coordinates
        change = abs(math.log(self._width_hz / self._readout.reference.width_hz))
        columns, ranges = [], []
        for multiple, weight in _SHAPE_TERMS:
            damped = response.changed(-multiple * np.pi * self._width_hz)
            term = damped.spectrum(self._regions, amplitudes) - self._spectrum
            columns += [term, 1j * term]
            ranges += [weight * (_LEAST_SHAPE_CHANGE + _SHAPE_CHANGE_PER_WIDTH * change)] * 2
        self._fit = self._fit.extended(columns, ranges, self._fit.data)

    def _settle(self) -> None:
        """Gauss-Newton steps of the rate."""
        narrowest = (1 - _NARROWEST) * np.pi * self._readout.reference.width_hz
        for _ in range(_MOST_STEPS):
            fitted = self._start + complex(*self._fit.values[len(self._sizes) :][:2])
            step = complex(min(fitted.real, narrowest), fitted.imag) - self._rate
            decay = np.pi * self._width_hz
            step /= max(1, 2 * abs(step) / decay)  # the fit is linear only for less
            self._settled_rate = self._rate + step
            if abs(step) < _SETTLED * decay:
                break
            self._rate = self._settled_rate
            self._linearise()
        self._free_shape()

    def _add_foreign(self, least_power: float) -> bool:
        least_power += least_peak_power(self._run.noise, max(self.signal, self._unit))
        if (
            power_of(self._fit.residual) <= least_power
            or len(self._foreign_powers) == _MOST_FOREIGN
        ):
            return False
        residual, width_hz = Residual(self._regions, self._fit.residual), self._width_hz
        line = foreign_line(residual, self._run.whole, width_hz, _FOREIGN_APART * width_hz)
        if line.power <= least_power + _LEAST_PROGRESS * self._misfit**2:
            return False
        self._regions = self._regions.without([*self._regions.foreign, line.rate])
        self._foreign_powers.append(0 if self._is_in_reference(line.offset_hz) else line.power)
        return True

    def _is_in_reference(self, offset_hz: float) -> bool:
        """Whether that has a peak there too, if this drift is right."""
        regions = self._regions
        reach = math.ceil(_FOREIGN_APART / 2 * self._width_hz / regions.step_hz)

        def sharpness(whole: Amplitudes, place_hz: float) -> float:
            bins = round(place_hz / regions.step_hz) + np.arange(-reach - 1, reach + 2)
            return float(abs(np.diff(whole[bins % len(whole)], 2)).max())

        then = sharpness(
            self._readout.reference.transform, offset_hz - self._rate.imag / (2 * np.pi)
        )
        now = sharpness(self._run.whole, offset_hz)
        return then > max(_LEAST_IN_REFERENCE * now, _SHARPER_THAN_NOISE * self._run.noise)

    @property
    def _misfit(self) -> float:
        freedom = max(1, self._regions.freedom - len(self._sizes))
        return beyond_noise(power_of(self._fit.residual), self._run.noise, freedom)

    def cost(self, signal: float) -> float:
        """Twice the negative logarithm of this drift's probability, up to a constant."""
        variance = self._level**2 / 2 + (_TOLERATED_MISFIT * signal) ** 2
        from_noise = self._run.noise**2 / 2 * self._regions.freedom
        misfit = (power_of(self._fit.residual) - from_noise) / variance
        foreign = np.minimum(np.array(self._foreign_powers) / variance, _FOREIGN_COST).sum()
        # Student's distribution, since a lock that fails can jump far.
        drift = 3 * np.log1p((self._rate.imag / (2 * np.pi * _USUAL_DRIFT_HZ)) ** 2)
        return float(misfit + foreign + drift + ((self.coordinates / self._sizes) ** 2).sum())

    def reading(self, phase_error_rad: float) -> Reading:
        """In regions that suit this drift and width alone."""
        readout, count, self._rate = self._readout, len(self._sizes), self._settled_rate
        lines_hz = readout.regions.lines_hz + self._rate.imag / (2 * np.pi)
        regions = readout.regions.around(lines_hz, self._width_hz)
        self._regions = regions = regions.without(self._regions.foreign)
        self._linearise()
        self._free_shape()
        # The misfit of the reference's shape is in this run too, and must not count as a change.
        inherited = 2 * readout.reference.misfit * self.signal  # once in each
        fit = self._fit.at_noise(with_misfit(self._level, math.hypot(self._misfit, inherited)))
        amplitudes = readout.amplitudes @ self.coordinates
        _, jacobian = readout.response.changed(self._rate).model(regions, amplitudes)
        turn = phase_error_rad * fit.solve(1j * self._spectrum)[:count]
        return Reading(
            coordinates=fit.values[:count],
            covariance=fit.covariance[:count, :count] + np.outer(turn, turn),
            slopes=fit.solve(jacobian)[:count],
            rate=self._rate,
            rate_error=complex(*np.sqrt(fit.covariance.diagonal()[count : count + 2])),
            regions=regions,
            raw=self._run.whole[regions.bins],
            residual=self._fit.residual,
            noise=self._run.noise,
            misfit=self._misfit,
            unit=self._unit,
        )
