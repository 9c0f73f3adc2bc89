"""What the search minimises. Every term is an infidelity, or is priced as one.

The cost of an echo train is

      sum over pulses of its error                                    1. pulse errors
    + new_pulse * (the number of its pulses not yet designed)         2. design work
    + sum over spins of flip[spin] * (the times that it is flipped)   3. flips
    + second * (its length)                                           4. time
    + sum over pairs of miss[pair] * (the angle missed)^2             5. missed angles

1. A pulse's error is what remains once its z and zz phases are tracked.
2. Designing a pulse takes compile time, so a new set of spins must earn its place.
3. Of two trains that are otherwise alike, the one that disturbs fewer spins is better.
4. Time stands for relaxation and drift, which the search does not model.
5. A due pair that misses its angle by m has the infidelity sin^2(m / 2), about m^2 / 4. So a weak
   coupling is left alone when refocusing it would cost more. Any other pair can still make up its
   miss, in the time t = m / (pi J), and pays second * t^2 / (2 room) for that. `room` is what
   remains of its window: a miss that fits well into it is nearly free.

`Prices` holds the coefficients, `stage_prices` sets them, and `train_costs` is the sum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Mask, Reals
from ..exact.ordering import flip_costs
from ..stages.program import Stage
from .flip_table import FlipTable, FlipTimings

# 2. A new pulse costs one typical flip for every so many spins in the molecule. Raising this
# gives shorter schedules with more kinds of pulse, which compile more slowly.
_SPINS_PER_NEW_PULSE_PRICE = 25
# A design's work grows as the square of the spins. Once this much is spent (pulses times spins
# squared), the price climbs by this power, up to this factor. That bounds the compile time.
_DESIGN_ALLOWANCE = 3000
_DESIGN_PRICE_POWER = 4
_MAX_DESIGN_PRICE_FACTOR = 300

# 3. Each flipped spin costs this share of a typical flip: enough to decide close cases only.
_FLIPPED_SPIN_SHARE = 0.05

# 4. The time of one typical CZ is worth the error of this many flips, within these bounds. So where
# pulses are clean, time is spent on errors of their small size. Higher values give shorter
# schedules of lower fidelity.
_FLIP_ERRORS_PER_CZ_TIME = 20
_LEAST_CZ_TIME_PRICE = 2e-5
_MOST_CZ_TIME_PRICE = 3e-4
_MOST_STAGE_TIME_PRICE = 3e-4  # a long stage is never cut short at a greater loss than this
_NO_TIME_S = 1e-12

# 5. Per square radian.
_DUE_MISS_PRICE = 0.25
_MOST_LATER_MISS_PRICE = 0.2  # stays below that, so that due pairs come first
_LEAST_ROOM_IN_FLIPS = 2  # a window that goes on has room for one more echo at least


@dataclass(frozen=True, kw_only=True)
class Prices:
    new_pulse: float
    flip: Reals  # (spin,)
    second: float
    miss: Reals  # (pair,); 0 where the angle does not matter
    pulse_weight: float = 1.0  # scales terms 1 to 3; the search lowers it to leave a local minimum


def train_costs(
    prices: Prices, flips: Mask, timings: FlipTimings, lengths_s: Reals, misses: Reals
) -> Reals:
    """One cost for each train. `flips` is (train, pulse, spin), and `misses` (train, pair)."""
    pulse_errors = timings.errors.sum(1)
    design_work = prices.new_pulse * timings.undesigned.sum(1)
    flipped_spins = flips.sum(1) @ prices.flip
    time = prices.second * lengths_s
    missed_angles = misses**2 @ prices.miss
    return prices.pulse_weight * (pulse_errors + design_work + flipped_spins) + time + missed_angles


def time_price(cz_s: float, flip_error: float) -> float:
    """The price of a second in a molecule with this typical CZ time and flip."""
    price = np.clip(
        _FLIP_ERRORS_PER_CZ_TIME * flip_error, _LEAST_CZ_TIME_PRICE, _MOST_CZ_TIME_PRICE
    )
    return float(price) / cz_s


def highest_time_price(cz_s: float) -> float:
    """The price of a second before the errors of the flips are known."""
    return _MOST_CZ_TIME_PRICE / cz_s


def typical_flip_cost(table: FlipTable, second_price: float) -> float:
    """Terms 1 and 4 of one pulse: the yardstick for other prices, and for what is worth trying."""
    return second_price * table.typical_length_s + table.typical_error


def stage_prices(
    stage: Stage, rates: Reals, ignored: Mask, table: FlipTable, second_price: float
) -> Prices:
    """`rates` is each pair's pi J, and `ignored` marks those whose angle does not matter."""
    num_spins = table.sets.shape[1]
    typical_flip = typical_flip_cost(table, second_price)

    spent = (len(table.sets) - num_spins) * num_spins**2 / _DESIGN_ALLOWANCE
    scarcity = min(1 + spent**_DESIGN_PRICE_POWER, _MAX_DESIGN_PRICE_FACTOR)
    second = min(second_price, _MOST_STAGE_TIME_PRICE / (stage.expected_s + _NO_TIME_S))
    room_s = stage.slack_s + _LEAST_ROOM_IN_FLIPS * table.typical_length_s
    later_miss = np.minimum(second / (2 * room_s * rates**2), _MOST_LATER_MISS_PRICE)
    return Prices(
        new_pulse=typical_flip * num_spins / _SPINS_PER_NEW_PULSE_PRICE * scarcity,
        flip=_FLIPPED_SPIN_SHARE * typical_flip * flip_costs(num_spins, stage.idling_spins) ** 2,
        second=second,
        miss=np.where(stage.due, _DUE_MISS_PRICE, later_miss) * ~ignored,
    )
