"""Estimates the change of cost for many moves at once.

A move toggles the flip of one set of spins at two *sites*. A site is an event of the train, or the
middle of a delay, where the move makes a new pulse. Between the two sites, each window with exactly
one spin in the set evolves backwards. With running sums, the change d of the windows' angles is
therefore a part that depends on the first site alone, plus a part that depends on the second.

The delays then adjust. If x holds the present residual angles and A the signed rates in the delays,
the cost changes by about

    2 x.d + d.P.d + the change in the two pulses' own costs,    P = (1 + A C A')^-1.

The diagonal matrix C stands in for the bounds on the delays: a longer delay can change more. Since
d is a sum of two parts, one matrix product covers all the pairs of sites.

This is only an estimate. `scoring` gives the true cost of the few moves that look best.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...basics.arrays import Indices, Mask, Reals
from .problem import Problem
from .scoring import Scored
from .trains import Train, spread, without_idle_pulses


class Move(NamedTuple):
    """Site 2i is the event of row i, and site 2i + 1 its delay. The last site is the open end.

    If both sites are one delay, the move makes a Hahn echo: a pulse at its start and in its middle.
    """

    spins: Mask
    first: int
    last: int


def apply_move(train: Train, move: Move) -> Train:
    wide = spread(train, 3)
    rows = [3 * (site // 2) + 2 * (site % 2) for site in (move.first, move.last)]
    for row in set(rows):  # an event's own row has no delay here
        wide.delays_s[row] /= 2
        wide.delays_s[row - 1] += wide.delays_s[row]
    rows[0] -= move.first == move.last
    wide.flips[rows] ^= move.spins
    wide.flips[-1] = False
    return without_idle_pulses(wide)


class Neighbourhood:
    """The moves from one train. Arrays are (set, site, window), or as much of that as they need."""

    def __init__(self, problem: Problem, scored: Scored, stiffness: float, reach_s: float) -> None:
        """Changing a delay by its own length plus `reach_s` is taken to cost `stiffness`."""
        self._problem, self._residuals = problem, scored.residuals
        self._wide = wide = spread(scored.train, 2)
        self._stages = wide.stages
        self._entering, self._leaving = problem.signed_rates(wide)
        events = problem.events(wide.flips, wide.is_boundary, self._stages)
        self._costs = events.costs
        self._in_pulse = events.before_s * self._entering + events.after_s * self._leaving
        self._in_delay = self._leaving * (wide.delays_s @ problem.mode_signs)
        self._until_delay = np.cumsum(self._in_pulse + self._in_delay, 0) - self._in_delay
        self._whitening = self._inverse_root(stiffness, reach_s)

    def _inverse_root(self, stiffness: float, reach_s: float) -> Reals:
        """W such that P = W W'."""
        problem, delays_s = self._problem, self._wide.delays_s[1::2]
        rows, modes = np.nonzero(problem.allowed_modes[self._stages[1::2]])
        ranges_s = (delays_s.sum(1)[rows] + reach_s) / stiffness**0.5
        columns = self._leaving[1::2][rows] * problem.mode_signs[modes] * ranges_s[:, None]
        inverse = columns.T @ columns + np.eye(columns.shape[1])
        if not inverse.size:  # LAPACK complains of an empty matrix
            return inverse
        root = scipy.linalg.cholesky(inverse, check_finite=False)
        return scipy.linalg.get_lapack_funcs("trtri", (root,))(root)[0]

    def estimate(self, sets: Mask, sites: Indices, any_branch: bool) -> Reals:
        """The change of cost, (set, first site, last site). It is infinite for no valid move.

        `sites` must rise, and end with the open end. With `any_branch`, a window that evolves
        backwards may aim at an angle that differs from its present one by a multiple of pi.
        """
        problem, wide = self._problem, self._wide
        signs = problem.window_signs(1.0 - 2 * sets)[:, None]
        toggled = wide.flips[sites] ^ sets[:, None]
        toggled[:, -1] = False
        events = problem.events(toggled, wide.is_boundary[sites], self._stages[sites])
        before = events.before_s * self._entering[sites]
        after = events.after_s * self._leaving[sites]

        in_pulse, backwards = self._in_pulse[sites], signs < 0
        to_end: Reals = 2 * self._until_delay[sites]
        to_start: Reals = to_end - 2 * in_pulse
        if any_branch:
            to_end, to_start = problem.nearest(to_end), problem.nearest(to_start)
        to_middle = backwards * self._in_delay[sites]
        opening = before + signs * after - in_pulse + backwards * to_end
        closing = signs * before + after - in_pulse - backwards * to_start - to_middle

        (u, first), (v, last) = map(self._whitened, (opening + to_middle, closing))
        changes = first[:, :, None] + last[:, None] + 2 * u @ v.swapaxes(1, 2)
        same = np.arange(len(sites))
        changes[:, same, same] = self._whitened(opening + closing)[1]
        own = events.costs - self._costs[sites]
        changes += own[:, :, None] + own[:, None]
        changes[~self._allowed(sets, sites)] = np.inf
        return changes

    def _whitened(self, changes: Reals) -> tuple[Reals, Reals]:
        """For each change d of the angles: d W, and 2 x.d + d.P.d."""
        whitened = np.tensordot(changes, self._whitening, 1)
        return whitened, 2 * changes @ self._residuals + (whitened**2).sum(-1)

    def _allowed(self, sets: Mask, sites: Indices) -> Mask:
        """The sites are in order, or one delay, and no barrier between them holds these spins."""
        wide = self._wide
        locks = np.zeros((len(sets), len(wide.flips)), int)
        locks[:, wide.is_boundary] = sets @ self._problem.boundaries.locked.T
        passed = np.cumsum(locks, 1)[:, sites]
        in_order = sites[:, None] < sites + sites % 2
        in_order[-1] = False
        return in_order & (passed[:, :, None] == passed[:, None])
