"""Levenberg-Marquardt steps, for every model in this folder.

The valleys are narrow and curved. So a step that falls short of its promise is corrected, with the
same factorisation, for the difference between the true residuals and the predicted ones. Damping
follows the share of the promise that was kept, by the rule of H. B. Nielsen (IMM-REP-1999-05).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from numpy.linalg import LinAlgError

from ..basics.arrays import Reals
from ..basics.damped_solver import DampedSolver

State = TypeVar("State")

# Damping rises faster than it falls, since a failed step wastes an evaluation.
_DAMPING_FALL, _DAMPING_RISE = 3, 4
_MOST_TRIES = 8  # of one step; after that the point counts as a minimum
_KEPT_PROMISE = 0.6  # a step that gains this share of the predicted fall needs no correction


@dataclass(frozen=True)
class Point(Generic[State]):
    state: State
    residuals: Reals
    cost: float


class Problem(Protocol[State]):
    def evaluate(self, state: State) -> Point[State]: ...

    def jacobian(self, state: State) -> Reals:
        """(residual, unknown). Its precision is that of the linear algebra."""

    def moved(self, state: State, step: Reals) -> State: ...


def descend(problem: Problem[State], state: State, damping: float) -> Iterator[Point[State]]:
    """The first point, then ever better ones. The caller decides when it has had enough."""
    point = problem.evaluate(state)
    while True:
        yield point
        solver = DampedSolver(problem.jacobian(point.state))
        for _ in range(_MOST_TRIES):
            trial, kept = _try_step(problem, solver, point, damping)
            if kept > 0:
                break
            damping *= _DAMPING_RISE
        else:
            return
        point = trial
        damping *= max(1 / _DAMPING_FALL, 1 - (2 * min(kept, 1) - 1) ** 3)


def _try_step(
    problem: Problem[State], solver: DampedSolver, point: Point[State], damping: float
) -> tuple[Point[State], float]:
    """A new point, and the share of the predicted fall in cost that it gives."""
    try:
        solver.factorise(damping)
    except LinAlgError:  # the damping is lost in the Gram matrix's rounding
        return point, 0.0
    step = -solver.solve(point.residuals).astype(float)
    predicted = point.residuals + solver.apply(step)
    promised = float(point.residuals @ point.residuals - predicted @ predicted)
    if promised <= 0:
        return point, 0.0
    trial = problem.evaluate(problem.moved(point.state, step))
    if point.cost - trial.cost < _KEPT_PROMISE * promised:
        step -= solver.solve(trial.residuals - predicted)
        corrected = problem.evaluate(problem.moved(point.state, step))
        trial = min(trial, corrected, key=lambda candidate: candidate.cost)
    return trial, (point.cost - trial.cost) / promised
