"""Rates every way of inverting some spins over a stretch of a train, all at once.

A move toggles one set of spins at two *sites*. A site is an event, or a point within a delay,
where the move makes a new pulse. Between the sites, each window with just one end in the set runs
backwards. So with running sums, the change d of the windows' angles is a part that depends on the
first site alone, plus a part that depends on the second.

The delays then adjust. If x is the present excess and A holds the delays' signed rates, the cost
changes by about

    2 x.d + d.P.d + the change in the two pulses' own costs,    P = (1 + A C A')^-1.

C is diagonal, and stands in for the bounds: a delay yields more readily the longer it is. Since d
is a sum of two parts, all pairs of sites come from a few matrix products. A new pulse may also
slide along its delay, which adds a parabola in two unknowns.

The rating is only a forecast. `scoring` gives the true cost of the few moves that it favours.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, get_lapack_funcs

from ...basics.arrays import Indices, Mask, Reals
from .problem import Problem
from .scoring import Scored
from .trains import Train, compact, spread

_NO_CURVATURE = 1e-12


class Move(NamedTuple):
    """Site 2i is the event of row i, and site 2i + 1 its delay. The last site is the open end."""

    spins: Mask
    first: int
    last: int
    first_share: float  # of its delay, that lies before a new pulse
    last_share: float


def apply_move(train: Train, move: Move) -> Train:
    wide = spread(train, 3)
    if move.first == move.last:
        rows = [3 * (move.first // 2) + 1, 3 * (move.first // 2) + 2]
        shares = np.diff([0, 0, move.last_share, 1])
        wide.delays_s[rows[0] - 1 : rows[1] + 1] = np.outer(shares, wide.delays_s[rows[1]])
    else:
        rows = [3 * (site // 2) + 2 * (site % 2) for site in (move.first, move.last)]
        for row, share in zip(rows, (move.first_share, move.last_share), strict=True):
            wide.delays_s[row - 1] += share * wide.delays_s[row]
            wide.delays_s[row] *= 1 - share
    wide.flips[rows] ^= move.spins
    wide.flips[-1] = False
    return compact(wide)


class Neighbourhood:
    """The moves from one train. Arrays are (set, site, window), or as much of that as they need."""

    def __init__(self, problem: Problem, scored: Scored, give: float, reach_s: float) -> None:
        """Changing a delay by its own length plus `reach_s` is taken to cost `give`."""
        self._problem, self._excess = problem, scored.excess
        self._wide = wide = spread(scored.train, 2)
        self._stages = wide.stages
        self._entering, self._leaving = problem.signed_rates(wide)
        events = problem.events(wide.flips, wide.is_boundary, self._stages)
        self._costs = events.costs
        self._in_pulse = events.before_s * self._entering + events.after_s * self._leaving
        self._in_delay = self._leaving * (wide.delays_s @ problem.way_signs)
        self._until_delay = np.cumsum(self._in_pulse + self._in_delay, 0) - self._in_delay
        self._whitening = self._inverse_root(give, reach_s)

    def _inverse_root(self, give: float, reach_s: float) -> Reals:
        """W such that P = W W'."""
        problem, delays_s = self._problem, self._wide.delays_s[1::2]
        rows, ways = np.nonzero(problem.open_ways[self._stages[1::2]])
        yields_s = (delays_s.sum(1)[rows] + reach_s) / give**0.5
        columns = self._leaving[1::2][rows] * problem.way_signs[ways] * yields_s[:, None]
        stiffness = columns.T @ columns + np.eye(columns.shape[1])
        if not stiffness.size:  # LAPACK complains of an empty matrix
            return stiffness
        root = cholesky(stiffness, check_finite=False)
        return get_lapack_funcs("trtri", (root,))(root)[0]

    def rate(self, sets: Mask, sites: Indices, winding: bool) -> tuple[Reals, Reals, Reals]:
        """The change of cost and the two shares, each (set, first site, last site).

        `sites` must rise, and end with the open end. With `winding`, a window that runs backwards
        may aim at another of its angles.
        """
        problem, wide = self._problem, self._wide
        signs = problem.window_signs(1.0 - 2 * sets)[:, None]
        toggled = wide.flips[sites] ^ sets[:, None]
        toggled[:, -1] = False
        events = problem.events(toggled, wide.is_boundary[sites], self._stages[sites])
        before = events.before_s * self._entering[sites]
        after = events.after_s * self._leaving[sites]

        in_pulse, reversed_ = self._in_pulse[sites], signs < 0
        to_end: Reals = 2 * self._until_delay[sites]
        to_start: Reals = to_end - 2 * in_pulse
        if winding:
            to_end, to_start = problem.nearest(to_end), problem.nearest(to_start)
        opening = before + signs * after - in_pulse + reversed_ * to_end
        closing = signs * before + after - in_pulse - reversed_ * to_start
        sliding = reversed_ * (2 * self._in_delay[sites])

        changes, first_shares, last_shares = self._with_best_shares(opening, closing, sliding)
        own = events.costs - self._costs[sites]
        changes += own[:, :, None] + own[:, None]
        changes[~self._allowed(sets, sites)] = np.inf
        return changes, first_shares, last_shares

    def _with_best_shares(
        self, opening: Reals, closing: Reals, sliding: Reals
    ) -> tuple[Reals, Reals, Reals]:
        """The least of 2 x.d + d.P.d, where d = opening + f sliding + closing - g sliding."""
        raw = np.array([opening, closing, sliding])
        pulls = raw @ self._excess
        u, v, s = np.tensordot(raw, self._whitening, 1)

        def dot(a: Reals, b: Reals) -> Reals:
            return np.einsum("msw,msw->ms", a, b)

        def across(a: Reals, b: Reals) -> Reals:
            return a @ b.swapaxes(1, 2)

        fixed = 2 * across(u, v) + (2 * pulls[0] + dot(u, u))[:, :, None]
        fixed += (2 * pulls[1] + dot(v, v))[:, None]
        slope_f = across(s, v) + (pulls[2] + dot(s, u))[:, :, None]
        slope_g = -across(u, s) - (pulls[2] + dot(s, v))[:, None]
        mixed, curvature = -across(s, s), dot(s, s) + _NO_CURVATURE
        curve_f, curve_g = curvature[:, :, None], curvature[:, None]

        f = (mixed * slope_g - curve_g * slope_f) / (
            curve_f * curve_g - mixed**2 + _NO_CURVATURE**2
        )
        f = np.clip(f, 0, 1) * ~np.eye(len(f[0]), dtype=bool)
        g = np.clip(-(slope_g + mixed * f) / curve_g, 0, 1)
        from_f = f * (2 * (slope_f + mixed * g) + curve_f * f)
        return fixed + from_f + g * (2 * slope_g + curve_g * g), f, g

    def _allowed(self, sets: Mask, sites: Indices) -> Mask:
        """The sites are in order, or one delay, and no barrier between them holds these spins."""
        wide = self._wide
        locks = np.zeros((len(sets), len(wide.flips)), int)
        locks[:, wide.is_boundary] = sets @ self._problem.boundaries.locked.T
        passed = np.cumsum(locks, 1)[:, sites]
        in_order = sites[:, None] < sites + sites % 2
        in_order[-1] = False
        return in_order & (passed[:, :, None] == passed[:, None])
