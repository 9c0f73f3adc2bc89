"""The lines in one isotope's spectrum, from the eigenstates of the Hamiltonian."""

import numpy as np
import scipy

from ..basics.arrays import Amplitudes, Reals
from .hamiltonian import Hamiltonian
from .operators import adjoint, spin_z


class Transitions:
    """Each joins two eigenstates, of which the upper has one more spin of this isotope up.

    Those with a total strength below `weakest` are left out. A lone spin's has the strength 2.

    Attributes:
        upper, lower: (line,), indices of eigenstates.
        frequencies_hz: (line,), from the carrier.
        strengths: (spin, line), the matrix element of each spin's 2 I+.
    """

    def __init__(self, hamiltonian: Hamiltonian, isotope: str, weakest: float = 0.0) -> None:
        self.hamiltonian, frame = hamiltonian, hamiltonian.frame
        vectors = hamiltonian.eigenvectors
        is_up = spin_z(frame.num_spins) > 0
        elements = {
            k: 2 * vectors[is_up[k]].T @ vectors[~is_up[k]] for k in frame.channels[isotope]
        }
        upper, lower = (
            scipy.sparse.csr_array(sum(map(abs, elements.values()))).sorted_indices().nonzero()
        )
        strengths = np.zeros((frame.num_spins, len(upper)))
        for spin, matrix in elements.items():
            strengths[spin] = matrix[upper, lower]
        seen = abs(strengths.sum(0)) >= weakest
        self.upper, self.lower, self.strengths = upper[seen], lower[seen], strengths[:, seen]
        self.frequencies_hz = self.differences(hamiltonian.energies) / (2 * np.pi)

    def differences(self, by_eigenstate: Reals) -> Reals:
        """(line,): the upper eigenstate's value less the lower one's."""
        return by_eigenstate[self.upper] - by_eigenstate[self.lower]

    def coherences(self, state: Amplitudes) -> Amplitudes:
        """(line,), of a state vector or a density matrix. Times `strengths` they give <2 I+>."""
        rotated = self.hamiltonian.to_eigenbasis(state)
        if state.ndim == 1:
            return rotated[self.lower] * rotated[self.upper].conj()
        return self.hamiltonian.to_eigenbasis(adjoint(rotated))[self.upper, self.lower].conj()
