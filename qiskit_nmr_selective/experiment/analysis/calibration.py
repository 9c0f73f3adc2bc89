"""Fits spectra whose lines have known relative amplitudes: references, and thermal spectra.

The unknowns are the errors of the table's shifts and couplings; for each multiplet a complex gain
and a width; and for each spectrum a dead time. The table may be many line widths off, so the first
fits are to spectra that are broadened on purpose, and each starts the next.

Every unknown is tied loosely to its first value. That decides nothing that the data show, and
keeps the rest, such as the difference of two unresolved couplings, where the table has it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq
from scipy.optimize import least_squares

from ...basics.arrays import Amplitudes, Indices, Mask, Pair, Reals
from ...molecule import Molecule
from ...molecule.lines import line_labels, resolved_pairs_hz
from ...simulation import Signal
from .lines import Lines
from .windows import Windows, noise_level

REACH_HZ = 10.0  # the most that a line may be from where the table puts it

_FROM_AFAR_HZ, _FROM_NEARBY_HZ = (16.0, 6.0, 2.0, 0.0), (2.0, 0.0)  # the broadenings of each fit
_GOOD_MISFIT = 0.15
_DECAY_CYCLES = 2.5  # a broadened FID is cut at this many over the broadening
_FEWEST_POINTS = 64
_FIRST_WIDTH_HZ = 2.0
# How loosely each kind of unknown is tied. A gain is in units of its spectrum's first guess.
_SHIFT_HZ, _COUPLING_HZ, _GAIN, _LOG_WIDTH, _DEAD_TIME_S = REACH_HZ, 3.0, 100.0, 1.0, 3e-4
_LOG_WIDTH_LIMIT = 5.0
_HELD = 1e-3  # the couplings are tied this much tighter until the multiplets are found
# Data count as uncertain by at least this share of their mean size: when broadened, and at last.
_BROAD_FLOOR, _SHARP_FLOOR = 3e-2, 1e-4
_MOST_EVALUATIONS, _TOLERANCE = 40, 1e-5  # of one fit
_CERTAIN = 6  # standard errors, for a multiplet to count as found
_GAIN_RATIO = 4  # no receiver favours one multiplet over another by more


class Trace(NamedTuple):
    """A spectrum, the amplitudes (line,) that it should have, and the spins that give them."""

    signal: Signal
    lines: Lines
    amplitudes: Amplitudes
    spins: tuple[int, ...]


class Response(NamedTuple):
    """A line of amplitude 1 gives gain exp(rate t). The slopes are (line, unknown)."""

    rates: Amplitudes
    gains: Amplitudes
    rate_slopes: Amplitudes
    gain_slopes: Amplitudes

    def among(self, chosen: Mask) -> Response:
        return Response(*(values[chosen] for values in self))

    def jacobian(
        self, shapes: Amplitudes, slopes: Amplitudes, amplitudes: Amplitudes
    ) -> Amplitudes:
        """(point, unknown), from `Windows.shapes`."""
        moved = slopes @ ((self.gains * amplitudes)[:, None] * self.rate_slopes)
        return moved + shapes @ (amplitudes[:, None] * self.gain_slopes)

    @property
    def frequencies_hz(self) -> Reals:
        return self.rates.imag / (2 * np.pi)

    @property
    def widths_hz(self) -> Reals:
        return -self.rates.real / np.pi


def windows_for(
    trace: Trace, response: Response, spins: Sequence[int], points: int
) -> tuple[Windows, Mask]:
    """Around these spins' multiplets, and the lines that reach into them."""
    own = trace.lines.of_spins(spins)
    lines_hz, width_hz = response.frequencies_hz[own], float(response.widths_hz[own].max())
    windows = Windows(trace.signal.dwell_s, points, lines_hz, width_hz)
    return windows, windows.holds(response.frequencies_hz, margins=3)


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
    """Fitted as it is made. Equivalent spins share their unknowns.

    Attributes:
        shift_sets, coupling_sets: The spins, and the pairs, of each of the first unknowns.
        values, covariance: Of all the unknowns.
        noises: For each trace, that of one point.
        fitted: For each trace, its windows and its fitted spectrum there.
        misfits: For each trace, the share of its signal that neither the fit nor noise explains.
    """

    def __init__(
        self, traces: Sequence[Trace], couplings: bool, broadenings_hz: Sequence[float]
    ) -> None:
        self.traces, molecule = traces, traces[0].lines.molecule
        self._labels = line_labels(molecule)
        seen = {spin for trace in traces for spin in trace.spins}
        self.shift_sets = self._multiplets(sorted(seen))
        self.coupling_sets = _coupling_sets(molecule, seen) if couplings else []
        ties = [_SHIFT_HZ] * len(self.shift_sets) + [_COUPLING_HZ] * len(self.coupling_sets)
        # For each trace: the place of its first unknown, how its lines follow the table's unknowns,
        # and each line's multiplet.
        self._firsts: list[int] = []
        self._table_slopes: list[Reals] = []
        self._owners: list[Indices] = []
        for trace in traces:
            multiplets, lines = self._multiplets(trace.spins), trace.lines
            self._firsts.append(len(ties))
            ties += [_DEAD_TIME_S, *[_GAIN, _GAIN, _LOG_WIDTH] * len(multiplets)]
            slopes = [np.sum([*map(lines.shift_slopes, s)], 0) for s in self.shift_sets]
            slopes += [np.sum([*map(lines.coupling_slopes, s)], 0) for s in self.coupling_sets]
            self._table_slopes.append(np.transpose(slopes))
            shares = [abs(lines.strengths[spins].sum(0)) for spins in multiplets]
            self._owners.append(np.argmax(shares, 0))
        self._ties, self.values = np.array(ties), np.zeros(len(ties))
        is_coupling = np.zeros(len(ties), bool)
        is_coupling[len(self.shift_sets) :][: len(self.coupling_sets)] = True
        self._scales = [1.0] * len(traces)
        self.noises = [noise_level(trace.signal.fid) for trace in traces]
        for broadening_hz in broadenings_hz:
            views = [self._view(k, broadening_hz) for k in range(len(traces))]
            if broadening_hz == broadenings_hz[0]:
                for index, view in enumerate(views):
                    self._guess_gains(index, view)
                self._fit(views, np.where(is_coupling, _HELD * self._ties, self._ties))
            self._fit(views, self._ties)
        self._judge(views)

    def _multiplets(self, spins: Sequence[int]) -> list[list[int]]:
        labels = dict.fromkeys(self._labels[list(spins)])
        return [np.flatnonzero(self._labels == label).tolist() for label in labels]

    def response(self, index: int, values: Reals | None = None) -> Response:
        """Of every line in one trace."""
        values = self.values if values is None else values
        lines, table = self.traces[index].lines, self._table_slopes[index]
        first, owners = self._firsts[index], self._owners[index]
        real, imaginary, width = first + 1 + 3 * owners + np.arange(3)[:, None]
        # A multiplet's gain holds the phase at its centre, and the dead time the rest.
        weights = lines.strengths.sum(0) ** 2
        centres_hz = np.bincount(owners, weights * lines.frequencies_hz)[owners]
        beats = (
            2j * np.pi * (lines.frequencies_hz - centres_hz / np.bincount(owners, weights)[owners])
        )
        phases = self._scales[index] * np.exp(beats * values[first])
        gains = phases * (values[real] + 1j * values[imaginary])
        log_widths = np.clip(values[width], -_LOG_WIDTH_LIMIT, _LOG_WIDTH_LIMIT)
        decays = np.pi * _FIRST_WIDTH_HZ * np.exp(log_widths)
        frequencies_hz = lines.frequencies_hz + table @ values[: table.shape[1]]

        rate_slopes, gain_slopes = np.zeros((2, len(owners), len(values)), complex)
        each = np.arange(len(owners))
        rate_slopes[:, : table.shape[1]], rate_slopes[each, width] = 2j * np.pi * table, -decays
        gain_slopes[each, real], gain_slopes[each, imaginary] = phases, 1j * phases
        gain_slopes[:, first] = beats * gains
        return Response(2j * np.pi * frequencies_hz - decays, gains, rate_slopes, gain_slopes)

    def _view(self, index: int, broadening_hz: float) -> _View:
        trace, response = self.traces[index], self.response(index)
        signal, rate = trace.signal, np.pi * broadening_hz
        points = len(signal.fid)
        if broadening_hz:
            wanted = _DECAY_CYCLES / (broadening_hz * signal.dwell_s)
            points = min(points, max(_FEWEST_POINTS, round(wanted)))
        broadened = response._replace(rates=response.rates - rate)
        windows, chosen = windows_for(trace, broadened, trace.spins, points)
        data = windows.spectrum(signal.fid, -rate)
        floor = (_BROAD_FLOOR if broadening_hz else _SHARP_FLOOR) * np.sqrt(np.mean(abs(data) ** 2))
        return _View(windows, chosen, rate, data, max(floor, self.noises[index]) or 1.0)

    def _model(self, index: int, view: _View, values: Reals) -> tuple[Amplitudes, Amplitudes]:
        """The spectrum, and its Jacobian."""
        response = self.response(index, values).among(view.chosen)
        amplitudes = self.traces[index].amplitudes[view.chosen]
        shapes, slopes = view.windows.shapes(response.rates - view.broadening)
        return shapes @ (response.gains * amplitudes), response.jacobian(shapes, slopes, amplitudes)

    def _gain_places(self, index: int) -> Indices:
        """Where the real part of each multiplet's gain stands among the unknowns."""
        count = len(self._multiplets(self.traces[index].spins))
        return self._firsts[index] + 1 + 3 * np.arange(count)

    def _guess_gains(self, index: int, view: _View) -> None:
        places = self._gain_places(index)
        _, jacobian = self._model(index, view, self.values)
        gains = lstsq(jacobian[:, places], view.data)[0]
        self._scales[index] = scale = float(abs(gains).max()) or 1.0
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
        places, multiplets = self._gain_places(index), self._multiplets(self.traces[index].spins)
        sizes = np.hypot(self.values[places], self.values[places + 1])
        missing = sizes <= _CERTAIN * np.minimum(self.errors[places], self.errors[places + 1])
        missing |= sizes < sizes.max() / _GAIN_RATIO
        moves_hz = self.values[[self.shift_sets.index(spins) for spins in multiplets]]
        missing |= abs(moves_hz) > 2 * REACH_HZ
        return [spins[0] for spins, lost in zip(multiplets, missing, strict=True) if lost]


def _coupling_sets(molecule: Molecule, seen: set[int]) -> list[list[Pair]]:
    labels, sets = line_labels(molecule), defaultdict(list)
    for pair, hz in resolved_pairs_hz(molecule).items():
        if seen.intersection(pair):
            sets[frozenset(labels[list(pair)]), hz].append(pair)
    return list(sets.values())


def _parts(values: Amplitudes) -> Reals:
    return np.concatenate([values.real, values.imag])
