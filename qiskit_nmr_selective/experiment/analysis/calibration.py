"""Fits spectra whose lines have known relative amplitudes: references, and thermal spectra.

The table may be many line widths off, so the first fits are to spectra that are broadened on
purpose, and each starts the next. Every unknown is tied loosely to its first value. That decides
nothing that the data show, and keeps the rest, such as the difference of two unresolved couplings,
where the table has it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq
from scipy.optimize import least_squares

from ...basics.arrays import Amplitudes, Mask, Reals
from .response import REACH_HZ, Response, Trace, Unknowns, windows_for
from .windows import FEWEST_POINTS, Windows, noise_level

_FROM_AFAR_HZ, _FROM_NEARBY_HZ = (16.0, 6.0, 2.0, 0.0), (2.0, 0.0)  # the broadenings of each fit
_GOOD_MISFIT = 0.15
_DECAY_CYCLES = 2.5  # a broadened FID is cut at this many over the broadening
_HELD = 1e-3  # the couplings are tied this much tighter until the multiplets are found
# Data count as uncertain by at least this share of their mean size: when broadened, and at last.
_BROAD_FLOOR, _SHARP_FLOOR = 3e-2, 1e-4
_MOST_EVALUATIONS, _TOLERANCE = 40, 1e-5  # of one fit
_CERTAIN = 6  # standard errors, for a multiplet to count as found
_GAIN_RATIO = 4  # no receiver favours one multiplet over another by more


@dataclass(frozen=True)
class _View:
    """A trace at one broadening. `data` and `level`, its uncertainty, are in the signal's units."""

    windows: Windows
    chosen: Mask
    broadening: float  # as a rate
    data: Amplitudes
    level: float


def calibrate(traces: Sequence[Trace], couplings: bool) -> Calibration:
    """A strong foreign peak can draw a broadened fit away. Then one that starts sharp is tried."""

    def fault(fit: Calibration) -> float:
        return max(fit.misfits) + any(map(fit.missing_spins, range(len(traces))))

    first = Calibration(traces, couplings, _FROM_AFAR_HZ)
    if fault(first) < _GOOD_MISFIT:
        return first
    return min(first, Calibration(traces, couplings, _FROM_NEARBY_HZ), key=fault)


class Calibration:
    """Fitted as it is made.

    Attributes:
        values, covariance: Of all the `unknowns`.
        noises: For each trace, that of one point.
        fitted: For each trace, its windows and its fitted spectrum there.
        misfits: For each trace, the share of its signal that neither the fit nor noise explains.
    """

    def __init__(
        self, traces: Sequence[Trace], couplings: bool, broadenings_hz: Sequence[float]
    ) -> None:
        self.traces, self.unknowns = traces, Unknowns(traces, couplings)
        self.noises = [noise_level(trace.signal.fid) for trace in traces]
        self._ties, held = self.unknowns.ranges, self.unknowns.ranges.copy()
        held[self.unknowns.couplings] *= _HELD
        self.values = np.zeros(len(held))
        for broadening_hz in broadenings_hz:
            views = [self._view(k, broadening_hz) for k in range(len(traces))]
            if broadening_hz == broadenings_hz[0]:
                for index, view in enumerate(views):
                    self._guess_gains(index, view)
                self._fit(views, held)
            self._fit(views, self._ties)
        self._judge(views)

    def response(self, index: int) -> Response:
        return self.unknowns.response(index, self.values)

    def _view(self, index: int, broadening_hz: float) -> _View:
        trace, response = self.traces[index], self.response(index)
        signal, rate = trace.signal, np.pi * broadening_hz
        points = len(signal.fid)
        if broadening_hz:
            wanted = _DECAY_CYCLES / (broadening_hz * signal.dwell_s)
            points = min(points, max(FEWEST_POINTS, round(wanted)))
        broadened = response._replace(rates=response.rates - rate)
        windows, chosen = windows_for(trace, broadened, trace.spins, points)
        data = windows.spectrum(signal.fid, -rate)
        floor = (_BROAD_FLOOR if broadening_hz else _SHARP_FLOOR) * np.sqrt(np.mean(abs(data) ** 2))
        return _View(windows, chosen, rate, data, max(floor, self.noises[index]) or 1.0)

    def _model(self, index: int, view: _View, values: Reals) -> tuple[Amplitudes, Amplitudes]:
        """The spectrum, and its Jacobian."""
        response = self.unknowns.response(index, values).among(view.chosen)
        amplitudes = self.traces[index].amplitudes[view.chosen]
        shapes, slopes = view.windows.shapes(response.rates - view.broadening)
        return shapes @ (response.gains * amplitudes), response.jacobian(shapes, slopes, amplitudes)

    def _guess_gains(self, index: int, view: _View) -> None:
        places = self.unknowns.gain_places(index)
        _, jacobian = self._model(index, view, self.values)
        gains = lstsq(jacobian[:, places], view.data)[0]
        self.unknowns.scales[index] = scale = float(abs(gains).max()) or 1.0
        self.values[places], self.values[places + 1] = gains.real / scale, gains.imag / scale

    def _fit(self, views: Sequence[_View], ties: Reals) -> None:
        latest: dict[str, Reals] = {}

        def residuals(scaled: Reals) -> Reals:
            misses, rows = [scaled], [np.eye(len(scaled))]
            for index, view in enumerate(views):
                model, jacobian = self._model(index, view, scaled * ties)
                misses.append(_parts(model - view.data) / view.level)
                rows.append(_parts(jacobian) * ties / view.level)
            latest["jacobian"] = np.vstack(rows)
            return np.concatenate(misses)

        # The solver asks for a Jacobian only at the point that it has just evaluated.
        fitted = least_squares(
            residuals,
            self.values / ties,
            lambda _: latest["jacobian"],
            x_scale="jac",
            ftol=_TOLERANCE,
            max_nfev=_MOST_EVALUATIONS,
        )
        self.values = fitted.x * ties

    def _judge(self, views: Sequence[_View]) -> None:
        """The errors follow from the residuals, so a poor line shape counts as noise does."""
        precision, self.misfits, self.fitted = np.eye(len(self.values)), [], []
        for index, view in enumerate(views):
            model, jacobian = self._model(index, view, self.values)
            variance = np.mean(abs(model - view.data) ** 2)
            power = np.mean(abs(view.data) ** 2)
            rows = _parts(jacobian) * self._ties
            precision += 2 * rows.T @ rows / max(variance, (_SHARP_FLOOR * view.level) ** 2)
            excess = max(0, variance - self.noises[index] ** 2)
            self.misfits.append(float(np.sqrt(excess / power)) if power else 1.0)
            self.fitted.append((view.windows, model))
        self.covariance = np.linalg.inv(precision) * np.outer(self._ties, self._ties)

    @property
    def errors(self) -> Reals:
        return np.sqrt(abs(self.covariance.diagonal()))

    def missing_spins(self, index: int) -> list[int]:
        """One of each multiplet that this trace does not show where it should be."""
        places = self.unknowns.gain_places(index)
        multiplets = self.unknowns.multiplets(self.traces[index].spins)
        sizes = np.hypot(self.values[places], self.values[places + 1])
        missing = sizes <= _CERTAIN * np.minimum(self.errors[places], self.errors[places + 1])
        missing |= sizes < sizes.max() / _GAIN_RATIO
        moves_hz = self.values[[self.unknowns.shift_sets.index(spins) for spins in multiplets]]
        missing |= abs(moves_hz) > 2 * REACH_HZ
        return [spins[0] for spins, lost in zip(multiplets, missing, strict=True) if lost]


def _parts(values: Amplitudes) -> Reals:
    return np.concatenate([values.real, values.imag])
