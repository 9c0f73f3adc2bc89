"""Non-negative least squares for a batch of small problems, which SciPy would take one by one."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from ...basics.arrays import Mask, Reals

_LARGEST_BATCHED = 16  # unknowns; larger problems need so many pivots that SciPy is quicker
_MAX_PIVOTS = 10  # a problem that needs more is left feasible, and a little above its minimum
_SCIPY_STEPS_PER_UNKNOWN = 100  # far more than it needs, since it raises when they run out
_LEAST_GAIN = 1e-9  # a smaller slope is rounding, and would make the pivots cycle
# Two delays with the same pattern make the matrix singular. The ridge shares their time out.
_RELATIVE_RIDGE = 1e-9
_LEAST_RIDGE = 1e-12


def minimise_non_negative(gram: Reals, pull: Reals, allowed: Mask) -> Reals:
    """The t >= 0 that minimises t.gram.t - 2 pull.t, with the problems along the first axis.

    The `allowed` unknowns of a problem come first, and the others stay zero.
    """
    size = gram.shape[1]
    ridge = (_RELATIVE_RIDGE * gram[0, 0, 0] + _LEAST_RIDGE) * np.eye(size)
    if size > _LARGEST_BATCHED:
        return np.array([_alone(*item) for item in zip(gram + ridge, pull, allowed, strict=True)])
    best, active = np.zeros(pull.shape), allowed.copy()
    pending = np.arange(len(gram))
    for _ in range(_MAX_PIVOTS):
        mask, part = active[pending], gram[pending]
        system = part * (mask[:, :, None] & mask[:, None, :]) + ridge
        found = np.linalg.solve(system, (pull[pending] * mask)[..., None])
        gains = (pull[pending] - (part @ found)[..., 0]) * (allowed[pending] & ~mask)
        best[pending] = found = found[..., 0]
        # Drop the most negative unknown. If there is none, take in the one that gains most.
        lowest, highest = found.min(1, keepdims=True), gains.max(1, keepdims=True)
        dropped = (found < 0) & (found == lowest)
        changes = dropped | ((lowest >= 0) & (gains > _LEAST_GAIN) & (gains == highest))
        active[pending] ^= changes
        pending = pending[changes.any(1)]
        if not len(pending):
            break
    return np.maximum(best, 0)


def _alone(gram: Reals, pull: Reals, allowed: Mask) -> Reals:
    count = allowed.sum()
    root = cholesky(gram[:count, :count], check_finite=False)
    target = solve_triangular(root, pull[:count], trans="T", check_finite=False)
    best = np.zeros(len(pull))
    best[:count] = nnls(root, target, maxiter=_SCIPY_STEPS_PER_UNKNOWN * count)[0]
    return best
