"""One readout, as a linear map from unknown real numbers to a spectrum.

The reference has fixed every line's place, width and gain. So the spectra that a readout can give
form a small subspace, and a run is summed up by its coordinates there. Only the field's drift since
the reference is left to search for.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ...basics.arrays import Amplitudes, Mask, Reals
from .calibration import Calibration
from .response import windows_for
from .windows import noise_level

_FAINTEST = 1e-3  # of the strongest direction in the subspace
_MOST_DRIFT_HZ = 3.0
_DRIFT_STEPS_PER_WIDTH, _FINEST_DRIFT_STEP_HZ = 2, 0.2
# A drift of 1 Hz must explain this share more of the signal, since it could also make one line of
# a close doublet look like the other.
_DRIFT_PRICE = 0.05
_DRIFT_TOLERANCE_HZ = 1e-4
_CERTAIN = 5  # standard deviations, for a power to count as more than noise


class Sighting(NamedTuple):
    """One run. `noise` and `scatter` are for one complex point, and all are in the FID's units."""

    coordinates: Reals
    drift_hz: float
    raw: Amplitudes  # (point,), with the drift taken out
    data: Amplitudes  # the same, without its baseline
    noise: float
    scatter: float  # about the subspace: noise, and whatever else does not fit
    stray: float  # the norm of what lies outside the subspace, beyond noise
    is_empty: bool


def beyond_noise(power: float, noise: float, count: float) -> float:
    """The root of what is surely left of a power once `count` real numbers' noise is taken off."""
    expected = noise**2 / 2 * (count + _CERTAIN * np.sqrt(2 * count))
    return float(np.sqrt(max(0.0, power - expected)))


class Setting:
    """`respond(chosen)` gives the amplitudes (chosen line, unknown) for a unit of each unknown.

    Attributes:
        design: (coordinate, unknown).
        unit: The norm of the strongest signal that a unit of one unknown gives.
    """

    def __init__(
        self,
        calibration: Calibration,
        index: int,
        spins: Sequence[int],
        respond: Callable[[Mask], Amplitudes],
    ) -> None:
        trace, response = calibration.traces[index], calibration.response(index)
        self.windows, chosen = windows_for(trace, response, spins, len(trace.signal.fid))
        self.response, self._amplitudes = response.among(chosen), respond(chosen)
        self._shapes, self._slopes = self.windows.shapes(self.response.rates)
        span, triangle = np.linalg.qr(self._shapes * self.response.gains)
        seen = triangle @ self._amplitudes
        left, sizes, right = np.linalg.svd(np.vstack([seen.real, seen.imag]), full_matrices=False)
        kept = sizes > _FAINTEST * sizes[0]
        real, imaginary = np.split(left[:, kept], 2)
        self._basis = span @ (real + 1j * imaginary)  # orthonormal, as real vectors
        self.design = sizes[kept, None] * right[kept]
        self.unit = float(np.linalg.norm(self.design, axis=0).max())

    def _coordinates(self, spectra: Amplitudes) -> Reals:
        return (self._basis.conj().T @ spectra).real

    def spectrum(self, unknowns: Reals) -> Amplitudes:
        return self._basis @ (self.design @ unknowns)

    def sighting(self, fid: Amplitudes) -> Sighting:
        noise = noise_level(fid)
        drift_hz, power = self._drift_hz(fid)
        is_empty = not beyond_noise(power, noise, len(self.design) + _CERTAIN)
        drift_hz = 0.0 if is_empty else drift_hz
        raw = self.windows.raw(fid, -2j * np.pi * drift_hz)
        data = self.windows.levelled(raw)
        coordinates = self._coordinates(data)
        outside = float(np.linalg.norm(data - self._basis @ coordinates) ** 2)
        count = max(1, 2 * len(data) - len(coordinates))
        return Sighting(
            coordinates=coordinates,
            drift_hz=drift_hz,
            raw=raw,
            data=data,
            noise=noise,
            scatter=(2 * outside / count) ** 0.5,
            stray=beyond_noise(outside, noise, count),
            is_empty=is_empty,
        )

    def _drift_hz(self, fid: Amplitudes) -> tuple[float, float]:
        """The drift that brings the most power into the subspace, and that power."""

        def power(drift_hz: float) -> float:
            coordinates = self._coordinates(self.windows.spectrum(fid, -2j * np.pi * drift_hz))
            return float(coordinates @ coordinates)

        step_hz = max(self.response.widths_hz.min() / _DRIFT_STEPS_PER_WIDTH, _FINEST_DRIFT_STEP_HZ)
        steps = _MOST_DRIFT_HZ // step_hz
        start_hz = max(
            step_hz * np.arange(-steps, steps + 1),
            key=lambda drift_hz: power(drift_hz) / (1 + _DRIFT_PRICE * drift_hz**2),
        )
        best = minimize_scalar(
            lambda drift_hz: -power(drift_hz),
            bounds=(start_hz - step_hz, start_hz + step_hz),
            options={"xatol": _DRIFT_TOLERANCE_HZ},
        )
        return float(best.x), -float(best.fun)

    def drift_error(self, unknowns: Reals, scatter: float) -> Reals:
        """(coordinate,): what one standard error of the fitted drift does to this signal."""
        slope = self._slopes @ (2j * np.pi * self.response.gains * (self._amplitudes @ unknowns))
        inside = self._coordinates(slope)
        # Only the part that no change of the unknowns could mimic tells the drift.
        telling = max(0.0, float(np.vdot(slope, slope).real - inside @ inside))
        variance = scatter**2 / 2
        return inside * np.sqrt(variance / (telling + variance / _MOST_DRIFT_HZ**2 or 1))

    def calibration_slopes(self, unknowns: Reals) -> Reals:
        """(coordinate, unknown of the calibration), for this signal."""
        amplitudes = self._amplitudes @ unknowns
        return self._coordinates(self.response.jacobian(self._shapes, self._slopes, amplitudes))
