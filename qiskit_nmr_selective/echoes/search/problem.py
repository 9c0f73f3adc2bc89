"""What the stages within the planner's horizon ask of their echo train."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import kernel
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
    times_s: Reals  # (event, before or after, window), with the least gap
    costs: Reals  # (event,), infinite for one that cannot be played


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
    def longest_delays_s(self) -> Reals:
        """(stage,): in a longer delay, some window turns by over half its period."""
        with np.errstate(divide="ignore"):
            return 1 / (2 * abs(self.rates) * self.modulo_pi / self.periods).max(1, initial=0)

    @cached_property
    def rules(self) -> tuple[Any, Any, Any]:
        """All this as the compiled loops take it: for the events, the signs and the delays."""
        loops, boundaries, weights = kernel.echo_trains, self.boundaries, self.weights
        events = loops.EventRules(
            terms=self.terms,
            boundary_times_s=boundaries.times_s,
            either_sign=boundaries.either_sign,
            in_phase=self.in_phase,
            protected=self.protected,
            precessing=(np.pi * _FRINGE_HZ) ** 2 * self.precessing,
            new_pulse=weights.new_pulse,
            flip=weights.flip,
            per_s=weights.per_s,
            gap_s=float(self.gap_s),
        )
        start = np.append(self.start_signs, 1.0)
        signs = loops.SignRules(self.rates, self.ends, boundaries.inverted, start, start.copy())
        idle_rates = self.rates[:-1, self.timed]
        delays = loops.DelayRules(
            wanted=self.wanted,
            periods=self.periods,
            mode_signs=self.mode_signs,
            allowed_modes=self.allowed_modes,
            idles=np.flatnonzero(self.timed),
            # Per unit of the idle's scaled angle.
            overrun_weights=weights.overrun[idle_rates.argmax(0)] / idle_rates.max(0),
        )
        return events, signs, delays

    def patterns(self, train: Train) -> Signs:
        """(row, spin): the signs during each row's delay."""
        changes = train.flips.copy()
        changes[train.is_boundary] ^= self.boundaries.inverted
        return np.where(np.logical_xor.accumulate(changes), -self.start_signs, self.start_signs)

    def window_signs(self, signs: Signs) -> Signs:
        """From (row, spin) to (row, window)."""
        with_reference = np.ones((len(signs), signs.shape[1] + 1))
        with_reference[:, :-1] = signs
        return with_reference.take(self.ends[:, 0], 1) * with_reference.take(self.ends[:, 1], 1)

    def signed_rates(self, train: Train) -> Reals:
        """(row, side, window): how fast it turns just before the event, and just after it."""
        signed = np.empty((len(train.flips), 2, len(self.wanted)))
        kernel.echo_trains.sign_rates(self.rules[1], train.flips, train.is_boundary, signed)
        return signed

    def events(self, flips: Mask, is_boundary: Mask, stages: Indices) -> Events:
        """`flips` is (event, spin). It may run through the rows of the other two several times."""
        events = Events(np.empty((len(flips), 2, len(self.wanted))), np.empty(len(flips)))
        rows = flips, is_boundary, stages
        while not kernel.echo_trains.time_events(self.rules[0], self.table.arrays, *rows, *events):
            self.table.forecast(flips)
        return events

    def weighted(self, weights: Reals) -> Problem:
        """With each window's weight multiplied."""
        scales = np.sqrt(weights)
        return replace(
            self,
            wanted=self.wanted * scales,
            periods=self.periods * scales,
            rates=self.rates * scales,
        )
