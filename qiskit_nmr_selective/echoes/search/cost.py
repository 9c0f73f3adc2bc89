"""What the search minimises. Every term is an infidelity, or a penalty that counts as one.

The cost of an echo train is

      the sum of its pulses' errors                                   1. pulse errors
    + new_pulse * (the number of its pulses not yet designed)         2. design work
    + sum over spins of flip[spin] * (the times that it is flipped)   3. flips
    + per_s * (its length)                                            4. time
    + sum over windows of weight[window] * (the residual angle)^2     5. residual angles

1. A pulse's error is what remains once its z and zz phases are tracked.
2. Designing a pulse takes compile time, so a pulse that exists is preferred to a new one.
3. Of two trains that are otherwise alike, the one that disturbs fewer spins is better.
4. Time stands for relaxation and drift. All the compilers share this penalty.
5. A window that closes with the residual r has the infidelity sin^2(r / 2), about r^2 / 4. So a
   weak coupling is left alone when refocusing it would cost more. A window that reaches beyond the
   horizon can still remove its residual, in the time t = r / rate. It is charged per_s t^2 / 2T,
   where T is the time that it has left, so a residual that fits easily into T is nearly free.

`CostModel` sets the coefficients for a molecule, and `Weights` holds them for some stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Mask, Reals
from ..exact.ordering import flip_costs
from ..stages.program import Stage

# 2. A new pulse costs one typical flip for every so many spins in the molecule, up to this share of
# a flip. A lower cost gives shorter schedules with more kinds of pulse, which compile more slowly.
_SPINS_PER_NEW_PULSE_COST, _MOST_NEW_PULSE_SHARE = 25, 0.4
# Once this many flips of several groups are designed, that cost rises by this power, up to this
# factor. That bounds the compile time.
_DESIGN_ALLOWANCE, _DESIGN_COST_POWER, _MAX_DESIGN_COST_FACTOR = 100, 4, 300

# 3. Each flipped spin costs this share of a typical flip: enough to decide close cases only.
_FLIPPED_SPIN_SHARE = 0.05
# In a circuit that is played as written, a flip outside its delays and coupling gates costs this
# much more. A hard pulse then stands alone, as its user expects.
_UNASKED_FLIP_COST = 1e-4

# 4. A delay that the user wrote should keep its length. This weight, per second, enforces that.
_DELAY_CONSTRAINT_WEIGHT = 2.0

# 5. Per square radian.
_CLOSING_WEIGHT = 0.25
_MOST_OPEN_WEIGHT = 0.2  # it stays below that, so that the windows which close come first
_LARGEST_SHORTFALL_RAD = 0.01  # by which a gate on a very weak coupling is cut short to save time
_LEAST_TIME_LEFT_IN_FLIPS = 2  # a window that goes on has room for one more echo at least


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The first axis is the stage."""

    new_pulse: Reals
    flip: Reals  # (stage, spin)
    per_s: Reals
    overrun: Reals  # is added to that, for the time beyond the stage's idle


@dataclass(frozen=True, kw_only=True)
class CostModel:
    """`flip_s` and `flip_error` are those of a typical flip of one group of equivalent spins."""

    time_penalty_per_s: float
    flip_s: float
    flip_error: float
    num_spins: int
    num_groups: int

    @property
    def typical_flip(self) -> float:
        """Terms 1 and 4 of one pulse. It is the unit of the other costs, and of the temperature."""
        return self.time_penalty_per_s * self.flip_s + self.flip_error

    def weights(self, stages: Sequence[Stage], designed: int, as_written: bool = False) -> Weights:
        """`designed` counts the flips that exist so far."""
        spins = self.num_spins
        used = max(0, designed - self.num_groups) / _DESIGN_ALLOWANCE
        factor = min(1 + used**_DESIGN_COST_POWER, _MAX_DESIGN_COST_FACTOR)
        share = min(spins / _SPINS_PER_NEW_PULSE_COST, _MOST_NEW_PULSE_SHARE)
        by_spin = np.array([flip_costs(spins, stage.idling_spins) ** 2 for stage in stages])
        in_delay = np.array([stage.in_delay for stage in stages])
        waits = np.array([bool(stage.waiting) for stage in stages])
        unasked = np.array([as_written and not stage.expected_s for stage in stages])
        return Weights(
            new_pulse=np.full(len(stages), share * factor * self.typical_flip),
            flip=_FLIPPED_SPIN_SHARE * self.typical_flip * by_spin
            + _UNASKED_FLIP_COST * unasked[:, None],
            per_s=np.where(in_delay & ~waits, _DELAY_CONSTRAINT_WEIGHT, self.time_penalty_per_s),
            overrun=_DELAY_CONSTRAINT_WEIGHT * waits,
        )

    def residual_weights(self, rates: Reals, angles: Reals, closes: Mask, later_s: Reals) -> Reals:
        """For each window. `later_s` is how far it reaches beyond the horizon, unless it closes."""
        penalty = self.time_penalty_per_s
        left_s = np.maximum(later_s, 0) + _LEAST_TIME_LEFT_IN_FLIPS * self.flip_s
        if_open = np.minimum(penalty / (2 * left_s * rates**2), _MOST_OPEN_WEIGHT)
        for_gates = (angles != 0) * penalty / (2 * abs(rates) * _LARGEST_SHORTFALL_RAD)
        return np.where(closes, np.maximum(_CLOSING_WEIGHT, for_gates), if_open)
