"""The error of one state in one isochromat, and its gradient, from a pass forward and one back.

Each sample is one step: exact rotations of the single spins, and then the couplings. The error is
1 - |<target|final>|^2. A sample's field only changes the rotations of that step, so its gradient
follows from the torques there (the adjoint method, as in GRAPE). Single precision is enough.
"""

from typing import NamedTuple

import numpy as np

from ...basics.arrays import Amplitudes, Reals, Waveform
from ...numerics.ensemble import Isochromat
from ...numerics.frame import RotatingFrame
from ...numerics.operators import spin_z
from ...numerics.stepping import Stepper, mixing_pairs

# The pass back leaves out the flip-flops of more pairs. That only tilts the gradient a little, which
# still vanishes where the error does.
_ROUGH_MIXING = 1e-2
_TINY = np.float32(1e-12)  # keeps a rotation by no angle from dividing by zero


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
            for mixes in (mixing_pairs(frame, isotropic), mixing_pairs(frame, isotropic, _ROUGH_MIXING))
        )
        self._on_channel, self._offsets_hz = frame.on_channel, frame.offsets_hz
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
        # Half of each step's rotation vector, (row, spin). The first and last rows take no time.
        per_hz = np.pi * self._dwell_s
        xy = np.zeros((fields_hz.shape[1] + 2, len(final_z_rad)), np.complex64)
        z = np.zeros(xy.shape, np.float32)
        xy[1:-1] = (per_hz * isochromat.rf_scale * fields_hz)[self._on_channel.argmax(0)].T
        z[1:-1] = per_hz * (self._offsets_hz + isochromat.offset_errors_hz)
        square = xy.real**2 + xy.imag**2 + z**2 + _TINY
        angle = np.sqrt(square)
        cosine, sinc = np.cos(angle), np.sin(angle) / angle
        a, b = _as_complex(cosine, -sinc * z), xy * sinc * np.complex64(-1j)

        final = self._forward.propagate(start[:, None], a, b)[:, 0]
        final /= np.linalg.norm(final)  # rounding lets it drift
        generators = spin_z(len(final_z_rad))
        target = wanted * np.exp(1j * final_z_rad @ generators)
        if self._z_readout:
            target = abs(wanted) * np.exp(1j * np.angle(final))
        overlap = np.vdot(target, final)
        target *= overlap
        about_x, about_y, about_z = self._backward.torques(final, target, a, b)

        # The derivative of the exponential map takes the torque to the rotation vector.
        about_xy, across = _as_complex(about_x, about_y), sinc * cosine
        along = (xy.real * about_x + xy.imag * about_y + z * about_z) * (1 - across) / square
        crossed = (z * about_xy - xy * about_z) * (sinc**2 * np.complex64(-1j))
        by_xy = (across * about_xy + along * xy + crossed)[1:-1]
        by_field = self._on_channel.astype(np.complex64) @ by_xy.T
        return Slope(
            1 - abs(overlap) ** 2,
            by_field * np.float32(-2 * per_hz * isochromat.rf_scale),
            -2 * generators @ (target.conj() * final).imag * (not self._z_readout),
        )


def _as_complex(real: Reals, imaginary: Reals) -> Amplitudes:
    return np.stack([real, imaginary], -1).view(np.complex64)[..., 0]
