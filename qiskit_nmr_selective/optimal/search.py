"""Finds the shortest waveform that meets a goal.

1. Random starts of the coarse model give sketches, and the length that instant pulses would need.
2. Real pulses need a margin over that. It doubles until an attempt succeeds.
3. Bisection closes in between that length and the last one that failed.

Everything is bounded by counts and nothing by a clock, so a result is repeatable.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

from ..basics import progress
from ..basics.arrays import Reals
from ..numerics.couplings import coupling_cycles
from ..schedule import Delay
from ..schedule.events import Event
from . import coarse
from .attempts import MOST_STEPS, Attempt, Optimiser, Setup
from .basis import Basis, Grid, choose_grid, shortest_length_s
from .goal import Goal

# The mean error at which a length is long enough. A lower one is not worth its relaxation.
_IDEAL_ERROR, _TUBE_ERROR = 6e-5, 2.5e-4

_SKETCHES = 12  # on four spins, up to half the starts come near the shortest way
_IDEAL_MARGIN, _TUBE_MARGIN = 0.05, 0.15  # at first; less seldom works
_FULL_MARGIN_UP_TO_CYCLES = 10  # of the strongest J; in an ideal sample, waiting needs no margin
_CLOSE_ENOUGH = 1.07  # the ratio of two lengths that no further work is spent to tell apart
_MOST_LENGTHS = 20
_FAILURE_RANGE = 4  # no shortness makes up for more than this many times the least error
_REACH = 8  # no length is tried beyond this many times the longest that the spins suggest
# Attempts at one length, by the number of spins. Where they are cheap, luck is worth another try.
_IDEAL_ATTEMPTS, _TUBE_ATTEMPTS = {1: 2, 2: 3, 3: 2, 4: 1}, {1: 1, 2: 2, 3: 1, 4: 1}
_MOST_WORK = 20_000_000  # matrix products for one goal: some minutes on four spins
_MOST_ENTRIES = 15_000_000  # in the matrices of all the samples: about a gigabyte while polishing


class Design(NamedTuple):
    """The events, then exp(-i final_z_rad[k] Iz_k) on each spin k, meet the goal."""

    events: tuple[Event, ...]
    final_z_rad: Reals


def design_waveform(setup: Setup, goal: Goal) -> Design | None:
    """If no length is enough, the best that was found. None if every one is too large."""
    attempt = _Search(setup, goal).shortest_attempt()
    if attempt is None:
        return None
    margin = [Delay(setup.margin_s)] if setup.margin_s else []
    events = (*margin, *attempt.basis.events(attempt.controls.turns), *margin)
    return Design(events, -attempt.controls.angles @ goal.tracked)


def find_sketches(setup: Setup, goal: Goal) -> list[coarse.Sketch]:
    """The shortest first. If the couplings are hardly needed, gentle ones of no length."""
    frame, least_s = setup.frame, shortest_length_s(setup.frame, setup.spectrometer)
    sketches, best_s = [], math.inf
    with progress.bar("sketches", _SKETCHES) as step:
        for seed in range(_SKETCHES):
            sketches.append(coarse.shortest_sketch(frame, goal, seed, _CLOSE_ENOUGH * best_s))
            if coarse.is_solved(sketches[-1]):
                best_s = min(best_s, sketches[-1].length_s)
            if best_s < least_s:
                return [coarse.gentle_sketch(frame, goal, k) for k in range(_SKETCHES)]
            step()
    solved = list(filter(coarse.is_solved, sketches))
    return sorted(solved or sketches, key=lambda sketch: sketch.length_s)


class _Search:
    def __init__(self, setup: Setup, goal: Goal) -> None:
        self._setup = setup
        self._enough = _IDEAL_ERROR if setup.tube.is_ideal else _TUBE_ERROR
        self._optimiser = Optimiser(setup, goal, self._enough)
        self._sketches = find_sketches(setup, goal)
        self._uses: Counter[int] = Counter()  # of each sketch

    def shortest_attempt(self) -> Attempt | None:
        frame, spectrometer = self._setup.frame, self._setup.spectrometer
        base_s = max(self._sketches[0].length_s, shortest_length_s(frame, spectrometer))
        selective_s = 1 / frame.separations_hz.min()
        reach_s = _REACH * max(base_s, selective_s, 1 / spectrometer.max_rf_hz)
        waiting = max(1, coupling_cycles(frame, base_s) / _FULL_MARGIN_UP_TO_CYCLES)
        margin = _IDEAL_MARGIN / waiting if self._setup.tube.is_ideal else _TUBE_MARGIN
        length_s = failed_s = base_s * (1 + margin)
        found_s, attempts = math.inf, []
        with progress.bar("lengths", _MOST_LENGTHS) as step:
            for _ in range(_MOST_LENGTHS):
                if length_s > reach_s or (attempt := self._best_at(length_s)) is None:
                    break
                attempts.append(attempt)
                if attempt.error <= self._enough:
                    found_s = length_s
                else:
                    failed_s, margin = length_s, 2 * margin
                if found_s < _CLOSE_ENOUGH * failed_s:
                    break
                length_s = min(base_s * (1 + margin), math.sqrt(failed_s * found_s))
                step()
        if not attempts:
            return None
        worst = max(self._enough, _FAILURE_RANGE * min(attempt.error for attempt in attempts))
        fair = (attempt for attempt in attempts if attempt.error <= worst)
        return self._optimiser.polished(min(fair, key=self._rank))

    def _rank(self, attempt: Attempt) -> tuple[bool, float]:
        """The shortest success. Among failures, twice the length must halve the error."""
        failed, length_s = attempt.error > self._enough, attempt.basis.grid.length_s
        return failed, length_s * (attempt.error if failed else 1)

    def _best_at(self, length_s: float) -> Attempt | None:
        frame, spectrometer, tube = self._setup.frame, self._setup.spectrometer, self._setup.tube
        grid = choose_grid(frame, spectrometer, length_s)
        if not (grid.fits(spectrometer) and self._can_afford(grid)):
            return None
        basis, attempts = Basis(frame, spectrometer, grid), []
        for _ in range((_IDEAL_ATTEMPTS if tube.is_ideal else _TUBE_ATTEMPTS)[frame.num_spins]):
            attempts.append(self._optimiser.attempt(basis, self._next_sketch(length_s)))
            if attempts[-1].error <= self._enough:
                break
        return min(attempts, key=lambda attempt: attempt.error)

    def _can_afford(self, grid: Grid) -> bool:
        samples = grid.intervals * grid.samples
        parts = self._setup.tube.design_ensemble(self._setup.frame.num_spins)
        work = self._optimiser.work + MOST_STEPS * len(parts) * samples
        return samples * 4**self._setup.frame.num_spins <= _MOST_ENTRIES and work <= _MOST_WORK

    def _next_sketch(self, length_s: float) -> coarse.Sketch:
        """The least used of those that leave at least half the margin of the shortest."""
        longest_s = (self._sketches[0].length_s + length_s) / 2
        fitting = [k for k, sketch in enumerate(self._sketches) if sketch.length_s <= longest_s]
        index = min(fitting, key=self._uses.__getitem__)
        self._uses[index] += 1
        return self._sketches[index]
