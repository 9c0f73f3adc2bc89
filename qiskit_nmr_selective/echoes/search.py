"""Evolutionary search for one stage's echo train, with pulses of real length."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from .detours import detour_train
from .exact import order_patterns, solve_stage
from .timing import FlipTable
from .trains import StageProblem, Trains, compact, patterns_of, score

_PARENTS = 20
_CHILDREN = (24, 160)  # the fewest and the most in a generation
_WORK_PER_GENERATION = 2e6
_WORK_PER_SEARCH = 2e9
_PATIENCE = 15  # generations without a gain of 1 %
_MAX_GENERATIONS = 120
_EASY_PAIRS = 21  # with more, a stage gets less effort
_LONGEST_SEED = 24
_DESIGN_ROUNDS = 2
_PROHIBITIVE = 1e3


def best_train(
    problem: StageProblem, table: FlipTable, novelty_price: float, rng: np.random.Generator
) -> Trains:
    """One train, all of whose pulses are in the table.

    Designing a pulse takes time, so a set of spins that has none yet costs `novelty_price`.
    """

    def evolve(task: StageProblem, start: tuple[Array, ...], price: float, effort: float) -> Trains:
        return _evolve(
            task, table, score(task, table, start[0], start[1], price), price, effort, rng
        )

    worth = table.worth(problem.time_price)
    population = evolve(problem, _seeds(problem, rng), novelty_price, 1)
    if _missed(problem, population) > 3 * worth:
        # That marks a local minimum. Reach the angles at any price first, and then economise.
        lavish = replace(problem, thrift=0.05, time_price=0.05 * problem.time_price)
        found = evolve(lavish, population, novelty_price, 1)
        population = _select(population, evolve(problem, found, novelty_price, 0.5))
    if _missed(problem, population) > worth * max(3, problem.due.sum()):
        found = evolve(problem, detour_train(problem, table), _PROHIBITIVE, 1)
        population = _select(population, found)
    # Real timings differ from the estimates, so search on until the best has no new pulse.
    for price in [3 * novelty_price] * (_DESIGN_ROUNDS - 1) + [_PROHIBITIVE]:
        if not table.add(population.flips[0, 1:]):
            break
        population = evolve(problem, population, price, 0.5)
    return population.take(np.zeros(1, int))


def _missed(problem: StageProblem, population: Trains) -> float:
    return float(population.misses[0] ** 2 @ (problem.weights * problem.due))


def _seeds(problem: StageProblem, rng: np.random.Generator) -> tuple[Array, Array]:
    """No echo at all, and the exact solution for pulses of zero length."""
    signs, pairs = problem.signs, problem.pairs
    wanted_s = problem.wanted / problem.rates - problem.opening_s * signs[pairs].prod(1)
    wanted_s -= problem.closing_s * (signs * rng.choice([-1, 1], len(signs)))[pairs].prod(1) / 4
    wanted_s[
        problem.weights * (problem.rates * wanted_s) ** 2 < problem.time_price * abs(wanted_s) / 4
    ] = 0
    rows = problem.weights > 0
    due = problem.due[rows]
    solution = solve_stage(
        pairs[rows], wanted_s[rows], due, 0 * wanted_s[rows], signs, problem.idle_s
    )
    patterns, _ = order_patterns(*solution, signs, problem.flip_prices, problem.free)
    steps = np.diff(np.vstack([signs, signs, patterns]), axis=0) != 0
    # A long exact solution is a poor start, and would take many new pulses.
    flips = np.stack([np.zeros_like(steps), steps & (len(steps) <= _LONGEST_SEED)])
    flips = compact(problem, _meet_fence(problem, np.pad(flips, ((0, 0), (0, 1), (0, 0))), rng))
    return flips, np.tile(problem.wanted, (2, 1))


def _evolve(
    problem: StageProblem,
    table: FlipTable,
    population: Trains,
    novelty_price: float,
    effort: float,
    rng: np.random.Generator,
) -> Trains:
    population = _select(population)
    record, stalled = population.costs[0], 0
    patience = effort * min(_PATIENCE, 3 * len(problem.signs))
    work_left = effort * _WORK_PER_SEARCH
    ease = _EASY_PAIRS / max(_EASY_PAIRS, len(problem.pairs))
    for generation in range(int(effort * ease * _MAX_GENERATIONS)):
        if generation >= 5:  # a hopeless seed is often a long one, which slows the whole batch
            population = _select(population.take(population.costs <= 4 * population.costs[0]))
        rows = population.flips.shape[1]
        work = rows**2 * (len(problem.pairs) + 3 * rows)
        children = int(np.clip(ease**2 * _WORK_PER_GENERATION / work, *_CHILDREN))
        work_left -= children * work
        ranks = (len(population.costs) * rng.random(children) ** 1.5).astype(int)
        flips, aims = _mutate(problem, table, population.take(ranks), rng)
        population = _select(population, score(problem, table, flips, aims, novelty_price))
        stalled += 1
        if population.costs[0] < 0.99 * record:
            record, stalled = population.costs[0], 0
        if stalled >= patience or work_left < 0:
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

    aims = parents.aims.copy()
    if len(problem.pairs) and not problem.idle_s:
        odds = abs(problem.rates) / abs(problem.rates).sum()
        rewound = np.flatnonzero(rng.random(count) < 0.15)
        pair = rng.choice(len(odds), len(rewound), p=odds)
        aims[rewound, pair] += rng.choice([-np.pi, np.pi], len(rewound))
    return compact(problem, _meet_fence(problem, flips, rng)), aims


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
