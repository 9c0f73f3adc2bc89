"""A long but dependable echo train, for stages with too many conditions for the search.

A Walsh cycle refocuses every pair. A detour flips one spin for part of one of its delays, which
adjusts that spin's pairs alone. Detours are added, the most useful first, until little is missed.
"""

from __future__ import annotations

import numpy as np

from ...basics.arrays import Mask, Reals
from ...physics.couplings import pair_signs
from .cost import typical_flip_cost
from .flip_table import FlipTable
from .problem import StageProblem
from .scoring import score
from .trains import Drafts, Trains, compact, patterns_of

_MAX_ROUNDS = 40  # each adds up to one detour for every spin, and solves the train again
# Past a few pulses for each pair, a train only gets slower to solve. Short ones are always quick.
_MOST_ROWS_PER_PAIR = 4
_ROWS_ALWAYS_ALLOWED = 320
# A detour is tried if it gains this share of a flip's cost. That is below the two flips which it
# takes, since the estimate leaves out what the other delays gain by adjusting to it.
_LEAST_GAIN_IN_FLIPS = 0.1
_NO_STIFFNESS = 1e-12


def detour_train(problem: StageProblem, table: FlipTable) -> Trains:
    """One train, all of whose pulses are in the table."""
    members = (problem.pairs[:, :, None] == np.arange(problem.num_spins)).any(1).astype(float)
    coupled = members.T @ (members * (problem.prices.miss > 0)[:, None]) > 0
    flips = _walsh_cycle(coupled @ coupled)
    last = patterns_of(flips, problem.start_signs)[-1]
    flips = compact(problem, np.vstack([flips, last * problem.final_signs < 0])[None])
    table.add(flips[0, 1:])

    best = train = score(problem, table, Drafts(flips, problem.wanted[None]))
    least_gain = _LEAST_GAIN_IN_FLIPS * typical_flip_cost(table, problem.prices.second)
    most_rows = max(_ROWS_ALWAYS_ALLOWED, _MOST_ROWS_PER_PAIR * len(problem.pairs))
    for _ in range(_MAX_ROUNDS):
        gains = _detour_gains(problem, train, members)
        spins = _uncoupled_best(gains.max(0), least_gain, coupled)
        if not spins or len(gains) > most_rows:
            break
        twice = np.repeat(spins, 2)
        pulses = np.eye(problem.num_spins)[twice]
        flips = np.insert(train.flips[0], gains.argmax(0)[twice] + 1, pulses, axis=0)
        train = score(problem, table, Drafts(flips[None], train.delay_angles))
        best = min(best, train, key=lambda candidate: candidate.costs[0])
    return best


def _walsh_cycle(conflicts: Mask) -> Mask:
    """Flips, after an empty row, that give spins in conflict different Walsh functions."""
    colours = np.full(len(conflicts), -1)
    for spin, row in enumerate(conflicts):
        colours[spin] = min(set(range(len(conflicts))) - set(colours[row].tolist()))
    steps = np.arange(2 ** int(colours.max()).bit_length())
    return (colours & (steps & -steps)[:, None]) > 0  # Gray code: step s flips its lowest set bit


def _detour_gains(problem: StageProblem, train: Trains, members: Reals) -> Reals:
    """(row, spin): what a detour of the best length would save. `members` is (pair, spin).

    The cost is a parabola in that length, so the gain is its slope squared over its curvature.
    """
    miss_prices = problem.prices.miss
    signs = pair_signs(patterns_of(train.flips[0], problem.start_signs), problem.pairs)
    pulls = signs * (train.misses * miss_prices * problem.rates)
    stiffness = np.sqrt((miss_prices * problem.rates**2) @ members) + _NO_STIFFNESS
    return np.maximum(0, -pulls @ members / stiffness) ** 2


def _uncoupled_best(gains: Reals, least_gain: float, coupled: Mask) -> list[int]:
    """The spins that gain most. No two are coupled, so that their gains are independent."""
    chosen: list[int] = []
    for spin in np.argsort(-gains).tolist():
        if gains[spin] > least_gain and not coupled[spin, chosen].any():
            chosen.append(spin)
    return chosen
