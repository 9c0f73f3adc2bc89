"""Plays a waveform in the compiled loops, which treat eight sections of it side by side.

In each step the spins turn exactly as they would alone, and the couplings act at the step's middle.
A field at that time changes the propagator through the channel's I+, carried back to the start. Its
sum over a spline's steps is that coefficient's derivative. Single precision halves the time, and
its rounding costs under 1e-7 of fidelity.
"""

from collections.abc import Sequence

import numpy as np

from .. import kernel
from ..basics.arrays import Amplitudes, Indices, Matrices, Reals
from ..numerics.ensemble import Isochromat
from ..numerics.stepping import Stepper, aligned, mixing_pairs
from .basis import OVERHANG, Basis

_SINGLE = np.complex64
_NO_RESIDUALS = np.zeros((0, 2), np.intp), np.zeros(0, _SINGLE), np.zeros((0,) * 5, np.float32)


class Sections:
    """For one basis and one sample, with so many `steps` in each interval between knots."""

    def __init__(
        self, basis: Basis, isochromats: Sequence[Isochromat], isotropic: bool, steps: int
    ) -> None:
        frame, grid = basis.frame, basis.grid
        lanes, spins, step_s = kernel.lanes.LANES, frame.num_spins, grid.interval_s / steps
        each = -(-grid.intervals // lanes)
        intervals = np.arange(each)[:, None] + each * np.arange(lanes)  # (in a section, lane)
        live, per_hz = intervals < grid.intervals, np.pi * step_s / 2
        splines = basis.splines_hz(steps).take(intervals, 1, mode="clip") * per_hz
        stepper = Stepper(frame.j_matrix_hz, mixing_pairs(frame, isotropic), step_s)
        errors_hz = np.array([isochromat.offset_errors_hz for isochromat in isochromats])
        self._steps = kernel.waveforms.Steps(
            splines=aligned(splines.transpose(1, 4, 0, 3, 2), _SINGLE),
            live=live.astype(_SINGLE),
            channels=frame.channel_leaders,
            rf_scales=np.array([np.full(spins, each.rf_scale, np.float32) for each in isochromats]),
            z_angles=(per_hz * (frame.offsets_hz + errors_hz)).astype(np.float32),
            felt=np.sinc(frame.offsets_hz * step_s).astype(np.float32),
            phases=(np.expm1(-1j * stepper.angles)[:, None] * live[:, None]).astype(_SINGLE, "C"),
            pairs=stepper.pairs,
            shares=(stepper.shares[0, :, None] * live[:, None]).astype(_SINGLE, "C"),
        )
        # Knots are counted here from the first of those that overhang the start, which are zero.
        self._knots = np.zeros((lanes * each + OVERHANG, spins), _SINGLE)
        self._in_use = slice(OVERHANG, OVERHANG + basis.num_knots)
        knots = np.arange(each + OVERHANG)[:, None, None] + each * np.arange(lanes)
        self._by_lane = knots * spins + np.arange(spins)[:, None]
        size, members = 2**spins, len(isochromats)
        self._identities = np.broadcast_to(
            np.eye(size, dtype=_SINGLE), (lanes, members, size, size)
        )
        self._matrices = aligned(np.zeros((members, size * size * lanes)), _SINGLE)
        self._scratch = aligned(np.zeros((3 + 3 * spins, size * size * lanes)), _SINGLE)
        self._by_section = self._matrices.reshape(members, size, size, lanes).transpose(3, 0, 1, 2)

    def propagators(self, coefficients: Amplitudes, before: Matrices) -> Matrices:
        """(section + 1, isochromat, state, state): `before`, and on to each section's end."""
        self._run(coefficients, self._identities, *_NO_RESIDUALS)
        sections = self._by_section.copy()
        so_far = np.empty((len(sections) + 1, *sections.shape[1:]), _SINGLE)
        so_far[0] = before
        for index, section in enumerate(sections):
            np.matmul(section, so_far[index], so_far[index + 1])
        return so_far

    def slopes(
        self,
        coefficients: Amplitudes,
        propagators: Matrices,
        elements: Indices,
        factors: Amplitudes,
    ) -> Reals:
        """(knot, spin, x or y, isochromat, residual); see `Goal.elements` for the last two."""
        slopes = np.zeros((*self._knots.shape, 2, len(self._matrices), len(factors)), np.float32)
        self._run(coefficients, propagators[:-1], elements, factors.astype(_SINGLE), slopes)
        return slopes[self._in_use]

    def _run(self, coefficients: Amplitudes, starts: Matrices, *residuals: object) -> None:
        self._knots[self._in_use], self._by_section[...] = coefficients.T, starts
        by_lane = self._knots.take(self._by_lane)
        kernel.waveforms.play_sections(
            self._steps, by_lane, self._matrices, self._scratch, *residuals
        )
