"""Levenberg-Marquardt for waveforms, which have more samples than conditions.

With the samples x, the residuals r and their Jacobian J, the cost is |r|^2 + p |x|^2, where p is
the price of power. The step d minimises |r + J d|^2 + p |x + d|^2 + damping |d|^2. Writing
d = s + e, with the shrinkage s = -p x / (p + damping), leaves the plain damped problem

    minimise |(r + J s) + J e|^2 + (p + damping) |e|^2.

The valleys are narrow and curved. So before a step is judged, the same factorisation is used to
take out the difference between the true residuals and the predicted ones, which leads back to the
valley's floor.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...basics.arrays import Reals, Waveform
from ...numerics.least_squares import DampedSolver
from .objective import Objective
from .trajectory import Trajectory

# The infidelity that the energy of one rectangular pi pulse is worth.
_POWER_PRICE = 1e-7
# Changes are scaled by this power of a sine, so that a pulse starts and stops gently. A higher one
# leaves less of the pulse free.
_TAPER_POWER = 0.5

# Large problems get fewer steps. A count, unlike a clock, keeps the result repeatable.
_JACOBIAN_ENTRIES = 8_000_000
_LEAST_STEPS = 8
# The optimiser also stops once this many costs in a row span less than this ratio.
_STALL_COSTS, _STALL_RATIO = 5, 0.9

# Damping rises faster than it falls, since a failed step wastes a factorisation.
_FIRST_DAMPING = 1e-4
_DAMPING_FALL, _DAMPING_RISE = 3, 5
_MOST_TRIES = 8  # of one step
_MOST_CORRECTIONS = 2  # of one try; each costs an evaluation, but no Jacobian
_GOOD_STEP_RATIO = 0.3  # a step that brings the cost down to this share needs no correction


class _Point(NamedTuple):
    unknowns: Reals
    trajectories: list[Trajectory]
    residuals: Reals
    cost: float


def optimise(
    objective: Objective,
    waves: Waveform,
    *,
    dwell_s: float,
    max_rf_hz: float,
    tolerance: float,
    max_steps: int,
) -> Waveform:
    """Waves (channel, sample) near the given ones, with a low error and little power."""
    problem = _Problem(objective, waves.shape, dwell_s, max_rf_hz)
    point = problem.evaluate(problem.unknowns(waves))
    damping, costs = _FIRST_DAMPING, [point.cost]
    affordable = _JACOBIAN_ENTRIES // (len(point.residuals) * len(point.unknowns))
    for _ in range(min(max_steps, max(_LEAST_STEPS, affordable))):
        stalled = len(costs) > _STALL_COSTS and point.cost > _STALL_RATIO * costs[-_STALL_COSTS]
        if stalled or point.residuals @ point.residuals < tolerance:
            break
        solver = DampedSolver(problem.jacobian(point))
        for _ in range(_MOST_TRIES):
            trial = _try_step(problem, solver, point, damping)
            if trial.cost < point.cost:
                point, damping = trial, damping / _DAMPING_FALL
                break
            damping *= _DAMPING_RISE
        costs.append(point.cost)
    return problem.waves(point.unknowns)


def _try_step(problem: _Problem, solver: DampedSolver, point: _Point, damping: float) -> _Point:
    solver.factorise(damping + _POWER_PRICE)
    shrinkage = -_POWER_PRICE / (damping + _POWER_PRICE) * point.unknowns
    step = shrinkage - solver.solve(point.residuals + solver.apply(shrinkage))
    predicted = point.residuals + solver.apply(step)
    trial = problem.evaluate(point.unknowns + step)
    for _ in range(_MOST_CORRECTIONS):
        if trial.cost < _GOOD_STEP_RATIO * point.cost:
            break
        step = step - solver.solve(trial.residuals - predicted)
        corrected = problem.evaluate(point.unknowns + step)
        if corrected.cost >= trial.cost:
            break
        trial = corrected
    return trial


class _Problem:
    """The objective on real unknowns, in units in which a rectangular pi pulse has the norm 1."""

    def __init__(
        self, objective: Objective, shape: tuple[int, ...], dwell_s: float, max_rf_hz: float
    ) -> None:
        self._objective, self._max_rf_hz = objective, max_rf_hz
        self._channels, samples = shape
        taper = np.sin(np.pi * (np.arange(samples) + 1 / 2) / samples) ** _TAPER_POWER
        self._unit_hz = np.tile(taper, 2 * self._channels) / 2 / (dwell_s * samples**0.5)

    def unknowns(self, waves: Waveform) -> Reals:
        return np.stack([waves.real, waves.imag], axis=1).ravel() / self._unit_hz

    def waves(self, unknowns: Reals) -> Waveform:
        """Clipped to the peak field."""
        parts = (unknowns * self._unit_hz).reshape(self._channels, 2, -1)
        waves = parts[:, 0] + 1j * parts[:, 1]
        return waves * (self._max_rf_hz / np.maximum(abs(waves), self._max_rf_hz))

    def evaluate(self, unknowns: Reals) -> _Point:
        trajectories = self._objective.trajectories(self.waves(unknowns))
        residuals = self._objective.residuals(trajectories)
        cost = residuals @ residuals + _POWER_PRICE * unknowns @ unknowns
        return _Point(unknowns, trajectories, residuals, float(cost))

    def jacobian(self, point: _Point) -> Reals:
        """Only the phase of a clipped sample has any effect."""
        jacobian = self._objective.jacobian(point.trajectories)
        parts = (point.unknowns * self._unit_hz).reshape(self._channels, 2, -1)
        sizes_hz = np.linalg.norm(parts, axis=1)
        channels, samples = np.nonzero(sizes_hz > self._max_rf_hz)
        by_sample = jacobian.reshape(len(jacobian), *parts.shape).transpose(1, 3, 0, 2)
        clipped_hz = sizes_hz[channels, samples, None, None]
        outwards = parts[channels, :, samples][:, None] / clipped_hz
        slopes = by_sample[channels, samples]
        slopes -= (slopes * outwards).sum(2, keepdims=True) * outwards
        by_sample[channels, samples] = slopes * self._max_rf_hz / clipped_hz
        return jacobian * self._unit_hz
