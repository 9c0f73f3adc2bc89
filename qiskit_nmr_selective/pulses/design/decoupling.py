"""Keeps the other isotopes out of a long selective pulse, by flipping them all through it.

An even number of broadband flips leaves those spins as they were. The pulsed spins then feel each
of their couplings as a square wave, which averages to nothing. The designer removes what is left
of it to first order, so the flips can be as sparse as the second order allows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Reals
from ...physics.frame import RotatingFrame
from ...schedule import Pulse
from .calibration import CalibratedPulse
from .lengths import Grid

# The strongest coupling times the interval of the flips. The error grows as its fourth power, and
# the flips' own errors and heat as its inverse.
_CYCLES_PER_INTERVAL = 0.08
_MOST_DUTY = 0.6  # the share of the time for which the decoupler may be on


@dataclass(frozen=True)
class Decoupler:
    frame: RotatingFrame
    flip: CalibratedPulse  # of all the other isotopes at once
    j_hz: float  # the strongest coupling to them
    tick_s: float

    def fits(self, length_s: float) -> bool:
        return 2 * self.flip.length_s <= _MOST_DUTY * length_s

    def signs(self, grid: Grid) -> Reals:
        """The decoupled spins' mean sign in each sample."""
        centres_s = self._starts(grid) * self.tick_s + self.flip.length_s / 2
        corners_s = np.concatenate([[0], centres_s, [grid.length_s]])
        signed_s = np.diff(corners_s) * (-1) ** np.arange(len(corners_s) - 1)
        edges_s = grid.dwell_s * np.arange(grid.samples + 1)
        return np.diff(np.interp(edges_s, corners_s, np.cumsum([0, *signed_s]))) / grid.dwell_s

    def coupling_s(self, grid: Grid, otherwise_s: Reals) -> Reals:
        """Each pair's time on either side of the rotation, if it has a decoupled spin."""
        decoupled = np.isin(self.frame.pairs, list(self.flip.rotations)).sum(1)
        lost_s = self.flip.length_s - self.flip.before_s - self.flip.after_s
        among_themselves_s = (grid.length_s - self._count(grid) * lost_s) / 2
        return np.choose(decoupled, [otherwise_s, 0.0, among_themselves_s])

    def beside(self, pulse: Pulse) -> Pulse:
        """The pulse together with the flips. They alternate between x and y, as in XY-4."""
        repeats = round(pulse.dwell_s / self.tick_s)
        channels = {name: np.repeat(wave, repeats) for name, wave in pulse.channels.items()}
        starts = self._starts(Grid(pulse.num_samples, pulse.dwell_s))
        for name, flip in self.flip.pulse.channels.items():
            channels[name] = np.zeros(repeats * pulse.num_samples, complex)
            for index, start in enumerate(starts):
                wave = np.repeat(flip, round(self.flip.pulse.dwell_s / self.tick_s))
                channels[name][start : start + len(wave)] = wave * 1j ** (index % 2)
        return Pulse(self.tick_s, channels, pulse.rotations)

    def _count(self, grid: Grid) -> int:
        wanted = math.ceil(grid.length_s * self.j_hz / _CYCLES_PER_INTERVAL / 2)
        return 2 * max(1, min(wanted, int(_MOST_DUTY * grid.length_s / self.flip.length_s / 2)))

    def _starts(self, grid: Grid) -> np.ndarray:
        """Of each flip, in ticks."""
        count = self._count(grid)
        centres_s = grid.length_s * (np.arange(count) + 1 / 2) / count
        return np.round((centres_s - self.flip.length_s / 2) / self.tick_s).astype(int)
