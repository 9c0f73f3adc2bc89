"""Where the multiplets of a spectrum may be, when the table is far off.

A multiplet can lie only where the spectrum has room for all its lines. A foreign peak, however
strong, makes room for one of them at most, so it does not draw the search away.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from ...basics.arrays import Amplitudes, Indices, Reals
from .regions import rate_of
from .response import REACH_HZ, Trace, Unknowns

MOST_MOVE_HZ = 100.0

_BROADENING_HZ = 6.0  # so that couplings may be a few hertz off
_RISE_S = 0.01  # the start of the FID is faded in, which shortens the tails of strong peaks
_STEP_HZ = 1.0  # of the search
_USUAL_WIDTH_HZ = 2.0
_STRONG = 0.4  # of a multiplet's height; its weaker points are not compared
_PLACES, _KEPT, _MOST_STARTS = 5, 20, 4  # for a multiplet; while combining them; in the end
_LIKENESS_POWER = 4  # how much a pattern's likeness counts beside its size
_LOST, _ABOVE_NOISE = 0.3, 4  # of its multiplet's other lines; of the median height
_MOVE_PENALTY = 0.1  # for the whole reach, so that the nearer of two like places comes first


def likely_moves(traces: Sequence[Trace]) -> list[tuple[float, Reals]]:
    """Scores, the best first, each with a move in Hz for every shift that `Unknowns` lists."""
    unknowns, found = Unknowns(traces, False), list[list[tuple[float, Reals]]]()
    for trace in {trace.signal.isotope: trace for trace in traces}.values():
        found.append([])
        for score, own_hz in _arrangements(trace):
            moves_hz = np.zeros(len(unknowns.shift_sets))
            moves_hz[unknowns.shift_places(trace)] = own_hz
            found[-1].append((score, moves_hz))
    joined = [
        (math.prod(score for score, _ in choice), np.sum([hz for _, hz in choice], 0))
        for choice in product(*found)
    ]
    return sorted(joined, key=lambda item: -item[0])[:_MOST_STARTS]


def lost_lines_hz(trace: Trace, fits_poorly: bool) -> list[float]:
    """The places, from the carrier, where a multiplet that is otherwise there lacks a line.

    A strong foreign peak on its other lines looks much the same. So where the spectrum can be
    fitted, a line is lost only if there is nothing but noise in its place.
    """
    spectrum, lost = _Smoothed(trace), list[float]()
    reach = round(REACH_HZ / 2 / spectrum.step_hz)
    heights = scipy.ndimage.maximum_filter1d(spectrum.heights, 2 * reach + 1, mode="wrap")
    noisy = _ABOVE_NOISE * np.median(spectrum.heights)
    for pattern in map(abs, spectrum.patterns):
        is_top = pattern == scipy.ndimage.maximum_filter1d(pattern, 2 * reach + 1, mode="wrap")
        bins = np.flatnonzero(is_top & (pattern > _STRONG * pattern.max()))
        if len(bins) > 1:
            usual = np.quantile(heights[bins] / pattern[bins], 0.5, method="higher")
            wanted = usual * pattern[bins]
            is_lost = (heights[bins] < _LOST * wanted) & (wanted > 2 * noisy)
            is_lost &= fits_poorly | (heights[bins] < noisy)
            lost += spectrum.offsets_hz[bins[is_lost]].tolist()
    return lost


class _Smoothed:
    """A trace's broadened spectrum, and what each multiplet would look like in it.

    Attributes:
        heights, offsets_hz: (point,), the magnitude, in the order of the transform.
        patterns: (multiplet, point), complex. One may be empty, under strong coupling.
    """

    def __init__(self, trace: Trace) -> None:
        signal, lines = trace.signal, trace.lines
        points = scipy.fft.next_fast_len(round(1 / (_STEP_HZ * signal.dwell_s)))
        self.step_hz, times_s = 1 / (points * signal.dwell_s), signal.times_s[:points]
        self.offsets_hz = scipy.fft.fftfreq(points, signal.dwell_s)
        window = np.expm1(-times_s / _RISE_S) ** 2 * np.exp(-np.pi * _BROADENING_HZ * times_s)
        self.heights = abs(scipy.fft.fft(signal.fid[:points] * window, points))
        fids = np.zeros((len(trace.multiplets), len(times_s)), complex)
        for line in np.flatnonzero(lines.of_spins(trace.spins)):
            rate = rate_of(lines.frequencies_hz[line], _USUAL_WIDTH_HZ)
            fids[trace.owners[line]] += trace.amplitudes[line] * np.exp(rate * times_s)
        self.patterns = scipy.fft.fft(fids * window, points)

    def room(self, pattern: Amplitudes, steps: Indices) -> Reals:
        """(step,): the largest multiple of the pattern that fits under the spectrum, so moved."""
        bins = _strong_bins(pattern)
        under = self.heights[(bins + steps[:, None]) % len(self.heights)]
        return (under / abs(pattern[bins])).min(1)

    def likeness(self, pattern: Amplitudes) -> float:
        """The cosine between the pattern and the spectrum, at the pattern's strong points."""
        heights, wanted = self.heights[bins := _strong_bins(pattern)], abs(pattern[bins])
        return float(heights @ wanted / (np.linalg.norm(heights) * np.linalg.norm(wanted) or 1))


def _strong_bins(pattern: Amplitudes) -> Indices:
    return np.flatnonzero(abs(pattern) >= _STRONG * abs(pattern).max())


class _Arrangement(NamedTuple):
    score: float
    moves: tuple[int, ...]  # in points, for the multiplets placed so far
    pattern: Amplitudes  # of them all


def _arrangements(trace: Trace) -> list[tuple[float, Reals]]:
    """The best moves in Hz of one spectrum's multiplets, with their scores."""
    spectrum = _Smoothed(trace)
    reach = min(round((MOST_MOVE_HZ + REACH_HZ) / spectrum.step_hz), len(spectrum.heights) // 2)
    steps = np.arange(-reach, reach + 1)

    def placed(earlier: _Arrangement, pattern: Amplitudes, step: int) -> _Arrangement:
        moves, total = (*earlier.moves, step), earlier.pattern + np.roll(pattern, step)
        if not total.any():
            return _Arrangement(0, moves, total)
        (room,) = spectrum.room(total, np.zeros(1, int))
        penalty = 1 + _MOVE_PENALTY * np.abs(moves).mean() / reach
        score = room * spectrum.likeness(total) ** _LIKENESS_POWER / penalty
        return _Arrangement(score, moves, total)

    best = [_Arrangement(0, (), np.zeros_like(spectrum.patterns[0]))]
    for pattern in spectrum.patterns:
        room = spectrum.room(pattern, steps) if pattern.any() else np.zeros(len(steps))
        tops = scipy.signal.find_peaks(room, distance=max(1, _BROADENING_HZ / spectrum.step_hz))[0]
        places = steps[tops[np.argsort(-room[tops])[:_PLACES]]].tolist() or [0]
        grown = [placed(earlier, pattern, step) for earlier, step in product(best, places)]
        best = sorted(grown, key=lambda arrangement: -arrangement.score)[:_KEPT]
    return [(score, spectrum.step_hz * np.array(moves)) for score, moves, _ in best[:_MOST_STARTS]]
