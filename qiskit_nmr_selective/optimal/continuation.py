"""Waveforms of one length for the points of a sweep, each started from its neighbour's.

The goal that needs the longest coupling time gets a full search, which sets the length. Every other
goal then starts from the nearest one that is solved, and needs only a few steps. If one cannot be
met in that time, the sweep starts again from it, at a greater length.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..basics import progress
from ..pulses.design.design_setup import DesignSetup
from . import coarse
from .attempts import Attempt, Optimiser, target_error
from .goal import Goal
from .search import Design, as_design, shortest_attempt
from .warm_start import best_attempt

_MOST_LENGTHS = 4
_NEW_STARTS = 2  # at the same length, for a goal that its neighbour's waveform does not lead to
_ERROR_RATIO = 2  # where even the first goal misses the target, the others may err this much more
_TIE_DECIMALS = 6  # of seconds; between equal coupling times, the larger rotation is the harder


def design_sweep(setup: DesignSetup, goals: Sequence[Goal], margin_s: float) -> list[Design] | None:
    """For different goals with the same assumptions. None if no one length serves them all."""
    first = max(range(len(goals)), key=lambda index: _difficulty(setup, goals[index]))
    least_s = 0.0
    for _ in range(_MOST_LENGTHS):
        search = partial(shortest_attempt, least_s=least_s) if least_s else best_attempt
        if (attempt := search(setup, goals[first], margin_s)) is None:
            return None
        solved = {first: attempt}
        target = max(target_error(setup, goals[first]), _ERROR_RATIO * attempt.error)
        with progress.bar("points", len(goals) - 1) as step:
            for index, nearest in _nearest_first(goals, first):
                found = _continued(setup, goals[index], target, margin_s, solved[nearest])
                if found is None:
                    first, least_s = index, attempt.basis.grid.length_s
                    break
                solved[index] = found
                step()
        if len(solved) == len(goals):
            return [as_design(solved[k], goal, margin_s) for k, goal in enumerate(goals)]
    return None


def _difficulty(setup: DesignSetup, goal: Goal) -> tuple[float, float]:
    length_s = coarse.estimated_length_s(setup.frame, goal.wanted)
    return round(length_s, _TIE_DECIMALS), -float(abs(goal.wanted.diagonal()).sum())


def _nearest_first(goals: Sequence[Goal], first: int) -> Iterator[tuple[int, int]]:
    """Each other goal, with the nearest before it. So any grid or order of values works."""
    wanted = np.array([goal.wanted.ravel() for goal in goals])
    overlaps, nearest = np.full(len(goals), -1.0), np.zeros(len(goals), int)
    is_left, latest = np.arange(len(goals)) != first, first
    while is_left.any():
        with_latest = abs(wanted @ wanted[latest].conj())
        nearest[with_latest > overlaps] = latest
        overlaps = np.maximum(overlaps, with_latest)
        latest = int(np.argmax(np.where(is_left, overlaps, -1)))
        is_left[latest] = False
        yield latest, int(nearest[latest])


def _continued(
    setup: DesignSetup, goal: Goal, target: float, margin_s: float, neighbour: Attempt
) -> Attempt | None:
    optimiser = Optimiser(setup, goal, target, margin_s)
    attempt = optimiser.attempt_from(neighbour)
    for seed in range(_NEW_STARTS):
        if attempt.error > target:
            guess = coarse.shortest_guess(setup.frame, goal, seed)
            attempt = optimiser.attempt(neighbour.basis, guess)
            attempt = attempt._replace(warm_started=neighbour.warm_started)  # it has that length
    return optimiser.polished(attempt) if attempt.error <= target else None
