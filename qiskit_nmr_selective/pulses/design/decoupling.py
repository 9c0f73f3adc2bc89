"""Keeps the other isotopes out of a long selective pulse, by flipping them all through it.

An even number of broadband flips leaves those spins as they were. The pulsed spins then feel each
of their couplings as a square wave, which averages to nothing. The designer removes what is left
of it to first order, so the flips can be as sparse as the second order allows.

With isotropic coupling, flips that keep time with the beat of two decoupled spins let their
flip-flops add up, as in RFDR. So a few numbers of flips are tried.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...basics.arrays import Reals, Waveform
from ...numerics import su2
from ...schedule import Pulse
from ..deviations import cluster_deviations, infidelities, split_diagonal
from .design_setup import DesignSetup
from .lengths import SampleGrid
from .pulse_model import ModelledPulse

# The strongest coupling times the interval of the flips. The error grows as its fourth power, and
# the flips' own errors and heating as its inverse.
_CYCLES_PER_INTERVAL = 0.1
_MOST_DUTY = 0.6  # the share of the time for which the decoupler may be on
_SAMPLES_PER_INTERVAL = 8  # the least that resolve the square wave
_COUNTS_TRIED = 3  # each takes a simulation of every decoupled pair


@dataclass(frozen=True)
class Decoupler:
    setup: DesignSetup
    flip: ModelledPulse  # of all the other isotopes at once
    j_hz: float  # the strongest coupling to them
    _counts: dict[float, int] = field(default_factory=dict)  # by the length of the pulse

    @property
    def shortest_s(self) -> float:
        """A shorter pulse has no room for two flips."""
        return 2 * self.flip.length_s / _MOST_DUTY

    def fewest_samples(self, length_s: float) -> int:
        return _SAMPLES_PER_INTERVAL * self._possible_counts(length_s)[0]

    def signs(self, grid: SampleGrid) -> Reals:
        """(spin, sample): the mean z sign of each spin's strongest partner among the decoupled."""
        frame, decoupled = self.setup.frame, list(self.flip.rotations)
        waves = self._waves(grid.length_s, self._count(grid.length_s))
        drives_hz = frame.drives(waves)[:, decoupled]
        a, b = su2.running_products(
            *su2.steps(drives_hz, frame.offsets_hz[decoupled], self.setup.tick_s)
        )
        after_ticks = abs(a) ** 2 - abs(b) ** 2
        in_ticks = (after_ticks + np.insert(after_ticks[:-1], 0, 1, axis=0)) / 2
        in_samples = in_ticks.reshape(grid.samples, -1, len(decoupled)).mean(1)
        return in_samples.T[abs(frame.j_matrix_hz[:, decoupled]).argmax(1)]

    def coupling_s(self, grid: SampleGrid, otherwise_s: Reals) -> Reals:
        """Each pair's time on either side of the rotation, if it has a decoupled spin."""
        decoupled = np.isin(self.setup.frame.pairs, list(self.flip.rotations)).sum(1)
        among_themselves_s = self._among_themselves_s(grid.length_s, self._count(grid.length_s))
        return np.choose(decoupled, [otherwise_s, 0.0, among_themselves_s])

    def beside(self, pulse: Pulse) -> Pulse:
        """The pulse together with the flips, in samples of one tick."""
        flips = self._waves(pulse.duration_s, self._count(pulse.duration_s))
        return Pulse(self.setup.tick_s, self._on_ticks(pulse) | flips, pulse.rotations)

    def _waves(self, length_s: float, count: int) -> dict[str, Waveform]:
        """The flips alternate between x and y, as in XY-4."""
        centres_s = length_s * (np.arange(count) + 1 / 2) / count
        starts = np.round((centres_s - self.flip.length_s / 2) / self.setup.tick_s).astype(int)
        waves = {}
        for name, flip in self._on_ticks(self.flip.pulse).items():
            waves[name] = np.zeros(round(length_s / self.setup.tick_s), complex)
            for index, start in enumerate(starts):
                waves[name][start : start + len(flip)] = flip * 1j ** (index % 2)
        return waves

    def _on_ticks(self, pulse: Pulse) -> dict[str, Waveform]:
        repeats = round(pulse.dwell_s / self.setup.tick_s)
        return {name: np.repeat(wave, repeats) for name, wave in pulse.channels.items()}

    def _count(self, length_s: float) -> int:
        """The number of flips."""
        if length_s not in self._counts:
            counts = self._possible_counts(length_s)
            self._counts[length_s] = (
                min(counts, key=partial(self._recoupling, length_s))
                if self.setup.isotropic
                else counts[0]
            )
        return self._counts[length_s]

    def _possible_counts(self, length_s: float) -> list[int]:
        wanted = math.ceil(length_s * self.j_hz / _CYCLES_PER_INTERVAL / 2)
        most = max(1, int(_MOST_DUTY * length_s / self.flip.length_s / 2))
        return sorted({2 * min(wanted + more, most) for more in range(_COUNTS_TRIED)})

    def _recoupling(self, length_s: float, count: int) -> float:
        """The error that these flips leave among the decoupled spins."""
        frame = self.setup.frame
        pairs = frame.pairs[np.isin(frame.pairs, list(self.flip.rotations)).all(1)]
        flips = Pulse(self.setup.tick_s, self._waves(length_s, count))
        times_s = np.tile(self._among_themselves_s(length_s, count), (2, 1))
        deviations = cluster_deviations(frame, flips, pairs, times_s, isotropic=True)
        return float(infidelities(split_diagonal(deviations)[1]).sum())

    def _among_themselves_s(self, length_s: float, count: int) -> Reals:
        lost_s = self.flip.length_s - self.flip.before_s - self.flip.after_s
        return (length_s - count * lost_s) / 2
