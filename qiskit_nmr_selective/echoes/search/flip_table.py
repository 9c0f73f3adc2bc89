"""What the planner for real pulses needs to know about them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...basics.arrays import Array

BOTH_FLIPPED = 0.65  # the usual share of a pulse for which two spins flipped together stay coupled


class Timing(Protocol):
    """A pulse acts as coupling evolution, pair by pair, before and after an instant rotation."""

    @property
    def length_s(self) -> float: ...
    @property
    def error(self) -> float: ...
    @property
    def before_s(self) -> Array: ...
    @property
    def after_s(self) -> Array: ...


class FlipTable:
    """Timings of flip pulses: exact for those in use, and estimated for any other set of spins."""

    def __init__(self, design: Callable[[tuple[int, ...]], Timing], num_spins: int, pairs: Array):
        self._design, self._pairs = design, pairs
        singles = [design((spin,)) for spin in range(num_spins)]
        self.lengths_s = np.array([single.length_s for single in singles])
        self.errors = np.array([single.error for single in singles])
        self._hashes = np.random.default_rng(0).integers(1, 2**56, num_spins)
        self.sets = np.zeros((1, num_spins), bool)
        self._rows = np.zeros((1, 2 + 2 * len(pairs)))
        self._keys = np.zeros(1, np.int64)
        self.add(np.eye(num_spins, dtype=bool))

    def worth(self, time_price: float) -> float:
        """The cost of a typical flip."""
        return float(time_price * self.lengths_s.mean() + self.errors.mean())

    def add(self, flips: Array) -> int:
        """Design the pulses that are new among these rows, and say how many those were."""
        new = np.unique(flips[~np.isin(flips @ self._hashes, self._keys)], axis=0)
        for spins in new:
            timing = self._design(tuple(np.flatnonzero(spins).tolist()))
            row = np.concatenate([[timing.length_s, timing.error], timing.before_s, timing.after_s])
            at = np.searchsorted(self._keys, spins @ self._hashes)
            self._keys = np.insert(self._keys, at, spins @ self._hashes)
            self._rows = np.insert(self._rows, at, row, axis=0)
            self.sets = np.insert(self.sets, at, spins, axis=0)
        return len(new)

    def look_up(self, flips: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Length, error, times before and after, and whether it is new; spins on the last axis."""
        keys = flips @ self._hashes
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        rows, new = self._rows[at], self._keys[at] != keys
        sets = flips[new]
        lengths_s = (sets * self.lengths_s).max(1, initial=0)[:, None]
        both = sets[:, self._pairs[:, 0]] & sets[:, self._pairs[:, 1]]
        half_s = np.where(both, BOTH_FLIPPED / 2, 0.5) * lengths_s
        rows[new] = np.hstack([lengths_s, sets @ self.errors[:, None], half_s, half_s])
        before_s, after_s = np.split(rows[..., 2:], 2, axis=-1)
        return rows[..., 0], rows[..., 1], before_s, after_s, new
