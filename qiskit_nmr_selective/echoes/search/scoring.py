"""Finds the best delays for given flips, and the cost of the train that results.

Let A_wi be the signed rate of window w in delay i, and b_w the angle that the pulses leave for the
delays to supply. The part of the cost that depends on the delays t is

    |A t - b|^2 + p.t,    t >= 0,

where p is the weight of time. One more row, (e p.t + 1 / 2e)^2 with a small e, makes that a plain
non-negative least-squares problem.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...basics.arrays import Reals
from .problem import Problem
from .trains import Train

# The e above. It overstates p by the share 2 e^2 p.t, and a smaller one costs digits.
_TIME_ROW_SCALE = 0.5
_STEPS_PER_UNKNOWN = 100  # far more than SciPy needs, since it raises when they run out


class Scored(NamedTuple):
    train: Train
    residuals: Reals  # (window,): the angle reached, less the angle wanted
    cost: float


def score(problem: Problem, start: Train, branches: Reals | float = 0.0) -> Scored:
    """Each window aims at its equivalent angle that is nearest in `start`, plus `branches`."""
    stages = start.stages
    entering, leaving = problem.signed_rates(start)
    events = problem.events(start.flips, start.is_boundary, stages)
    in_pulses = (events.before_s * entering + events.after_s * leaving).sum(0)

    rows, modes = np.nonzero(problem.allowed_modes[stages])
    columns = leaving[rows] * problem.mode_signs[modes]
    weights = problem.weights.per_s[stages[rows]]
    reached = start.delays_s[rows, modes] @ columns
    needed = reached + problem.nearest(problem.wanted - in_pulses - reached) + branches
    found_s = _least_cost_delays(problem, columns, needed, weights)

    residuals = problem.nearest(found_s @ columns - needed)
    overrun = problem.overrun_weights @ np.maximum(residuals[problem.timed], 0)
    residuals[problem.timed] = np.minimum(residuals[problem.timed], 0)
    delays_s = np.zeros_like(start.delays_s)
    delays_s[rows, modes] = found_s
    cost = events.costs.sum() + weights @ found_s + residuals @ residuals + overrun
    return Scored(Train(start.flips, start.is_boundary, delays_s), residuals, float(cost))


def _least_cost_delays(problem: Problem, columns: Reals, needed: Reals, weights: Reals) -> Reals:
    """`columns` is (delay, window). Each idle has one more unknown: by how much it overruns."""
    delays, windows = columns.shape
    idles = np.flatnonzero(problem.timed)
    matrix = np.zeros((windows + 1, delays + len(idles)))
    matrix[:-1, :delays], matrix[-1, :delays] = columns.T, _TIME_ROW_SCALE * weights
    matrix[idles, delays + np.arange(len(idles))] = -1
    matrix[-1, delays:] = _TIME_ROW_SCALE * problem.overrun_weights
    target = np.append(needed, -1 / (2 * _TIME_ROW_SCALE))
    return scipy.optimize.nnls(matrix, target, maxiter=_STEPS_PER_UNKNOWN * matrix.shape[1])[0][
        :delays
    ]
