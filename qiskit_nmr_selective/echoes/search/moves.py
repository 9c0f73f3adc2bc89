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

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ... import kernel
from ...basics.arrays import Indices, Mask, Reals
from .problem import Problem
from .scoring import Scored
from .trains import Train, empty_rows, spread


class Move(NamedTuple):
    """Site 2i is the event of row i, and site 2i + 1 its delay. The last site is the open end.

    If both sites are one delay, the move makes a Hahn echo: a pulse at its start and in its middle.
    """

    spins: Mask
    first: int
    last: int


def apply_move(train: Train, move: Move) -> Train:
    flips, is_boundary, delays_s = empty_rows(
        len(train.flips) + 2, len(move.spins), train.delays_s.shape[1]
    )
    count = kernel.echo_trains.toggle(tuple(train), *move, (flips, is_boundary, delays_s))
    return Train(flips[:count], is_boundary[:count], delays_s[:count])


class Neighbourhood:
    """The moves from one train. Arrays are (set, site, window), or as much of that as they need.

    A change d has three parts: that of its first site, that of its last, and the whole of it for a
    Hahn echo within one site.
    """

    def __init__(self, problem: Problem, scored: Scored) -> None:
        self._problem, self._residuals = problem, scored.residuals
        self._wide = wide = spread(scored.train, 2)
        self._stages, self._signed = wide.stages, problem.signed_rates(wide)
        times_s, self._costs = problem.events(wide.flips, wide.is_boundary, self._stages)
        angles = times_s * self._signed
        self._evolution = np.empty((len(angles), 4, angles.shape[2]))  # see `move_angles`
        in_pulse, in_delay, to_start, to_end = self._evolution.swapaxes(0, 1)
        np.add(angles[:, 0], angles[:, 1], in_pulse)
        np.multiply(self._signed[:, 1], wide.delays_s @ problem.mode_signs, in_delay)
        np.multiply(2, np.add.accumulate(in_pulse + in_delay) - in_delay, to_end)
        np.subtract(to_end, 2 * in_pulse, to_start)

    def whitening(self, stiffness: float, reach_s: float) -> Reals:
        """The upper triangular W such that P = W W'.

        Changing a delay by its own length plus `reach_s` is taken to cost `stiffness`.
        """
        problem, delays_s = self._problem, self._wide.delays_s[1::2]
        rows, modes = problem.allowed_modes[self._stages[1::2]].nonzero()
        ranges_s = (delays_s.sum(1)[rows] + reach_s) / stiffness**0.5
        rates = self._signed[2 * rows + 1, 1] * problem.mode_signs[modes] * ranges_s[:, None]
        inverse = rates.T @ rates + np.eye(rates.shape[1])
        if not inverse.size:  # LAPACK complains of an empty matrix
            return inverse
        root, _ = scipy.linalg.lapack.dpotrf(inverse.T, lower=True, overwrite_a=True)
        return scipy.linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0].T

    def estimate(self, sets: Mask, sites: Indices, whitening: Reals, any_branch: bool) -> Reals:
        """The change of cost, (set, first site, last site). It is infinite for no valid move.

        `sites` must rise, and end with the open end. With `any_branch`, a window that evolves
        backwards may aim at an angle that differs from its present one by a multiple of pi.
        """
        problem, wide = self._problem, self._wide
        toggled = wide.flips[sites] ^ sets[:, None]
        toggled[:, -1] = False
        times_s, costs = problem.events(
            toggled.reshape(-1, sets.shape[1]), wide.is_boundary[sites], self._stages[sites]
        )
        parts = np.empty((3, len(sets), len(sites), len(self._residuals)))
        evolution = self._evolution_on_any_branch if any_branch else self._evolution
        signs = problem.window_signs(1.0 - 2 * sets)
        kernel.echo_trains.move_angles(self._signed, evolution, sites, signs, times_s, parts)

        alone = parts @ (2 * self._residuals)
        if parts.size:  # each d becomes d W, in place
            by_columns = parts.reshape(-1, len(whitening)).T
            scipy.linalg.blas.dtrmm(1.0, whitening.T, by_columns, lower=True, overwrite_b=True)
        alone += np.einsum("...w,...w", parts, parts)
        own = costs.reshape(len(sets), -1) - self._costs[sites]
        changes = parts[0] @ parts[1].swapaxes(1, 2)
        changes *= 2
        changes += (alone[0] + own)[:, :, None]
        changes += (alone[1] + own)[:, None]
        changes.reshape(len(sets), -1)[:, :: len(sites) + 1] = alone[2] + 2 * own
        np.copyto(changes, np.inf, where=self._forbidden(sets, sites))
        return changes

    @cached_property
    def _evolution_on_any_branch(self) -> Reals:
        evolution = self._evolution.copy()
        evolution[:, 2:] = self._problem.nearest(evolution[:, 2:])
        return evolution

    def _forbidden(self, sets: Mask, sites: Indices) -> Mask:
        """The sites must be in order, or one delay, and no barrier between them hold these spins."""
        wide, locked = self._wide, self._problem.boundaries.locked
        forbidden = sites[:, None] >= sites + sites % 2
        forbidden[-1] = True
        if not locked.any():
            return forbidden
        locks = np.zeros((len(sets), len(wide.flips)), int)
        locks[:, wide.is_boundary] = sets @ locked.T
        passed = np.add.accumulate(locks, 1)[:, sites]
        return forbidden | (passed[:, :, None] != passed[:, None])
