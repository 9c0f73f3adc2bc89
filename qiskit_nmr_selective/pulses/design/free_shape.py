"""Optimises every sample of a waveform, for a low error and little power."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Reals, Waveform
from ...numerics.least_squares import Corrections, Point, descend, until_stalled
from .objective import Objective
from .trajectory import Trajectory

TOLERANCE = 1.5e-6  # the error at which the optimiser stops, for each spin that is rotated
# The infidelity that the energy of one rectangular pi pulse counts as.
_POWER_PENALTY = 1e-7
# Changes are scaled by this power of a sine, so that a pulse starts and stops gently. A higher one
# leaves less of the pulse free.
_TAPER_POWER = 0.5

# Large problems get fewer steps. A count, unlike a clock, keeps the result repeatable.
_JACOBIAN_ENTRIES = 8_000_000
_LEAST_STEPS = 8
_STALL_RATIO = 0.9
_FIRST_DAMPING = 1e-4
_CORRECTIONS = Corrections(2, until_ratio=np.inf)


class _Samples(NamedTuple):
    unknowns: Reals
    trajectories: Sequence[Trajectory] = ()  # kept from the evaluation, for the Jacobian


def optimise(
    objective: Objective, waves: Waveform, dwell_s: float, max_rf_hz: float, max_steps: int
) -> Waveform:
    """Waves (channel, sample) near the given ones, with a low error and little power."""
    problem = _FreeShape(objective, waves.shape, dwell_s, max_rf_hz)
    points = descend(problem, _Samples(problem.unknowns(waves)), _FIRST_DAMPING, _CORRECTIONS)
    for step, point in enumerate(until_stalled(points, max_steps, _STALL_RATIO)):
        entries = (step + 1) * len(point.residuals) * len(point.unknowns)
        too_slow = step >= _LEAST_STEPS and entries > _JACOBIAN_ENTRIES
        if too_slow or point.residuals @ point.residuals < TOLERANCE * len(objective.rotated):
            break
    return problem.waves(point.unknowns)


class _FreeShape:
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

    def evaluate(self, state: _Samples) -> Point[_Samples]:
        unknowns = state.unknowns
        trajectories = self._objective.trajectories(self.waves(unknowns))
        residuals = self._objective.residuals(trajectories)
        cost = residuals @ residuals + _POWER_PENALTY * unknowns @ unknowns
        return Point(
            _Samples(unknowns, trajectories), residuals, float(cost), _POWER_PENALTY, unknowns
        )

    def moved(self, state: _Samples, step: Reals) -> _Samples:
        return _Samples(state.unknowns + step)

    def jacobian(self, state: _Samples) -> Reals:
        """Only the phase of a clipped sample has any effect."""
        jacobian = self._objective.jacobian(state.trajectories)
        parts = (state.unknowns * self._unit_hz).reshape(self._channels, 2, -1)
        sizes_hz = np.hypot(parts[:, 0], parts[:, 1])
        by_sample = jacobian.T.reshape(*parts.shape, -1)  # a view
        channels, samples = (sizes_hz > self._max_rf_hz).nonzero()
        if len(samples):
            clipped_hz = sizes_hz[channels, samples, None, None]
            outwards = parts[channels, :, samples, None] / clipped_hz
            slopes = by_sample[channels, :, samples]
            slopes -= (slopes * outwards).sum(1, keepdims=True) * outwards
            by_sample[channels, :, samples] = slopes * self._max_rf_hz / clipped_hz
        jacobian *= self._unit_hz
        return jacobian
