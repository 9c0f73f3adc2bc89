"""Finds the shortest waveform that meets a goal.

1. Random starts of the coarse model give initial guesses, and the length that instant pulses need.
2. Real pulses need a margin over that length. The margin doubles until an attempt succeeds.
3. Bisection closes in between that length and the last one that failed.

Everything is bounded by counts and nothing by a clock, so a result is repeatable.
"""

import math
from collections import Counter
from typing import NamedTuple

from ..basics import progress
from ..basics.arrays import Reals
from ..basics.limits import MAX_SEARCHED_SPINS
from ..numerics.frame import RotatingFrame
from ..pulses.design.design_setup import DesignSetup
from ..schedule import Delay
from ..schedule.events import Event
from . import coarse
from .attempts import MOST_STEPS, Attempt, Optimiser, target_error, usual_error
from .basis import Basis, KnotGrid, choose_grid, shortest_length_s
from .goal import Goal

_GUESSES = 12  # on four spins, up to half the starts come near the shortest solution
_AGREEING, _AGREEING_RATIO = 4, 1.01  # no shorter one is sought once so many lie this near it
_IDEAL_MARGIN, _ROBUST_MARGIN = 0.05, 0.15  # at first; less seldom works
_FOUR_SPIN_MARGIN = 0.19  # for a goal that is averaged too; less takes twice the steps, or fails
_CLOSE_ENOUGH = 1.07  # the ratio of two lengths that no further work is spent to tell apart
# Rotations that need no coupling are composite pulses under an RF spread, far above the least
# length. In an experiment they are mostly readouts, and a small part of any run.
_COMPOSITE_MARGIN, _CLOSE_IN_READOUTS = 2.4, 1.2
# A much repeated block's target may be met only by luck, at twice the length. So a waveform that
# misses it counts as longer, by this power of the ratio.
_MISS_POWER = 0.25
_MOST_LENGTHS = 20
_REACH = 8  # no length is tried beyond this many times the longest that the spins suggest
_MOST_WORK = 20_000_000  # matrix products for one goal: some minutes on four spins
_MOST_ENTRIES = 15_000_000  # in the matrices of all the samples: about a gigabyte while polishing


class Design(NamedTuple):
    """The events, then exp(-i final_z_rad[k] Iz_k) on each spin k, meet the goal."""

    events: tuple[Event, ...]
    final_z_rad: Reals
    warm_started: bool = False


def shortest_attempt(
    setup: DesignSetup, goal: Goal, margin_s: float, least_s: float = 0.0
) -> Attempt | None:
    """If no length reaches the target error, the best that was found. None if all are too large."""
    optimiser = Optimiser(setup, goal, target_error(setup, goal), margin_s)
    attempts = _attempts(setup, optimiser, _initial_guesses(setup, goal), least_s)

    def rank(attempt: Attempt) -> tuple[bool, float]:
        """The shortest success comes first. Failures are ranked by error and time together."""
        failed, length_s = attempt.error > usual_error(setup), attempt.basis.grid.length_s
        if not failed:
            length_s *= max(1, attempt.error / optimiser.target) ** _MISS_POWER
        return failed, failed * attempt.error + setup.time_penalty_per_s * length_s

    return optimiser.polished(min(attempts, key=rank)) if attempts else None


def as_design(attempt: Attempt, goal: Goal, margin_s: float) -> Design:
    margin = [Delay(margin_s)] if margin_s else []
    events = (*margin, *attempt.basis.events(attempt.controls.coefficients), *margin)
    return Design(events, -attempt.controls.angles @ goal.tracked, attempt.warm_started)


def _initial_guesses(setup: DesignSetup, goal: Goal) -> list[coarse.InitialGuess]:
    """The shortest first."""
    guesses, best_s = [], math.inf
    with progress.bar("initial guesses", _GUESSES) as step:
        for seed in range(_GUESSES):
            guesses.append(coarse.shortest_guess(setup.frame, goal, seed, _CLOSE_ENOUGH * best_s))
            if coarse.is_solved(guesses[-1]):
                best_s = min(best_s, guesses[-1].length_s)
            lengths_s = [guess.length_s for guess in guesses if coarse.is_solved(guess)]
            if sum(length_s <= _AGREEING_RATIO * best_s for length_s in lengths_s) == _AGREEING:
                break
            step()
    solved = list(filter(coarse.is_solved, guesses))
    return sorted(solved or guesses, key=lambda guess: guess.length_s)


def _attempts(
    setup: DesignSetup, optimiser: Optimiser, guesses: list[coarse.InitialGuess], least_s: float
) -> list[Attempt]:
    frame, spectrometer = setup.frame, setup.spectrometer
    base_s = max(guesses[0].length_s, shortest_length_s(frame, spectrometer), least_s)
    reach_s = _REACH * max(base_s, 1 / frame.separations_hz.min(), 1 / spectrometer.max_rf_hz)
    is_local, in_experiment = not guesses[0].length_s, optimiser.goal.averaged
    margin = _IDEAL_MARGIN if setup.inhomogeneity.is_ideal else _ROBUST_MARGIN
    if in_experiment and frame.num_spins == MAX_SEARCHED_SPINS and margin == _ROBUST_MARGIN:
        margin = _FOUR_SPIN_MARGIN
    failed_s = base_s * (1 + margin)  # nothing shorter is tried
    if is_local and setup.inhomogeneity.rf_spread:
        margin = _COMPOSITE_MARGIN
    close_enough = _CLOSE_IN_READOUTS if is_local and in_experiment else _CLOSE_ENOUGH
    tries = 1 if is_local else _tries_at_one_length(frame)
    length_s = base_s * (1 + margin)
    found_s, attempts, uses = math.inf, [], Counter[int]()
    with progress.bar("lengths", _MOST_LENGTHS) as step:
        for _ in range(_MOST_LENGTHS):
            grid = choose_grid(frame, spectrometer, length_s)
            if length_s > reach_s or not _can_afford(setup, grid, optimiser.work):
                break
            # The least used of the guesses that leave at least half the margin of the shortest.
            longest_s = (guesses[0].length_s + length_s) / 2
            fitting = [k for k, guess in enumerate(guesses) if guess.length_s <= longest_s]
            basis = Basis(frame, spectrometer, grid)
            for _ in range(tries):
                index = min(fitting, key=uses.__getitem__)
                uses[index] += 1
                attempts.append(optimiser.attempt(basis, guesses[index]))
                if attempts[-1].error <= optimiser.target:
                    found_s = length_s
                    break
            else:
                failed_s, margin = length_s, 2 * margin
            if found_s < close_enough * failed_s:
                break
            length_s = min(base_s * (1 + margin), math.sqrt(failed_s * found_s))
            step()
    return attempts


def _tries_at_one_length(frame: RotatingFrame) -> int:
    """On two spins attempts are cheap. Under strong coupling, many guesses fail."""
    return 2 + int(frame.homonuclear.any()) if frame.num_spins == 2 else 1


def _can_afford(setup: DesignSetup, grid: KnotGrid, work_so_far: int) -> bool:
    samples, spins = grid.intervals * grid.samples, setup.frame.num_spins
    isochromats = setup.inhomogeneity.design_ensemble(setup.frame.channel_leaders)
    work = work_so_far + MOST_STEPS * len(isochromats) * samples
    is_small = samples * 4**spins <= _MOST_ENTRIES and work <= _MOST_WORK
    return is_small and grid.fits(setup.spectrometer)
