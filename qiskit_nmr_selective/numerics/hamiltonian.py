"""The Hamiltonian without RF on all 2^n states, in rad/s; docs/conventions.md has the signs.

H = sum_k 2 pi offset_k Iz_k + sum_kj 2 pi J_kj Iz_k Iz_j. Isotropic coupling adds the flip-flop
terms pi J_kj (I+_k I-_j + I-_k I+_j) between spins of one isotope.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from ..basics.arrays import Amplitudes, Indices, Reals
from .frame import RotatingFrame
from .operators import z_sum

Propagation = Callable[[Amplitudes], Amplitudes]  # acts on states, the columns of an array
_DENSE_UP_TO_STATES = 128
_KEPT_DURATIONS = 8  # of the couplings' propagators; one pulse uses only a few
_SERIES_TOLERANCE = 1e-10


def zz_energies(j_matrix_hz: Reals) -> Reals:
    """(state,): the diagonal of the weak couplings."""
    energies = np.zeros(1)
    for spin, row in enumerate(j_matrix_hz):
        field = z_sum(np.pi * row[:spin])
        energies = np.concatenate([energies + field, energies - field])
    return energies


def flip_flop_terms(j_matrix_hz: Reals) -> sparse.csr_matrix:
    """(state, state): what isotropic coupling adds, for the upper triangle of J."""
    states = np.arange(2 ** len(j_matrix_hz))
    matrix = sparse.csr_matrix((len(states), len(states)))
    for k, j in np.argwhere(np.triu(j_matrix_hz)).tolist():
        antiparallel = states[(states >> k ^ states >> j) & 1 == 1]
        exchanged = antiparallel ^ (1 << k | 1 << j)
        entries = np.full(len(antiparallel), np.pi * j_matrix_hz[k, j])
        matrix += sparse.csr_matrix((entries, (antiparallel, exchanged)), matrix.shape)
    return matrix


def coupling_hamiltonian(frame: RotatingFrame, isotropic: bool) -> Reals:
    """(state, state), dense. Couplings between equivalent spins are left out."""
    flip_flops = flip_flop_terms(frame.j_matrix_hz * frame.same_isotope * isotropic)
    return np.diag(zz_energies(frame.j_matrix_hz)) + flip_flops.toarray()


def diagonal_propagation(angles: Reals) -> Propagation:
    phases = np.exp(-1j * angles)[:, None]
    return phases.__mul__


class Hamiltonian:
    """Offsets and couplings, and the evolution that they cause.

    Attributes:
        offsets_hz: (spin,), with their errors.
        j_matrix_hz: (spin, spin), the couplings that act.
        flip_flops_hz: The upper triangle of those, for the pairs that have flip-flop terms.
        diagonal: (state,), the offsets and the weak couplings.
    """

    def __init__(
        self, frame: RotatingFrame, isotropic: bool, offset_errors_hz: ArrayLike = 0.0
    ) -> None:
        self.frame, self.isotropic = frame, isotropic
        self.offsets_hz = frame.offsets_hz + np.asarray(offset_errors_hz)
        # Equivalent spins show no splitting, but the zz part of their coupling alone would.
        self.j_matrix_hz = frame.molecule.j_matrix_hz if isotropic else frame.j_matrix_hz
        self.flip_flops_hz = np.triu(self.j_matrix_hz) * frame.same_isotope * isotropic
        self.has_flip_flops = bool(self.flip_flops_hz.any())
        self._zz = zz_energies(self.j_matrix_hz)
        self.diagonal = self._zz + z_sum(2 * np.pi * self.offsets_hz)
        self.coupling: Callable[[float], Propagation] = lru_cache(_KEPT_DURATIONS)(self._coupling)

    def free(self, duration_s: float) -> Propagation:
        """Exact evolution under offsets and couplings."""
        if not self.has_flip_flops:
            return diagonal_propagation(self.diagonal * duration_s)
        precess = diagonal_propagation(self.energies * duration_s)
        return lambda states: self.from_eigenbasis(precess(self.to_eigenbasis(states)))

    @cached_property
    def energies(self) -> Reals:
        """(eigenstate,)."""
        energies = self.diagonal.copy()
        for members, own_energies, _ in self._mixed_blocks:
            energies[members] = own_energies
        return energies

    @cached_property
    def eigenvectors(self) -> sparse.csr_array:
        """(state, eigenstate), real."""
        vectors = sparse.lil_array(sparse.eye_array(len(self.diagonal)))
        for members, _, own_vectors in self._mixed_blocks:
            vectors[np.ix_(members, members)] = own_vectors
        return sparse.csr_array(vectors)

    def to_eigenbasis(self, states: Amplitudes) -> Amplitudes:
        """From (state, ...) to (eigenstate, ...)."""
        out = states.copy()
        for members, _, vectors in self._mixed_blocks:
            out[members] = vectors.T @ states[members]
        return out

    def from_eigenbasis(self, states: Amplitudes) -> Amplitudes:
        out = states.copy()
        for members, _, vectors in self._mixed_blocks:
            out[members] = vectors @ states[members]
        return out

    @cached_property
    def _mixed_blocks(self) -> list[tuple[Indices, Reals, Reals]]:
        """For each set of basis states that flip-flops mix: members, energies, eigenvectors."""
        if not self.has_flip_flops:
            return []
        matrix = self._flip_flops + sparse.diags(self.diagonal)
        labels = connected_components(self._flip_flops)[1]
        mixed = np.flatnonzero(np.bincount(labels) > 1)
        blocks = (np.flatnonzero(labels == label) for label in mixed)
        return [(block, *np.linalg.eigh(matrix[block][:, block].toarray())) for block in blocks]

    @cached_property
    def _flip_flops(self) -> sparse.csr_matrix:
        return flip_flop_terms(self.flip_flops_hz)

    def _coupling(self, duration_s: float) -> Propagation:
        """Evolution under the couplings alone, for one short step."""
        if not self.has_flip_flops:
            return diagonal_propagation(self._zz * duration_s)
        exponent = -1j * duration_s * (self._flip_flops + sparse.diags(self._zz))
        if len(self._zz) <= _DENSE_UP_TO_STATES:
            return expm(exponent.toarray()).dot
        norm, terms = abs(exponent).sum(1).max(), 2
        while norm ** (terms + 1) / np.prod(np.arange(1.0, terms + 2)) > _SERIES_TOLERANCE:
            terms += 1

        def series(states: Amplitudes) -> Amplitudes:
            out = states
            for order in range(terms, 0, -1):
                out = states + exponent @ out / order
            return out

        return series
