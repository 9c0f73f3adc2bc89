"""Finds the best delays for given flips, and the cost of the train that results.

With S_ip the sign of pair p during delay i, and r_p = pi J_p, the pair reaches the angle

    r_p (fixed_p + sum_i S_ip t_i).

`fixed` is its signed time in the pulses, in the rotations on either side and in the least delays;
t_i is what delay i adds to its least length. Let a_p be the angle that the t_i must supply, and
w_p the price of missing it. The part of the cost that depends on t is then

    sum_p w_p (a_p - r_p sum_i S_ip t_i)^2 + second sum_i t_i  =  t.G.t - 2 b.t + constant,

    G_ij = sum_p w_p r_p^2 S_ip S_jp,    b_i = sum_p w_p r_p S_ip a_p - second / 2.

Its minimum over t >= 0 is a small non-negative least-squares problem.
"""

from __future__ import annotations

import numpy as np

from ...basics.arrays import Mask, Reals
from ...physics.couplings import pair_signs
from .cost import train_costs
from .flip_table import FlipTable
from .non_negative import minimise_non_negative
from .problem import StageProblem
from .trains import Drafts, Trains, patterns_of

# An idle's length is held by a penalty this much stiffer than the angles, and then made exact by
# scaling. A stiffer one needs less scaling, but conditions the problem worse.
_IDLE_STIFFNESS = 100
_LEAST_SCALABLE_S = 1e-15


def score(problem: StageProblem, table: FlipTable, drafts: Drafts) -> Trains:
    pulses = drafts.flips[:, 1:]
    timings = table.look_up(pulses)
    signs = pair_signs(patterns_of(drafts.flips, problem.start_signs), problem.pairs)
    used = np.insert(timings.lengths_s > 0, 0, True, axis=1)  # (train, row): not padding
    least_s = problem.gap_s * used
    busy_s = timings.lengths_s.sum(1) + least_s.sum(1)

    fixed_s = (timings.before_s * signs[:, :-1] + timings.after_s * signs[:, 1:]).sum(1)
    fixed_s += problem.opening_s * signs[:, 0] + problem.closing_s * signs[:, -1]
    fixed_s += np.einsum("tr,trp->tp", least_s, signs)
    angles = _equivalent(problem, problem.wanted - problem.rates * fixed_s, drafts.delay_angles)

    weighted = signs * (problem.prices.miss * problem.rates**2)
    gram = weighted @ signs.swapaxes(1, 2)
    pull = (weighted @ (angles / problem.rates)[..., None])[..., 0] - problem.prices.second / 2
    added_s = minimise_non_negative(gram, pull, used)
    if problem.idle_s:
        added_s = _filling_the_idle(added_s, problem.idle_s - busy_s, gram, pull, used)

    reached = problem.rates * np.einsum("tr,trp->tp", added_s, signs)
    angles = _equivalent(problem, angles, reached)
    misses = angles - reached
    costs = train_costs(problem.prices, pulses, timings, busy_s + added_s.sum(1), misses)
    return Trains(drafts.flips, angles, added_s + least_s, misses, costs)


def _equivalent(problem: StageProblem, angles: Reals, near: Reals) -> Reals:
    """Of the angles a multiple of pi from these, the nearest. An idle is truly refocused."""
    if problem.idle_s:
        return angles
    return angles + np.pi * np.round((near - angles) / np.pi)


def _filling_the_idle(
    added_s: Reals, unfilled_s: Reals, gram: Reals, pull: Reals, used: Mask
) -> Reals:
    """Solve again the trains that end too soon, with their delays adding up to `unfilled_s`."""
    unfilled_s = unfilled_s[:, None]
    stiffness = _IDLE_STIFFNESS * (gram[0, 0, 0] + 1)
    filled_s = minimise_non_negative(gram + stiffness, pull + stiffness * unfilled_s, used)
    filled_s += _LEAST_SCALABLE_S * used
    filled_s *= unfilled_s / filled_s.sum(1, keepdims=True)
    return np.where(added_s.sum(1, keepdims=True) < unfilled_s, filled_s, added_s)
