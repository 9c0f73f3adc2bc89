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
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq, orth
from scipy.optimize import approx_fprime, least_squares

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


class LineCalibration:
    """Fitted as it is made. The lists have an entry for each trace.

    Attributes:
        values, covariance: Of all the `unknowns`.
        noises: That of one point.
        foreign: The rates of the lines that are not in the table.
        transforms: Of the whole FIDs.
        fitted: The regions, and the fitted spectrum there.
        levels: The uncertainty of one point, from the noise and the misfit.
        unexplained: The power that the fit leaves beyond noise. Each added peak counts as the least
            that it had to explain, so that fits with different numbers of them can be compared.
        misfits: The share of the signal that neither the fit nor noise explains.
    """

    def __init__(
        self, traces: Sequence[Trace], couplings: bool, start_hz: Reals | float, approach: Approach
    ) -> None:
        self.traces, self.unknowns = traces, Unknowns(traces, couplings)
        self.noises = [noise_level(trace.signal.fid) for trace in traces]
        self.foreign: list[list[complex]] = [[] for _ in traces]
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
            self.foreign[index] += dominant_lines(view.regions, view.whole, self.width_hz(index))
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
        self.transforms = [view.whole for view in views]
        self._judge(views)

    def response(self, index: int) -> Response:
        return self.unknowns.response(index, self.values)

    def width_hz(self, index: int, values: Reals | None = None) -> float:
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
        broadened = self.response(index).changed(-rate)
        regions, chosen = regions_for(trace, broadened, trace.spins, points)
        regions = regions.without([own - rate for own in self.foreign[index]])
        whole = regions.transform(signal.fid, -rate)
        data = regions.without_baseline(whole[regions.bins])
        floor = (_BROAD_FLOOR if broadening_hz else _SHARP_FLOOR) * np.sqrt(np.mean(abs(data) ** 2))
        return _View(regions, chosen, rate, whole, data, max(floor, self.noises[index]) or 1.0)

    def _model(self, index: int, view: _View, values: Reals) -> tuple[Amplitudes, Amplitudes]:
        """The spectrum, and its Jacobian."""
        response = self.unknowns.response(index, values).among(view.chosen)
        amplitudes = self.traces[index].amplitudes[view.chosen]
        return response.changed(-view.broadening).model(view.regions, amplitudes)

    def _guess_gains(self, index: int, view: _View) -> None:
        places, self.unknowns.scales[index] = self.unknowns.gain_places(index), 1.0
        _, jacobian = self._model(index, view, self.values)
        gains = lstsq(jacobian[:, places], view.data)[0]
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
        fitted = least_squares(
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
        if power_of(left) <= least_peak_power(self.noises[index], signal):
            return Peak(), Peak(), signal
        columns = real_parts(jacobian[:, jacobian.any(0)])
        residual = Residual(view.regions, left, orth(columns / np.linalg.norm(columns, axis=0)))
        response, width_hz = self.response(index).among(view.chosen), self.width_hz(index)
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
            least = max(_STRONG_PEAK * signal**2, least_peak_power(self.noises[index], signal))
            if line.power <= max(least, _BIAS * part.power):
                return
            self.foreign[index].append(line.rate)

    def _add_peak(self, index: int, view: _View) -> bool:
        width_hz, noise = self.width_hz(index), self.noises[index]
        line, part, signal = self._next_peaks(index, view, _FOREIGN_APART * width_hz)
        least = least_peak_power(noise, signal) + _LEAST_PROGRESS * self._misfit(index, view) ** 2
        if max(line.power, part.power) <= least:
            is_first = len(self.response(index).rates) == 1
            is_near = abs(part.offset_hz) < _SHOULDER_REACH * width_hz
            if not (is_first and is_near and part.power > _LEAST_SHOULDER * least):
                return False
            line = Peak()
        (away_hz,) = distances_hz(np.array([line.offset_hz]), view.regions.lines_hz)
        if line.power > part.power * _BIAS ** (1 if away_hz < _SHOULDER_REACH * width_hz else -1):
            self.foreign[index].append(line.rate)
            return True
        first_hz = -self.response(index).among(view.chosen).rates[0].real.min() / np.pi
        share = part.amplitude / max(1, abs(part.amplitude) / _MOST_FIRST_SHARE)
        shape = [part.offset_hz, np.log(part.width_hz / first_hz)]
        self.unknowns.add_component(index)
        self.values = np.append(self.values, [share.real, share.imag, *shape])
        self._starts = np.append(self._starts, [0, 0, *shape])
        return True

    def _misfit(self, index: int, view: _View) -> float:
        """Its norm."""
        left = view.data - self._model(index, view, self.values)[0]
        return beyond_noise(power_of(left), self.noises[index], view.regions.freedom)

    def _judge(self, views: Sequence[_View]) -> None:
        ties, precision = self.unknowns.ranges, np.eye(len(self.values))
        self.misfits, self.fitted, self.levels = [], [], []
        self._sizes, self.unexplained = [], []
        for index, (view, noise) in enumerate(zip(views, self.noises, strict=True)):
            model, jacobian = self._model(index, view, self.values)
            misfit, signal = self._misfit(index, view), float(np.linalg.norm(model))
            self.fitted.append((view.regions, model))
            self.misfits.append(misfit / math.hypot(misfit, signal) if signal else 1.0)
            self.levels.append(max(with_misfit(noise, misfit), _SHARP_FLOOR * view.level))
            rows = real_parts(jacobian) * ties / self.levels[-1]
            precision += 2 * rows.T @ rows
            self._sizes.append(
                np.linalg.norm(jacobian[:, self.unknowns.gain_places(index)], axis=0)
            )
            peaks = len(self.foreign[index]) + len(self.response(index).rates)
            self.unexplained.append(
                power_of(view.data - model)
                - noise**2 / 2 * view.regions.freedom
                + peaks * least_peak_power(noise, signal)
            )
        self.covariance = np.linalg.inv(precision) * np.outer(ties, ties)

    @property
    def fault(self) -> float:
        """The worst misfit, and 1 more if a multiplet is missing."""
        return max(self.misfits) + any(map(self.missing_spins, range(len(self.traces))))

    def changes_hz(self, values: Reals | None = None) -> Reals:
        """Of the table's shifts, each at the centre of its lines' shape, and then its couplings."""
        values = self.values if values is None else values
        changes_hz = values[: self.unknowns.couplings.stop].copy()
        for index in {trace.signal.isotope: k for k, trace in enumerate(self.traces)}.values():
            changes_hz[self.shift_places(index)] += self.unknowns.response(index, values).centre_hz
        return changes_hz

    def errors_hz(self) -> Reals:
        """The standard errors of `changes_hz`."""
        return self._errors(self.changes_hz)

    def width_error_hz(self, index: int) -> float:
        return float(self._errors(partial(self.width_hz, index))[0])

    def _errors(self, function: Callable[[Reals], Reals | float]) -> Reals:
        """The standard errors of a function of the unknowns."""
        slopes = np.atleast_2d(approx_fprime(self.values, function))
        return np.sqrt(abs((slopes @ self.covariance * slopes).sum(1)))

    def shift_places(self, index: int) -> list[int]:
        multiplets = self.unknowns.multiplets(self.traces[index].spins)
        return [self.unknowns.shift_sets.index(spins) for spins in multiplets]

    def areas(self, index: int) -> Reals:
        """(multiplet,): the size of its gain."""
        places = self.unknowns.gain_places(index)
        return np.hypot(self.values[places], self.values[places + 1])

    def missing_spins(self, index: int) -> list[int]:
        """One of each multiplet that this trace does not show where it should be."""
        areas = self.areas(index)
        missing = areas * self._sizes[index] <= _CERTAIN * self.noises[index]
        missing |= (areas < areas.max() / _GAIN_RATIO) | self._strayed(index)
        places = np.compress(missing, self.shift_places(index))
        return [self.unknowns.shift_sets[place][0] for place in places]

    def _strayed(self, index: int) -> Mask:
        """(multiplet,). A fit that finds nothing wanders off, or merges onto a foreign peak."""
        lines, response = self.traces[index].lines, self.response(index)
        moves_hz = response.frequencies_hz[0] + response.centre_hz - lines.frequencies_hz
        strayed = []
        for place in self.shift_places(index):
            own_hz = moves_hz[lines.of_spins(self.unknowns.shift_sets[place])]
            strayed.append((abs(own_hz - self._starts[place]) > self._farthest_hz).any())
        return np.array(strayed) | (self.width_hz(index) > _WIDEST_HZ)
