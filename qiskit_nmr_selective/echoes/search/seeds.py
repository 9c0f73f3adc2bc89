"""The trains from which a stage's search starts."""

from __future__ import annotations

import numpy as np

from ...basics.arrays import Reals, Signs
from ...physics.couplings import pair_signs
from ..exact.linear_programme import solve_stage
from ..exact.ordering import order_patterns
from .problem import StageProblem
from .trains import Drafts, compact, meet_final_signs

_MOST_ROWS = 24  # a longer exact solution is a poor start, and would take many new pulses
_MOST_DUE_PAIRS = 60  # with more, it would be slow to find and too long to use
# The last pattern is not known yet. So only this share of the closing time is allowed for, with
# random signs.
_CLOSING_SHARE = 0.25
# A pair is left alone if missing it costs less than this share of the time to turn it. The share is
# below 1 since pairs turn side by side.
_WORTHWHILE_SHARE = 0.25


def seed_trains(problem: StageProblem, rng: np.random.Generator) -> Drafts:
    """No echo at all, and the exact solution for pulses of zero length."""
    signs = problem.start_signs
    patterns = _exact_patterns(problem, _times_worth_turning(problem, rng))
    exact = np.diff(np.vstack([signs, signs, patterns]), axis=0) != 0
    flips = np.zeros((2, len(exact) + 1, problem.num_spins), bool)
    if len(exact) <= _MOST_ROWS:
        flips[1, :-1] = exact
    meet_final_signs(problem, flips, rng)
    return Drafts(compact(problem, flips), np.tile(problem.wanted, (2, 1)))


def _times_worth_turning(problem: StageProblem, rng: np.random.Generator) -> Reals:
    """The signed time that the delays should give each pair."""
    signs, pairs, prices = problem.start_signs, problem.pairs, problem.prices
    last_signs = signs * rng.choice([-1, 1], len(signs))
    wanted_s = problem.wanted / problem.rates - problem.opening_s * pair_signs(signs, pairs)
    wanted_s -= _CLOSING_SHARE * problem.closing_s * pair_signs(last_signs, pairs)
    miss_costs = prices.miss * (problem.rates * wanted_s) ** 2
    wanted_s[miss_costs < _WORTHWHILE_SHARE * prices.second * abs(wanted_s)] = 0
    return wanted_s


def _exact_patterns(problem: StageProblem, wanted_s: Reals) -> Signs:
    signs, counted = problem.start_signs, problem.prices.miss > 0
    if problem.due.sum() > _MOST_DUE_PAIRS or not counted.any():
        return np.ones((0, problem.num_spins))
    solution = solve_stage(
        problem.pairs[counted],
        wanted_s[counted],
        due=problem.due[counted],
        slack_s=0 * wanted_s[counted],
        signs=signs,
        least_s=problem.idle_s,
    )
    return order_patterns(
        *solution, signs=signs, costs=problem.prices.flip, either_sign=problem.either_sign
    )[0]
