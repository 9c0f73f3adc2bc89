"""Fits spectra whose lines have known relative amplitudes: references, and thermal spectra.

The table may be many line widths off, so the first fits are to spectra that are broadened on
purpose, and each starts the next. Then peaks are added one at a time, while they explain more than
noise would. One that stands beside every line is a part of the lines' shape. Any other is foreign,
and is removed from the regions.

Every unknown is tied loosely to its first value. That decides nothing that the data show, and keeps
the rest, such as the difference of two unresolved couplings, where the table has it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy

from ...basics.arrays import Amplitudes, Mask, Reals
from .noise import beyond_noise, least_peak_power, noise_level, power_of, with_misfit
from .peaks import Peak, Residual, dominant_lines, foreign_line, shape_component
from .regions import FEWEST_POINTS, Regions, distances_hz, real_parts
from .response import REACH_HZ, Response, Trace, Unknowns, regions_for


class Approach(NamedTuple):
    """How a fit begins."""

    broadenings_hz: tuple[float, ...]  # of each fit
    apart_hz: float  # strong peaks farther than this from the lines are removed at the start
    trusts_couplings: bool = False  # until all the peaks are found
    widths_hz: tuple[float, ...] = ()  # of each trace's lines, if they are known to be wide


_DECAY_CYCLES = 2.5  # a broadened FID is cut at this many over the broadening
_HELD = 1e-3  # the couplings are tied this much tighter until the multiplets are found
# Data count as uncertain by at least this share of their mean size: when broadened, and at last.
_BROAD_FLOOR, _SHARP_FLOOR = 3e-2, 1e-2
_MOST_EVALUATIONS, _TOLERANCE = 40, 1e-4  # of one fit
_CERTAIN = 6  # times the noise, for a multiplet to count as found
_FARTHEST_HZ = 3 * REACH_HZ  # that a line may end from its start
_WIDEST_HZ = 200.0  # anything wider is baseline
_GAIN_RATIO = 4  # no receiver favours one multiplet over another by more

_MOST_PEAKS = 24  # enough for a septet with a shoulder, and some foreign lines
_STRONG_PEAK = 0.1  # of the lines' power
_LEAST_PROGRESS = 0.05  # of the misfit's power; less, and the misfit is of another kind
_FOREIGN_APART, _SHOULDER_REACH = 1.5, 3.0  # in line widths
# Beside a single line, a foreign peak and a part of the shape explain the same. Then a near one is
# taken for a shoulder and a far one as foreign, by this factor.
_BIAS = 1.25
# Real lines are rarely Lorentzian, so their first shoulder needs only this share of the usual
# evidence. If it is missed, the runs find it as a change of shape, and their areas come out large.
_LEAST_SHOULDER = 0.2
_MOST_FIRST_SHARE = 0.3  # of a new component, since its estimate holds for small ones only


@dataclass(frozen=True)
class _View:
    """A trace at one broadening. `data` and `level`, its uncertainty, are in the signal's units."""

    regions: Regions
    chosen: Mask
    broadening: float  # as a rate
    whole: Amplitudes  # the transform
    data: Amplitudes
    level: float


class FittedTrace(NamedTuple):
    """What a fit has found in one trace.

    Attributes:
        width_hz: Of the widest of the lines that are read.
        regions: Those that were fitted, with the foreign lines that were found.
        transform: Of the whole FID.
        residual: (point,), what the fit leaves in the regions.
        level: The uncertainty of one point, from the noise and the misfit.
        unexplained: The power that the fit leaves beyond noise. Each added peak counts as the least
            that it had to explain, so that fits with different numbers of them can be compared.
        misfit: The share of the signal that neither the fit nor noise explains.
        areas: (multiplet,), the size of each one's gain.
        missing_spins: One of each multiplet that does not show where it should be.
    """

    trace: Trace
    response: Response
    width_hz: float
    regions: Regions
    transform: Amplitudes
    residual: Amplitudes
    level: float
    unexplained: float
    misfit: float
    areas: Reals
    missing_spins: list[int]

    def lines_near(self, spins: Sequence[int]) -> Mask:
        """(line,): those that reach into the regions around these spins' multiplets."""
        return regions_for(self.trace, self.response, spins, self.regions.points)[1]


class LineshapeFit:
    """Fitted as it is made.

    Attributes:
        values, covariance: Of all the `unknowns`.
        fitted: One for each trace.
        misfit: The worst of theirs.
        fault: The same, and 1 more if a multiplet is missing.
    """

    def __init__(
        self, traces: Sequence[Trace], couplings: bool, start_hz: Reals | float, approach: Approach
    ) -> None:
        self.traces, self.unknowns = traces, Unknowns(traces, couplings)
        self._noises = [noise_level(trace.signal.fid) for trace in traces]
        self._foreign: list[list[complex]] = [[] for _ in traces]
        self.values = np.zeros(len(self.unknowns.ranges))
        self.values[: len(self.unknowns.shift_sets)] = start_hz
        for index, width_hz in enumerate(approach.widths_hz):
            self.unknowns.set_widths(index, self.values, width_hz)
        self._farthest_hz = _FARTHEST_HZ + min(approach.widths_hz, default=0)
        # The regions of wide lines are so wide that a far foreign peak could pass for a shoulder.
        self._shoulder_reach = _FOREIGN_APART if approach.widths_hz else np.inf
        self._starts, indices = self.values.copy(), range(len(traces))
        for index in indices:
            view = self._view(index)
            self._foreign[index] += dominant_lines(view.regions, view.whole, self._width_hz(index))
            if approach.apart_hz < np.inf:
                self._remove_strong_peaks(index, approach.apart_hz)
        freedom = _HELD if approach.trusts_couplings else 1
        for broadening_hz in approach.broadenings_hz:
            views = [self._view(index, broadening_hz) for index in indices]
            if broadening_hz == approach.broadenings_hz[0]:
                for index, view in enumerate(views):
                    self._guess_gains(index, view)
                self._fit(views, _HELD)
            self._fit(views, freedom)
        for _ in range(_MOST_PEAKS):
            if any(self._strayed(index).any() for index in indices):
                break
            added = [self._add_peak(index, view) for index, view in enumerate(views)]
            if not any(added):
                if freedom == 1:
                    break
                freedom = 1
            views = [self._view(index) for index in indices]
            self._fit(views, freedom)
        fitted, precisions = zip(*map(self._judged, indices, views), strict=True)
        self.fitted: Sequence[FittedTrace] = fitted
        ranges = self.unknowns.ranges
        self.covariance = np.linalg.inv(sum(precisions, np.eye(len(ranges)))) * np.outer(
            ranges, ranges
        )
        self.misfit = max(own.misfit for own in self.fitted)
        self.fault = self.misfit + any(own.missing_spins for own in self.fitted)

    def _response(self, index: int) -> Response:
        return self.unknowns.response(index, self.values)

    def _width_hz(self, index: int, values: Reals | None = None) -> float:
        """Of the widest of the lines that are read."""
        trace, values = self.traces[index], self.values if values is None else values
        own = self.unknowns.response(index, values).among(trace.lines.of_spins(trace.spins))
        return own.width_hz(len(trace.signal.fid) * trace.signal.dwell_s)

    def _view(self, index: int, broadening_hz: float = 0) -> _View:
        trace, rate = self.traces[index], np.pi * broadening_hz
        signal, points = trace.signal, len(trace.signal.fid)
        if broadening_hz:
            wanted = _DECAY_CYCLES / (broadening_hz * signal.dwell_s)
            points = min(points, max(FEWEST_POINTS, round(wanted)))
        broadened = self._response(index).changed(-rate)
        regions, chosen = regions_for(trace, broadened, trace.spins, points)
        regions = regions.without([own - rate for own in self._foreign[index]])
        whole = regions.transform(signal.fid, -rate)
        data = regions.without_baseline(whole[regions.bins])
        floor = (_BROAD_FLOOR if broadening_hz else _SHARP_FLOOR) * np.sqrt(np.mean(abs(data) ** 2))
        return _View(regions, chosen, rate, whole, data, max(floor, self._noises[index]) or 1.0)

    def _model(self, index: int, view: _View, values: Reals) -> tuple[Amplitudes, Amplitudes]:
        """The spectrum, and its Jacobian."""
        response = self.unknowns.response(index, values).among(view.chosen)
        amplitudes = self.traces[index].amplitudes[view.chosen]
        return response.changed(-view.broadening).model(view.regions, amplitudes)

    def _guess_gains(self, index: int, view: _View) -> None:
        places, self.unknowns.scales[index] = self.unknowns.gain_places(index), 1.0
        _, jacobian = self._model(index, view, self.values)
        gains = scipy.linalg.lstsq(jacobian[:, places], view.data)[0]
        self.unknowns.scales[index] = scale = float(abs(gains).max()) or 1.0
        self.values[places], self.values[places + 1] = gains.real / scale, gains.imag / scale

    def _fit(self, views: Sequence[_View], coupling_freedom: float) -> None:
        ties, latest = self.unknowns.ranges.copy(), dict[str, Reals]()
        ties[self.unknowns.couplings] *= coupling_freedom

        def residuals(scaled: Reals) -> Reals:
            parts, rows = [scaled], [np.eye(len(scaled))]
            for index, view in enumerate(views):
                model, jacobian = self._model(index, view, self._starts + scaled * ties)
                parts.append(real_parts(model - view.data) / view.level)
                rows.append(real_parts(jacobian) * ties / view.level)
            latest["jacobian"] = np.vstack(rows)
            return np.concatenate(parts)

        # The solver asks for a Jacobian only at the point that it has just evaluated.
        fitted = scipy.optimize.least_squares(
            residuals,
            (self.values - self._starts) / ties,
            lambda _: latest["jacobian"],
            x_scale="jac",
            ftol=_TOLERANCE,
            max_nfev=_MOST_EVALUATIONS,
        )
        self.values = self._starts + fitted.x * ties

    def _next_peaks(self, index: int, view: _View, apart_hz: float) -> tuple[Peak, Peak, float]:
        """The best foreign line, the best part of the shape, and the norm of the fitted lines."""
        model, jacobian = self._model(index, view, self.values)
        left, signal = view.data - model, float(np.linalg.norm(model))
        if power_of(left) <= least_peak_power(self._noises[index], signal):
            return Peak(), Peak(), signal
        columns = real_parts(jacobian[:, jacobian.any(0)])
        residual = Residual(
            view.regions, left, scipy.linalg.orth(columns / np.linalg.norm(columns, axis=0))
        )
        response, width_hz = self._response(index).among(view.chosen), self._width_hz(index)
        # Each line once more, as a Lorentzian of the whole shape's area and width.
        first = response.rates[0]
        rates = first.real * np.pi * width_hz / -first.real.min() + 1j * first.imag
        amplitudes = response.gains.sum(0) * self.traces[index].amplitudes[view.chosen]
        return (
            foreign_line(residual, view.whole, width_hz, apart_hz),
            shape_component(residual, rates, amplitudes, width_hz, self._shoulder_reach * width_hz),
            signal,
        )

    def _remove_strong_peaks(self, index: int, apart_hz: float) -> None:
        """They would draw the first fits away."""
        for _ in range(_MOST_PEAKS):
            self._guess_gains(index, view := self._view(index))
            line, part, signal = self._next_peaks(index, view, apart_hz)
            least = max(_STRONG_PEAK * signal**2, least_peak_power(self._noises[index], signal))
            if line.power <= max(least, _BIAS * part.power):
                return
            self._foreign[index].append(line.rate)

    def _add_peak(self, index: int, view: _View) -> bool:
        width_hz, noise = self._width_hz(index), self._noises[index]
        line, part, signal = self._next_peaks(index, view, _FOREIGN_APART * width_hz)
        least = least_peak_power(noise, signal) + _LEAST_PROGRESS * self._misfit(index, view) ** 2
        if max(line.power, part.power) <= least:
            is_first = len(self._response(index).rates) == 1
            is_near = abs(part.offset_hz) < _SHOULDER_REACH * width_hz
            if not (is_first and is_near and part.power > _LEAST_SHOULDER * least):
                return False
            line = Peak()
        (away_hz,) = distances_hz(np.array([line.offset_hz]), view.regions.lines_hz)
        if line.power > part.power * _BIAS ** (1 if away_hz < _SHOULDER_REACH * width_hz else -1):
            self._foreign[index].append(line.rate)
            return True
        first_hz = -self._response(index).among(view.chosen).rates[0].real.min() / np.pi
        share = part.amplitude / max(1, abs(part.amplitude) / _MOST_FIRST_SHARE)
        shape = [part.offset_hz, np.log(part.width_hz / first_hz)]
        self.unknowns.add_component(index)
        self.values = np.append(self.values, [share.real, share.imag, *shape])
        self._starts = np.append(self._starts, [0, 0, *shape])
        return True

    def _misfit(self, index: int, view: _View) -> float:
        """Its norm."""
        left = view.data - self._model(index, view, self.values)[0]
        return beyond_noise(power_of(left), self._noises[index], view.regions.freedom)

    def _judged(self, index: int, view: _View) -> tuple[FittedTrace, Reals]:
        """With what it adds to the precision of the unknowns, each in units of its range."""
        trace, noise, response = self.traces[index], self._noises[index], self._response(index)
        model, jacobian = self._model(index, view, self.values)
        misfit, signal = self._misfit(index, view), float(np.linalg.norm(model))
        level = max(with_misfit(noise, misfit), _SHARP_FLOOR * view.level)
        places = self.unknowns.gain_places(index)
        areas = np.hypot(self.values[places], self.values[places + 1])
        missing = areas * np.linalg.norm(jacobian[:, places], axis=0) <= _CERTAIN * noise
        missing |= (areas < areas.max() / _GAIN_RATIO) | self._strayed(index)
        excess = power_of(view.data - model) - noise**2 / 2 * view.regions.freedom
        peaks = len(self._foreign[index]) + len(response.rates)
        fitted = FittedTrace(
            trace=trace,
            response=response,
            width_hz=self._width_hz(index),
            regions=view.regions,
            transform=view.whole,
            residual=view.data - model,
            level=level,
            unexplained=excess + peaks * least_peak_power(noise, signal),
            misfit=misfit / math.hypot(misfit, signal) if signal else 1.0,
            areas=areas,
            missing_spins=[spins[0] for spins in compress(trace.multiplets, missing)],
        )
        rows = real_parts(jacobian) * self.unknowns.ranges / level
        return fitted, 2 * rows.T @ rows

    def changes_hz(self, values: Reals | None = None) -> Reals:
        """Of the table's shifts, each at the centre of its lines' shape, and then its couplings."""
        values = self.values if values is None else values
        changes_hz = values[: self.unknowns.couplings.stop].copy()
        for index in {trace.signal.isotope: k for k, trace in enumerate(self.traces)}.values():
            places = self.unknowns.shift_places(self.traces[index])
            changes_hz[places] += self.unknowns.response(index, values).centre_hz
        return changes_hz

    def errors_hz(self) -> Reals:
        """The standard errors of `changes_hz`."""
        return self._errors(self.changes_hz)

    def width_error_hz(self, index: int) -> float:
        return float(self._errors(partial(self._width_hz, index))[0])

    def _errors(self, function: Callable[[Reals], Reals | float]) -> Reals:
        """The standard errors of a function of the unknowns."""
        slopes = np.atleast_2d(scipy.optimize.approx_fprime(self.values, function))
        return np.sqrt(abs((slopes @ self.covariance * slopes).sum(1)))

    def _strayed(self, index: int) -> Mask:
        """(multiplet,). A fit that finds nothing wanders off, or merges onto a foreign peak."""
        lines, response = self.traces[index].lines, self._response(index)
        moves_hz = response.frequencies_hz[0] + response.centre_hz - lines.frequencies_hz
        strayed = []
        for place in self.unknowns.shift_places(self.traces[index]):
            own_hz = moves_hz[lines.of_spins(self.unknowns.shift_sets[place])]
            strayed.append((abs(own_hz - self._starts[place]) > self._farthest_hz).any())
        return np.array(strayed) | (self._width_hz(index) > _WIDEST_HZ)
