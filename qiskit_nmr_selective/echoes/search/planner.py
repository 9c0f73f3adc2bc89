"""Plans a whole program with pulses of real length, over a receding horizon.

Stages join the horizon one by one, and after each the whole train is annealed. So a flip can serve
windows of several stages, and a late need can change an early choice. Once the train is long, its
first half is made final: those flips are designed, and the search allows for their true timings.
That keeps the work for each stage bounded, however long the program.
"""

from collections.abc import Iterator

import numpy as np

from ..stages.program import Program, Stage
from .annealing import Annealer
from .horizon import Horizon, PlannedStage
from .planner_setup import PlannerSetup
from .problem import Problem
from .scoring import Scored
from .trains import Train, concatenated, empty_rows, with_plain_delays
from .windows import IrrelevantWindows

# Every limit is a count and never a clock, so that the result is repeatable. Raising any gives
# slightly better trains and a slower compilation.
_MOST_ROWS = 40
# The steps for each stage are the least of these.
_STEPS_PER_SQUARED_GROUP, _STEPS_PER_GROUP, _MOST_STEPS = 2, 10, 110
_LAST_STAGE_EFFORT = 3  # every window closes there
_SETTLING_EFFORT = 0.25
# Annealing is repeated while one window's residual costs this many typical flips, and for as long
# as two passes bring the cost down to this share.
_BAD_RESIDUAL_IN_FLIPS, _STALL_RATIO, _MOST_FURTHER_PASSES = 5, 0.97, 12
# A stage's search starts anew, up to so often, if the time that it adds costs this many flips.
_MOST_NEW_STARTS, _LONG_IN_FLIPS = 2, 5
_RETRY_FACTOR = 2  # by which an unavoidable residual's cost must grow to count again
# New pulses cost this many times more once the train's own are designed. Otherwise every round
# of designing would lead to another. In the last round they are forbidden.
_SECOND_DESIGN_FACTOR, _LAST_DESIGN_FACTOR = 3, 1e12


def plan_echoes(
    setup: PlannerSetup, program: Program, irrelevant: IrrelevantWindows
) -> Iterator[PlannedStage]:
    planner = _Planner(setup, Horizon(setup, program, irrelevant))
    first, last = program.stages[0], program.stages[-1]
    for stage in program.stages:
        yield from planner.add(stage, is_first=stage is first, is_last=stage is last)


class _Planner:
    def __init__(self, setup: PlannerSetup, horizon: Horizon) -> None:
        self._setup, self._horizon = setup, horizon
        self._annealer, self._unit = Annealer(setup), setup.cost_model.typical_flip
        groups = len(setup.groups)
        self._usual_steps = self._steps = min(
            _STEPS_PER_SQUARED_GROUP * groups**2, _STEPS_PER_GROUP * groups, _MOST_STEPS
        )
        self._train = self._boundary()
        self._unavoidable: dict[int, float] = {}  # the cost of a window's residual

    def add(self, stage: Stage, *, is_first: bool, is_last: bool) -> list[PlannedStage]:
        """Take in one more stage, and return those that have become final."""
        self._extend(stage)
        if stage.broadband_flips and is_first:  # its pulse is right only if nothing comes before it
            return self._commit(1)
        self._steps = self._usual_steps * (_LAST_STAGE_EFFORT if is_last else 1)
        problem = self._horizon.problem(self._train)
        self._adopt(problem, self._annealed(problem))
        stages = self._train.stages
        if is_last:
            return self._settle(stages[-1])
        if len(stages) > _MOST_ROWS:
            return self._settle(max(1, stages[len(stages) // 2]))
        return []

    def _annealed(self, problem: Problem) -> Scored:
        """A search that makes the train much longer has often taken a wrong turn, so try again."""
        start = self._train
        best = self._annealer.anneal(problem, start, self._steps)
        for _ in range(_MOST_NEW_STARTS):
            added_s = self._length_s(best.train) - self._length_s(start)
            if added_s * self._setup.cost_model.time_penalty_per_s < _LONG_IN_FLIPS * self._unit:
                break
            again = self._annealer.anneal(problem, start, self._steps)
            best = min(best, again, key=lambda found: found.cost)
        return best

    def _length_s(self, train: Train) -> float:
        pulses = self._setup.table.look_up(train.flips[~train.is_boundary])
        return float(train.delays_s.sum() + pulses.lengths_s.sum())

    def _adopt(self, problem: Problem, found: Scored) -> None:
        """Adopt a train, but first anneal it again while a residual costs more than echoes would.

        Every other pass is a focused one. A residual that survives them is taken to be unavoidable,
        and causes no more passes unless it grows.
        """
        known = np.array([self._unavoidable.get(window, 0) for window in problem.windows.tolist()])
        bad = (_RETRY_FACTOR * known).clip(_BAD_RESIDUAL_IN_FLIPS * self._unit)
        costs = [found.cost]
        while (failing := problem.closes & (found.residuals**2 > bad)).any():
            stalled = len(costs) > 2 and costs[-1] > _STALL_RATIO * costs[-3]
            if stalled or len(costs) > _MOST_FURTHER_PASSES:
                windows = problem.windows[failing].tolist()
                self._unavoidable.update(zip(windows, found.residuals[failing] ** 2, strict=True))
                break
            focused = len(costs) % 2 == 1
            found = self._annealer.anneal(problem, found.train, self._steps, focused)
            costs.append(found.cost)
        self._train = found.train

    def _extend(self, stage: Stage) -> None:
        """Add the stage with no echo, but with the flips that a barrier demands."""
        self._train.delays_s[-1, 0] = stage.expected_s
        plain = concatenated(self._train, self._boundary())
        signs = self._horizon.problem(plain).patterns(plain)[-1]
        wrong = signs * [stage.barrier_signs.get(spin, 0) for spin in range(len(signs))] < 0
        groups, channels = self._setup.groups, self._setup.channels
        wrong = groups[(groups & wrong).any(1)].any(0)
        whole = channels[~(channels & ~wrong).any(1)]
        flips = np.vstack([whole, groups[(groups & wrong & ~whole.any(0)).any(1)]])
        demanded = self._rows(len(flips))._replace(flips=flips)
        self._train = concatenated(self._train, demanded, self._boundary())

    def _settle(self, count: int) -> list[PlannedStage]:
        """Design the pulses of the first `count` stages, search on, and make those final."""
        self._polish(count, _SECOND_DESIGN_FACTOR, plain_stages=0)
        self._train = with_plain_delays(self._train, self._setup.mode_flips, count)
        self._polish(count, _LAST_DESIGN_FACTOR, plain_stages=count)
        return self._commit(count)

    def _polish(self, count: int, design_factor: float, plain_stages: int) -> None:
        train, table = self._train, self._setup.table
        designed = table.design(train.flips[(train.stages < count) & ~train.is_boundary])
        problem = self._horizon.problem(train, plain_stages)
        problem.weights.new_pulse[:count] *= design_factor
        changed = designed or (plain_stages and len(self._setup.mode_flips) > 1)
        steps = round(_SETTLING_EFFORT * self._usual_steps) if changed else 0
        self._adopt(problem, self._annealer.polish(problem, train, steps))

    def _commit(self, count: int) -> list[PlannedStage]:
        planned, self._train = self._horizon.commit(self._train, count)
        return planned

    def _boundary(self) -> Train:
        return self._rows(1)._replace(is_boundary=np.ones(1, bool))

    def _rows(self, count: int) -> Train:
        modes, spins = self._setup.mode_flips.shape
        return empty_rows(count, spins, modes)
