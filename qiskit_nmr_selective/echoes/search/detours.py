"""A long but dependable echo train, for stages with too many conditions for the search.

A Walsh cycle refocuses every pair. A detour flips one spin for part of one of its delays, which
adjusts that spin's pairs alone. Detours are added, the most useful first, until little is missed.
"""

from __future__ import annotations

import numpy as np

from ...basics.arrays import Array
from .flip_table import FlipTable
from .trains import StageProblem, Trains, compact, patterns_of, score

_MAX_ROUNDS = 40
_ALWAYS_ALLOWED = 320


def detour_train(problem: StageProblem, table: FlipTable) -> Trains:
    """One train, all of whose pulses are in the table."""
    spins = len(problem.signs)
    touches = (problem.pairs[:, :, None] == np.arange(spins)).any(1).astype(float)
    coupled = touches.T @ (touches * (problem.weights > 0)[:, None]) > 0
    flips = _walsh_cycle(coupled @ coupled)
    last = patterns_of(flips, problem.signs)[-1]
    flips = compact(problem, np.vstack([flips, last * problem.final_signs < 0])[None])
    table.add(flips[0, 1:])

    best = train = score(problem, table, flips, problem.wanted[None], 0.0)
    stiffness = np.sqrt((problem.weights * problem.rates**2) @ touches) + 1e-12
    for _ in range(_MAX_ROUNDS):
        patterns = patterns_of(train.flips[0], problem.signs)
        pulls = patterns[:, problem.pairs].prod(2) * (
            train.misses * problem.weights * problem.rates
        )
        gains = np.maximum(0, -pulls @ touches / stiffness) ** 2
        worthwhile = gains.max(0) > table.worth(problem.time_price) / 10  # gains ignore the refit
        chosen: list[int] = []
        for spin in np.argsort(-gains.max(0)).tolist():
            if worthwhile[spin] and not coupled[spin, chosen].any():
                chosen.append(spin)
        # Past a few pulses for each pair, a train only gets slower to solve.
        if not chosen or len(patterns) > max(_ALWAYS_ALLOWED, 4 * len(problem.pairs)):
            break
        twice = np.repeat(chosen, 2)
        flips = np.insert(train.flips[0], gains.argmax(0)[twice] + 1, np.eye(spins)[twice], axis=0)
        train = score(problem, table, flips[None], train.aims, 0.0)
        best = min(best, train, key=lambda candidate: candidate.costs[0])
    return best


def _walsh_cycle(conflicts: Array) -> Array:
    """Flips, after an empty row, that give spins in conflict different Walsh functions."""
    colours = np.full(len(conflicts), -1)
    for spin, row in enumerate(conflicts):
        colours[spin] = min(set(range(len(conflicts))) - set(colours[row].tolist()))
    steps = np.arange(2 ** int(colours.max()).bit_length())
    return (colours & (steps & -steps)[:, None]) > 0  # Gray code: step s flips its lowest set bit
