"""Random changes to echo trains, many at a time."""

from __future__ import annotations

import numpy as np

from ...basics.arrays import Array
from .flip_table import FlipTable
from .trains import StageProblem, Trains, compact, patterns_of


def mutate(
    problem: StageProblem, table: FlipTable, parents: Trains, rng: np.random.Generator
) -> tuple[Array, Array]:
    """One child of each parent: its flips and its aims."""
    count, rows, spins = parents.flips.shape
    each = np.arange(count)
    pulses = parents.flips[:, 1:].any(2).sum(1)
    # Spread the pulses out, two empty rows apart, so that one move can add a pulse or two.
    flips = np.zeros((count, 3 * rows + 1, spins), bool)
    flips[:, :-1:3] = parents.flips
    kind: Array = rng.random((count,))

    def position(new_share: float) -> Array:
        slot = (rng.random(count) * (pulses + 1)).astype(int)
        return 3 * slot + (rng.random(count) < new_share) * rng.integers(1, 3, count)

    # Flip some spins over a stretch of the train. A stretch may run to its end.
    first, last = position(0.2), position(0.2)
    which = rng.random((count, 1))
    chosen = np.arange(spins) == rng.integers(spins, size=(count, 1))
    chosen = np.where(which < 0.3, table.sets[rng.integers(len(table.sets), size=count)], chosen)
    chosen = np.where(which < 0.15, rng.random((count, spins)) < 0.5, chosen)
    chosen |= which < 0.05
    # Or take a whole pulse out, or move it.
    whole = (kind < 0.25) & (first > 0)
    chosen = np.where(whole[:, None], flips[each, first], chosen)
    last = np.where(whole & (kind < 0.12), np.minimum(first + 3, 3 * pulses + 2), last)
    last = np.where(rng.random(count) < 0.25, -1, last)
    twins = (flips == chosen[:, None]).all(2) * rng.random(flips.shape[:2])
    twins[each, first] = 0
    last = np.where(whole & (kind > 0.19) & twins.any(1), twins.argmax(1), last)
    # Or add a detour through the pattern that most reduces what is still missed.
    guided = np.flatnonzero(kind > 0.8)
    slot = first[guided] // 3
    here = patterns_of(parents.flips[guided], problem.signs)[np.arange(len(guided)), slot]
    chosen[guided] = _helpful_flips(problem, here, parents.misses[guided], rng)
    first[guided] = 3 * slot + (rng.random(len(guided)) < 0.8)
    last[guided] = 3 * slot + rng.integers(2, 4, len(guided))
    flips[each, first] ^= chosen
    flips[each, last] ^= chosen
    flips[:, -1] = False
    flips[:, 0] &= problem.free

    # Now and then aim a strong pair a whole turn further.
    aims = parents.aims.copy()
    if len(problem.pairs) and not problem.idle_s:
        odds = abs(problem.rates) / abs(problem.rates).sum()
        rewound = np.flatnonzero(rng.random(count) < 0.15)
        pair = rng.choice(len(odds), len(rewound), p=odds)
        aims[rewound, pair] += rng.choice([-np.pi, np.pi], len(rewound))
    return compact(problem, meet_fence(problem, flips, rng)), aims


def _helpful_flips(
    problem: StageProblem, patterns: Array, misses: Array, rng: np.random.Generator
) -> Array:
    count, spins = patterns.shape
    pulls = np.zeros((count, spins, spins))
    pulls[:, problem.pairs[:, 0], problem.pairs[:, 1]] = misses * problem.weights * problem.rates
    pulls += pulls.swapaxes(1, 2)
    better = patterns.copy()
    for _ in range(4):
        against = (pulls @ better[..., None])[..., 0] * better < 0
        better[against & (rng.random((count, spins)) < 0.5)] *= -1
    return better != patterns


def meet_fence(problem: StageProblem, flips: Array, rng: np.random.Generator) -> Array:
    """Make each train end on the demanded signs. Its last row must be empty."""
    if not problem.final_signs.any():
        return flips
    wrong = np.where(flips.sum(1) % 2, -problem.signs, problem.signs) * problem.final_signs < 0
    at_start = wrong & problem.free & (rng.random((len(flips), 1)) < 0.5)
    flips[:, 0] ^= at_start
    odds = rng.random(flips.shape[:2]) * flips.any(2)
    odds[:, 0], odds[:, -1] = 0, rng.random(len(flips)) / 2 + 1e-9
    flips[np.arange(len(flips)), odds.argmax(1)] ^= wrong ^ at_start
    return flips
