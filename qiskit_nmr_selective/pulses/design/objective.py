"""The errors of a pulse as residuals with a Jacobian. Their squares add up to its infidelity.

Each spin is propagated exactly, alone. With w_k(t) its z axis in the toggling frame:

- w_k(T) must be where the wanted rotation puts it; what is left is a z phase, which is tracked
  unless the goal prescribes it;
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
from functools import cached_property

import numpy as np

from ...basics.arrays import Reals, Waveform
from ...numerics import su2
from .design_setup import DesignSetup
from .lengths import SampleGrid
from .terms import PulseGoal, Terms
from .trajectory import Integrals, Tracer, Trajectory

_UP = np.array([0.0, 0.0, 1.0])
_SKEW = np.array([[2, 0, 1], [1, 2, 0]])  # the rows and columns that hold a rotation's axis
_CROSSING = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)  # takes v to v x each axis
# The two ends of the RF spread count half each, so their residuals have this factor.
_RF_END_WEIGHT = 0.5**0.5
_PARALLEL_RIDGE = 0.05  # the two times cannot be told apart when a spin ends along +z or -z
_LEAST_COSINE_SQUARED = 1e-6  # a rotation vector has no sign at 180 degrees


class Objective:
    """For one goal, on a fixed number of samples."""

    def __init__(self, setup: DesignSetup, goal: PulseGoal, grid: SampleGrid) -> None:
        self._goal, self._terms = goal, Terms(setup, goal, grid)
        self.channels, self.rotated = self._terms.channels, self._terms.rotated
        self._nominal, self._others = Tracer(self._terms), Tracer(self._terms, pairs_only=True)
        self._ends = np.tile(_UP, (setup.frame.num_spins, 1))  # (spin, 3): where each w must go
        for k, (angle, phase) in goal.rotations.items():
            self._ends[k] = su2.bloch_matrices(*su2.r(angle, phase)[:, 0])[2]
        self._locked = [k for k in self._terms.driven.tolist() if k in goal.post_z_rad]
        post_z_rad = [goal.post_z_rad.get(k, 0.0) for k in range(setup.frame.num_spins)]
        whole = su2.rotations_then_rz(goal.rotations, np.array(post_z_rad))[self._locked]
        self._inverses = su2.bloch_matrices(whole[:, 0, 0], whole[:, 1, 0]).T  # (locked spin, 3, 3)
        self._prepare_pair_model()
        self._prepare_second_order_models()
        self._prepare_field_model()

    def _prepare_pair_model(self) -> None:
        """Fit each pair's integral, as 9 numbers, by times spent at its start and at its end."""
        goal, terms, chosen = self._goal, self._terms, self._terms.pairs
        end = (self._ends[terms.k, :, None] * self._ends[terms.j, None]).reshape(-1, 9)
        basis = np.stack([np.broadcast_to(np.outer(_UP, _UP).ravel(), end.shape), end], axis=2)
        self._times_s = goal.times_s[:, chosen].T
        self._expected = _each_applied(basis, self._times_s)
        ridge = goal.timing_weights.T[chosen, None] ** 2 * np.eye(2)
        gram = basis.swapaxes(1, 2) @ basis + ridge
        self._fit = np.linalg.solve(gram, basis.swapaxes(1, 2))
        # What the ridge fit leaves over, as a matrix whose square measures it.
        values, vectors = np.linalg.eigh(np.eye(9) - basis @ self._fit)
        scales = np.sqrt(np.maximum(values, 0)) * terms.pair_weights[:, None]
        self._leftover = scales[:, :, None] * vectors.swapaxes(1, 2)

    def _prepare_second_order_models(self) -> None:
        """For a time a along z and then b along the end, the Magnus term is a b (z x end).

        A chain has that form twice: for one of its couplings before the rotation, and the other
        after it.
        """
        terms, ends = self._terms, self._ends[self._terms.second]
        self._half_s = terms.field_profiles.shape[2] * terms.dwell_s / 2
        self._expected_axes = self._half_s * (_UP + ends)
        basis = np.stack([np.broadcast_to(_UP, ends.shape), ends], axis=1)
        gram = basis @ basis.swapaxes(1, 2) + _PARALLEL_RIDGE**2 * np.eye(2)
        self._axis_fit, self._magnus_directions = np.linalg.solve(gram, basis), np.cross(_UP, ends)
        middle, one, other = self._ends[terms.chains]
        across = np.cross(_UP, middle)[:, :, None, None]
        forms = across * _UP[:, None] * other[:, None, None], across * one[:, None, :, None] * _UP
        self._chain_forms = np.stack(forms, axis=-1).reshape(-1, 27, 2)

    def _prepare_field_model(self) -> None:
        """(field and driven spin, 3, 3): takes a field's integral to its residuals."""
        terms, ends = self._terms, self._ends[self._terms.driven]
        basis = np.stack([np.broadcast_to(_UP, ends.shape), ends], axis=2)
        planned = basis @ np.linalg.pinv(basis, _PARALLEL_RIDGE)
        left = np.eye(3) - terms.steady_fields[:, None, None, None] * planned
        self._field_residuals = (left * terms.field_weights[:, :, None, None]).reshape(-1, 3, 3)

    def coupling_times(self, waves: Waveform) -> Reals:
        """(before or after, pair): the times that fit these waves best."""
        times_s, integrals = self._goal.times_s.copy(), self._others.trace(waves, 1.0).integrals
        times_s[:, self._terms.pairs] = self._fitted_times(integrals.pairs).T
        return times_s

    def _fitted_times(self, pairs: Reals) -> Reals:
        return self._times_s + _each_applied(self._fit, pairs - self._expected)

    def trajectories(self, waves: Waveform) -> list[Trajectory]:
        """`waves` has one row for each of `channels`, in Hz."""
        terms = self._terms
        nominal, *others = [*terms.rf_scales, terms.stronger] if terms.stronger else terms.rf_scales
        return [
            self._nominal.trace(waves, nominal),
            *(self._others.trace(waves, s) for s in others),
        ]

    def residuals(self, trajectories: Sequence[Trajectory]) -> Reals:
        """End axes, pairs, second-order spins, chains, fields, z phases; RF scales' changes."""
        terms, (nominal, *others) = self._terms, trajectories
        integrals, final = nominal.integrals, nominal.final
        parts = [
            (final[:, 2] - self._ends)[terms.driven] / 2,
            _each_applied(self._leftover, integrals.pairs - self._expected),
            (integrals.magnus - self._magnus_model(integrals)) * terms.second_weights[:, None],
            (integrals.chains - self._chain_model(integrals)) * terms.chain_weights[:, None],
            _each_applied(self._field_residuals, integrals.fields),
        ]
        if self._locked:
            parts.append(_rotation_vectors(self._inverses @ final[self._locked]) / 2)
        if terms.stronger:
            turns = _rotation_vectors(final.swapaxes(1, 2) @ others.pop().final)
            parts.append((turns[terms.rotated] - self._further_turns) / 2)
        for other in others:
            turns = _rotation_vectors(final.swapaxes(1, 2) @ other.final)
            changes = (other.integrals.pairs - integrals.pairs) * terms.pair_weights[:, None]
            parts += [_RF_END_WEIGHT / 2 * turns[terms.driven], _RF_END_WEIGHT * changes]
        return np.concatenate(parts, axis=None)

    def jacobian(self, trajectories: Sequence[Trajectory]) -> Reals:
        """Against each channel's x samples, then its y samples, channel by channel."""
        terms, (nominal, *others) = self._terms, trajectories
        slopes = self._nominal.slopes(nominal)
        crossing = (nominal.final[terms.driven, 2] @ _CROSSING).reshape(-1, 3, 3).swapaxes(1, 2)
        parts = [
            _each_applied_to_all(crossing / 2, slopes.turns[:, terms.driven]),
            _each_applied_to_all(self._leftover, slopes.pairs),
            slopes.magnus * terms.second_weights[:, None],
            slopes.chains * terms.chain_weights[:, None],
            _each_applied_to_all(self._field_residuals, slopes.fields),
        ]
        if self._locked:
            parts.append(slopes.turns[:, self._locked] / 2)
        if terms.stronger:
            turns = self._others.slopes(others.pop()).turns - slopes.turns
            parts.append(turns[:, terms.rotated] / 2)
        for other in map(self._others.slopes, others):
            parts += [
                _RF_END_WEIGHT / 2 * (other.turns - slopes.turns)[:, terms.driven],
                (other.pairs - slopes.pairs) * (_RF_END_WEIGHT * terms.pair_weights[:, None]),
            ]
        return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1).T

    @cached_property
    def _further_turns(self) -> Reals:
        """(rotated spin, 3): what the stronger field should add to a plain pulse."""
        angles, phases = np.array([self._goal.rotations[k] for k in self.rotated]).T
        added = ((self._terms.stronger or 1) - 1) * angles * np.exp(1j * phases)
        return _rotation_vectors(su2.bloch_matrices(*su2.about_axes(added)).transpose(2, 0, 1))

    def _magnus_model(self, integrals: Integrals) -> Reals:
        times_s = self._half_s + _each_applied(self._axis_fit, integrals.axes - self._expected_axes)
        return times_s[:, :1] * times_s[:, 1:] * self._magnus_directions

    def _chain_model(self, integrals: Integrals) -> Reals | float:
        if not len(integrals.chains):
            return 0.0
        times_s = self._fitted_times(integrals.pairs)[self._terms.chain_pairs]
        return _each_applied(self._chain_forms, (times_s[..., 0] * times_s[::-1, :, 1]).T)


def _each_applied(matrices: Reals, vectors: Reals) -> Reals:
    """Each matrix on its own vector."""
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _each_applied_to_all(matrices: Reals, stacks: Reals) -> Reals:
    """The same for each of the stacks along the first axis."""
    applied = np.empty(stacks.shape)
    np.matmul(stacks.swapaxes(0, 1), matrices.swapaxes(1, 2), applied.swapaxes(0, 1))
    return applied


def _rotation_vectors(rotations: Reals) -> Reals:
    """2 sin(angle / 2) times the axis: from (spin, 3, 3) to (spin, 3)."""
    skew = (rotations - rotations.swapaxes(1, 2))[:, _SKEW[0], _SKEW[1]]
    cosines = np.sqrt(np.maximum(1 + rotations.trace(0, 1, 2), _LEAST_COSINE_SQUARED))
    return np.asarray(skew / cosines[:, None])
