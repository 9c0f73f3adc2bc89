"""The loops of the echo search. `echoes/search/` explains the arrays, under the same names."""

from typing import NamedTuple

import numpy as np

from ..basics.arrays import Indices, Mask, Reals, Signs
from .cache import compiled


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


@compiled
def time_events(
    rules: EventRules,
    table: tuple[Reals, Reals, Reals, Mask],
    entries: Indices,
    flips: Mask,
    is_boundary: Mask,
    stages: Indices,
    times_s: Reals,
    costs: Reals,
) -> None:
    """Fills `times_s` (event, before or after, window) and `costs` (event,).

    The events run through the rows of `is_boundary` and `stages`, once or several times.
    """
    lengths_s, errors, pulse_times_s, undesigned = table
    spins = flips.shape[1]
    for event in range(len(flips)):
        stage, at_boundary = stages[event % len(stages)], is_boundary[event % len(stages)]
        entry = 0 if at_boundary else entries[event]
        source, at = (rules.boundary_times_s, stage) if at_boundary else (pulse_times_s, entry)
        gap_s = rules.gap_s if lengths_s[entry] else 0.0
        for window in range(len(rules.terms)):
            term = np.uintp(rules.terms[window])
            times_s[event, 0, window] = source[at, 0, term]
            times_s[event, 1, window] = source[at, 1, term] + gap_s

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


@compiled
def sign_rates(
    rates: Reals,
    ends: Indices,
    inverted: Mask,
    flips: Mask,
    is_boundary: Mask,
    signs: Signs,
    signed: Reals,
) -> None:
    """Fills `signed` (row, entering or leaving, window). `signs` go from the start to the end."""
    stage = -1
    for row in range(len(flips)):
        for side in range(2):
            if side:
                stage += is_boundary[row]
                for spin in range(flips.shape[1]):
                    if flips[row, spin] != (is_boundary[row] & inverted[stage, spin]):
                        signs[spin] = -signs[spin]
            for window in range(len(ends)):
                sign = signs[np.uintp(ends[window, 0])] * signs[np.uintp(ends[window, 1])]
                signed[row, side, window] = rates[stage, window] * sign


@compiled
def pose_delays(
    signed: Reals,
    times_s: Reals,
    places: Indices,
    delays_s: Reals,
    mode_signs: Signs,
    wanted: Reals,
    periods: Reals,
    delay_rates: Reals,
    needed: Reals,
) -> None:
    """Fills A and b of `scoring`. `places` is (row or mode, delay)."""
    windows = len(wanted)
    for window in range(windows):
        needed[window] = wanted[window]
    for row in range(len(signed)):
        for window in range(windows):
            needed[window] -= signed[row, 0, window] * times_s[row, 0, window]
            needed[window] -= signed[row, 1, window] * times_s[row, 1, window]
    reached = delay_rates[-1]  # a spare row
    for delay in range(len(delays_s)):
        row, mode, delay_s = places[0, delay], places[1, delay], delays_s[delay]
        for window in range(windows):
            rate = signed[row, 1, window] * mode_signs[mode, window]
            delay_rates[delay, window] = rate
            reached[window] += rate * delay_s
    for window in range(windows):
        turns = np.rint((needed[window] - reached[window]) / periods[window])
        needed[window] -= periods[window] * turns


@compiled
def move_angles(
    signed: Reals,
    evolution: Reals,
    sites: Indices,
    set_signs: Signs,
    times_s: Reals,
    changes: Reals,
) -> None:
    """Fills `changes` (part, set, site, window); see `Neighbourhood` for the parts.

    `evolution` is (site, kind, window): the angles in the site's pulse and in its delay, and twice
    those up to the pulse's start and to its end. `times_s` are those of the toggled events.
    """
    for which in range(len(set_signs)):
        for place in range(len(sites)):
            site, event = sites[place], which * len(sites) + place
            for window in range(set_signs.shape[1]):
                sign = set_signs[which, window]
                backwards = (1 - sign) / 2
                before = times_s[event, 0, window] * signed[site, 0, window]
                after = times_s[event, 1, window] * signed[site, 1, window]
                in_pulse = evolution[site, 0, window]
                to_middle = backwards * evolution[site, 1, window]
                opening = before + sign * after - in_pulse + backwards * evolution[site, 3, window]
                closing = sign * before + after - in_pulse - backwards * evolution[site, 2, window]
                changes[0, which, place, window] = opening + to_middle
                changes[1, which, place, window] = closing - to_middle
                changes[2, which, place, window] = opening + closing - to_middle


@compiled
def toggle(
    old: tuple[Mask, Mask, Reals], spins: Mask, first: int, last: int, new: tuple[Mask, Mask, Reals]
) -> int:
    """Applies a `Move` to a train. The new one has two more rows, and starts as zeros.

    Returns how many of its rows are in use. A pulse that flips nothing gets none.
    """
    (flips, is_boundary, delays_s), count = old, 0
    for row in range(len(flips)):
        at_event, in_delay = 2 * row, 2 * row + 1
        is_split = in_delay in (first, last) and row < len(flips) - 1
        # The row's own event; a new pulse at the start of its delay; and one in the middle.
        for part in range(3 if is_split else 1):
            is_toggled = (at_event in (first, last), first == last, True)[part]
            is_played = new[1][count] = is_boundary[row] and not part
            for spin in range(len(spins)):
                new[0][count, spin] = (flips[row, spin] and not part) != (is_toggled & spins[spin])
                is_played |= new[0][count, spin]
            count += is_played
            share = 0.5 * (part > 0) if is_split else 1.0
            for mode in range(delays_s.shape[1]):
                new[2][count - 1, mode] += share * delays_s[row, mode]
    return count
