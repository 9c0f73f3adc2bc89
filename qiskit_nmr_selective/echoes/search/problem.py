"""What the stages within the planner's horizon ask of their echo train."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Indices, Mask, Reals, Signs
from .cost import Weights
from .flip_table import FlipTable
from .trains import Train

# A flip may drive a waiting spin off resonance, or decouple it, and so halt its precession. That
# costs the infidelity that the lost time would cause at this offset, a usual Ramsey fringe's.
_FRINGE_HZ = 10.0


class Boundaries(NamedTuple):
    """The first axis is the boundary. Stage s lies between the boundaries s and s + 1."""

    times_s: Reals  # (boundary, before or after, term), with the least gap
    inverted: Mask  # (boundary, spin): the rotation as planned changes this spin's sign
    either_sign: Mask  # it could as well leave these with the other sign
    locked: Mask  # a barrier demands the signs that these spins have


class Events(NamedTuple):
    """The leading axes are those of the flips."""

    before_s: Reals  # (..., window)
    after_s: Reals  # with the least gap
    costs: Reals  # infinite for an event that cannot be played


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Angles are scaled here, so that the square of a window's residual is its cost."""

    # These run over the windows that the horizon meets.
    windows: Indices  # among all those of the program
    terms: Indices
    ends: Indices  # (window, 2)
    wanted: Reals
    periods: Reals  # angles this far apart are equivalent
    modulo_pi: Mask  # the others have a period that is never reached
    closes: Mask  # within the horizon
    timed: Mask  # an idle's length, which may exceed what is wanted
    # (stage, window), and 0 outside the window. There is a row for the stage after the horizon, and
    # then one for the stage before it.
    rates: Reals

    start_signs: Signs  # (spin,), before the first boundary
    boundaries: Boundaries
    in_phase: Mask  # (stage, spin): these spins flip all together or not at all
    protected: Mask  # (stage, spin): these never flip
    precessing: Mask  # (stage, spin): those of them that wait, and so must go on precessing
    mode_signs: Signs  # (mode, window): what that mode of a delay does to each rate
    allowed_modes: Mask  # (stage, mode); none is allowed after the horizon
    table: FlipTable
    gap_s: float
    weights: Weights

    @cached_property
    def overrun_weights(self) -> Reals:
        """For each timed window, the weight of exceeding it, per unit of its scaled angle."""
        rates = self.rates[:-1, self.timed]
        return np.asarray(self.weights.overrun[rates.argmax(0)] / rates.max(0))

    def patterns(self, train: Train) -> Signs:
        """(row, spin): the signs during each row's delay."""
        changes = train.flips.copy()
        changes[train.is_boundary] ^= self.boundaries.inverted
        return np.where(np.logical_xor.accumulate(changes), -self.start_signs, self.start_signs)

    def window_signs(self, signs: Signs) -> Signs:
        """From (row, spin) to (row, window)."""
        with_reference = np.ones((len(signs), signs.shape[1] + 1))
        with_reference[:, :-1] = signs
        return with_reference[:, self.ends[:, 0]] * with_reference[:, self.ends[:, 1]]

    def signed_rates(self, train: Train) -> tuple[Reals, Reals]:
        """(row, window): how fast each window turns just before each event, and just after it."""
        stages = train.stages
        signs = self.window_signs(np.vstack([self.start_signs, self.patterns(train)]))
        return self.rates[stages - train.is_boundary] * signs[:-1], self.rates[stages] * signs[1:]

    def events(self, flips: Mask, is_boundary: Mask, stages: Indices) -> Events:
        """`flips` is (..., row, spin), and the other two run over the rows."""
        pulses = self.table.look_up(flips & ~is_boundary[:, None])
        played = pulses.lengths_s > 0
        costs = self.weights.of_pulses(pulses, flips, stages, self.gap_s * played)
        times_s, at = pulses.times_s, stages[is_boundary]
        times_s[..., is_boundary, :, :] = self.boundaries.times_s[at]
        forbidden = (flips[..., is_boundary, :] & ~self.boundaries.either_sign[at]).any(-1)
        costs[..., is_boundary] += np.where(forbidden, np.inf, 0)
        if self.in_phase.any():
            together = self.in_phase[stages]
            costs[(flips & together).any(-1) & (~flips & together).any(-1)] = np.inf
        if self.protected.any():
            costs[(flips & self.protected[stages]).any(-1)] = np.inf
            offsets_s = times_s[..., -1 - flips.shape[-1] : -1].sum(-2)  # see `windows.ZTerms`
            lost_s = (pulses.lengths_s[..., None] - offsets_s) * self.precessing[stages]
            costs += ((np.pi * _FRINGE_HZ * lost_s) ** 2).sum(-1) * played
        before_s, after_s = times_s[..., 0, self.terms], times_s[..., 1, self.terms]
        if self.gap_s:
            after_s += self.gap_s * played[..., None]
        return Events(before_s, after_s, costs)

    def nearest(self, angles: Reals) -> Reals:
        """The equivalent angles that are nearest to zero."""
        return angles - self.periods * np.round(angles / self.periods)

    def weighted(self, weights: Reals) -> Problem:
        """With each window's weight multiplied."""
        scales = np.sqrt(weights)
        return replace(
            self,
            wanted=self.wanted * scales,
            periods=self.periods * scales,
            rates=self.rates * scales,
        )
