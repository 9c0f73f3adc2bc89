"""Operators on several spins.

Spin k is bit k of a basis state's index, as in Qiskit, and a bit of 0 is spin up. A diagonal
operator is held as its diagonal.
"""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from ..basics.arrays import Amplitudes, Matrices, Reals


@cache
def spin_z(num_spins: int) -> Reals:
    """Iz of each spin in each basis state: (spin, state)."""
    return 0.5 - (np.arange(2**num_spins) >> np.arange(num_spins)[:, None] & 1)


def z_sum(weights: Iterable[float]) -> Reals:
    """The diagonal of sum_k weights[k] Iz_k, built without a table of 2^n by n."""
    diagonal = np.zeros(1)
    for weight in weights:
        diagonal = np.concatenate([diagonal + weight / 2, diagonal - weight / 2])
    return diagonal


def zz_energies(j_matrix_hz: Reals) -> Reals:
    """(state,): the diagonal of the weak couplings, in rad/s."""
    energies = np.zeros(1)
    for spin, row in enumerate(j_matrix_hz):
        field = z_sum(np.pi * row[:spin])
        energies = np.concatenate([energies + field, energies - field])
    return energies


@cache
def raising(num_spins: int) -> Reals:
    """I+ of each spin: (spin, state, state)."""
    up = spin_z(num_spins) > 0
    states = np.arange(2**num_spins)
    partners = states ^ 1 << np.arange(num_spins)[:, None]
    return (up[:, :, None] & (partners[:, :, None] == states)).astype(float)


def starting_states(
    num_spins: int, count: int, ground_state: bool, rng: np.random.Generator
) -> Amplitudes:
    """(state, column), on which to compare unitaries: |0...0>, or else `count` random states.

    The states are orthogonal. Their mean overlap estimates the trace, and a whole basis gives it.
    """
    size = 2**num_spins
    if ground_state:
        return np.eye(size, 1, dtype=complex)
    phases = np.exp(2j * np.pi * rng.random((size, min(count, size))))
    return np.asarray(np.linalg.qr(phases)[0], complex)


def z_rotation(angles: Reals) -> Matrices:
    """The unitary that turns each spin about z by its own angle."""
    return np.diag(np.exp(-1j * angles @ spin_z(len(angles))))


def exp_hermitian(generators: Matrices) -> Matrices:
    """exp(-i G) of each Hermitian matrix G."""
    values, vectors = np.linalg.eigh(generators)
    return (vectors * np.exp(-1j * values)[..., None, :]) @ adjoint(vectors)


def adjoint(matrices: Matrices) -> Matrices:
    return matrices.conj().swapaxes(-1, -2)


def tensor_product(singles: Matrices) -> Matrices:
    """Of one-spin operators: from (spin, 2, 2, step) to (step, state, state)."""
    # Steps stay innermost while the product grows, which makes NumPy's loops long.
    out = singles[0]
    for single in singles[1:]:
        size = 2 * len(out)
        out = (single[:, None, :, None] * out[None, :, None]).reshape(size, size, -1)
    return np.ascontiguousarray(out.transpose(2, 0, 1))


def simultaneous_rotations(a: Amplitudes, b: Amplitudes) -> Matrices:
    """One rotation of each spin: from Cayley-Klein pairs (spin, step) to (step, state, state)."""
    return tensor_product(np.array([[a, -b.conj()], [b, a.conj()]]).transpose(2, 0, 1, 3))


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
