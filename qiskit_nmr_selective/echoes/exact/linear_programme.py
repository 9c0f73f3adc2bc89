"""The shortest exact mix of sign patterns for one stage.

Pattern i, held for the time t_i, gives pair p the signed time S_pi t_i, where S_pi is the product
of the pair's two signs. So the stage is the linear programme

    minimise    sum_i t_i  +  sum_p weight_p |residual_p|
    subject to  sum_i S_pi t_i + residual_p + later_p = wanted_p,
                t_i >= 0,  sum_i t_i >= least,  |later_p| <= slack_p / 2.

`later` is what a pair leaves to later stages. A required pair has no slack, and the weight of its
residual makes it vanish. A basic solution has at most about as many patterns as there are pairs.

There are 2^(n-1) patterns. Above a few spins they are generated as they are needed: with the
pairs' dual variables y, a new pattern helps if sum_p y_p S_pi exceeds its cost. Finding one is
a max-cut problem, for which a local search serves.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...basics.arrays import Indices, Mask, Reals, Signs
from ...numerics.couplings import pair_signs

# Weights, in units of the stage's time.
_REQUIRED_WEIGHT = 2.0  # any one pair can be turned alone at a cost of 1, so none falls short
_OTHERS_WEIGHT = 0.5  # of all other pairs together; below 1, they never lengthen the stage
_FLIP_WEIGHT = 1e-5  # only breaks ties, for patterns near the present signs

# Generating patterns. Each count trades compile time for a shorter stage.
_LIST_ALL_UP_TO_SPINS = 8
_FIRST_PATTERNS_PER_SPIN = 2
_LEAST_ROUNDS = 12  # more are taken only while a required pair falls short
_TRIALS_PER_SPIN = 4
_SWEEPS = 3
_LEAST_VALUE = 1.001  # a new pattern must beat its cost of 1 by a margin, so that the rounds end

_TOLERANCE = 1e-10  # of the solver, on times scaled to 1
_NO_PULL = 1e-12  # of a dual variable
_NO_TIME_S = 1e-13


class _Solution(NamedTuple):
    times: Reals  # (pattern,)
    shortfall: float  # of the required pairs together
    pair_duals: Reals
    time_dual: float  # of the constraint on the least length


def solve_stage(
    pairs: Indices,
    wanted_s: Reals,
    *,
    required: Mask,
    slack_s: Reals,
    signs: Signs,
    least_s: float = 0.0,
) -> tuple[Signs, Reals]:
    """Patterns (pattern, spin) and their times, which give each required pair exactly `wanted_s`.

    The total is least, but `least_s` or more. The other pairs are brought within `slack_s` of
    what they want where that takes no extra time. Patterns near `signs` are preferred.
    """
    num_spins = len(signs)
    unit_s = max(least_s, abs(wanted_s[required]).max(initial=0.0))
    if unit_s < _NO_TIME_S:
        return np.ones((0, num_spins)), np.zeros(0)

    def solve(patterns: Signs) -> _Solution:
        flips = (num_spins - abs(patterns @ signs)) / 2
        products, costs = pair_signs(patterns, pairs).T, 1 + _FLIP_WEIGHT * flips
        return _solve(
            products, costs, wanted_s / unit_s, required, slack_s / unit_s, least_s / unit_s
        )

    patterns: Signs
    if num_spins <= _LIST_ALL_UP_TO_SPINS:
        patterns = 1.0 - 2 * (np.arange(2 ** (num_spins - 1))[:, None] >> np.arange(num_spins) & 1)
        solution = solve(patterns)
    else:
        rng = np.random.default_rng(0)
        random = rng.choice([-1.0, 1.0], (_FIRST_PATTERNS_PER_SPIN * num_spins, num_spins))
        patterns = np.vstack([signs, random])
        solution, rounds = solve(patterns), 1
        while rounds < _LEAST_ROUNDS or solution.shortfall >= _TOLERANCE:
            better = _improving_patterns(pairs, solution, num_spins, rng)
            if not len(better):
                break
            patterns = np.vstack([patterns, better])
            solution, rounds = solve(patterns), rounds + 1
    used = solution.times > _TOLERANCE
    return patterns[used], solution.times[used] * unit_s


def _solve(
    products: Signs, costs: Reals, wanted: Reals, required: Mask, slack: Reals, least: float
) -> _Solution:
    """The variables are the times, then for each pair its residual either way, then its `later`."""
    pairs, patterns = products.shape
    weights = np.where(required, _REQUIRED_WEIGHT, _OTHERS_WEIGHT / max(1, (~required).sum()))
    eye = np.eye(pairs)
    result = scipy.optimize.linprog(
        np.concatenate([costs, weights, weights, np.zeros(pairs)]),
        A_ub=[[-1.0] * patterns + [0.0] * 3 * pairs],
        b_ub=[-least],
        A_eq=np.hstack([products, eye, -eye, eye]),
        b_eq=wanted,
        bounds=[(0, None)] * (patterns + 2 * pairs) + [(-s / 2, s / 2) for s in slack],
        method="highs-ds",
        options={"primal_feasibility_tolerance": _TOLERANCE},
    )
    if not result.success:
        raise RuntimeError(f"the refocusing programme failed: {result.message}")
    residuals = result.x[patterns : patterns + 2 * pairs].reshape(2, pairs)
    return _Solution(
        times=result.x[:patterns],
        shortfall=residuals[:, required].sum(),
        pair_duals=result.eqlin.marginals,
        time_dual=-result.ineqlin.marginals[0],
    )


def _improving_patterns(
    pairs: Indices, solution: _Solution, num_spins: int, rng: np.random.Generator
) -> Signs:
    """Patterns whose value exceeds their cost. Each spin in turn is given its best sign."""
    duals = np.zeros((num_spins, num_spins))
    np.add.at(duals, tuple(pairs.T), solution.pair_duals)  # the pairs of one group coincide
    duals += duals.T
    trials = rng.choice([-1.0, 1.0], (_TRIALS_PER_SPIN * num_spins, num_spins))
    # The first trial grows from the pair with the largest dual, so it has at least that value.
    k, j = pairs[np.argmax(abs(duals[tuple(pairs.T)]))]
    trials[0] = 0
    trials[0, [k, j]] = 1, np.copysign(1, duals[k, j])
    for spin in np.flatnonzero(trials[0] == 0).tolist():
        trials[0, spin] = np.copysign(1, duals[spin] @ trials[0])
    for spin in list(range(num_spins)) * _SWEEPS:
        pull = trials @ duals[spin]
        trials[:, spin] = np.where(abs(pull) > _NO_PULL, np.sign(pull), trials[:, spin])
    values = np.einsum("tk,kj,tj->t", trials, duals, trials) / 2
    return np.unique((trials * trials[:, :1])[values > _LEAST_VALUE - solution.time_dual], axis=0)
