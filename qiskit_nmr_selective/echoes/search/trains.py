"""Echo trains for one stage, scored many at a time.

A train is a row of flip pulses with a delay before, between and after them. Given the flips, the
best delays solve a small non-negative least-squares problem.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from ...basics.arrays import Array
from .flip_table import FlipTable

_LONGEST_BATCHED = 16


@dataclass(frozen=True)
class StageProblem:
    """The arrays run over the pairs, or over the spins where that is said."""

    pairs: Array
    rates: Array  # pi J
    wanted: Array  # rzz angles, modulo pi
    due: Array
    weights: Array  # the infidelity of missing them by 1 rad
    opening_s: Array  # coupling time that the first pattern gets anyway
    closing_s: Array  # and the last
    signs: Array  # of the spins at the start
    free: Array  # spins whose starting sign may be changed for nothing
    final_signs: Array  # of the spins at the end; 0 where either will do
    groups: Array  # (group, spin): a pulse keeps within one of these sets
    flip_prices: Array  # for each spin, on top of a pulse's error
    time_price: float
    gap_s: float  # the least delay
    idle_s: float  # the least length
    thrift: float = 1.0  # scales the cost of pulses


class Trains(NamedTuple):
    flips: Array  # (train, pulse, spin); row 0 changes the starting signs, empty rows come last
    aims: Array  # (train, pair): the angles from the delays; they pick among equivalent goals
    delays_s: Array
    misses: Array
    costs: Array

    def take(self, indices: Array) -> Trains:
        return Trains(*(field[indices] for field in self))


def patterns_of(flips: Array, signs: Array) -> Array:
    return np.where(np.logical_xor.accumulate(flips, axis=-2), -signs, signs)


def score(
    problem: StageProblem, table: FlipTable, flips: Array, aims: Array, novelty_price: float
) -> Trains:
    patterns = patterns_of(flips, problem.signs)
    products = patterns[..., problem.pairs[:, 0]] * patterns[..., problem.pairs[:, 1]]
    lengths_s, errors, before_s, after_s, new = table.look_up(flips[:, 1:])
    used = np.insert(lengths_s > 0, 0, True, axis=1)
    fixed_s = (before_s * products[:, :-1] + after_s * products[:, 1:]).sum(1)
    fixed_s += problem.opening_s * products[:, 0] + problem.closing_s * products[:, -1]
    least_s = problem.gap_s * used
    fixed_s += np.einsum("bl,blp->bp", least_s, products)
    busy_s = lengths_s.sum(1) + least_s.sum(1)

    # An idle is truly refocused. Otherwise any angle a whole turn away serves as well.
    turn = 0.0 if problem.idle_s else np.pi
    goals = problem.wanted - problem.rates * fixed_s
    goals += turn * np.round((aims - goals) / np.pi)
    weighted = products * (problem.weights * problem.rates**2)
    gram = weighted @ products.swapaxes(1, 2)
    pull = (weighted @ (goals / problem.rates)[..., None])[..., 0] - problem.time_price / 2
    delays_s = _non_negative(gram, pull, used)
    if problem.idle_s:
        stiffness = 100 * (gram[0, 0, 0] + 1)
        missing_s = (problem.idle_s - busy_s)[:, None]
        filled_s = (
            _non_negative(gram + stiffness, pull + stiffness * missing_s, used) + 1e-15 * used
        )
        filled_s *= missing_s / filled_s.sum(1, keepdims=True)
        delays_s = np.where(delays_s.sum(1, keepdims=True) < missing_s, filled_s, delays_s)

    reached = problem.rates * np.einsum("bl,blp->bp", delays_s, products)
    goals += turn * np.round((reached - goals) / np.pi)
    misses = goals - reached
    costs = errors.sum(1) + novelty_price * new.sum(1) + flips[:, 1:].sum(1) @ problem.flip_prices
    costs = problem.thrift * costs + problem.time_price * (busy_s + delays_s.sum(1))
    costs += misses**2 @ problem.weights
    return Trains(flips, goals, delays_s + least_s, misses, costs)


def _non_negative(gram: Array, pull: Array, allowed: Array) -> Array:
    """Minimise t.gram.t - 2 pull.t over t >= 0, for a batch, by a few rounds of pivoting."""
    size = gram.shape[1]
    ridge = (1e-9 * gram[0, 0, 0] + 1e-12) * np.eye(size)
    if size > _LONGEST_BATCHED:
        return np.array(
            [_non_negative_alone(*item) for item in zip(gram + ridge, pull, allowed, strict=True)]
        )
    delays, active = np.zeros(pull.shape), allowed.copy()
    pending = np.arange(len(gram))
    for _ in range(10):
        mask, part = active[pending], gram[pending]
        system = part * (mask[:, :, None] & mask[:, None, :]) + ridge
        found = np.linalg.solve(system, (pull[pending] * mask)[..., None])
        gains = (pull[pending] - (part @ found)[..., 0]) * (allowed[pending] & ~mask)
        delays[pending] = found = found[..., 0]
        lowest, highest = found.min(1, keepdims=True), gains.max(1, keepdims=True)
        dropped = (found < 0) & (found == lowest)
        changes = dropped | ((lowest >= 0) & (gains > 1e-9) & (gains == highest))
        active[pending] ^= changes
        pending = pending[changes.any(1)]
        if not len(pending):
            break
    return np.maximum(delays, 0)


def _non_negative_alone(gram: Array, pull: Array, allowed: Array) -> Array:
    count = allowed.sum()
    root = cholesky(gram[:count, :count], check_finite=False)
    target = solve_triangular(root, pull[:count], trans="T", check_finite=False)
    delays = np.zeros(len(pull))
    delays[:count] = nnls(root, target, maxiter=100 * count)[0]
    return delays


def compact(problem: StageProblem, flips: Array) -> Array:
    """Split each pulse by group, and close up the empty rows."""
    split = (flips[:, 1:, None] & problem.groups).reshape(len(flips), -1, flips.shape[2])
    flips = np.concatenate([flips[:, :1], split], axis=1)
    empty = np.asarray(~flips.any(2))
    empty[:, 0] = False
    order = np.argsort(empty, axis=1, kind="stable")[:, : (~empty).sum(1).max()]
    return flips[np.arange(len(flips))[:, None], order]
