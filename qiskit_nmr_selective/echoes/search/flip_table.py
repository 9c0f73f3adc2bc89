"""The timings of flip pulses, looked up for many sets of spins at once."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...basics.arrays import Indices, Mask, Reals
from ...numerics.couplings import PulseTiming
from .windows import term_times_s

# A set's key is the sum of its spins' random numbers. A hundred such numbers fit in an int64.
_KEY_BITS = 56
_FIRST_CAPACITY = 64
# Forecasts are forgotten past this many numbers. More saves making them again, and takes memory.
_MOST_ENTRIES = 4_000_000


class FlipSource(Protocol):
    def flip(self, spins: tuple[int, ...]) -> PulseTiming:
        """Design the pulse."""

    def forecast(self, sets: Mask) -> tuple[Reals, Reals, Reals]:
        """For (set, spin): each pulse's length, error, and (set, term) times on either side.

        The error is infinite for a set that cannot be one pulse.
        """


class FlipTimings(NamedTuple):
    """The first axis is the set. An empty set has zero everywhere."""

    lengths_s: Reals
    errors: Reals
    times_s: Reals  # (set, before or after, term)
    undesigned: Mask  # where these values are forecasts


class FlipTable:
    """Exact for the pulses designed so far, and a forecast for any other set.

    `arrays` is the table as the compiled loops take it.
    """

    def __init__(self, source: FlipSource, num_spins: int, num_terms: int) -> None:
        self._source = source
        self._spin_keys = np.random.default_rng(0).integers(1, 2**_KEY_BITS, num_spins)
        self.designed: Mask = np.zeros((0, num_spins), bool)
        self._timings = FlipTimings(
            np.zeros(_FIRST_CAPACITY),
            np.zeros(_FIRST_CAPACITY),
            np.zeros((_FIRST_CAPACITY, 2, num_terms)),
            np.zeros(_FIRST_CAPACITY, bool),
        )
        self._forget()

    def design(self, sets: Mask) -> int:
        """Design the pulses that are new in (set, spin), and say how many those were."""
        new = np.unique(sets[self.look_up(sets).undesigned], axis=0)
        self.designed = np.vstack([self.designed, new])
        self._record(new)
        return len(new)

    def look_up(self, sets: Mask) -> FlipTimings:
        """`sets` is (set, spin)."""
        at = self.forecast(sets)
        return FlipTimings._make(field[at] for field in self._timings)

    def forecast(self, sets: Mask) -> Indices:
        """Make an entry for each of these sets that has none. Returns the entries of all."""
        keys = sets.dot(self._spin_keys)
        places = self._keys.searchsorted(keys, "right") - 1
        (missing,) = (self._keys[places] != keys).nonzero()
        if not len(missing):
            return self._entries[places]
        if (len(self._keys) - len(self.designed)) * self._timings.times_s[0].size > _MOST_ENTRIES:
            self._forget()
            return self.forecast(sets)
        new, first = np.unique(keys[missing], return_index=True)
        at, places = len(self._keys) + np.arange(len(new)), self._keys.searchsorted(new)
        while at[-1] >= len(self._timings.errors):
            self._timings = FlipTimings._make(np.concatenate([f, f]) for f in self._timings)
        self._index(np.insert(self._keys, places, new), np.insert(self._entries, places, at))
        lengths_s, errors, times_s = self._source.forecast(sets[missing[first]])
        self._store(at, lengths_s, errors, times_s[:, None], True)
        return self._entries[self._keys.searchsorted(keys)]

    def _forget(self) -> None:
        """All but the empty set, whose key and entry are 0, and the designed pulses."""
        self._index(np.zeros(1, np.int64), np.zeros(1, np.int64))
        self._record(self.designed)

    def _index(self, keys: Indices, entries: Indices) -> None:
        self._keys, self._entries = keys, entries
        self.arrays = self._spin_keys, keys, entries, *self._timings

    def _record(self, sets: Mask) -> None:
        for spins, at in zip(sets, self.forecast(sets), strict=True):
            pulse = self._source.flip(tuple(np.flatnonzero(spins).tolist()))
            self._store(at, pulse.length_s, pulse.error, term_times_s(pulse), False)

    def _store(self, at: Indices | int, *values: ArrayLike) -> None:
        """In the order of `FlipTimings`."""
        for field, value in zip(self._timings, values, strict=True):
            field[at] = value
