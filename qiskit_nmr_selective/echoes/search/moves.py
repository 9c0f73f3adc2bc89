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

from ... import kernel
from ...basics.arrays import Indices, Mask, Reals
from .problem import Problem
from .scoring import Scored
from .trains import Train, empty_rows, spread

_PULSES_IN_PART = np.array([1, 1, 2])[:, None, None]  # see `Neighbourhood`


class Move(NamedTuple):
    """Site 2i is the event of row i, and site 2i + 1 its delay. The last site is the open end.

    If both sites are one delay, the move makes a Hahn echo: a pulse at its start and in its middle.
    """

    spins: Mask
    first: int
    last: int


def apply_move(train: Train, move: Move) -> Train:
    new = flips, is_boundary, delays_s = empty_rows(
        len(train.flips) + 2, len(move.spins), train.delays_s.shape[1]
    )
    count = kernel.echo_moves.toggle(tuple(train), *move, tuple(new))
    return Train(flips[:count], is_boundary[:count], delays_s[:count])


class Neighbourhood:
    """The moves from one train. Arrays are (set, site, window), or as much of that as they need.

    A change d has three parts: that of its first site, that of its last, and the whole of it for a
    Hahn echo within one site.
    """

    def __init__(self, problem: Problem, scored: Scored, dtype: type = np.float32) -> None:
        """`dtype` is that of the matrix products. Its rounding is far below the search's noise."""
        self._problem, self._dtype = problem, dtype
        self._twice_residuals: Reals = (2 * scored.residuals).astype(dtype)
        self._wide = wide = spread(scored.train, 2)
        self._stages, self._signed = wide.stages, problem.signed_rates(wide)
        times_s, self._costs = problem.events(wide.flips, wide.is_boundary, self._stages)
        self._evolution = np.empty((len(times_s), 6, len(problem.periods)))
        delays_s = wide.delays_s @ problem.mode_signs
        kernel.echo_moves.sum_evolution(
            self._signed, times_s, delays_s, problem.periods, self._evolution
        )
        # (site, spin): the barriers so far that hold it
        self._locks = problem.boundaries.locked.cumsum(0).take(self._stages, 0)

    def whitening(self, stiffness: float, reach_s: float) -> Reals:
        """The upper triangular W such that P = W W'.

        Changing a delay by its own length plus `reach_s` is taken to cost `stiffness`.
        """
        problem, delays_s = self._problem, self._wide.delays_s[1::2]
        rows, modes = problem.allowed_modes[self._stages[1::2]].nonzero()
        ranges_s = (delays_s.sum(1)[rows] + reach_s) / stiffness**0.5
        rates = self._signed[2 * rows + 1, 1] * problem.mode_signs[modes] * ranges_s[:, None]
        if not rates.size:  # LAPACK complains of an empty matrix
            return np.eye(rates.shape[1], dtype=self._dtype)
        identity = np.eye(rates.shape[1], order="F")
        inverse = scipy.linalg.blas.dsyrk(1, rates.T, 1, identity, lower=True, overwrite_c=True)
        root, _ = scipy.linalg.lapack.dpotrf(inverse, lower=True, clean=False, overwrite_a=True)
        invert = scipy.linalg.get_lapack_funcs("trtri", dtype=self._dtype)
        return invert(root, lower=True, overwrite_c=True)[0].T

    def estimate(
        self, sets: Mask, sites: Indices, whitening: Reals, any_branch: bool
    ) -> tuple[Reals, Indices]:
        """For each (set, first site): the least change of cost, and the last site that gives it.

        The change is infinite if there is no valid move. `sites` must rise, and end with the open
        end. With `any_branch`, a window that evolves backwards may aim at an angle that differs
        from its present one by a multiple of pi.
        """
        problem, wide, loops = self._problem, self._wide, kernel.echo_moves
        toggled = wide.flips[sites] ^ sets[:, None]
        toggled[:, -1] = False
        times_s, costs = problem.events(
            toggled.reshape(-1, sets.shape[1]), wide.is_boundary[sites], self._stages[sites]
        )
        signs = problem.window_signs(1.0 - 2 * sets)
        parts: Reals = np.empty((3, len(sets), len(sites), len(whitening)), self._dtype)
        loops.move_angles(self._signed, self._evolution, any_branch, sites, signs, times_s, parts)

        alone = _PULSES_IN_PART * (costs.reshape(len(sets), -1) - self._costs[sites])
        if parts.size:
            rows = parts.reshape(-1, len(whitening))
            alone += (rows @ self._twice_residuals).reshape(alone.shape)
            trmm = scipy.linalg.get_blas_funcs("trmm", dtype=self._dtype)
            trmm(1, whitening.T, rows.T, lower=True, overwrite_b=True)  # each d becomes d W
        products, passed = parts[0] @ parts[1].swapaxes(1, 2), sets @ self._locks[sites].T
        changes, lasts = np.empty(passed.shape), np.empty(passed.shape, np.intp)
        loops.best_last_sites(parts, products, alone, sites, passed, changes, lasts)
        return changes, lasts
