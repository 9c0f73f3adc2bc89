"""The fine model: the sampled waveform, with all its cross-talk, on several isochromats.

In each step the spins turn exactly as they would alone, and the couplings act at the step's middle.
A field at that time changes the propagator through the channel's I+, carried back to the start. Its
sum over a spline's samples is that coefficient's column of the Jacobian. Single precision halves
the time, and its rounding costs under 1e-7 of fidelity.

A fidelity is of second order in the residual, but a measured signal is of first order in its mean
over the sample. So for an averaged goal, a multiple of that mean is added to each residual.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ..basics.arrays import Amplitudes, Matrices, Reals, Waveform
from ..numerics import su2
from ..numerics.ensemble import Inhomogeneity, Isochromat
from ..numerics.least_squares import Point
from ..numerics.operators import (
    adjoint,
    product,
    raising,
    running_products,
    simultaneous_rotations,
    spin_z,
)
from .basis import Basis
from .goal import Goal

_SINGLE = np.complex64
_MEAN_GAIN = 5  # the mean counts this many times as much as the scatter about it


class Controls(NamedTuple):
    coefficients: Amplitudes  # (spin, knot); see `basis`
    angles: Reals  # the goal's tracked ones


class FineModel:
    """The unknowns: each coefficient's x and y, then the tracked angles.

    Args:
        couplings: Their Hamiltonian, in rad/s.
        margin_s: The silence before the waveform and after it, which belongs to its propagator.
        substeps: In one sample. The error of the model's fidelity falls as their fourth power.
    """

    def __init__(
        self,
        basis: Basis,
        goal: Goal,
        inhomogeneity: Inhomogeneity,
        couplings: Reals,
        margin_s: float,
        substeps: int,
    ) -> None:
        self.basis, self._goal, self._substeps = basis, goal, substeps
        self._isochromats = inhomogeneity.design_ensemble(basis.frame.num_spins)
        self._weights = [isochromat.weight for isochromat in self._isochromats]
        self._step_s, self._margin_s = basis.grid.dwell_s / substeps, margin_s
        self._couplings = couplings
        self._kick = expm(-1j * couplings * self._step_s).astype(_SINGLE)
        frame, half_kick = basis.frame, expm(-0.5j * couplings * self._step_s)
        # A spin that precesses within a step feels less of that step's constant field.
        felt = np.sinc(frame.offsets_hz * self._step_s)[:, None, None] * raising(frame.num_spins)
        felt = (half_kick @ felt @ adjoint(half_kick)).astype(_SINGLE)
        self._channels = [(list(own), felt[list(own)].sum(0)) for own in frame.channels.values()]

    @property
    def work(self) -> int:
        """The matrix products in one evaluation."""
        grid = self.basis.grid
        return len(self._isochromats) * grid.intervals * grid.samples * self._substeps

    def with_best_angles(self, coefficients: Amplitudes) -> Controls:
        propagator = self._propagator(self.basis.drives_hz(coefficients), self._isochromats[0])
        return Controls(coefficients, self._goal.best_angles(propagator))

    def evaluate(self, state: Controls) -> Point[Controls]:
        drives_hz, residuals, cost = self.basis.drives_hz(state.coefficients), [], 0.0
        for isochromat, weight in zip(self._isochromats, self._weights, strict=True):
            own, error = self._goal.compare(self._propagator(drives_hz, isochromat), state.angles)
            residuals.append(weight**0.5 * own)
            cost += weight * error
        if self._goal.averaged:
            mean = self._weigh_mean(residuals)
            cost += (_MEAN_GAIN**2 - 1) * float(mean @ mean)
        return Point(state, np.concatenate(residuals), cost)

    def jacobian(self, state: Controls) -> Reals:
        drives_hz, blocks = self.basis.drives_hz(state.coefficients), []
        for isochromat, weight in zip(self._isochromats, self._weights, strict=True):
            propagators = running_products(self._steps(drives_hz, isochromat))
            slopes = self._goal.quadratures(self._raisings(propagators[:-1], isochromat.rf_scale))
            slopes = self.basis.through_limiter(state.coefficients, slopes)
            rows = self._goal.jacobian(propagators[-1], slopes.reshape(-1, slopes.shape[-1]))
            blocks.append(rows * np.float32(weight**0.5))
        if self._goal.averaged:
            self._weigh_mean(blocks)
        return np.hstack(blocks).T

    def _weigh_mean(self, blocks: list[Reals]) -> Reals:
        """Adds to each block, which has the root of its weight, in place. Returns the mean."""
        roots = np.sqrt(self._weights).tolist()
        mean = np.sum([root * block for root, block in zip(roots, blocks, strict=True)], 0)
        for root, block in zip(roots, blocks, strict=True):
            block += (_MEAN_GAIN - 1) * root * mean
        return mean

    def moved(self, state: Controls, step: Reals) -> Controls:
        coefficients, angles = np.split(step, [2 * state.coefficients.size])
        coefficients = coefficients.view(complex).reshape(state.coefficients.shape)
        return Controls(state.coefficients + coefficients, state.angles + angles)

    def _steps(self, drives_hz: Waveform, isochromat: Isochromat) -> Matrices:
        """From the start to the first step's middle, from middle to middle, and on to the end."""
        offsets_hz = self.basis.frame.offsets_hz + isochromat.offset_errors_hz
        halves = su2.steps(
            (isochromat.rf_scale * drives_hz).astype(_SINGLE),
            offsets_hz[:, None].astype(np.float32),
            self._step_s / 2,
        )
        a, b = (np.repeat(half, self._substeps, 1) for half in halves)
        before, after = ((0, 0), (1, 0)), ((0, 0), (0, 1))
        later = np.pad(a, after, constant_values=1), np.pad(b, after)
        rotations = simultaneous_rotations(
            *su2.after(*later, np.pad(a, before, constant_values=1), np.pad(b, before))
        )
        steps = (rotations.reshape(-1, len(self._kick)) @ self._kick).reshape(rotations.shape)
        steps[0] = rotations[0]
        if self._margin_s:
            shifts = 2 * np.pi * np.diag(offsets_hz @ spin_z(len(offsets_hz)))
            silence = expm(-1j * (self._couplings + shifts) * self._margin_s)
            steps[0], steps[-1] = steps[0] @ silence, silence @ steps[-1]
        return steps

    def _propagator(self, drives_hz: Waveform, isochromat: Isochromat) -> Matrices:
        rough = product(self._steps(drives_hz, isochromat)).astype(complex)
        # One Newton step towards the nearest unitary takes out the drift of the norm.
        return rough @ (3 * np.eye(len(rough)) - adjoint(rough) @ rough) / 2

    def _raisings(self, propagators: Matrices, rf_scale: float) -> Matrices:
        """The I+ of each coefficient as seen from the start: (spin, knot, state, state)."""
        basis, size, back = self.basis, len(self._kick), adjoint(propagators)
        intervals = basis.grid.intervals
        out = np.empty((basis.frame.num_spins, basis.num_knots, size, size), _SINGLE)
        for spins, operator in self._channels:
            seen = (back @ (operator @ propagators)).reshape(intervals, -1, size**2)
            angles = 2 * np.pi * self._step_s * rf_scale * basis.splines_hz[spins].conj()
            angles = np.repeat(angles.astype(_SINGLE), self._substeps, -1).swapaxes(0, 1)
            sums = angles.reshape(intervals, -1, seen.shape[1]) @ seen
            falling, level, rising = sums.reshape(intervals, len(spins), -1, size, size).swapaxes(
                0, 2
            )
            out[spins] = rising[:, :-2] + level[:, 1:-1] + falling[:, 2:]
        return out
