"""Pauli products, numbered as in `quantities`: their states, and what they give each line."""

from collections.abc import Sequence

import numpy as np
import scipy

from ...basics.arrays import Amplitudes, Indices, Mask, Matrices, Reals
from ...numerics.operators import spin_z
from ...spectra.fitting.lines import Lines


def product_amplitudes(
    lines: Lines, readout: Matrices, spins: Sequence[int], chosen: Mask, coherences: Indices
) -> Amplitudes:
    """(chosen line, product), for a unit expectation of each before that unitary.

    The products are on `spins`, with the others evenly mixed. They are those whose `x` is among the
    `coherences`, in the order of their numbers.
    """
    (lower, upper), size = _levels(lines, readout, spins, chosen), 2 ** len(spins)
    states, conjugate = np.arange(size), upper.conj()
    seen = np.stack([(lower[:, states ^ x] * conjugate).sum(2) for x in coherences], 1)
    sums = seen @ scipy.linalg.hadamard(size) * _pauli_phases(size)[coherences]
    return sums.reshape(len(sums), -1) * lines.strengths.sum(0)[chosen, None] / len(readout)


def coherence_powers(lines: Lines, readout: Matrices, spins: Sequence[int], chosen: Mask) -> Reals:
    """(x,): a bound on the power that the products with each `x` can give the chosen lines."""
    signs, levels = scipy.linalg.hadamard(2 ** len(spins)), _levels(lines, readout, spins, chosen)
    lower, upper = ((abs(rows) ** 2).sum(2) @ signs for rows in levels)
    return np.asarray(lines.strengths.sum(0)[chosen] ** 2 @ (lower * upper) @ signs)


def _levels(
    lines: Lines, readout: Matrices, spins: Sequence[int], chosen: Mask
) -> tuple[Amplitudes, Amplitudes]:
    """Each line's two levels before the readout: (line, state of `spins`, of the others)."""
    count = lines.molecule.num_spins
    axes = [count - spin for spin in reversed(spins)]
    rows = (lines.basis.T @ readout).reshape(-1, *[2] * count)
    rows = np.moveaxis(rows, axes, range(1, 1 + len(spins)))
    rows = rows.reshape(len(rows), 2 ** len(spins), -1)
    return rows[lines.lower[chosen]], rows[lines.upper[chosen]]


def _pauli_phases(size: int) -> Amplitudes:
    """(x, z). The product numbered x * size + z is this phase times X^x Z^z, and is Hermitian."""
    bits = spin_z(size.bit_length() - 1) < 0
    return 1j ** (bits.T.astype(int) @ bits)


def density_matrix(expectations: Reals) -> Matrices:
    """From those of all the Pauli products."""
    size = round(len(expectations) ** 0.5)
    states, rho = np.arange(size), np.zeros((size, size), complex)
    diagonals = expectations.reshape(size, size) * _pauli_phases(size) @ scipy.linalg.hadamard(size)
    rho[states[:, None] ^ states, states] = diagonals / size
    return rho


def pauli_expectations(rho: Matrices) -> Reals:
    """The inverse of `density_matrix`."""
    states = np.arange(len(rho))
    sums = rho[states[:, None] ^ states, states] @ scipy.linalg.hadamard(len(rho))
    return (sums / _pauli_phases(len(rho))).real.ravel()
