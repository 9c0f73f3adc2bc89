"""The loops that score an echo train. `echoes/search/` explains the arrays, by the same names."""

from typing import NamedTuple

import numpy as np

from ..basics.arrays import Indices, Mask, Reals, Signs
from .cache import compiled, inlined
from .nonnegative import minimise

Rows = tuple[Mask, Mask, Reals]  # the fields of a `Train`
# Of a `FlipTable`: the spins' keys, the sets' keys in rising order, their entries, and the timings.
Table = tuple[Indices, Indices, Indices, Reals, Reals, Reals, Mask]


class EventRules(NamedTuple):
    """From a `Problem`, its `Boundaries` and its `Weights`."""

    terms: Indices
    boundary_times_s: Reals
    either_sign: Mask
    in_phase: Mask
    protected: Mask
    precessing: Reals  # (stage, spin): the cost of the square of the time that it loses
    new_pulse: Reals
    flip: Reals
    per_s: Reals
    gap_s: float


class SignRules(NamedTuple):
    rates: Reals
    ends: Indices
    inverted: Mask
    start_signs: Signs  # with the reference spin
    signs: Signs  # room for as many


class DelayRules(NamedTuple):
    wanted: Reals
    periods: Reals
    mode_signs: Signs
    allowed_modes: Mask
    idles: Indices
    overrun_weights: Reals


class Room(NamedTuple):
    """For the steps of `score_train`. An unknown is a delay, or the overrun of an idle."""

    stages: Indices  # (row,)
    costs: Reals  # (row,)
    times_s: Reals  # (row, 2, window)
    signed: Reals  # (row, 2, window)
    rates: Reals  # (unknown, window): A of `scoring`
    prices: Reals  # (unknown,): p
    found: Reals  # (unknown,): t
    needed: Reals  # (window,): b
    free: Indices  # these two are for `minimise`
    factor: Reals


@compiled
def time_events(
    rules: EventRules,
    table: Table,
    flips: Mask,
    is_boundary: Mask,
    stages: Indices,
    times_s: Reals,
    costs: Reals,
) -> bool:
    """Fills `times_s` (event, before or after, window) and `costs` (event,).

    The events run through the rows of `is_boundary` and `stages`, once or several times. False if
    the table lacks a pulse.
    """
    lengths_s, errors, pulse_times_s, undesigned = table[3:]
    spins = flips.shape[1]
    for event in range(len(flips)):
        row = event % len(is_boundary)
        stage, at_boundary = stages[row], is_boundary[row]
        entry = 0 if at_boundary else _entry(table, flips[event])
        if entry < 0:
            return False
        source = rules.boundary_times_s[stage] if at_boundary else pulse_times_s[entry]
        gap_s = rules.gap_s if lengths_s[entry] else 0.0
        for window in range(len(rules.terms)):
            term = np.uintp(rules.terms[window])
            times_s[event, 0, window] = source[0, term]
            times_s[event, 1, window] = source[1, term] + gap_s

        cost = errors[entry] + rules.per_s[stage] * (lengths_s[entry] + gap_s)
        cost += rules.new_pulse[stage] if undesigned[entry] else 0.0
        some_in_phase = others_in_phase = forbidden = False
        for spin in range(spins):
            if flips[event, spin]:
                cost += rules.flip[stage, spin]
                some_in_phase |= rules.in_phase[stage, spin]
                forbidden |= rules.protected[stage, spin]
                forbidden |= at_boundary & (not rules.either_sign[stage, spin])
            else:
                others_in_phase |= rules.in_phase[stage, spin]
            if rules.precessing[stage, spin]:
                offset = spin - spins - 1  # its term, counted from the end
                kept_s = pulse_times_s[entry, 0, offset] + pulse_times_s[entry, 1, offset]
                cost += rules.precessing[stage, spin] * (lengths_s[entry] - kept_s) ** 2
        costs[event] = np.inf if forbidden or (some_in_phase and others_in_phase) else cost
    return True


@inlined
def _entry(table: Table, spins: Mask) -> int:
    """By bisection; -1 if there is none."""
    (spin_keys, keys, entries), key = table[:3], 0
    for spin in range(len(spins)):
        key += spin_keys[spin] * spins[spin]
    low, high = 0, len(keys)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if keys[middle] <= key else (low, middle)
    return entries[low] if keys[low] == key else -1


@compiled
def sign_rates(rules: SignRules, flips: Mask, is_boundary: Mask, signed: Reals) -> None:
    """Fills `signed` (row, entering or leaving, window)."""
    signs, ends, stage = rules.signs, rules.ends, -1
    for spin in range(len(signs)):
        signs[spin] = rules.start_signs[spin]
    for row in range(len(flips)):
        for window in range(len(ends)):
            if row:
                signed[row, 0, window] = signed[row - 1, 1, window]
            else:
                sign = signs[ends[window, 0]] * signs[ends[window, 1]]
                signed[row, 0, window] = rules.rates[stage, window] * sign
        stage += is_boundary[row]
        for spin in range(flips.shape[1]):
            if flips[row, spin] != (is_boundary[row] & rules.inverted[stage, spin]):
                signs[spin] = -signs[spin]
        for window in range(len(ends)):
            sign = signs[np.uintp(ends[window, 0])] * signs[np.uintp(ends[window, 1])]
            signed[row, 1, window] = rules.rates[stage, window] * sign


@compiled
def score_train(
    rules: tuple[EventRules, SignRules, DelayRules],
    table: Table,
    room: Room,
    train: Rows,
    branches: Reals,
    delays_s: Reals,
    residuals: Reals,
) -> float:
    """The cost, or -1 if the table lacks a pulse. Fills `delays_s`, from zeros, and the last."""
    (events, signs, delays), (flips, is_boundary, start_s) = rules, train
    stage = -1
    for row in range(len(flips)):
        room.stages[row] = stage = stage + is_boundary[row]
    if not time_events(events, table, flips, is_boundary, room.stages, room.times_s, room.costs):
        return -1.0
    sign_rates(signs, flips, is_boundary, room.signed)
    count = _pose_delays(delays, events.per_s, room, start_s, branches, residuals)
    unknowns = room.found[: count + len(delays.idles)]
    minimise(room.rates, room.needed, room.prices, unknowns, residuals, room.free, room.factor)

    cost, unknown = 0.0, 0
    for row in range(len(flips)):
        cost += room.costs[row]
        for mode in range(start_s.shape[1]):
            if delays.allowed_modes[room.stages[row], mode]:
                delays_s[row, mode] = unknowns[unknown]
                cost += room.prices[unknown] * unknowns[unknown]
                unknown += 1
    for idle in range(len(delays.idles)):
        beyond = residuals[delays.idles[idle]] + unknowns[count + idle]
        cost += delays.overrun_weights[idle] * max(beyond, 0.0)
        residuals[delays.idles[idle]] = min(beyond, 0.0)
    for window in range(len(residuals)):
        residuals[window] -= whole_periods(residuals[window], delays.periods[window])
        cost += residuals[window] ** 2
    return cost


@inlined
def _pose_delays(
    rules: DelayRules, per_s: Reals, room: Room, start_s: Reals, branches: Reals, reached: Reals
) -> int:
    """Fills A, b, p and the first t. Returns the number of delays, which the overruns follow."""
    needed, signed, times_s, count = room.needed, room.signed, room.times_s, 0
    for window in range(len(needed)):
        needed[window], reached[window] = rules.wanted[window], 0.0
    for row in range(len(start_s)):
        for window in range(len(needed)):
            before = signed[row, 0, window] * times_s[row, 0, window]
            needed[window] -= before + signed[row, 1, window] * times_s[row, 1, window]
        for mode in range(start_s.shape[1]):
            if rules.allowed_modes[room.stages[row], mode]:
                room.found[count] = delay_s = start_s[row, mode]
                room.prices[count] = per_s[room.stages[row]]
                for window in range(len(needed)):
                    rate = signed[row, 1, window] * rules.mode_signs[mode, window]
                    room.rates[count, window] = rate
                    reached[window] += rate * delay_s
                count += 1
    for window in range(len(needed)):
        needed[window] += whole_periods(reached[window] - needed[window], rules.periods[window])
        needed[window] += branches[window]
    for idle in range(len(rules.idles)):
        own = rules.idles[idle]
        for window in range(len(needed)):
            room.rates[count + idle, window] = -1.0 if window == own else 0.0
        room.found[count + idle] = max(reached[own] - needed[own], 0.0)
        room.prices[count + idle] = rules.overrun_weights[idle]
    return count


@inlined
def whole_periods(angle: float, period: float) -> float:
    """Less these, it is the equivalent angle that is nearest to zero."""
    return period * np.rint(angle / period)
