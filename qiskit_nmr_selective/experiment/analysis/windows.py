"""The parts of a spectrum that are fitted, and the exact shape of a line in them.

Only the points near the wanted lines count, so that a solvent's peak does no harm. Each stretch of
them loses its own straight baseline, which takes up the tails of distant lines and the errors of
an FID's first points. The transform is unitary, so noise stays white and keeps its size.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.fft import fft, fftfreq
from scipy.linalg import block_diag

from ...basics.arrays import Amplitudes, Mask, Reals

FEWEST_POINTS = 64  # of an FID

_MARGIN_HZ, _MARGIN_IN_WIDTHS = 12.0, 4  # on each side of a line, added up
_LEAST_MARGIN_POINTS = 8
_BASELINE_TERMS = 2


class Windows:
    """`offsets_hz` is (point,), rising. Every array over points has its baselines removed."""

    def __init__(self, dwell_s: float, points: int, lines_hz: Reals, width_hz: float) -> None:
        self._dwell_s, self._points = dwell_s, points
        self._margin_hz = max(
            _MARGIN_HZ + _MARGIN_IN_WIDTHS * width_hz, _LEAST_MARGIN_POINTS / (points * dwell_s)
        )
        self._lines_hz = np.sort(lines_hz)
        axis_hz = fftfreq(points, dwell_s)
        rising = np.argsort(axis_hz)
        places = np.flatnonzero(self.holds(axis_hz[rising]))
        self._bins = rising[places]
        self.offsets_hz = axis_hz[self._bins]
        self.stretches = np.split(np.arange(len(places)), np.flatnonzero(np.diff(places) > 1) + 1)
        terms = (np.vander(own - own.mean(), _BASELINE_TERMS) for own in self.stretches)
        self._baselines = block_diag(*(np.linalg.qr(term)[0] for term in terms))

    def holds(self, frequencies_hz: Reals, margins: float = 1) -> Mask:
        """Whether each lies within so many margins of a line."""
        reach_hz = margins * self._margin_hz
        below = np.searchsorted(self._lines_hz, frequencies_hz - reach_hz)
        return below < np.searchsorted(self._lines_hz, frequencies_hz + reach_hz)

    def raw(self, fid: Amplitudes, rate: complex = 0) -> Amplitudes:
        """(point,), with its baseline: the spectrum of `fid` times exp(rate t)."""
        # Coarse powers times fine ones, since so many exponentials would outlast the transform.
        fine = rate * self._dwell_s * np.arange(math.isqrt(self._points) + 1)
        factors = np.outer(np.exp(len(fine) * fine), np.exp(fine)).ravel()[: self._points]
        return fft(fid[: self._points] * factors, norm="ortho")[self._bins]

    def spectrum(self, fid: Amplitudes, rate: complex = 0) -> Amplitudes:
        return self.levelled(self.raw(fid, rate))

    def shapes(self, rates: Amplitudes) -> tuple[Amplitudes, Amplitudes]:
        """(point, line): the spectrum of each exp(rate t), and its derivative by the rate."""
        count, whole = self._points, np.exp(rates * self._dwell_s * self._points)
        ratios = np.outer(np.exp(-2j * np.pi * self._bins / count), np.exp(rates * self._dwell_s))
        inverse = 1 / (1 - ratios)
        sums = (1 - whole) * inverse  # of the geometric series
        slopes = self._dwell_s * inverse * (ratios * sums - count * whole)
        return self.levelled(sums / count**0.5), self.levelled(slopes / count**0.5)

    def levelled(self, values: Amplitudes) -> Amplitudes:
        return values - self._baselines @ (self._baselines.T @ values)


def noise_level(fid: Amplitudes) -> float:
    """The root mean square of a point's noise, from the roughness of the spectrum between lines."""
    roughness = abs(np.diff(fft(fid, norm="ortho"), 2))
    # A second difference has six times the variance, and a Rayleigh median is its root of ln 2.
    return float(np.median(roughness) / np.sqrt(6 * np.log(2)))
