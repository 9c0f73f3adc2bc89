"""The spins that hold a circuit's qubits, and gates between any two of them."""

from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise

import numpy as np
import scipy
from qiskit.circuit import Gate, QuantumCircuit

from ...basics.arrays import Pair
from ...molecule import Molecule
from ...molecule.equivalence import cz_times_s
from ...molecule.system import gammas_of

Step = tuple[Gate, tuple[int, ...]]  # a gate, and the qubits that it acts on

_CZS_PER_DETOUR = 6  # a swap there, and a swap back
# A pair up to this many times slower than the slowest that is needed still widens the choice.
_USEFUL_SLOWNESS = 2.0


class Register:
    """Qubit q is on `spins[q]`. The molecule's other spins are left alone.

    Attributes:
        gammas: (qubit,), each gyromagnetic ratio over that of 1H, with its sign.
        cz_s: (qubit, qubit), the coupling time of a CZ, through other spins where that is quicker.
    """

    def __init__(self, molecule: Molecule, spins: Sequence[int]) -> None:
        self.molecule, self.spins = molecule, tuple(spins)
        self.isotopes = [molecule.spins[spin].isotope for spin in spins]
        self.gammas = gammas_of(molecule)[list(spins)]
        direct_s = cz_times_s(molecule)
        travel_s, self._previous = scipy.sparse.csgraph.shortest_path(
            direct_s, return_predecessors=True
        )
        # (from, via, to): the first qubit is swapped to a spin that couples to the second.
        routes_s = _CZS_PER_DETOUR * travel_s[:, :, None] + direct_s
        self._via = routes_s.argmin(1)
        self.cz_s = routes_s.min(1)[np.ix_(self.spins, self.spins)]
        np.fill_diagonal(self.cz_s, 0)

    def require_coupled(self, qubits: Sequence[int], consequence: str) -> None:
        names = [self.molecule.names[self.spins[qubit]] for qubit in qubits]
        for a, b in np.argwhere(np.isinf(self.cz_s[np.ix_(qubits, qubits)]))[:1]:
            raise ValueError(
                f"no chain of couplings joins {names[a]} to {names[b]}, so {consequence}. "
                "Put the circuit on coupled spins with initial_layout."
            )

    def __len__(self) -> int:
        return len(self.spins)

    @property
    def most_yield(self) -> float:
        """No average of unitaries gives more: it keeps the fullest level, and evens the rest."""
        return float(abs(self.gammas).sum()) / (2 ** len(self) - 1)

    @property
    def pairs(self) -> list[Pair]:
        """The pairs of qubits that are worth a gate. They join all that can be joined."""
        slowest_s = (
            _USEFUL_SLOWNESS
            * scipy.sparse.csgraph.minimum_spanning_tree(np.nan_to_num(self.cz_s, posinf=0)).max()
        )
        return [pair for pair in combinations(range(len(self)), 2) if self.cz_s[pair] <= slowest_s]

    def circuit(self, steps: Iterable[Step]) -> QuantumCircuit:
        """On all the molecule's spins, with every two-qubit gate on a coupled pair."""
        circuit = QuantumCircuit(self.molecule.num_spins)
        for gate, qubits in steps:
            first, *others = (self.spins[qubit] for qubit in qubits)
            path = [self._via[first, others[0]] if others else first]
            while path[0] != first:
                path.insert(0, self._previous[first, path[0]])
            hops = [(int(a), int(b)) for a, b in pairwise(path)]
            for hop in hops:
                circuit.swap(*hop)
            circuit.append(gate, [int(path[-1]), *others])
            for hop in reversed(hops):
                circuit.swap(*hop)
        return circuit
