"""A lab's own envelope, and what it does to one spin.

Fields and offsets are multiplied by the pulse's length here, so that nothing depends on it.
"""

import math
import os
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...basics.arrays import Reals, Waveform
from ...basics.blas import one_blas_thread
from ...basics.files import PathLike
from ...numerics import su2
from .shape_files import read_shape

ShapeLike: TypeAlias = PathLike | ArrayLike | None

# The grids on which a shape's response is tabulated. Finer ones only improve a first guess.
_REFERENCE_SAMPLES = 256
_PEAK_FIELDS = np.geomspace(1e-3, 100, 3000)
_SEPARATIONS = np.arange(1, 30, 0.25)

_ANGLE_SHORTFALL_RAD = 0.2  # a shape that comes this near to an angle is taken to make it
_LEAK = 1e-4  # the chance of flipping a neighbour at which the search for a length starts

_BAND_EDGE = 0.1  # of the spectrum's peak; below it lies no band
_LEAST_BAND_POWER = 0.1  # of the total; side lobes hold less
_LEAST_BAND_GAP = 1.0  # the nulls of a composite pulse are narrower
_OVERSAMPLING = 8  # of the spectrum, to resolve such a gap


class FixedEnvelope:
    """Its `samples` are on resonance, with a peak of 1."""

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
        with one_blas_thread():
            turn = np.angle(np.vdot(shape[:-1] ** 2, shape[1:] ** 2)) / 2
        self.samples = shape * np.exp(-1j * turn * np.arange(len(shape))) / abs(shape).max()
        self._tilts = 2 * np.arcsin(np.minimum(1, abs(self._response(_PEAK_FIELDS, 0.0)[1])))
        if self._tilts.max() < angle - _ANGLE_SHORTFALL_RAD:
            raise ValueError(
                f"{field} turns a spin by {math.degrees(self._tilts.max()):.0f} degrees at most, "
                f"and must reach {math.degrees(angle):.0f}"
            )

    def time_bandwidth(self, angle: float) -> float:
        """The difference of shifts, times the length, from which a neighbour is hardly moved."""
        _, b = self._response(self._peak(angle), np.array([_SEPARATIONS, -_SEPARATIONS]))
        return float(_SEPARATIONS[(abs(b) ** 2 > _LEAK).any(0)].max(initial=1))

    def __call__(self, samples: int, angle: float) -> Waveform:
        """Scaled and phased like a shape of mean 1 that turns a spin by `angle` about x."""
        peak = self._peak(angle)
        a, b = self._response(peak, 0.0)
        axis = su2.decompose(su2.matrices(a, b)).phase
        return self._resampled(samples) * (2 * np.pi * peak / angle) * np.exp(-1j * axis)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, FixedEnvelope) and self.samples.tobytes() == other.samples.tobytes()
        )

    def __hash__(self) -> int:
        return hash(self.samples.tobytes())

    def _peak(self, angle: float) -> float:
        """The least peak field times length that makes the angle, or comes nearest to it."""
        near = int(np.argmax(self._tilts > min(angle, self._tilts.max()) - _ANGLE_SHORTFALL_RAD))
        falling = np.diff(self._tilts[near:], append=0) < 0
        rising = slice(0, near + int(np.argmax(falling)) + 1)
        tilts = np.maximum.accumulate(self._tilts[rising])
        return float(np.interp(angle, np.append(0, tilts), np.append(0, _PEAK_FIELDS[rising])))

    def _response(self, peaks: Reals | float, offsets: Reals | float) -> su2.CayleyKlein:
        drives = np.multiply.outer(
            self._resampled(_REFERENCE_SAMPLES), peaks + 0 * np.array(offsets)
        )
        return su2.product(*su2.steps(drives, np.array(offsets), 1 / _REFERENCE_SAMPLES))

    def _resampled(self, samples: int) -> Waveform:
        """Each new sample is the mean of the shape over its span."""
        area = np.append(0, np.cumsum(self.samples)) / len(self.samples)
        edges = np.interp(np.linspace(0, 1, samples + 1), np.linspace(0, 1, len(area)), area)
        return np.diff(edges) * samples


def _count_bands(shape: Waveform) -> int:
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
        samples = read_shape(given) if isinstance(given, str | os.PathLike) else given
        return FixedEnvelope(samples, field, angle)

    return Shapes(load(flip, "flip_shape", math.pi), load(rotation, "rotation_shape", math.pi / 2))
