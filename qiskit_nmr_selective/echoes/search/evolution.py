"""Evolutionary search for one stage's echo train, with pulses of real length."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...basics.arrays import Array
from ..exact.linear_programme import order_patterns, solve_stage
from .detours import detour_train
from .flip_table import FlipTable
from .mutation import meet_fence, mutate
from .trains import StageProblem, Trains, compact, score

_PARENTS = 20
_CHILDREN = (24, 160)  # the fewest and the most in a generation
_WORK_PER_GENERATION = 2e6
_WORK_PER_SEARCH = 2e9
_PATIENCE = 15  # generations without a gain of 1 %
_MAX_GENERATIONS = 120
_EASY_PAIRS = 21  # with more, a stage gets less effort
_LONGEST_SEED = 24
_MOST_DUE_IN_SEED = 60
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
    for price in (3 * novelty_price, _PROHIBITIVE):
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
    # With too many pairs due, the solution would be slow to find and too long to use.
    rows = (problem.weights > 0) & (problem.due.sum() <= _MOST_DUE_IN_SEED)
    due = problem.due[rows]
    solution = solve_stage(
        pairs[rows], wanted_s[rows], due, 0 * wanted_s[rows], signs, problem.idle_s * rows.any()
    )
    patterns, _ = order_patterns(*solution, signs, problem.flip_prices, problem.free)
    steps = np.diff(np.vstack([signs, signs, patterns]), axis=0) != 0
    # A long exact solution is a poor start, and would take many new pulses.
    flips = np.stack([np.zeros_like(steps), steps & (len(steps) <= _LONGEST_SEED)])
    flips = compact(problem, meet_fence(problem, np.pad(flips, ((0, 0), (0, 1), (0, 0))), rng))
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
        flips, aims = mutate(problem, table, population.take(ranks), rng)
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
