"""The Hamiltonian without RF on all 2^n states, in rad/s; docs/conventions.md has the signs.

H = sum_k 2 pi offset_k Iz_k + sum_kj 2 pi J_kj Iz_k Iz_j. Isotropic coupling adds the flip-flop
terms pi J_kj (I+_k I-_j + I-_k I+_j) between spins of one isotope.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..basics.arrays import Amplitudes, Indices, Reals
from .frame import RotatingFrame
from .operators import z_sum, zz_energies
from .stepping import Stepper

Propagation = Callable[[Amplitudes], Amplitudes]  # acts on states, the columns of an array
_KEPT_STEPPERS = 8  # one for each length of step, of which a schedule uses only a few


def flip_flop_terms(j_matrix_hz: Reals) -> "scipy.sparse.csr_matrix":
    """(state, state): what isotropic coupling adds, for the upper triangle of J."""
    states = np.arange(2 ** len(j_matrix_hz))
    k, j = np.nonzero(np.triu(j_matrix_hz))
    pairs, antiparallel = np.nonzero((states >> k[:, None] ^ states >> j[:, None]) & 1)
    exchanged = antiparallel ^ (1 << k | 1 << j)[pairs]
    entries = np.pi * j_matrix_hz[k, j][pairs]
    return scipy.sparse.csr_matrix((entries, (antiparallel, exchanged)), (len(states), len(states)))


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
        stepper: Gives the `Stepper` for steps of some length.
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
        self.diagonal = zz_energies(self.j_matrix_hz) + z_sum(2 * np.pi * self.offsets_hz)
        self.stepper: Callable[[float], Stepper] = lru_cache(_KEPT_STEPPERS)(
            partial(Stepper, self.j_matrix_hz, frame.same_isotope & isotropic)
        )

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
    def eigenvectors(self) -> "scipy.sparse.csr_array":
        """(state, eigenstate), real."""
        vectors = scipy.sparse.lil_array(scipy.sparse.eye_array(len(self.diagonal)))
        for members, _, own_vectors in self._mixed_blocks:
            vectors[np.ix_(members, members)] = own_vectors
        return scipy.sparse.csr_array(vectors)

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
        flip_flops = flip_flop_terms(self.flip_flops_hz)
        matrix = flip_flops + scipy.sparse.diags(self.diagonal)
        labels = scipy.sparse.csgraph.connected_components(flip_flops)[1]
        mixed = np.flatnonzero(np.bincount(labels) > 1)
        blocks = (np.flatnonzero(labels == label) for label in mixed)
        return [(block, *np.linalg.eigh(matrix[block][:, block].toarray())) for block in blocks]
