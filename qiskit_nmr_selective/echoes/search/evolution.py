"""Improves a population of echo trains: mutate the better ones, score, keep the cheapest.

Every limit is a count and never a clock, so that the result is repeatable. Unless it says
otherwise, raising a limit gives slightly better trains and a slower compilation.
"""

from __future__ import annotations

import numpy as np

from .flip_table import FlipTable
from .mutation import mutate
from .problem import StageProblem
from .scoring import score
from .trains import Drafts, Trains, pulse_counts

_PARENTS = 20
_RANK_BIAS = 1.5  # 1 picks parents evenly; more favours the best, at the risk of a local minimum
_SAME_COST = 1e-4  # trains this near in relative cost count as copies, which would crowd out others

_FEWEST_CHILDREN, _MOST_CHILDREN = 24, 160  # in a generation
_WORK_PER_GENERATION = 2e6  # in the units of `_work_per_child`; long trains get fewer children
_WORK_PER_SEARCH = 2e9
_SOLVE_WORK = 3  # of finding the delays, in units of the rows cubed
_MAX_GENERATIONS = 120
_EASY_PAIRS = 21  # all those of seven spins; with more, a stage gets fewer generations and children

# The search ends after this many generations in which the best cost stays above this share of its
# record. Few spins have few trains to try.
_MOST_STALLED, _STALLED_PER_SPIN = 15, 3
_PROGRESS = 0.99

# From this generation on, trains that cost this many times the best are dropped. A hopeless seed is
# often a long one, which slows the whole batch; dropping it sooner would lose late starters.
_GRACE_GENERATIONS = 5
_HOPELESS_FACTOR = 4


def evolve_trains(
    problem: StageProblem, table: FlipTable, start: Drafts, effort: float, rng: np.random.Generator
) -> Trains:
    """The best trains found, cheapest first. `effort` scales how long the search goes on."""
    population = cheapest(score(problem, table, start))
    record, stalled = population.costs[0], 0
    most_stalled = effort * min(_MOST_STALLED, _STALLED_PER_SPIN * problem.num_spins)
    work_left = effort * _WORK_PER_SEARCH
    ease = _EASY_PAIRS / max(_EASY_PAIRS, len(problem.pairs))
    for generation in range(int(effort * ease * _MAX_GENERATIONS)):
        if generation >= _GRACE_GENERATIONS:
            hopeful = population.costs <= _HOPELESS_FACTOR * population.costs[0]
            population = cheapest(population.take(hopeful))
        work = _work_per_child(problem, population)
        count = int(
            np.clip(ease**2 * _WORK_PER_GENERATION / work, _FEWEST_CHILDREN, _MOST_CHILDREN)
        )
        ranks = (len(population.costs) * rng.random(count) ** _RANK_BIAS).astype(int)
        children = mutate(problem, table, population.take(ranks), rng)
        population = cheapest(population, score(problem, table, children))

        work_left -= count * work
        stalled += 1
        if population.costs[0] < _PROGRESS * record:
            record, stalled = population.costs[0], 0
        if stalled >= most_stalled or work_left < 0:
            break
    return population


def cheapest(*batches: Trains) -> Trains:
    """The cheapest trains, best first, without those that cost the same as a better one."""
    rows = max(batch.flips.shape[1] for batch in batches)
    fields = zip(*(_with_rows(batch, rows) for batch in batches), strict=True)
    merged = Trains._make(map(np.concatenate, fields))
    order = np.argsort(merged.costs, kind="stable")
    costs = merged.costs[order]
    distinct = np.append(True, costs[1:] > costs[:-1] * (1 + _SAME_COST))
    best = merged.take(order[distinct][:_PARENTS])
    return _with_rows(best, 1 + pulse_counts(best.flips).max())


def _work_per_child(problem: StageProblem, population: Trains) -> int:
    """Roughly the multiplications in scoring it: to form its Gram matrix, and to solve."""
    rows = population.flips.shape[1]
    return rows**2 * (len(problem.pairs) + _SOLVE_WORK * rows)


def _with_rows(trains: Trains, rows: int) -> Trains:
    """With empty rows added or cut off."""
    count, present, spins = trains.flips.shape
    if rows <= present:
        return trains._replace(flips=trains.flips[:, :rows], delays_s=trains.delays_s[:, :rows])
    flips, delays_s = np.zeros((count, rows, spins), bool), np.zeros((count, rows))
    flips[:, :present], delays_s[:, :present] = trains.flips, trains.delays_s
    return trains._replace(flips=flips, delays_s=delays_s)
