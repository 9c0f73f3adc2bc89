"""The errors of a pulse as residuals with a Jacobian. Their squares add up to its infidelity.

Each spin is propagated exactly, alone. With w_k(t) its z axis in the toggling frame:

- w_k(T) must be where the wanted rotation puts it; what is left is a z phase, which is tracked;
- for a pair, the integral of w_k (x) w_j must be a sum of its values at the two ends, which is
  coupling evolution before and after the rotation, for the planner to absorb;
- the terms of second order in the couplings, on one spin or on a chain of three, must match that
  model too;
- the integral of w_k times an unknown z field must vanish. Of a steady field, the z phases before
  and after the rotation may stay, for the planner to refocus;
- under a stronger field, a plain pulse must turn its spins further about their own axes.

A small change of the drive at time t turns everything later by a vector e, in the toggling frame.
That gives all the derivatives from running sums.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...basics.arrays import Reals, Waveform
from ...numerics import su2
from .design_setup import DesignSetup
from .lengths import SampleGrid
from .terms import PulseGoal, Terms
from .trajectory import Trajectory, commutator, cross

_UP = np.array([0.0, 0.0, 1.0])
# The two ends of the RF spread count half each, so their residuals have this factor.
_RF_END_WEIGHT = 0.5**0.5
_PARALLEL_RIDGE = 0.05  # the two times cannot be told apart when a spin ends along +z or -z
_LEAST_COSINE_SQUARED = 1e-6  # a rotation vector has no sign at 180 degrees


class Objective:
    """For one goal, on a fixed number of samples."""

    def __init__(self, setup: DesignSetup, goal: PulseGoal, grid: SampleGrid) -> None:
        self._goal, self._terms = goal, Terms(setup, goal, grid)
        self.channels, self.rotated = self._terms.channels, self._terms.rotated
        self._ends = np.tile(_UP[:, None], setup.frame.num_spins)
        for k, (angle, phase) in goal.rotations.items():
            self._ends[:, k] = su2.bloch_matrices(*su2.r(angle, phase)[:, 0])[2]
        self._prepare_pair_model()
        self._prepare_field_model()

    def _prepare_pair_model(self) -> None:
        """Fit each pair's integral, as 9 numbers, by times spent at its start and at its end."""
        goal, chosen = self._goal, self._terms.pairs
        end = np.einsum(
            "ap,bp->pab", self._ends[:, self._terms.k], self._ends[:, self._terms.j]
        ).reshape(-1, 9)
        basis = np.stack([np.broadcast_to(np.outer(_UP, _UP).ravel(), end.shape), end], axis=2)
        self._times_s = goal.times_s[:, chosen].T
        self._expected = np.einsum("pab,pb->pa", basis, self._times_s)
        ridge = goal.timing_weights.T[chosen, None] ** 2 * np.eye(2)
        gram = basis.swapaxes(1, 2) @ basis + ridge
        self._fit = np.linalg.solve(gram, basis.swapaxes(1, 2))
        # What the ridge fit leaves over, as a matrix whose square measures it.
        values, vectors = np.linalg.eigh(np.eye(9) - basis @ self._fit)
        scales = np.sqrt(np.maximum(values, 0)) * self._terms.pair_weights[:, None]
        self._leftover = scales[:, :, None] * vectors.swapaxes(1, 2)

    def _prepare_field_model(self) -> None:
        """(field, 3, 3, driven spin): takes a field's integral to its residuals."""
        terms = self._terms
        ends = self._ends.T[terms.driven]
        basis = np.stack([np.broadcast_to(_UP, ends.shape), ends], axis=2)
        planned = (basis @ np.linalg.pinv(basis, _PARALLEL_RIDGE)).transpose(1, 2, 0)
        left = np.eye(3)[..., None] - terms.steady_fields[:, None, None, None] * planned
        self._field_residuals = left * terms.field_weights[:, None, None]

    def coupling_times(self, waves: Waveform) -> Reals:
        """(before or after, pair): the times that fit these waves best."""
        nominal = Trajectory(self._terms, waves, 1.0)
        times_s = self._goal.times_s.copy()
        times_s[:, self._terms.pairs] = self._fitted_times(nominal.pair_integrals).T
        return times_s

    def _fitted_times(self, integrals: Reals) -> Reals:
        rest = integrals.reshape(9, -1).T - self._expected
        return self._times_s + np.einsum("pab,pb->pa", self._fit, rest)

    def trajectories(self, waves: Waveform) -> list[Trajectory]:
        """`waves` has one row for each of `channels`, in Hz."""
        terms = self._terms
        scales = [*terms.rf_scales, terms.stronger] if terms.stronger else terms.rf_scales
        return [Trajectory(terms, waves, scale) for scale in scales]

    def residuals(self, trajectories: list[Trajectory]) -> Reals:
        """End axes, pairs, second-order spins, chains, fields; each RF scale's changes."""
        nominal, *others = trajectories
        integrals = nominal.pair_integrals
        parts = [
            (nominal.final[2] - self._ends)[:, self._terms.driven] / 2,
            np.einsum("pab,pb->pa", self._leftover, integrals.reshape(9, -1).T - self._expected),
            (nominal.magnus_tails[..., 0] - self._magnus_model(nominal))
            * self._terms.second_weights,
            (nominal.chain_tails[..., 0] - self._chain_model(integrals))
            * self._terms.chain_weights,
            np.einsum("fabk,fbk->fak", self._field_residuals, nominal.field_integrals),
        ]
        if self._terms.stronger:
            parts.append(self._nutation_residuals(nominal, others.pop(), self._terms.stronger))
        for other in others:
            turn = np.einsum("iak,ibk->abk", nominal.final, other.final)[..., self._terms.driven]
            parts += [
                _RF_END_WEIGHT * _rotation_vectors(turn) / 2,
                _RF_END_WEIGHT * (other.pair_integrals - integrals) * self._terms.pair_weights,
            ]
        return np.concatenate([part.ravel() for part in parts])

    def _nutation_residuals(self, nominal: Trajectory, stronger: Trajectory, scale: float) -> Reals:
        rotated = self._terms.rotated
        angles, phases = np.array([self._goal.rotations[k] for k in rotated]).T
        wanted = su2.bloch_matrices(*su2.about_axes((scale - 1) * angles * np.exp(1j * phases)))
        turn = np.einsum("iak,ibk->abk", nominal.final, stronger.final)[..., rotated]
        return (_rotation_vectors(turn) - _rotation_vectors(wanted)) / 2

    def _magnus_model(self, nominal: Trajectory) -> Reals:
        """For a time a along z and then b along the end, the term is a b (z x end)."""
        end, total = self._ends[:, self._terms.second], nominal.axis_tails[..., 0]
        upright, ridge = end[2], 1 + _PARALLEL_RIDGE**2
        half_s = nominal.axes.shape[-1] * self._terms.dwell_s / 2
        rest = total - half_s * (_UP[:, None] + end)
        on_start, on_end = rest[2], (rest * end).sum(0)
        a = half_s + (ridge * on_start - upright * on_end) / (ridge**2 - upright**2)
        b = half_s + (ridge * on_end - upright * on_start) / (ridge**2 - upright**2)
        return a * b * cross(_UP[:, None], end)

    def _chain_model(self, integrals: Reals) -> Reals:
        times = self._fitted_times(integrals)[self._terms.chain_pairs]
        ends = self._ends[:, self._terms.chains]
        before = np.outer(_UP, _UP)[:, :, None, None] * times[..., 0]
        after = ends[:, None, :1] * ends[None, :, 1:] * times[..., 1]
        return commutator(before, after)

    def _chain_derivatives(self, nominal: Trajectory, turns: Reals, pairs: Reals) -> Reals:
        along_chains = partial(self._terms.along_chains, chain_pairs=self._terms.chain_pairs)
        tails = along_chains(nominal.pair_tails)[..., None, None, :]
        heads = along_chains(nominal.pair_integrals)[..., None, None, None] - tails
        out = commutator(heads, along_chains(pairs))
        for axis, spins in enumerate(self._terms.chains):
            turned = nominal.chain_tails.swapaxes(0, axis)[..., None, None, :]
            out += cross(turned, turns[:, None, None, spins]).swapaxes(0, axis)
        return out * self._terms.chain_weights[:, None, None, None]

    def jacobian(self, trajectories: Sequence[Trajectory]) -> Reals:
        """Against each channel's x samples, then its y samples, channel by channel."""
        nominal, *others = trajectories
        turns = nominal.turns()
        pairs = self._pair_derivatives(nominal, turns)
        second = turns[:, self._terms.second]
        tails = nominal.axis_tails[:, :, None, None, :]
        heads = tails[..., :1] - tails
        magnus = cross(nominal.magnus_tails[:, :, None, None, :], second)
        magnus += cross(heads, cross(tails, second))
        columns = turns[0, 0].size
        parts = [
            cross(
                nominal.final[2][:, self._terms.driven, None, None, None],
                turns[:, self._terms.driven],
            )
            / 2,
            self._leftover @ pairs.reshape(9, -1, columns).swapaxes(0, 1),
            magnus * self._terms.second_weights[:, None, None, None],
            self._chain_derivatives(nominal, turns, pairs),
            self._field_derivatives(nominal, turns),
        ]
        if self._terms.stronger:
            parts.append((others.pop().turns() - turns)[:, self._terms.rotated] / 2)
        for other in others:
            other_turns = other.turns()
            weights = _RF_END_WEIGHT * self._terms.pair_weights[:, None, None, None]
            parts += [
                _RF_END_WEIGHT * (other_turns - turns)[:, self._terms.driven] / 2,
                (self._pair_derivatives(other, other_turns) - pairs) * weights,
            ]
        return np.concatenate([part.reshape(-1, columns) for part in parts])

    def _field_derivatives(self, nominal: Trajectory, turns: Reals) -> Reals:
        tails = nominal.field_tails.swapaxes(0, 1)[:, :, :, None, None, :]
        slopes = cross(tails, turns[:, None, self._terms.driven])
        return np.einsum("fabk,bfk...->fak...", self._field_residuals, slopes)

    def _pair_derivatives(self, trajectory: Trajectory, turns: Reals) -> Reals:
        tails = trajectory.pair_tails[:, :, :, None, None, :]
        first = cross(tails, turns[:, None, self._terms.k])
        return first + cross(tails.swapaxes(0, 1), turns[:, None, self._terms.j]).swapaxes(0, 1)


def _rotation_vectors(rotations: Reals) -> Reals:
    """2 sin(angle / 2) times the axis."""
    skew = rotations - rotations.swapaxes(0, 1)
    cosines = np.sqrt(np.maximum(1 + np.trace(rotations), _LEAST_COSINE_SQUARED))
    return np.array([skew[2, 1], skew[0, 2], skew[1, 0]]) / cosines
