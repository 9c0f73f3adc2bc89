"""Plans a whole program with pulses of real length, over a receding horizon.

Stages join the horizon one by one, and after each the whole train is annealed. So a flip can serve
windows of several stages, and a late need can change an early choice. Once the train is long, its
first half is made final: those flips are designed, and the search allows for their true timings.
That keeps the work for each stage bounded, however long the program.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..stages.program import Program, Stage
from .annealing import Annealer
from .horizon import Horizon, PlannedStage
from .means import Means
from .problem import Problem
from .scoring import Scored
from .trains import Train, empty_rows, joined, with_plain_delays
from .windows import Needless

# Every limit is a count and never a clock, so that the result is repeatable. Raising any gives
# slightly better trains and a slower compilation.
_MOST_ROWS = 40
_STEPS_PER_SQUARED_LINE = 2  # for each stage
_MOST_LINES_COUNTED = 8
_LAST_STAGE_EFFORT = 3  # every window closes there
_SETTLING_EFFORT = 0.25
# The search starts again while one window's miss costs this many typical flips, for as long as two
# passes bring the cost down to this share.
_BAD_MISS_IN_FLIPS, _WORTH_TWO_PASSES, _MOST_FURTHER_PASSES = 5, 0.97, 12
_GROWN_MISS = 2  # the factor by which an unavoidable miss must grow to count again
# New pulses cost this many times more once the train's own are designed, lest every round of
# designing lead to another. In the last round they are out of the question.
_SECOND_DESIGN_FACTOR, _LAST_DESIGN_FACTOR = 3, 1e12


def plan_echoes(means: Means, program: Program, needless: Needless) -> Iterator[PlannedStage]:
    planner = _Planner(means, Horizon(means, program, needless))
    first, last = program.stages[0], program.stages[-1]
    for stage in program.stages:
        yield from planner.add(stage, is_first=stage is first, is_last=stage is last)


class _Planner:
    def __init__(self, means: Means, horizon: Horizon) -> None:
        self._means, self._horizon = means, horizon
        self._annealer = Annealer(means)
        lines = min(len(means.lines), _MOST_LINES_COUNTED)
        self._usual_steps = self._steps = _STEPS_PER_SQUARED_LINE * lines**2
        self._train = self._boundary()
        self._unavoidable: dict[int, float] = {}  # the cost of a window's miss

    def add(self, stage: Stage, *, is_first: bool, is_last: bool) -> list[PlannedStage]:
        """Take in one more stage, and return those that have become final."""
        self._extend(stage)
        if stage.upside_down and is_first:  # its pulse is right only if nothing comes before it
            return self._commit(1)
        self._steps = self._usual_steps * (_LAST_STAGE_EFFORT if is_last else 1)
        problem = self._horizon.problem(self._train)
        self._persist(problem, self._annealer.anneal(problem, self._train, self._steps))
        stages = self._train.stages
        if is_last:
            return self._settle(stages[-1])
        if len(stages) > _MOST_ROWS:
            return self._settle(max(1, stages[len(stages) // 2]))
        return []

    def _persist(self, problem: Problem, found: Scored) -> None:
        """Adopt a train, but search on while it misses a window by more than echoes would cost.

        The passes are of the annealer's two kinds by turns, until neither gains. What is missed
        then is taken to be unavoidable, and calls for no more passes unless it grows.
        """
        bad = np.maximum(
            _BAD_MISS_IN_FLIPS * self._means.tariff.typical_flip,
            [_GROWN_MISS * self._unavoidable.get(window, 0) for window in problem.windows.tolist()],
        )
        costs = [found.cost]
        while (missed := problem.closes & (found.excess**2 > bad)).any():
            stalled = len(costs) > 2 and costs[-1] > _WORTH_TWO_PASSES * costs[-3]
            if stalled or len(costs) > _MOST_FURTHER_PASSES:
                windows = problem.windows[missed].tolist()
                self._unavoidable.update(zip(windows, found.excess[missed] ** 2, strict=True))
                break
            force = len(costs) % 2 == 1
            found = self._annealer.anneal(problem, found.train, self._steps, force)
            costs.append(found.cost)
        self._train = found.train

    def _extend(self, stage: Stage) -> None:
        """With no echo, but with the flips that a barrier demands."""
        self._train.delays_s[-1, 0] = stage.expected_s
        plain = joined(self._train, self._boundary())
        signs = self._horizon.problem(plain).patterns(plain)[-1]
        wrong = signs * [stage.barrier_signs.get(spin, 0) for spin in range(len(signs))] < 0
        lines, channels = self._means.lines, self._means.channels
        wrong = lines[(lines & wrong).any(1)].any(0)
        whole = channels[~(channels & ~wrong).any(1)]
        flips = np.vstack([whole, lines[(lines & wrong & ~whole.any(0)).any(1)]])
        mending = self._rows(len(flips))._replace(flips=flips)
        self._train = joined(self._train, mending, self._boundary())

    def _settle(self, count: int) -> list[PlannedStage]:
        """Design the pulses of the first `count` stages, search on, and make those final."""
        self._train = self._horizon.fix_angles(self._train, count)
        self._polish(count, _SECOND_DESIGN_FACTOR, plain_stages=0)
        self._train = with_plain_delays(self._train, self._means.way_flips, count)
        self._polish(count, _LAST_DESIGN_FACTOR, plain_stages=count)
        return self._commit(count)

    def _polish(self, count: int, design_factor: float, plain_stages: int) -> None:
        train = self._train
        designed = self._means.table.design(
            train.flips[(train.stages < count) & ~train.is_boundary]
        )
        problem = self._horizon.problem(train, plain_stages)
        problem.prices.new_pulse[:count] *= design_factor
        changed = designed or (plain_stages and len(self._means.way_flips) > 1)
        steps = round(_SETTLING_EFFORT * self._usual_steps) if changed else 0
        self._persist(problem, self._annealer.polish(problem, train, steps))

    def _commit(self, count: int) -> list[PlannedStage]:
        planned, self._train = self._horizon.commit(self._train, count)
        return planned

    def _boundary(self) -> Train:
        return self._rows(1)._replace(is_boundary=np.ones(1, bool))

    def _rows(self, count: int) -> Train:
        ways, spins = self._means.way_flips.shape
        return empty_rows(count, spins, ways)
