"""Exact refocusing with pulses of zero length: a linear programme over sign patterns.

A pattern gives each spin the sign +1, or -1 if it is flipped. Held for a time t, it turns pair
(k, j) by rzz(pi J s_k s_j t). Above a few spins, patterns are generated as the programme asks.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from ...basics.arrays import Array

_LIST_ALL_UP_TO_SPINS = 8
_POLISH_ROUNDS = 12
_SHORTFALL_COST = 2.0  # any one pair can be turned alone at a cost of 1, so none falls short
_TOLERANCE = 1e-10


def solve_stage(
    pairs: Array, wanted_s: Array, due: Array, slack_s: Array, signs: Array, least_s: float = 0.0
) -> tuple[Array, Array]:
    """Patterns and their times that give each due pair exactly `wanted_s` of signed evolution.

    The total is least, but `least_s` or more. The other pairs are brought within `slack_s` of
    what they want where that takes no extra time. Patterns near `signs` are preferred.
    """
    num_spins = len(signs)
    scale = max(least_s, abs(wanted_s[due]).max(initial=0.0))
    if scale < 1e-13:
        return np.ones((0, num_spins)), np.zeros(0)
    rng = np.random.default_rng(0)
    exhaustive = num_spins <= _LIST_ALL_UP_TO_SPINS
    if exhaustive:
        patterns = 1.0 - 2 * (np.arange(2 ** (num_spins - 1))[:, None] >> np.arange(num_spins) & 1)
    else:
        patterns = np.vstack([signs, rng.choice([-1.0, 1.0], (2 * num_spins, num_spins))])
    rounds = 0
    while True:
        flips = (num_spins - abs(patterns @ signs)) / 2
        products = (patterns[:, pairs[:, 0]] * patterns[:, pairs[:, 1]]).T
        times, shortfall, prices, time_price = _solve(
            products, 1 + 1e-5 * flips, wanted_s / scale, due, slack_s / scale, least_s / scale
        )
        rounds += 1
        if exhaustive or (rounds >= _POLISH_ROUNDS and shortfall < _TOLERANCE):
            break
        better = _profitable_patterns(pairs, prices, 1.001 - time_price, num_spins, rng)
        if not len(better):
            break
        patterns = np.vstack([patterns, better])
    used = times > _TOLERANCE
    return patterns[used], times[used] * scale


def _solve(
    products: Array, costs: Array, wanted: Array, due: Array, slack: Array, least: float
) -> tuple[Array, float, Array, float]:
    """Times, the due pairs' shortfall, and the dual prices of the pairs and of the total time."""
    rows, columns = products.shape
    miss_cost = np.where(due, _SHORTFALL_COST, 0.5 / max(1, (~due).sum()))
    eye = np.eye(rows)
    result = linprog(
        np.concatenate([costs, miss_cost, miss_cost, np.zeros(rows)]),
        A_ub=[[-1.0] * columns + [0.0] * 3 * rows],
        b_ub=[-least],
        A_eq=np.hstack([products, eye, -eye, eye]),
        b_eq=wanted,
        bounds=[(0, None)] * (columns + 2 * rows) + [(-s / 2, s / 2) for s in slack],
        method="highs-ds",
        options={"primal_feasibility_tolerance": _TOLERANCE},
    )
    if not result.success:
        raise RuntimeError(f"the refocusing programme failed: {result.message}")
    times = result.x[:columns]
    shortfall = result.x[columns : columns + 2 * rows].reshape(2, rows)[:, due].sum()
    return times, shortfall, result.eqlin.marginals, -result.ineqlin.marginals[0]


def _profitable_patterns(
    pairs: Array, prices: Array, cost: float, num_spins: int, rng: np.random.Generator
) -> Array:
    """Patterns worth more than `cost`, by local search on this max-cut problem."""
    weights = np.zeros((num_spins, num_spins))
    weights[pairs[:, 0], pairs[:, 1]] = prices
    weights += weights.T
    trials = rng.choice([-1.0, 1.0], (4 * num_spins, num_spins))
    # Built greedily from the dearest pair, the first trial is worth at least that pair's price.
    k, j = pairs[np.argmax(abs(prices))]
    trials[0] = 0
    trials[0, [k, j]] = 1, np.copysign(1, weights[k, j])
    for spin in np.flatnonzero(trials[0] == 0).tolist():
        trials[0, spin] = np.copysign(1, weights[spin] @ trials[0])
    for spin in list(range(num_spins)) * 3:
        pull = trials @ weights[spin]
        trials[:, spin] = np.where(abs(pull) > 1e-12, np.sign(pull), trials[:, spin])
    worth = np.einsum("tk,kj,tj->t", trials, weights, trials) / 2
    return np.unique((trials * trials[:, :1])[worth > cost], axis=0)


def order_patterns(
    patterns: Array, times: Array, signs: Array, flip_costs: Array, free: Array
) -> tuple[Array, Array]:
    """Visit the patterns from `signs`, always going to the cheapest next one.

    A pattern and its negative act alike. The first flip of a `free` spin costs next to nothing.
    """
    left = list(range(len(patterns)))
    ordered, order, costs = [], [], np.where(free, 0.1, 1.0) * flip_costs
    while left:
        options = np.vstack([patterns[left], -patterns[left]])
        best = int(np.argmin((options != signs) @ costs))
        signs, costs = options[best], flip_costs
        ordered.append(signs)
        order.append(left.pop(best % len(left)))
    return np.array(ordered).reshape(-1, len(signs)), times[order]


def flip_costs(num_spins: int, idling: list[int]) -> Array:
    """Relative prices of flips. Echoes avoid a spin that the user asked to leave idle."""
    costs = np.ones(num_spins)
    if len(idling) < num_spins:
        costs[idling] = num_spins
    return costs
