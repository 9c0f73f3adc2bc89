"""The error of one state in one isochromat, and its gradient, from a pass forward and one back.

Each sample is one step: exact rotations of the single spins, and then the couplings. The error is
1 - |<target|final>|^2. A sample's field only changes the rotations of that step, so its gradient
follows from the torques there (the adjoint method, as in GRAPE). Single precision is enough.
"""

from typing import NamedTuple

import numpy as np

from ... import kernel
from ...basics.arrays import Amplitudes, Reals, Waveform
from ...numerics.ensemble import Isochromat
from ...numerics.frame import RotatingFrame
from ...numerics.operators import spin_z
from ...numerics.stepping import Stepper, mixing_pairs

# The pass back leaves out the flip-flops of more pairs. That only tilts the gradient a little,
# and it still vanishes where the error does.
_ROUGH_MIXING = 1e-2


class Slope(NamedTuple):
    error: float
    by_field: Waveform  # (channel, sample), per Hz: the derivative by x, plus i times that by y
    by_final_z: Reals  # (spin,)


class StateModel:
    """With `z_readout`, the phases of the final amplitudes do not count."""

    def __init__(
        self, frame: RotatingFrame, isotropic: bool, dwell_s: float, z_readout: bool
    ) -> None:
        self._forward, self._backward = (
            Stepper(frame.j_matrix_hz, mixes, dwell_s, np.complex64)
            for mixes in (
                mixing_pairs(frame, isotropic),
                mixing_pairs(frame, isotropic, _ROUGH_MIXING),
            )
        )
        self._channels, self._offsets_hz = frame.on_channel.argmax(0), frame.offsets_hz
        self._leaders = frame.on_channel.argmax(1)
        self._dwell_s, self._z_readout = dwell_s, z_readout

    def slope(
        self,
        fields_hz: Waveform,
        final_z_rad: Reals,
        isochromat: Isochromat,
        start: Amplitudes,
        wanted: Amplitudes,
    ) -> Slope:
        """The fields should take the state `start` to `wanted`, but for the final z rotations."""
        # Half of each step's rotation vector. The first and the last row take no time.
        per_hz = np.pi * self._dwell_s
        scales = np.full(len(final_z_rad), isochromat.rf_scale)[self._leaders, None]
        xy = np.ascontiguousarray(fields_hz * (per_hz * scales).astype(np.float32), np.complex64)
        vectors = xy, self._channels, per_hz * (self._offsets_hz + isochromat.offset_errors_hz)
        a, b = np.empty((2, xy.shape[1] + 2, len(final_z_rad)), np.complex64)
        a[[0, -1]], b[[0, -1]] = 1, 0
        kernel.turns.fill_rotations(*vectors, a[1:-1], b[1:-1])

        final = self._forward.propagate(start[:, None], a, b)[:, 0]
        final /= np.linalg.norm(final)  # rounding lets it drift
        generators = spin_z(len(final_z_rad))
        target = wanted * np.exp(1j * final_z_rad @ generators)
        if self._z_readout:
            target = abs(wanted) * np.exp(1j * np.angle(final))
        overlap = np.vdot(target, final)
        target *= overlap
        by_xy = np.zeros_like(xy)
        kernel.turns.add_field_slopes(*vectors, self._backward.torques(final, target, a, b), by_xy)
        return Slope(
            1 - abs(overlap) ** 2,
            by_xy * (-2 * per_hz * scales).astype(np.float32),
            -2 * generators @ (target.conj() * final).imag * (not self._z_readout),
        )
