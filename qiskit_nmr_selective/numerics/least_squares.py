"""The Levenberg-Marquardt loop that all the optimisers use.

The valleys are narrow and curved. So a step that falls short of its promise is corrected, with the
same factorisation, for the difference between the true residuals and the predicted ones. Damping
follows the share of the promise that was kept, by the rule of H. B. Nielsen (IMM-REP-1999-05).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, get_blas_funcs

from ..basics.arrays import Reals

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


class LeastSquaresProblem(Protocol[State]):
    def evaluate(self, state: State) -> Point[State]: ...

    def jacobian(self, state: State) -> Reals:
        """(residual, unknown). Its precision is that of the linear algebra."""

    def moved(self, state: State, step: Reals) -> State: ...


def descend(
    problem: LeastSquaresProblem[State], state: State, damping: float
) -> Iterator[Point[State]]:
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
    problem: LeastSquaresProblem[State], solver: DampedSolver, point: Point[State], damping: float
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


class DampedSolver:
    """Minimises |J x - r|^2 + damping |x|^2, through the smaller of the two Gram matrices.

    It works in the precision of J. SciPy's own solvers factorise J by SVD or QR at every step,
    which is far too slow for waveforms.
    """

    def __init__(self, jacobian: Reals) -> None:
        self._transposed = jacobian.T
        self._wide = jacobian.shape[0] < jacobian.shape[1]
        syrk, self._gemv = get_blas_funcs(("syrk", "gemv"), (jacobian,))
        self._gram = syrk(1.0, self._transposed, trans=self._wide)

    def factorise(self, damping: float) -> None:
        damped = self._gram.copy(order="F")
        damped[np.diag_indices_from(damped)] += damping
        self._factor = cho_factor(damped, overwrite_a=True, check_finite=False)

    def apply(self, step: Reals) -> Reals:
        return self._gemv(1.0, self._transposed, step, trans=1)

    def solve(self, residuals: Reals) -> Reals:
        residuals = residuals.astype(self._gram.dtype, copy=False)
        if self._wide:
            weights = cho_solve(self._factor, residuals, check_finite=False)
            return self._gemv(1.0, self._transposed, weights)
        gradient = self._gemv(1.0, self._transposed, residuals)
        return cho_solve(self._factor, gradient, check_finite=False)
