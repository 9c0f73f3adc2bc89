"""What a waveform must do, and how far a propagator is from that.

A propagator U meets the goal V if U = D V on the starting states that matter, where D is a
diagonal of phases that do not matter. Some of these are *tracked*: z rotations, which the schedule
reports and which must be the same all over the sample. The others are unobservable: the global
phase, or with `z_readout` the phase of every basis state.

A small change of the fields turns U into U (1 - iA), with A Hermitian. It reaches the goal, to
first order, if A is the Hermitian part of i U'DV. So that matrix, as real numbers, is the residual,
and each control's A is a column of the Jacobian. They are scaled so that the residual's square is
the infidelity, when that is small. The cost is |U - DV|^2 on that scale, since the residual alone
also vanishes for an error such as a flip.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basics.arrays import Amplitudes, Indices, Matrices, Reals
from ..numerics.operators import adjoint, spin_z

# A first guess at the tracked angles need only be in the right valley.
_ANGLE_SWEEPS, _TRIAL_ANGLES = 4, np.linspace(-np.pi, np.pi, 64, endpoint=False)
_EMPTY_POPULATION = 1e-9  # a basis state with less has no phase to speak of
_X_AND_Y = np.array([0.5, -0.5j], np.complex64)[:, None, None]  # I+ times these, plus the adjoint
_CANONICAL_DECIMALS, _ROUGH_DECIMALS = 6, 3
_LEADING_SHARE = 0.9  # the largest amplitudes may tie, so the first this near them gives the phase
_SIZEABLE = 0.2  # a column of up to 16 amplitudes has one that is larger


def canonical(unitary: Matrices) -> Matrices:
    """Without global phase or floating-point noise, so that equal unitaries have equal bytes."""
    leading = unitary[np.argmax(abs(unitary[:, 0]) > _SIZEABLE), 0]
    return (unitary * abs(leading) / leading).round(_CANONICAL_DECIMALS) + 0j  # no minus zero


def roughly(states: Amplitudes) -> Amplitudes:
    """Equal for the same (state, column), though each calibration's network rounds differently."""
    sizes = abs(states[:, 0])
    leading = states[np.argmax(sizes > _LEADING_SHARE * sizes.max()), 0]
    return (states * abs(leading) / leading).round(_ROUGH_DECIMALS) + 0j


def as_tracked(sets: Sequence[Sequence[int]], num_spins: int) -> Reals:
    """(angle, spin), from the spins of each angle."""
    rows = [np.isin(range(num_spins), spins) for spins in sets]
    return np.array(rows, float).reshape(-1, num_spins)


def tracked_rad(final_z_rad: Reals, tracked: Reals) -> Reals:
    """(spin,): the part that may stay owed, if each tracked angle is that of its first spin."""
    return np.asarray(final_z_rad[tracked.argmax(1)] @ tracked)


def untracked_rad(final_z_rad: Reals, tracked: Reals) -> Reals:
    """(spin,), from -pi to pi: the rest."""
    left = final_z_rad - tracked_rad(final_z_rad, tracked)
    return np.asarray((left + np.pi) % (2 * np.pi) - np.pi)


@dataclass(frozen=True, eq=False)
class Goal:
    """`tracked` is (angle, spin): each row marks spins that may end turned about z by one angle.

    With `averaged`, the residual's mean over the sample gets more weight; see `fine`. `repeats`
    is about how often the waveform is played in a regular pattern, where its errors add up in step.
    """

    unitary: Matrices
    tracked: Reals
    ground_state: bool = False
    z_readout: bool = False
    averaged: bool = False
    repeats: int = 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Goal) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[bytes | int, ...]:
        return self.wanted.tobytes(), *self.assumptions

    @property
    def assumptions(self) -> tuple[bytes | int, ...]:
        """Equal for goals that differ in their unitaries alone."""
        facts = self.ground_state, self.z_readout, self.averaged, self.repeats
        return self.tracked.tobytes(), *facts

    @cached_property
    def wanted(self) -> Amplitudes:
        """(state, start): where each starting state that matters must go."""
        return self.unitary[:, :1] if self.ground_state else self.unitary

    @cached_property
    def _starts(self) -> Amplitudes:
        return np.eye(len(self.wanted), self.wanted.shape[1], dtype=complex)

    @cached_property
    def _tracked_z(self) -> Reals:
        """(angle, state): the diagonal of each tracked rotation's generator."""
        return self.tracked @ spin_z(self.tracked.shape[1])

    @cached_property
    def _unobservable(self) -> Reals:
        """(phase, state): marks the basis states that share each unobservable phase."""
        if not self.z_readout:
            return np.ones((1, len(self.unitary)))
        filled = (abs(self.wanted) ** 2).sum(1) > _EMPTY_POPULATION
        return np.eye(len(self.unitary))[filled]

    @cached_property
    def elements(self) -> tuple[Indices, Amplitudes]:
        """Each residual is the real part of one element of A, times a factor.

        These are the elements' places, (residual, row or column), and the factors.
        """
        size = len(self.unitary)
        if self.ground_state:
            places = np.column_stack([np.tile(np.arange(size), 2), np.zeros(2 * size, np.intp)])
            return places, np.repeat([1, -1j], size)
        places = np.column_stack(divmod(np.arange(size**2), size))
        return places, np.full(size**2, (1 - 1j) / size**0.5)

    def best_angles(self, propagator: Matrices) -> Reals:
        """The tracked angles that suit a propagator, found one at a time."""
        turned, angles = self._overlaps(propagator), np.zeros(len(self.tracked))
        trials = np.exp(1j * _TRIAL_ANGLES[:, None] * self._tracked_z[:, None])
        for index in _ANGLE_SWEEPS * list(range(len(angles))):
            best = abs(trials[index] @ turned).argmax()
            angles[index] += _TRIAL_ANGLES[best]
            turned = turned * trials[index, best]
        return angles

    def compare(self, propagators: Matrices, angles: Reals) -> tuple[Reals, Reals]:
        """The residual and the cost, of one propagator or of each in a stack."""
        phases = np.exp(-1j * (angles @ self._tracked_z))
        sums = (self._overlaps(propagators) * phases.conj()) @ self._unobservable.T
        phases = phases * np.exp(1j * (np.arctan2(sums.imag, sums.real) @ self._unobservable))
        difference = adjoint(propagators) @ (phases[..., None] * self.wanted) - self._starts
        costs = np.square(difference.view(float)).sum((-2, -1)) / self.wanted.shape[1]
        if self.ground_state:
            difference[..., 0, :].real = 0
            return self.coordinates(-1j * difference), costs
        return self.coordinates(0.5j * (adjoint(difference) - difference)), costs

    def coordinates(self, hermitian: Matrices) -> Reals:
        """From (..., state, state) to (..., residual), as `elements` states."""
        if self.ground_state:
            return np.concatenate([hermitian[..., 0].real, hermitian[..., 0].imag], -1)
        size = hermitian.shape[-1]
        return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], size**2) / size**0.5

    def quadratures(self, raising: Matrices) -> Reals:
        """The coordinates of Ix and Iy, (..., 2, residual), from I+ as seen from the start."""
        halves = raising[..., None, :, :] * _X_AND_Y
        return self.coordinates(halves + adjoint(halves))

    def jacobian(self, propagators: Matrices, controls: Reals) -> Reals:
        """(unknown, propagator, residual), from the controls' coordinates in that shape.

        The tracked angles come last.
        """
        tracked = -self._seen_from_start(propagators, self._tracked_z).swapaxes(0, 1)
        rows = np.concatenate([controls, tracked], dtype=controls.dtype)
        if self.z_readout or self.ground_state:
            unobservable = self._seen_from_start(propagators, self._unobservable).astype(rows.dtype)
            unobservable /= np.linalg.norm(unobservable, axis=2, keepdims=True) + _EMPTY_POPULATION
            by_propagator = rows.swapaxes(0, 1)
            by_propagator -= by_propagator @ unobservable.swapaxes(1, 2) @ unobservable
        return rows

    def _seen_from_start(self, propagators: Matrices, diagonals: Reals) -> Reals:
        """(propagator, diagonal, residual)."""
        each = propagators[:, None]
        return self.coordinates(adjoint(each) @ (diagonals[:, :, None] * each))

    def _overlaps(self, propagators: Matrices) -> Amplitudes:
        """Each final basis state's share of the overlap with the goal."""
        starts = self.wanted.shape[1]
        return (propagators[..., :starts] * self.wanted.conj()).sum(-1) / starts
