"""The Levenberg-Marquardt loop that all the optimisers use.

It minimises the cost |r(x)|^2 + p |x|^2 over the unknowns x. The r are the residuals, and J is
their Jacobian. The penalty p (Tikhonov regularisation) is usually 0.

**The step.** Near x, the residuals are about r + J d. That holds only for a short step d, so the
step's length is penalised too, by the damping m:

    minimise |r + J d|^2 + p |x + d|^2 + m |d|^2.

A small m gives the Gauss-Newton step, and a large m a short step down the gradient. Write
d = s + e, with the shrinkage s = -p x / (p + m). Up to a constant, what is left is

    minimise |(r + J s) + J e|^2 + (p + m) |e|^2,

which is linear least squares with one Cholesky factorisation (`_DampedSolver`).

**The correction.** The gain ratio is the true fall in cost over the fall that r + J d predicts. It
is low where a valley is narrow and curved, since a straight step climbs its side. The difference
between the true and the predicted residuals measures that curvature. Solving for it with the same
factorisation leads back to the valley's floor, and needs no new Jacobian.

**The damping.** A step that raises the cost is tried again with more damping. After any other, m is
multiplied by max(1/3, 1 - (2 g - 1)^3), where g is the gain ratio (H. B. Nielsen, IMM-REP-1999-05).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy

from ..basics.arrays import Reals

State = TypeVar("State")

# Damping rises faster than it falls, since a failed step wastes an evaluation.
_DAMPING_FALL, _DAMPING_RISE = 3, 4
_MOST_TRIES = 8  # of one step; after that the point counts as a minimum
_STALL_STEPS = 4  # progress is judged over this many, since single steps vary widely


class Corrections(NamedTuple):
    """A step is corrected up to `most` times, while its gain ratio is below `until_ratio`.

    More of them pay where a Jacobian costs much more than an evaluation.
    """

    most: int = 1
    until_ratio: float = 0.6


_ONE_IF_POOR = Corrections()


@dataclass(frozen=True)
class Point(Generic[State]):
    """A state with its residuals. `cost` includes the term `penalty` |`unknowns`|^2, if any."""

    state: State
    residuals: Reals
    cost: float
    penalty: float = 0.0
    unknowns: Reals = field(default_factory=lambda: np.zeros(0))


class LeastSquaresProblem(Protocol[State]):
    """A state can be any object, such as a set of rotations. A step is always a real vector."""

    def evaluate(self, state: State) -> Point[State]:
        """The point's state may carry results along, for `jacobian` to use."""

    def jacobian(self, state: State) -> Reals:
        """(residual, unknown). Its precision is that of the linear algebra."""

    def moved(self, state: State, step: Reals) -> State: ...


def descend(
    problem: LeastSquaresProblem[State],
    state: State,
    damping: float,
    corrections: Corrections = _ONE_IF_POOR,
) -> Iterator[Point[State]]:
    """The first point, then ever better ones. The caller decides when it has had enough."""
    point = problem.evaluate(state)
    while True:
        yield point
        solver = _DampedSolver(problem.jacobian(point.state))
        for _ in range(_MOST_TRIES):
            trial, gain_ratio = _try_step(problem, solver, point, damping, corrections)
            if gain_ratio > 0:
                break
            damping *= _DAMPING_RISE
        else:
            return
        point = trial
        damping *= max(1 / _DAMPING_FALL, 1 - (2 * min(gain_ratio, 1) - 1) ** 3)


def until_stalled(
    points: Iterable[Point[State]], max_steps: int, ratio: float, floor: float = 0.0
) -> Iterator[Point[State]]:
    """The points of a descent, until the last few steps leave more than `ratio` of the cost.

    `floor` is a part of the cost that no step can remove, and does not count.
    """
    costs: list[float] = []
    for point in points:
        yield point
        cost = point.cost - floor
        stalled = len(costs) > _STALL_STEPS and cost > ratio * costs[-_STALL_STEPS]
        if stalled or len(costs) == max_steps:
            return
        costs.append(cost)


def _try_step(
    problem: LeastSquaresProblem[State],
    solver: _DampedSolver,
    point: Point[State],
    damping: float,
    corrections: Corrections,
) -> tuple[Point[State], float]:
    """A new point and its gain ratio."""
    residuals, penalty, x = point.residuals, point.penalty, point.unknowns
    if not solver.factorise(damping + penalty):
        return point, 0.0
    if penalty:
        shrinkage = -penalty / (damping + penalty) * x
        step = shrinkage - solver.solve(residuals + solver.apply(shrinkage))
        predicted_fall = -penalty * float(step @ (2 * x + step))
    else:
        step, predicted_fall = -solver.solve(residuals).astype(float), 0.0
    predicted = residuals + solver.apply(step)
    predicted_fall += float(residuals @ residuals - predicted @ predicted)
    if predicted_fall <= 0:
        return point, 0.0
    trial = problem.evaluate(problem.moved(point.state, step))
    for _ in range(corrections.most):
        if point.cost - trial.cost >= corrections.until_ratio * predicted_fall:
            break
        step -= solver.solve(trial.residuals - predicted)
        corrected = problem.evaluate(problem.moved(point.state, step))
        if corrected.cost >= trial.cost:
            break
        trial = corrected
    return trial, (point.cost - trial.cost) / predicted_fall


class _DampedSolver:
    """Minimises |J x - r|^2 + damping |x|^2, through the smaller of the two Gram matrices.

    It works in the precision of J. SciPy's own solvers factorise J by SVD or QR at every step,
    which is far too slow for waveforms.
    """

    def __init__(self, jacobian: Reals) -> None:
        # BLAS reads by columns, and is handed whichever of J and J' needs no copy for that.
        self._by_rows = not jacobian.flags.f_contiguous
        self._columns = np.asfortranarray(jacobian.T if self._by_rows else jacobian)
        self._wide = jacobian.shape[0] < jacobian.shape[1]
        syrk, self._gemv, self._potrf, self._trsv = _routines(jacobian.dtype)
        self._gram = syrk(1.0, self._columns, trans=self._wide == self._by_rows, lower=True)

    def factorise(self, damping: float) -> bool:
        """False if the damping is lost in the Gram matrix's rounding."""
        damped = self._gram.copy(order="F")
        damped.T.reshape(-1)[:: len(damped) + 1] += damping
        self._factor, failure = self._potrf(damped, lower=True, clean=False, overwrite_a=True)
        return not failure

    def apply(self, step: Reals) -> Reals:
        return self._gemv(1.0, self._columns, step, trans=self._by_rows)

    def solve(self, residuals: Reals) -> Reals:
        if self._wide:
            return self._apply_transposed(self._divided(residuals))
        return self._divided(self._apply_transposed(residuals))

    def _apply_transposed(self, residuals: Reals) -> Reals:
        return self._gemv(1.0, self._columns, residuals, trans=not self._by_rows)

    def _divided(self, vector: Reals) -> Reals:
        """By the damped Gram matrix. LAPACK's own solver is slow for one vector."""
        halfway = self._trsv(self._factor, vector, lower=True)
        return self._trsv(self._factor, halfway, lower=True, trans=True)


@cache
def _routines(dtype: np.dtype) -> tuple[Any, ...]:
    syrk, gemv, trsv = scipy.linalg.get_blas_funcs(("syrk", "gemv", "trsv"), dtype=dtype)
    return syrk, gemv, scipy.linalg.get_lapack_funcs("potrf", dtype=dtype), trsv
