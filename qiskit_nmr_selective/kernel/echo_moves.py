"""The loops behind `echoes/search/moves.py`, which explains the method and the arrays."""

import numpy as np

from ..basics.arrays import Indices, Mask, Reals, Signs
from .cache import compiled
from .echo_trains import Rows, whole_periods


@compiled
def sum_evolution(
    signed: Reals, times_s: Reals, signed_delays_s: Reals, periods: Reals, evolution: Reals
) -> None:
    """Fills `evolution` (site, kind, window). `signed_delays_s` is (site, window).

    The kinds are the angle in the site's pulse, that in its delay, and twice those from the train's
    start to the pulse's start and to its end. Then come those two again, modulo the periods.
    """
    for site in range(len(signed)):
        for window in range(len(periods)):
            in_pulse = times_s[site, 0, window] * signed[site, 0, window]
            in_pulse += times_s[site, 1, window] * signed[site, 1, window]
            evolution[site, 0, window] = in_pulse
            evolution[site, 1, window] = signed_delays_s[site, window] * signed[site, 1, window]
        for window in range(len(periods)):
            before = (
                evolution[site - 1, 3, window] + 2 * evolution[site - 1, 1, window] if site else 0.0
            )
            evolution[site, 2, window] = before
            evolution[site, 3, window] = before + 2 * evolution[site, 0, window]
        for kind in range(2, 4):
            for window in range(len(periods)):
                angle = evolution[site, kind, window]
                evolution[site, kind + 2, window] = angle - whole_periods(angle, periods[window])


@compiled
def move_angles(
    signed: Reals,
    evolution: Reals,
    any_branch: bool,
    sites: Indices,
    set_signs: Signs,
    times_s: Reals,
    parts: Reals,
) -> None:
    """Fills `parts` (part, set, site, window); see `Neighbourhood`.

    `times_s` are those of the toggled events, set by set.
    """
    for place in range(len(sites)):
        own, rates = evolution[sites[place]], signed[sites[place]]
        to_start, to_end = own[2 + 2 * any_branch], own[3 + 2 * any_branch]
        for which in range(len(set_signs)):
            pulse_s, signs = times_s[which * len(sites) + place], set_signs[which]
            for window in range(len(signs)):
                sign, backwards = signs[window], (1 - signs[window]) / 2
                before = pulse_s[0, window] * rates[0, window]
                after = pulse_s[1, window] * rates[1, window]
                in_pulse, to_middle = own[0, window], backwards * own[1, window]
                opening = before + sign * after - in_pulse + backwards * to_end[window]
                closing = sign * before + after - in_pulse - backwards * to_start[window]
                parts[0, which, place, window] = opening + to_middle
                parts[1, which, place, window] = closing - to_middle
                parts[2, which, place, window] = opening + closing - to_middle


@compiled
def best_last_sites(
    whitened: Reals,
    products: Reals,
    alone: Reals,
    sites: Indices,
    passed: Indices,
    changes: Reals,
    lasts: Indices,
) -> None:
    """For each (set, first site), fills the least change of cost, and the last site that gives it.

    `products` (set, first, last) and `alone` (part, set, site) are the terms of that change, once
    the squares of the `whitened` parts have been added to the second.
    `passed` (set, site) counts the barriers that hold the set's spins, which no move may span.
    """
    for which in range(len(products)):
        for part in range(3):
            for place in range(len(sites)):
                square = whitened.dtype.type(0)
                for window in range(whitened.shape[3]):
                    square += whitened[part, which, place, window] ** 2
                alone[part, which, place] += square
        for first in range(len(sites)):
            least, best = np.inf, first
            if sites[first] % 2 and first < len(sites) - 1:
                least = alone[2, which, first]
            for last in range(first + 1, len(sites)):
                if passed[which, last] != passed[which, first]:
                    break
                change = alone[0, which, first] + alone[1, which, last]
                change += 2 * products[which, first, last]
                if change < least:
                    least, best = change, last
            changes[which, first], lasts[which, first] = least, best


@compiled
def toggle(old: Rows, spins: Mask, first: int, last: int, new: Rows) -> int:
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
