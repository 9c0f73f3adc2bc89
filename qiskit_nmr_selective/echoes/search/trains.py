"""Echo trains, held many at a time.

A train is a row of flip pulses with a delay before, between and after them. Its `flips` are
(row, spin). Row 0 is no pulse: it marks the spins that start with the other sign. Row i is the
i-th pulse, and delay i follows it. Empty rows pad a train to the length of its batch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...basics.arrays import Indices, Mask, Reals, Signs
from .problem import StageProblem

# Where a barrier demands other signs, the chance that a spin which may start flipped does so.
_START_FLIPPED_SHARE = 0.5
# Failing that, each pulse draws a number below 1 and the highest takes the extra flips. A new pulse
# at the end draws one below this, so it is seldom chosen over a pulse that is there anyway.
_NEW_PULSE_ODDS = 0.5
_LEAST_ODDS = 1e-9


class Drafts(NamedTuple):
    """Trains whose delays are still to be found."""

    flips: Mask  # (train, row, spin)
    # (train, pair): about what the delays should add to each angle. Angles pi apart serve alike,
    # and this picks one of them.
    delay_angles: Reals


class Trains(NamedTuple):
    """Scored trains."""

    flips: Mask
    delay_angles: Reals
    delays_s: Reals  # (train, row)
    misses: Reals  # (train, pair): wanted angle less reached angle
    costs: Reals  # (train,)

    @property
    def drafts(self) -> Drafts:
        return Drafts(self.flips, self.delay_angles)

    def take(self, which: Indices | Mask) -> Trains:
        return Trains._make(field[which] for field in self)


def patterns_of(flips: Mask, start_signs: Signs) -> Signs:
    """The spins' signs during each delay, (..., row, spin)."""
    return np.where(np.logical_xor.accumulate(flips, axis=-2), -start_signs, start_signs)


def pulse_counts(flips: Mask) -> Indices:
    """The number of pulses in each train."""
    return np.asarray(flips[:, 1:].any(2)).sum(1)


def compact(problem: StageProblem, flips: Mask) -> Mask:
    """Split each pulse by group, and move the empty rows to the end."""
    split = (flips[:, 1:, None] & problem.groups).reshape(len(flips), -1, flips.shape[2])
    flips = np.concatenate([flips[:, :1], split], axis=1)
    empty = np.asarray(~flips.any(2))
    empty[:, 0] = False
    order = np.argsort(empty, axis=1, kind="stable")[:, : (~empty).sum(1).max()]
    return flips[np.arange(len(flips))[:, None], order]


def meet_final_signs(problem: StageProblem, flips: Mask, rng: np.random.Generator) -> None:
    """Add flips, in place, so that each train ends as demanded. Its last row must be empty."""
    if not problem.final_signs.any():
        return
    count = len(flips)
    last_signs = np.where(flips.sum(1) % 2, -problem.start_signs, problem.start_signs)
    wrong = last_signs * problem.final_signs < 0
    at_start = wrong & problem.either_sign & (rng.random((count, 1)) < _START_FLIPPED_SHARE)
    flips[:, 0] ^= at_start
    odds = rng.random(flips.shape[:2]) * flips.any(2)
    odds[:, 0], odds[:, -1] = 0, _NEW_PULSE_ODDS * rng.random(count) + _LEAST_ODDS
    flips[np.arange(count), odds.argmax(1)] ^= wrong ^ at_start
