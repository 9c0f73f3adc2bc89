"""Dense operators on a few spins, many at a time. Spin k is bit k of a state's index."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..basics.arrays import Amplitudes, Matrices, Reals
from ..physics import su2
from ..physics.frame import RotatingFrame


@cache
def spin_z(num_spins: int) -> Reals:
    """Iz of each spin in each basis state: (spin, state)."""
    return 0.5 - (np.arange(2**num_spins) >> np.arange(num_spins)[:, None] & 1)


@cache
def raising(num_spins: int) -> Reals:
    """I+ of each spin: (spin, state, state)."""
    up = spin_z(num_spins) > 0
    states = np.arange(2**num_spins)
    partners = states ^ 1 << np.arange(num_spins)[:, None]
    return (up[:, :, None] & (partners[:, :, None] == states)).astype(float)


def coupling_cycles(frame: RotatingFrame, length_s: float) -> float:
    """The periods of the strongest coupling in that time."""
    return length_s * float(abs(frame.j_hz).max(initial=0))


def zz_energies(frame: RotatingFrame) -> Reals:
    """The diagonal of the weak couplings, in rad/s."""
    z = spin_z(frame.num_spins)
    return 2 * np.pi * frame.j_hz @ z[frame.pairs].prod(1)


def coupling_hamiltonian(frame: RotatingFrame, isotropic: bool) -> Reals:
    """In rad/s."""
    hamiltonian, plus = np.diag(zz_energies(frame)), raising(frame.num_spins)
    mixed = frame.homonuclear & isotropic
    for (k, j), j_hz in zip(frame.pairs[mixed], frame.j_hz[mixed], strict=True):
        hamiltonian += np.pi * j_hz * (plus[k] @ plus[j].T + plus[j] @ plus[k].T)
    return hamiltonian


def z_rotation(angles: Reals) -> Matrices:
    """Of each spin by its angle."""
    return np.diag(np.exp(-1j * angles @ spin_z(len(angles))))


def adjoint(matrices: Matrices) -> Matrices:
    return matrices.conj().swapaxes(-1, -2)


def together(a: Amplitudes, b: Amplitudes) -> Matrices:
    """One rotation of each spin: from Cayley-Klein pairs (spin, step) to (step, state, state)."""
    return su2.kron(np.array([[a, -b.conj()], [b, a.conj()]]).transpose(2, 0, 1, 3))


def product(steps: Matrices) -> Matrices:
    """The time-ordered product along the first axis."""
    while len(steps) > 1:
        even = len(steps) // 2 * 2
        paired = steps[1:even:2] @ steps[0:even:2]
        if even < len(steps):
            paired[-1] = steps[-1] @ paired[-1]
        steps = paired
    return steps[0]


def running_products(steps: Matrices) -> Matrices:
    """The time-ordered product up to each step."""
    out = np.empty_like(steps)
    out[0] = steps[0]
    for index in range(1, len(steps)):
        steps[index].dot(out[index - 1], out[index])
    return out


def placed(matrix: Matrices, start: Sequence[int], end: Sequence[int]) -> Matrices:
    """The unitary on spins, when qubit q starts on spin `start[q]` and ends on `end[q]`."""
    bits = (spin_z(len(start)) < 0).T
    rows, columns = (bits @ (1 << np.array(layout)) for layout in (end, start))
    out = np.empty_like(matrix)
    out[np.ix_(rows, columns)] = matrix
    return out
