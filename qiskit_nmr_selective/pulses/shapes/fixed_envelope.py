"""Pulses that keep a lab's own envelope: only amplitude, phase and frequency are calibrated."""

from __future__ import annotations

import math
import os
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from ...basics.arrays import Array
from ...basics.files import PathLike
from ...basics.messages import option
from ...physics import su2
from ...physics.spectrometer import RotatingFrame
from ..design.calibration import Rotations
from ..design.objective import Objective
from .reader import read_shape

ShapeLike: TypeAlias = PathLike | ArrayLike | None
_REFERENCE_SAMPLES = 256
_LEAK = 1e-4  # the chance of flipping a neighbour at which the search for a length starts
_WIDEST = 30  # line separation times length
_BAND_EDGE = 0.1  # of the spectrum's peak; below it lies no band
_LEAST_BAND_POWER = 0.1  # of the total; side lobes hold less
_LEAST_BAND_GAP = 1.0  # frequency times length; the nulls of a composite pulse are narrower
_OVERSAMPLING = 8


class FixedEnvelope:
    def __init__(self, samples: ArrayLike, field: str, angle: float) -> None:
        """`angle` is the largest rotation that the envelope must be able to make."""
        shape = np.asarray(samples, complex)
        if shape.ndim != 1 or not np.isfinite(shape).all() or not shape.any():
            raise ValueError(f"{field} must be a shape file or a list of finite samples, not all 0")
        if (bands := _count_bands(shape)) > 1:
            raise ValueError(
                f"{field} excites {bands} separate bands. Give a shape with one: the compiler "
                "aims a copy at each spin."
            )
        # A shape may have been written off resonance; its power spectrum shows by how much.
        turn = np.angle(np.vdot(shape[:-1] ** 2, shape[1:] ** 2)) / 2
        self._shape = shape * np.exp(-1j * turn * np.arange(len(shape))) / abs(shape).max()
        self._peaks = np.geomspace(1e-3, 100, 3000)  # peak field times length
        self._tilts = 2 * np.arcsin(np.minimum(1, abs(self._response(self._peaks, 0.0)[1])))
        if self._tilts.max() < angle - 0.2:
            raise ValueError(
                f"{field} turns a spin by {math.degrees(self._tilts.max()):.0f} degrees at most, "
                f"and must reach {math.degrees(angle):.0f}"
            )

    def time_bandwidth(self, angle: float) -> float:
        """The line separation times length beyond which a neighbour is all but untouched."""
        products = np.arange(1, _WIDEST, 0.25)
        _, b = self._response(self._peak(angle), np.array([products, -products]))
        return float(products[(abs(b) ** 2 > _LEAK).any(0)].max(initial=1))

    def __call__(self, samples: int, angle: float) -> Array:
        """Scaled and phased like a shape of mean 1 that turns a spin by `angle` about x."""
        peak = self._peak(angle)
        a, b = self._response(peak, 0.0)
        axis = su2.decompose(su2.matrices(a, b)).phase
        return self._resampled(samples) * (2 * np.pi * peak / angle) * np.exp(-1j * axis)

    def fit(
        self,
        frame: RotatingFrame,
        objective: Objective,
        rotations: Rotations,
        samples: int,
        dwell_s: float,
    ) -> Array:
        """The best waves, from one gain, phase and detuning for each rotated spin."""
        middles = (np.arange(samples) + 0.5) / samples
        length_s = samples * dwell_s
        parts = np.array(
            [
                self(samples, angle)
                * (angle / (2 * np.pi * length_s))
                * np.exp(1j * (2 * np.pi * frame.offsets_hz[k] * length_s * middles + phase))
                for k, (angle, phase) in rotations.items()
            ]
        )
        member = np.array(objective.channels)[:, None] == [frame.isotopes[k] for k in rotations]
        effects = np.array([np.ones(samples), np.full(samples, 1j), 1j * (middles - 0.5)])

        def components(point: Array) -> Array:
            return parts * np.exp(point.reshape(-1, 3) @ effects)

        def residuals(point: Array) -> Array:
            return objective.residuals(objective.trajectories(member @ components(point)))

        def jacobian(point: Array) -> Array:
            slopes = np.einsum("ck,kt,et->ctke", member, components(point), effects)
            chain = np.stack([slopes.real, slopes.imag], axis=1).reshape(-1, len(point))
            return objective.jacobian(objective.trajectories(member @ components(point))) @ chain

        bounds = np.tile([[-0.5, -np.inf, -np.inf], [0.1, np.inf, np.inf]], len(parts))
        found = least_squares(residuals, np.zeros(3 * len(parts)), jacobian, bounds, max_nfev=15)
        return member @ components(found.x)

    def _peak(self, angle: float) -> float:
        """The least peak field times length that makes the angle, or comes nearest to it."""
        near = int(np.argmax(self._tilts > min(angle, self._tilts.max()) - 0.2))
        falling = np.diff(self._tilts[near:], append=0) < 0
        rising = slice(0, near + int(np.argmax(falling)) + 1)
        tilts = np.maximum.accumulate(self._tilts[rising])
        return float(np.interp(angle, np.append(0, tilts), np.append(0, self._peaks[rising])))

    def _response(self, peaks: Array | float, offsets: Array | float) -> tuple[Array, Array]:
        drives = np.multiply.outer(
            self._resampled(_REFERENCE_SAMPLES), peaks + 0 * np.array(offsets)
        )
        return su2.product(*su2.steps(drives, np.array(offsets), 1 / _REFERENCE_SAMPLES))

    def _resampled(self, samples: int) -> Array:
        """Each new sample is the mean of the shape over its span."""
        area = np.append(0, np.cumsum(self._shape)) / len(self._shape)
        edges = np.interp(np.linspace(0, 1, samples + 1), np.linspace(0, 1, len(area)), area)
        return np.diff(edges) * samples


def _count_bands(shape: Array) -> int:
    """The strong parts of the shape's spectrum that have silence between them."""
    sizes = abs(np.fft.fft(shape, _OVERSAMPLING * len(shape)))
    sizes = np.roll(sizes, -np.argmin(sizes))  # so that no band wraps around the ends
    loud = np.flatnonzero(sizes > _BAND_EDGE * sizes.max())
    gaps = np.flatnonzero(np.diff(loud) > _LEAST_BAND_GAP * _OVERSAMPLING)
    powers = np.array([np.sum(sizes[band] ** 2) for band in np.split(loud, gaps + 1)])
    return int(np.sum(powers > _LEAST_BAND_POWER * powers.sum()))


class Shapes(NamedTuple):
    """The envelopes of flips and of other rotations; None leaves the shape to the optimiser."""

    flip: FixedEnvelope | None = None
    rotation: FixedEnvelope | None = None


def load_shapes(flip: ShapeLike, rotation: ShapeLike) -> Shapes:
    def load(given: ShapeLike, field: str, angle: float) -> FixedEnvelope | None:
        if given is None:
            return None
        return FixedEnvelope(
            read_shape(given) if isinstance(given, str | os.PathLike) else given,
            option(field),
            angle,
        )

    return Shapes(load(flip, "flip_shape", math.pi), load(rotation, "rotation_shape", math.pi / 2))
