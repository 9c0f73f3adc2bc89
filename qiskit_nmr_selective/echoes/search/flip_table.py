"""The timings of flip pulses, looked up for many sets of spins at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Indices, Mask, Reals
from ...physics.couplings import PulseTiming, usual_coupling_s

# A set's key is the sum of its spins' random numbers. A hundred such numbers fit in an int64.
_KEY_BITS = 56


class FlipTimings(NamedTuple):
    """The leading axes are those of the request. An empty set has zero everywhere."""

    lengths_s: Reals
    errors: Reals
    before_s: Reals  # (..., pair)
    after_s: Reals
    undesigned: Mask  # where these values are estimates


class FlipTable:
    """Exact for the pulses designed so far, and estimated from single spins for any other set."""

    def __init__(
        self, design: Callable[[tuple[int, ...]], PulseTiming], num_spins: int, pairs: Indices
    ) -> None:
        self._design, self._pairs = design, pairs
        singles = [design((spin,)) for spin in range(num_spins)]
        self._single_lengths_s = np.array([single.length_s for single in singles])
        self._single_errors = np.array([single.error for single in singles])
        self.typical_length_s = float(self._single_lengths_s.mean())
        self.typical_error = float(self._single_errors.mean())
        self._spin_keys = np.random.default_rng(0).integers(1, 2**_KEY_BITS, num_spins)
        # One entry for each set, sorted by key. A row is length, error, times before, times after.
        self.sets: Mask = np.zeros((1, num_spins), bool)
        self._rows = np.zeros((1, 2 + 2 * len(pairs)))
        self._keys = np.zeros(1, np.int64)
        self.add(np.eye(num_spins, dtype=bool))

    def add(self, flips: Mask) -> int:
        """Design the pulses that are new in (pulse, spin), and say how many those were."""
        new = np.unique(flips[~np.isin(flips @ self._spin_keys, self._keys)], axis=0)
        for spins in new:
            timing = self._design(tuple(np.flatnonzero(spins).tolist()))
            row = np.concatenate([[timing.length_s, timing.error], timing.before_s, timing.after_s])
            key = spins @ self._spin_keys
            at = np.searchsorted(self._keys, key)
            self._keys = np.insert(self._keys, at, key)
            self._rows = np.insert(self._rows, at, row, axis=0)
            self.sets = np.insert(self.sets, at, spins, axis=0)
        return len(new)

    def look_up(self, flips: Mask) -> FlipTimings:
        """`flips` is (..., spin)."""
        keys = flips @ self._spin_keys
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        rows, undesigned = self._rows[at], self._keys[at] != keys
        rows[undesigned] = self._estimated_rows(flips[undesigned])
        before_s, after_s = np.split(rows[..., 2:], 2, axis=-1)
        return FlipTimings(rows[..., 0], rows[..., 1], before_s, after_s, undesigned)

    def _estimated_rows(self, sets: Mask) -> Reals:
        """As long as the longest of the spins' own pulses, and with all their errors."""
        lengths_s = (sets * self._single_lengths_s).max(1, initial=0)[:, None]
        half_s = usual_coupling_s(
            sets[:, self._pairs[:, 0]] & sets[:, self._pairs[:, 1]], lengths_s
        )
        return np.hstack([lengths_s, sets @ self._single_errors[:, None], half_s, half_s])
