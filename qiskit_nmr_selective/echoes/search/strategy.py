"""One stage's search: where it starts, and what it tries next when the result is poor."""

from __future__ import annotations

import numpy as np

from .cost import typical_flip_cost
from .detours import detour_train
from .evolution import cheapest, evolve_trains
from .flip_table import FlipTable
from .problem import StageProblem
from .seeds import seed_trains
from .trains import Trains

# Missed angles that cost more than this many flips mark a local minimum, since an echo should have
# paid. Lower values restart more stages, and compile more slowly.
_STUCK_IN_FLIPS = 3
_RESTART_DISCOUNT = 0.05  # on pulses and time, while a restart reaches for the angles
_FULL_EFFORT = 1.0
_POLISHING_EFFORT = 0.5  # for a search that starts from good trains
# New pulses cost this many times more once the best train's own are designed, lest every round of
# designing lead to another.
_SECOND_DESIGN_FACTOR = 3
_PROHIBITIVE = 1e3  # no infidelity comes near it


def best_train(problem: StageProblem, table: FlipTable, rng: np.random.Generator) -> Trains:
    """One train, all of whose pulses are in the table."""
    typical_flip = typical_flip_cost(table, problem.prices.second)
    designed_only = problem.repriced(new_pulse=_PROHIBITIVE)

    trains = evolve_trains(problem, table, seed_trains(problem, rng), _FULL_EFFORT, rng)
    if _due_miss_cost(problem, trains) > _STUCK_IN_FLIPS * typical_flip:
        trains = cheapest(trains, _restart(problem, table, trains, rng))
    if _due_miss_cost(problem, trains) > max(_STUCK_IN_FLIPS, problem.due.sum()) * typical_flip:
        dependable = detour_train(problem, table).drafts
        trains = cheapest(
            trains, evolve_trains(designed_only, table, dependable, _FULL_EFFORT, rng)
        )

    # Real timings differ from the estimates, so search on until the best has no new pulse.
    dearer = problem.repriced(new_pulse=_SECOND_DESIGN_FACTOR * problem.prices.new_pulse)
    for repriced in (dearer, designed_only):
        if not table.add(trains.flips[0, 1:]):
            break
        trains = evolve_trains(repriced, table, trains.drafts, _POLISHING_EFFORT, rng)
    return trains.take(np.zeros(1, int))


def _restart(
    problem: StageProblem, table: FlipTable, trains: Trains, rng: np.random.Generator
) -> Trains:
    """Reach the angles at almost any price first, and then economise."""
    discounted = problem.repriced(
        pulse_weight=_RESTART_DISCOUNT, second=_RESTART_DISCOUNT * problem.prices.second
    )
    accurate = evolve_trains(discounted, table, trains.drafts, _FULL_EFFORT, rng)
    return evolve_trains(problem, table, accurate.drafts, _POLISHING_EFFORT, rng)


def _due_miss_cost(problem: StageProblem, trains: Trains) -> float:
    """Of the best train."""
    return float(trains.misses[0] ** 2 @ (problem.prices.miss * problem.due))
