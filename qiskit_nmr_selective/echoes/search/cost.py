"""What the search minimises. Every term is an infidelity, or is priced as one.

The cost of an echo train is

      sum over pulses of its error                                    1. pulse errors
    + new_pulse * (the number of its pulses not yet designed)         2. design work
    + sum over spins of flip[spin] * (the times that it is flipped)   3. flips
    + second * (its length)                                           4. time
    + sum over windows of miss[window] * (the angle missed)^2         5. missed angles

1. A pulse's error is what remains once its z and zz phases are tracked.
2. Designing a pulse takes compile time, so a new set of spins must earn its place.
3. Of two trains that are otherwise alike, the one that disturbs fewer spins is better.
4. Time stands for relaxation and drift, which the search does not model.
5. A window that closes with the miss m has the infidelity sin^2(m / 2), about m^2 / 4. So a weak
   coupling is left alone when refocusing it would cost more. A window that reaches beyond the
   horizon can still make up its miss, in the time t = m / rate, and pays second * t^2 / (2 room)
   for that. `room` is what remains of it: a miss that fits well into it is nearly free. One that
   just fills it costs a bounded number of flips, however long the room.

`Tariff` sets the coefficients for a molecule, and `Prices` holds them for one horizon.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Indices, Mask, Reals
from ..exact.ordering import flip_costs
from ..stages.program import Stage
from .flip_table import FlipTimings

# 2. A new pulse costs one typical flip for every so many spins in the molecule, up to this share of
# a flip. A lower price gives shorter schedules with more kinds of pulse, which compile more slowly.
_SPINS_PER_NEW_PULSE_PRICE, _MOST_NEW_PULSE_SHARE = 25, 0.4
# Once this many flips of several lines are designed, the price climbs by this power, up to this
# factor. That bounds the compile time.
_DESIGN_ALLOWANCE = 100
_DESIGN_PRICE_POWER = 4
_MAX_DESIGN_PRICE_FACTOR = 300

# 3. Each flipped spin costs this share of a typical flip: enough to decide close cases only.
# Outside the delays and coupling gates of a circuit that is played as written, an echo must gain
# twice this much. That leaves a hard pulse by itself, as its user expects.
_UNASKED_FLIP_PRICE = 1e-4
_FLIPPED_SPIN_SHARE = 0.05

# 4. The time of one typical CZ is worth the error of this many flips for each line, within these
# bounds. So where pulses are clean, time is spent on errors of their small size. Higher values give
# shorter schedules of lower fidelity.
_FLIP_ERRORS_PER_CZ_TIME_AND_LINE = 7
_LEAST_CZ_TIME_PRICE = 2e-5
_MOST_CZ_TIME_PRICE_PER_LINE = 1.4e-4
_MOST_LINES_PRICED = 8  # beyond this, a dearer second mostly buys misses, which add up as well
_LONGEST_PRICED_STAGE_IN_CZ = 4  # a longer stage is never cut short at a greater loss than this one
_ECHOED_TIME_FACTOR = 1.05  # stands for the quick flips around a delay's inverted part
_DELAY_SECOND_PRICE = 2.0  # stretching a written delay is a last resort; other pairs can wait

# 5. Per square radian.
_DUE_MISS_PRICE = 0.25
_MOST_LATER_MISS_PRICE = 0.2  # stays below that, so that due windows come first
# A lower bound here saves flips on spins far from the action, and leaves more for the end.
_MOST_FILLING_IN_FLIPS = 30
_LEAST_ROOM_IN_FLIPS = 2  # a window that goes on has room for one more echo at least


@dataclass(frozen=True, kw_only=True)
class Prices:
    """The first axis is the stage."""

    new_pulse: Reals
    flip: Reals  # (stage, spin)
    second: Reals
    overrun: Reals  # per second beyond the stage's idle, on top of that

    def of_pulses(self, pulses: FlipTimings, flips: Mask, stages: Indices, gaps_s: Reals) -> Reals:
        """`flips` is (..., row, spin), and `stages` runs over the rows."""
        design_work = self.new_pulse[stages] * pulses.undesigned
        flipped_spins = (flips * self.flip[stages]).sum(-1)
        time = self.second[stages] * (pulses.lengths_s + gaps_s)
        return pulses.errors + design_work + flipped_spins + time

    def of_delays(self, stages: Indices, ways: Indices) -> Reals:
        """Per second."""
        return self.second[stages] * np.where(ways, _ECHOED_TIME_FACTOR, 1)


@dataclass(frozen=True, kw_only=True)
class Tariff:
    """From a molecule's typical CZ and its typical flip of one line."""

    cz_s: float
    flip_s: float
    flip_error: float
    num_spins: int
    num_lines: int

    @property
    def second(self) -> float:
        per_line = min(
            _FLIP_ERRORS_PER_CZ_TIME_AND_LINE * self.flip_error, _MOST_CZ_TIME_PRICE_PER_LINE
        )
        price = min(self.num_lines, _MOST_LINES_PRICED) * per_line
        return max(price, _LEAST_CZ_TIME_PRICE) / self.cz_s

    @property
    def typical_flip(self) -> float:
        """Terms 1 and 4 of one pulse: the yardstick for other prices, and for the search's heat."""
        return self.second * self.flip_s + self.flip_error

    def prices(self, stages: Sequence[Stage], designed: int, as_written: bool = False) -> Prices:
        """`designed` counts the flips that exist so far."""
        spins = self.num_spins
        spent = max(0, designed - self.num_lines) / _DESIGN_ALLOWANCE
        scarcity = min(1 + spent**_DESIGN_PRICE_POWER, _MAX_DESIGN_PRICE_FACTOR)
        share = min(spins / _SPINS_PER_NEW_PULSE_PRICE, _MOST_NEW_PULSE_SHARE)
        reluctance = np.array([flip_costs(spins, stage.idling_spins) ** 2 for stage in stages])
        lengths_in_cz = np.array([stage.expected_s for stage in stages]) / self.cz_s
        second = self.second / np.maximum(1, lengths_in_cz / _LONGEST_PRICED_STAGE_IN_CZ)
        in_delay = np.array([stage.in_delay for stage in stages])
        waits = np.array([bool(stage.waiting) for stage in stages])
        beside = np.array([as_written and not stage.expected_s for stage in stages])
        return Prices(
            new_pulse=np.full(len(stages), share * scarcity * self.typical_flip),
            flip=_FLIPPED_SPIN_SHARE * self.typical_flip * reluctance
            + _UNASKED_FLIP_PRICE * beside[:, None],
            second=np.maximum(second, _DELAY_SECOND_PRICE * (in_delay & ~waits)),
            overrun=_DELAY_SECOND_PRICE * waits,
        )

    def miss_prices(self, rates: Reals, closes: Mask, later_s: Reals) -> Reals:
        """For each window. `later_s` is how far it reaches beyond the horizon, unless it closes."""
        room_s = np.maximum(later_s, 0) + _LEAST_ROOM_IN_FLIPS * self.flip_s
        filling = np.minimum(self.second * room_s / 2, _MOST_FILLING_IN_FLIPS * self.typical_flip)
        later = np.minimum(filling / (room_s * rates) ** 2, _MOST_LATER_MISS_PRICE)
        return np.where(closes, _DUE_MISS_PRICE, later)
