"""The lines of one channel, from the eigenstates of the free Hamiltonian."""

from collections.abc import Collection, Mapping

import numpy as np

from ...basics.arrays import Amplitudes, Mask, Matrices, Pair, Reals
from ...molecule import Molecule
from ...numerics.frame import RotatingFrame
from ...numerics.hamiltonian import Hamiltonian
from ...numerics.operators import spin_z
from ...numerics.transitions import Transitions

_FAINTEST = 1e-3  # a line of a single spin has the strength 2
_OWN_STRENGTH = 0.4  # with this much from one spin, a line is part of that spin's multiplet


class Lines(Transitions):
    """With how they follow the molecule's shifts and couplings, and the state before a readout.

    Attributes:
        basis: (basis state, eigenstate), the real eigenvectors.
    """

    def __init__(
        self, molecule: Molecule, carriers_hz: Mapping[str, float], isotope: str, coupling: str
    ) -> None:
        hamiltonian = Hamiltonian(RotatingFrame(molecule, carriers_hz), coupling == "isotropic")
        super().__init__(hamiltonian, isotope, _FAINTEST)
        self.molecule, self.isotope = molecule, isotope
        self.basis, self._z = hamiltonian.eigenvectors.toarray(), spin_z(molecule.num_spins)

    def of_spins(self, spins: Collection[int]) -> Mask:
        """(line,)."""
        return np.asarray((abs(self.strengths[list(spins)]) > _OWN_STRENGTH).any(0))

    def shift_slopes(self, spin: int) -> Reals:
        """(line,): how each frequency follows that spin's shift (Hellmann-Feynman)."""
        return self.differences(self._z[spin] @ self.basis**2)

    def coupling_slopes(self, pair: Pair) -> Reals:
        """(line,): how each frequency follows that pair's J."""
        k, j = pair
        expected = self._z[k] * self._z[j] @ self.basis**2
        if (
            self.hamiltonian.isotropic
            and self.molecule.spins[k].isotope == self.molecule.spins[j].isotope
        ):
            unlike = np.flatnonzero(self._z[k] != self._z[j])
            expected += (self.basis[unlike] * self.basis[unlike ^ (1 << k | 1 << j)]).sum(0) / 2
        return self.differences(expected)

    def amplitudes(self, readout: Matrices, populations: Reals) -> Amplitudes:
        """(line,), when that unitary acts on those populations of the basis states."""
        rows = self.basis.T @ readout
        coherences = rows * populations @ rows.conj().T
        return self.strengths.sum(0) * coherences[self.lower, self.upper]
