"""Levenberg-Marquardt for waveforms, which have more samples than conditions."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

from ...basics.arrays import Array
from .objective import Objective
from .trajectory import Trajectory

# The infidelity that the energy of one rectangular pi pulse is worth.
_POWER_COST = 1e-7
# Large problems get fewer steps. A count, unlike a clock, keeps the result repeatable.
_JACOBIAN_ENTRIES = 2_500_000
_LEAST_STEPS = 8


def optimise(
    objective: Objective,
    waves: Array,
    dwell_s: float,
    max_rf_hz: float,
    tolerance: float,
    max_steps: int,
) -> Array:
    """Waves near the given ones with a low error and little power.

    SciPy's solvers factorise by SVD or QR at every step, which is far too slow here. Changes are
    tapered at both ends, so that a pulse starts and stops gently.
    """
    channels, samples = waves.shape
    taper = np.sin(np.pi * (np.arange(samples) + 0.5) / samples) ** 0.5
    # In these units a rectangular pi pulse has the norm 1.
    unit_hz = np.tile(taper, 2 * channels) * 0.5 / (dwell_s * samples**0.5)

    def to_waves(point: Array) -> Array:
        parts = (point * unit_hz).reshape(channels, 2, samples)
        waves = parts[:, 0] + 1j * parts[:, 1]
        return waves * (max_rf_hz / np.maximum(abs(waves), max_rf_hz))

    def evaluate(point: Array) -> tuple[list[Trajectory], Array, float]:
        trajectories = objective.trajectories(to_waves(point))
        residuals = objective.residuals(trajectories)
        return trajectories, residuals, residuals @ residuals + _POWER_COST * point @ point

    point = np.stack([waves.real, waves.imag], axis=1).ravel() / unit_hz
    trajectories, residuals, cost = evaluate(point)
    damping, history = 1e-4, [cost]
    affordable = max(_LEAST_STEPS, _JACOBIAN_ENTRIES // (len(residuals) * len(point)))
    for _ in range(min(max_steps, affordable)):
        error = residuals @ residuals
        if error < tolerance or (len(history) > 5 and cost > 0.85 * history[-5]):
            break
        solver = _DampedSolver(objective.jacobian(trajectories) * unit_hz)
        for _ in range(8):
            solver.factorise(damping + _POWER_COST)
            shrink = -_POWER_COST / (damping + _POWER_COST) * point
            step = shrink - solver.solve(residuals + solver.apply(shrink))
            predicted = residuals + solver.apply(step)
            trial = evaluate(point + step)
            # The valleys are narrow and curved: step back to the floor before judging the step.
            for _ in range(2):
                if trial[2] < 0.3 * cost:
                    break
                bent = step - solver.solve(trial[1] - predicted)
                if (second := evaluate(point + bent))[2] >= trial[2]:
                    break
                step, trial = bent, second
            if trial[2] < cost:
                point, (trajectories, residuals, cost) = point + step, trial
                damping /= 3
                break
            damping *= 5
        history.append(cost)
    return to_waves(point)


class _DampedSolver:
    """Minimises |J x - r|^2 + damping |x|^2, through the smaller of the two Gram matrices.

    It keeps to SciPy's BLAS. NumPy has its own, and their two thread pools fight for the cores.
    """

    def __init__(self, jacobian: Array) -> None:
        self._transposed = jacobian.T
        self._wide = jacobian.shape[0] < jacobian.shape[1]
        self._gram = blas.dsyrk(1.0, self._transposed, trans=self._wide)

    def factorise(self, damping: float) -> None:
        damped = self._gram.copy(order="F")
        damped[np.diag_indices_from(damped)] += damping
        self._factor = cho_factor(damped, overwrite_a=True, check_finite=False)

    def apply(self, step: Array) -> Array:
        return blas.dgemv(1.0, self._transposed, step, trans=1)

    def solve(self, residuals: Array) -> Array:
        if self._wide:
            weights = cho_solve(self._factor, residuals, check_finite=False)
            return blas.dgemv(1.0, self._transposed, weights)
        gradient = blas.dgemv(1.0, self._transposed, residuals)
        return cho_solve(self._factor, gradient, check_finite=False)
