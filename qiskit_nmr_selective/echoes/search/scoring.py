"""Finds the best delays for given flips, and the cost of the train that results.

Let A_iw be the signed rate of window w in delay i, and b_w the angle that the pulses leave for the
delays to supply. The part of the cost that depends on the delays t is

    |t A - b|^2 + p.t,    t >= 0,

where p is the weight of time. A move changes few delays, so the solver starts from the old ones.
"""

from typing import NamedTuple

import numpy as np

from ... import kernel
from ...basics.arrays import Reals
from .problem import Problem
from .trains import Train

_SPARE_ROWS = 16  # so that a growing train seldom needs new room


class Scored(NamedTuple):
    train: Train
    residuals: Reals  # (window,): the angle reached, less the angle wanted
    cost: float


class Scorer:
    """For one problem. It keeps the room that the compiled loop works in."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._no_branches = problem, np.zeros(len(problem.wanted))
        self._room = self._room_for(0)

    def __call__(self, start: Train, branches: Reals | None = None) -> Scored:
        """Each window aims at its equivalent angle that is nearest in `start`, plus `branches`."""
        problem, (flips, is_boundary, start_s) = self._problem, start
        if len(flips) > len(self._room.stages):
            self._room = self._room_for(len(flips) + _SPARE_ROWS)
        delays_s, residuals = np.zeros(start_s.shape), np.empty(len(self._no_branches))
        branches = self._no_branches if branches is None else branches
        while True:
            cost = kernel.echo_trains.score_train(
                problem.rules,
                problem.table.arrays,
                self._room,
                tuple(start),
                branches,
                delays_s,
                residuals,
            )
            if not cost < 0:
                return Scored(Train(flips, is_boundary, delays_s), residuals, cost)
            problem.table.forecast(flips)

    def _room_for(self, rows: int) -> "kernel.echo_trains.Room":
        modes, windows = self._problem.mode_signs.shape
        unknowns = rows * modes + np.count_nonzero(self._problem.timed)
        return kernel.echo_trains.Room(
            stages=np.empty(rows, np.intp),
            costs=np.empty(rows),
            times_s=np.empty((rows, 2, windows)),
            signed=np.empty((rows, 2, windows)),
            rates=np.empty((unknowns, windows)),
            prices=np.empty(unknowns),
            found=np.empty(unknowns),
            needed=np.empty(windows),
            free=np.empty(unknowns, np.intp),
            factor=np.empty((unknowns + 2, unknowns)),
        )
