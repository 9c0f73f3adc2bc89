"""The regions of a spectrum that are fitted, and the exact spectrum of a decaying signal in them.

Only the points near the wanted lines count. Each stretch of them loses its own straight baseline,
which takes up the tails of distant lines and the errors of an FID's first points. A nearer line
that is not in the table, such as a solvent's, is removed too: its top is left out, and its tails
join the baseline. The transform is unitary, so noise stays white and keeps its size.

A signal exp(rate t) has the rate 2 pi i frequency - pi width.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np
import scipy

from ...basics.arrays import Amplitudes, Indices, Mask, Reals

FEWEST_POINTS = 64  # of an FID

_MARGIN_HZ, _MARGIN_IN_WIDTHS = 12.0, 4  # on each side of a line, added up
_LEAST_MARGIN_POINTS = 8
_BASELINE_TERMS = 2
_TOP_IN_WIDTHS = 3  # of a foreign line, on each side
# Its tails are a series in 1 / offset, which follows any small change of its place and shape.
_TAIL_TERMS = 3
_DEPENDENT = 1e-7  # a baseline term that differs less from the others adds nothing


def rate_of(frequency_hz: float, width_hz: float) -> complex:
    return complex(-np.pi * width_hz, 2 * np.pi * frequency_hz)


def distances_hz(frequencies_hz: Reals, lines_hz: Reals) -> Reals:
    """From each frequency to the nearest line."""
    ends = np.concatenate([[-np.inf], np.sort(lines_hz, axis=None), [np.inf]])
    above = np.searchsorted(ends, frequencies_hz)
    return np.minimum(ends[above] - frequencies_hz, frequencies_hz - ends[above - 1])


def real_parts(values: Amplitudes) -> Reals:
    """The real parts above the imaginary ones, for a fit of real unknowns."""
    return np.concatenate([values.real, values.imag])


class Regions:
    """Around `lines_hz`, in the spectrum of an FID's first `points`.

    Attributes:
        bins, offsets_hz: (point,), the places in the transform and their rising frequencies.
        foreign: The rates of the lines that are removed.
    """

    def __init__(self, dwell_s: float, points: int, lines_hz: Reals, width_hz: float) -> None:
        self.dwell_s, self.points, self.lines_hz = dwell_s, points, lines_hz
        self.step_hz = 1 / (points * dwell_s)
        self.margin_hz = max(
            _MARGIN_HZ + _MARGIN_IN_WIDTHS * width_hz, _LEAST_MARGIN_POINTS * self.step_hz
        )
        near_hz = np.clip(
            [lines_hz.min() - self.margin_hz, lines_hz.max() + self.margin_hz],
            *self.step_hz * np.array([-(points // 2), (points - 1) // 2]),
        )
        steps = np.arange(*np.round(near_hz / self.step_hz + [0, 1]).astype(int))
        self._steps = steps[self.holds(steps * self.step_hz)]
        self._remove((), lines_hz)

    def around(self, lines_hz: Reals, width_hz: float) -> Regions:
        """Those of other lines in the same spectrum."""
        return Regions(self.dwell_s, self.points, lines_hz, width_hz)

    def without(self, foreign: Sequence[complex], lines_hz: Reals | None = None) -> Regions:
        """The same with these foreign lines removed, but no point that is near a wanted line."""
        regions = copy(self)
        regions._remove(foreign, self.lines_hz if lines_hz is None else lines_hz)
        return regions

    def _remove(self, foreign: Sequence[complex], lines_hz: Reals) -> None:
        self.foreign, self.lines_hz = tuple(foreign), lines_hz
        offsets_hz, kept = self._steps * self.step_hz, np.ones(len(self._steps), bool)
        for rate, place_hz in zip(foreign, self.foreign_hz, strict=True):
            top_hz = _TOP_IN_WIDTHS * max(-rate.real / np.pi, self.step_hz)
            reach_hz = np.minimum(top_hz, distances_hz(offsets_hz, lines_hz) / 2)
            kept &= abs(offsets_hz - place_hz) > reach_hz
        steps = self._steps[kept]
        self.bins, self.offsets_hz = steps % self.points, offsets_hz[kept]
        labels = np.cumsum(np.diff(self._steps, prepend=self._steps[0]) > 1)[kept]
        self.stretches: list[Indices] = [np.flatnonzero(labels == k) for k in np.unique(labels)]
        lines = (
            np.vander(steps[own] - steps[own].mean(), _BASELINE_TERMS) for own in self.stretches
        )
        self._baselines = scipy.linalg.block_diag(*(np.linalg.qr(line)[0] for line in lines))
        if foreign:
            poles = self._poles(np.array(foreign))
            tails = np.hstack([poles**power for power in range(1, _TAIL_TERMS + 1)])
            terms = np.hstack([self._baselines, tails / np.linalg.norm(tails, axis=0)])
            self._baselines = scipy.linalg.orth(terms, _DEPENDENT)

    @property
    def foreign_hz(self) -> Reals:
        return np.array(self.foreign, complex).imag / (2 * np.pi)

    @property
    def freedom(self) -> int:
        """The number of real values that the baselines leave."""
        return max(1, 2 * (len(self.bins) - self._baselines.shape[1]))

    def holds(self, frequencies_hz: Reals, margins: float = 1) -> Mask:
        """Whether each lies within so many margins of a line."""
        return distances_hz(frequencies_hz, self.lines_hz) <= margins * self.margin_hz

    def outside(self) -> tuple[Indices, Reals]:
        """The other places in the transform, and their frequencies."""
        bins = np.setdiff1d(np.arange(self.points), self._steps % self.points, assume_unique=True)
        return bins, scipy.fft.fftfreq(self.points, self.dwell_s)[bins]

    def transform(self, fid: Amplitudes, rate: float = 0) -> Amplitudes:
        """The whole spectrum of `fid` times exp(rate t). `bins` picks the regions from it."""
        decay = np.exp(rate * self.dwell_s * np.arange(self.points)) if rate else 1
        return scipy.fft.fft(fid[: self.points] * decay, norm="ortho")

    def shapes(self, rates: Amplitudes) -> Amplitudes:
        """(point, rate), with baselines: the spectrum of each exp(rate t), a geometric series."""
        rest = -np.expm1(rates * self.dwell_s * self.points)
        return self._poles(rates) * (rest / self.points**0.5)

    def shapes_and_slopes(self, rates: Amplitudes) -> tuple[Amplitudes, Amplitudes]:
        """The same, and their derivatives by the rate."""
        poles, last = self._poles(rates), np.exp(rates * self.dwell_s * self.points)
        shapes = poles * ((1 - last) / self.points**0.5)
        slopes = (poles - 1) * shapes
        slopes -= poles * (self.points**0.5 * last)
        return shapes, self.dwell_s * slopes

    def _poles(self, rates: Amplitudes) -> Amplitudes:
        """1 / (1 - the series' ratio), as (point, rate)."""
        turns = np.exp(2j * np.pi * self.bins / self.points)[:, None]
        return turns / (turns - np.exp(rates * self.dwell_s))

    def without_baseline(self, values: Amplitudes) -> Amplitudes:
        """Without the baselines. The first axis is the points'."""
        return values - self._baselines @ (self._baselines.conj().T @ values)
