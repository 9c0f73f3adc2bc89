"""Evolutionary search for one stage's echo train, with pulses of real length."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .exact import order_patterns, solve_stage
from .timing import FlipTable
from .trains import StageProblem, Trains, patterns_of, score

import os
_PARENTS = int(os.environ.get("PAR",24))
_CHILDREN = int(os.environ.get("CH",160))
_PATIENCE = int(os.environ.get("PAT",15))  # generations without a gain of 1 %
_MAX_GENERATIONS = 200
_DESIGN_ROUNDS = 3
_RESTARTS = int(os.environ.get("RS",1))


def best_train(
    problem: StageProblem, table: FlipTable, novelty_price: float, rng: np.random.Generator
) -> Trains:
    """One train, all of whose pulses are in the table.

    Designing a pulse takes time, so a set of spins that has none yet costs `novelty_price`.
    """
    seeds = _seeds(problem, rng)
    population = _evolve(problem, table, score(problem, table, *seeds, novelty_price), novelty_price, rng)
    for attempt in range(_RESTARTS):
        # A large miss marks a local minimum. Reach the angles at any price first, then economise.
        missed = population.misses[0] ** 2 @ (problem.weights * problem.due)
        if missed < float(os.environ.get("MM",3)) * table.worth(problem.time_price):
            break
        lavish = replace(problem, thrift=0.05, time_price=0.05 * problem.time_price)
        start = _seeds(problem, rng) if attempt else (population.flips, population.goals)
        found = _evolve(lavish, table, score(lavish, table, *start, novelty_price), novelty_price, rng)
        found = score(problem, table, found.flips, found.goals, novelty_price)
        population = _select(population, _evolve(problem, table, found, novelty_price, rng))
    flips, goals = population.flips, population.goals
    for design_round in range(_DESIGN_ROUNDS + 1):
        # Real timings differ from the estimates, so search on until the best has no new pulse.
        price = novelty_price * 3**design_round if design_round < _DESIGN_ROUNDS else np.inf
        population = score(problem, table, flips, goals, min(price, 1e3))
        if design_round:
            population = _evolve(problem, table, population, min(price, 1e3), rng)
        flips, goals = population.flips, population.goals
        if not table.add(flips[0, 1:]):
            break
    return population.take(np.zeros(1, int))


def _seeds(problem: StageProblem, rng: np.random.Generator) -> tuple[Array, Array]:
    """No echo at all, and the exact solution for pulses of zero length."""
    signs, pairs = problem.signs, problem.pairs
    wanted_s = problem.wanted / problem.rates - problem.opening_s * signs[pairs].prod(1)
    wanted_s -= problem.closing_s * (signs * rng.choice([-1, 1], len(signs)))[pairs].prod(1) / 4
    wanted_s[problem.weights * (problem.rates * wanted_s) ** 2 < problem.time_price * abs(wanted_s) / 4] = 0
    rows = problem.weights > 0
    due = problem.due[rows]
    solution = solve_stage(pairs[rows], wanted_s[rows], due, 0 * wanted_s[rows], signs, problem.idle_s)
    patterns, _ = order_patterns(*solution, signs, problem.flip_prices, problem.free)
    steps = np.diff(np.vstack([signs, signs, patterns]), axis=0) != 0
    flips = np.stack([np.zeros_like(steps), steps])
    flips = _compact(problem, _meet_fence(problem, np.pad(flips, ((0, 0), (0, 1), (0, 0))), rng))
    return flips, np.tile(problem.wanted, (2, 1))


def _evolve(
    problem: StageProblem,
    table: FlipTable,
    population: Trains,
    novelty_price: float,
    rng: np.random.Generator,
) -> Trains:
    population = _select(population)
    record, stalled = population.costs[0], 0
    patience = min(_PATIENCE, 3 * len(problem.signs))
    for _ in range(_MAX_GENERATIONS):
        ranks = (len(population.costs) * rng.random(_CHILDREN) ** 1.5).astype(int)
        flips, goals = _mutate(problem, table, population.take(ranks), rng)
        population = _select(population, score(problem, table, flips, goals, novelty_price))
        stalled += 1
        if population.costs[0] < 0.99 * record:
            record, stalled = population.costs[0], 0
        if stalled >= patience:
            break
    return population


def _select(*groups: Trains) -> Trains:
    """The cheapest trains, best first, without those that cost the same as a better one."""
    rows = max(group.flips.shape[1] for group in groups)

    def widen(field: Array) -> Array:
        out = np.zeros((len(field), rows, *field.shape[2:]), field.dtype)
        out[:, : field.shape[1]] = field
        return out

    widened = [g._replace(flips=widen(g.flips), delays_s=widen(g.delays_s)) for g in groups]
    merged = Trains(*map(np.concatenate, zip(*widened, strict=True)))
    order = np.argsort(merged.costs, kind="stable")
    costs = merged.costs[order]
    best = merged.take(order[np.append(True, costs[1:] > costs[:-1] * (1 + 1e-4))][:_PARENTS])
    rows = 1 + best.flips[:, 1:].any(2).sum(1).max()
    return best._replace(flips=best.flips[:, :rows], delays_s=best.delays_s[:, :rows])


def _mutate(
    problem: StageProblem, table: FlipTable, parents: Trains, rng: np.random.Generator
) -> tuple[Array, Array]:
    count, rows, spins = parents.flips.shape
    each = np.arange(count)
    pulses = parents.flips[:, 1:].any(2).sum(1)
    # Spread the pulses out, two empty rows apart, so that one move can add a pulse or two.
    flips = np.zeros((count, 3 * rows + 1, spins), bool)
    flips[:, :-1:3] = parents.flips
    kind = rng.random(count)

    def position(new_share: float) -> Array:
        slot = (rng.random(count) * (pulses + 1)).astype(int)
        return 3 * slot + (rng.random(count) < new_share) * rng.integers(1, 3, count)

    # Flip some spins over a stretch of the train. A stretch may run to its end.
    first, last = position(0.2), position(0.2)
    which = rng.random(count)[:, None]
    chosen = np.arange(spins) == rng.integers(spins, size=(count, 1))
    chosen = np.where(which < 0.3, table.sets[rng.integers(len(table.sets), size=count)], chosen)
    chosen = np.where(which < 0.15, rng.random((count, spins)) < 0.5, chosen)
    chosen |= which < 0.05
    # Or take a whole pulse out, or move it.
    whole = (kind < 0.25) & (first > 0)
    chosen = np.where(whole[:, None], flips[each, first], chosen)
    last = np.where(whole & (kind < 0.12), np.minimum(first + 3, 3 * pulses + 2), last)
    last = np.where(rng.random(count) < 0.25, -1, last)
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

    goals = parents.goals.copy()
    if len(problem.pairs) and not problem.idle_s:
        odds = abs(problem.rates) / abs(problem.rates).sum()
        rewound = np.flatnonzero(rng.random(count) < 0.15)
        pair = rng.choice(len(odds), len(rewound), p=odds)
        goals[rewound, pair] += rng.choice([-np.pi, np.pi], len(rewound))
    return _compact(problem, _meet_fence(problem, flips, rng)), goals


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


def _meet_fence(problem: StageProblem, flips: Array, rng: np.random.Generator) -> Array:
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


def _compact(problem: StageProblem, flips: Array) -> Array:
    """Split each pulse by group, and close up the empty rows."""
    split = (flips[:, 1:, None] & problem.groups).reshape(len(flips), -1, flips.shape[2])
    flips = np.concatenate([flips[:, :1], split], axis=1)
    empty = ~flips.any(2)
    empty[:, 0] = False
    order = np.argsort(empty, axis=1, kind="stable")[:, : (~empty).sum(1).max()]
    return flips[np.arange(len(flips))[:, None], order]
