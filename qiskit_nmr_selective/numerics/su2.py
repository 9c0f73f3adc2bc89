"""One-spin rotations, singly as 2x2 matrices and in bulk as Cayley-Klein pairs.

A Cayley-Klein pair (a, b) stands for the matrix [[a, -b*], [b, a*]].
"""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Amplitudes, Matrices, Reals, Waveform

IDENTITY = np.eye(2, dtype=complex)
PAULI_X = np.array([[0, 1], [1, 0]], dtype=complex)
PAULI_Y = np.array([[0, -1j], [1j, 0]])
PAULI_Z = np.diag([1.0 + 0j, -1.0])
NEGLIGIBLE_RAD = 1e-10
_TINY = 1e-30  # keeps a rotation by no angle from dividing by zero

Rotations = Mapping[int, tuple[float, float]]  # {spin: (angle, phase)}
CayleyKlein = tuple[Amplitudes, Amplitudes]


class Rotation(NamedTuple):
    """exp(i global_phase) Rz(z) R(angle, phase), with the angle in [0, pi]."""

    angle: float
    phase: float
    z: float
    global_phase: float


def rz(angle: float) -> Matrices:
    half = cmath.exp(-0.5j * angle)
    return np.array([[half, 0], [0, half.conjugate()]])


def r(angle: float, phase: float) -> Matrices:
    b = -1j * cmath.exp(1j * phase) * math.sin(angle / 2)
    return np.array([[math.cos(angle / 2), -b.conjugate()], [b, math.cos(angle / 2)]])


def rotations_then_rz(rotations: Rotations, z_rad: Reals) -> Matrices:
    """(spin, 2, 2): each spin's rotation, if it has one, followed by its z angle."""
    return np.array([rz(z) @ r(*rotations.get(spin, (0, 0))) for spin, z in enumerate(z_rad)])


def tilt(matrix: Matrices) -> float:
    """The angle by which a one-spin unitary tips the z axis; 0 and pi come out exactly."""
    angle = 2 * math.atan2(abs(matrix[1, 0]), abs(matrix[0, 0]))
    if angle < NEGLIGIBLE_RAD:
        return 0.0
    return math.pi if angle > math.pi - NEGLIGIBLE_RAD else angle


def phase_after(frame: Matrices, phase: float) -> float:
    """Where a z rotation or a flip F takes a transverse axis: F R(a, phase) = R(a, result) F."""
    return cmath.phase(1j * (frame @ r(math.pi, phase) @ frame.conj().T)[1, 0])


def decompose(matrix: Matrices) -> Rotation:
    """Any one-spin unitary as one transverse rotation followed by a z rotation."""
    global_phase = cmath.phase(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]) / 2
    a, b = matrix[:, 0] * cmath.exp(-1j * global_phase)
    if a.real < 0:  # keeps z within [-pi, pi]
        a, b, global_phase = -a, -b, global_phase + math.pi
    angle = tilt(matrix)
    z = 0.0 if angle == math.pi else -2 * cmath.phase(a)
    phase = cmath.phase(1j * b * cmath.exp(-0.5j * z)) if angle else 0.0
    return Rotation(angle, phase, z, global_phase)


def steps(drive_hz: Waveform, offsets_hz: Reals, duration_s: float) -> CayleyKlein:
    """Exact propagators under a constant complex drive x + iy and an offset."""
    rate_hz = np.sqrt(drive_hz.real**2 + drive_hz.imag**2 + offsets_hz**2)
    half_rad = np.pi * duration_s * rate_hz
    sine = np.sin(half_rad) / (rate_hz + _TINY)
    return np.cos(half_rad) - 1j * (sine * offsets_hz), -1j * sine * drive_hz


def about_axes(turns: Amplitudes) -> CayleyKlein:
    """Rotations about the axis x + iy, by its length in radians."""
    sizes = abs(turns) + _TINY
    return np.cos(sizes / 2) + 0j, -1j * turns * (np.sin(sizes / 2) / sizes)


def after(a2: Amplitudes, b2: Amplitudes, a1: Amplitudes, b1: Amplitudes) -> CayleyKlein:
    """The second rotation applied after the first."""
    return a2 * a1 - b2.conj() * b1, b2 * a1 + a2.conj() * b1


def product(a: Amplitudes, b: Amplitudes) -> CayleyKlein:
    """The time-ordered product along the first axis."""
    while len(a) > 1:
        even = len(a) // 2 * 2
        pa, pb = after(a[1:even:2], b[1:even:2], a[0:even:2], b[0:even:2])
        a, b = np.concatenate([pa, a[even:]]), np.concatenate([pb, b[even:]])
    return a[0], b[0]


def matrices(a: Amplitudes, b: Amplitudes) -> Matrices:
    out = np.empty((*a.shape, 2, 2), complex)
    out[..., 0, 0], out[..., 0, 1] = a, -b.conj()
    out[..., 1, 0], out[..., 1, 1] = b, a.conj()
    return out


def running_products(a: Amplitudes, b: Amplitudes) -> CayleyKlein:
    """The time-ordered product up to each step, in log(steps) rounds."""
    a, b, reach = a.copy(), b.copy(), 1
    while reach < len(a):
        a[reach:], b[reach:] = after(a[reach:], b[reach:], a[:-reach], b[:-reach])
        reach *= 2
    return a, b


def bloch_matrices(a: Amplitudes, b: Amplitudes) -> Reals:
    """The 3x3 rotations of the Bloch vector, on the first two axes.

    Row i is also the lab's axis i as the spin sees it, in the toggling frame.
    """
    x = a.conj() ** 2 - b * b  # where each axis goes, as x + iy
    y = 1j * (a.conj() ** 2 + b * b)
    z = 2 * a.conj() * b
    tipped = -2 * a * b
    upright = (a * a.conj() - b * b.conj()).real
    return np.array(
        [[x.real, y.real, z.real], [x.imag, y.imag, z.imag], [tipped.real, tipped.imag, upright]]
    )
