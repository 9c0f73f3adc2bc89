"""Swaps that bring qubits to given spins."""

from collections.abc import Sequence

import rustworkx
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import TranspilerError

from ..basics.arrays import Pair
from ..molecule import Molecule
from .target import usable_couplings

_TRIALS = 16  # of a random search for few swaps


def swaps_between(layout: Sequence[int], wanted: Sequence[int], molecule: Molecule) -> list[Pair]:
    """Through the couplings. Each layout has the spin of each qubit."""
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(molecule.num_spins))
    graph.add_edges_from_no_data(list(usable_couplings(molecule)))
    moves = dict(zip(layout, wanted, strict=True))
    for here, there in moves.items():
        if here != there and not rustworkx.has_path(graph, here, there):
            raise TranspilerError(
                f"a qubit must move from {molecule.names[here]} to {molecule.names[there]}, but no "
                "chain of couplings joins those. Choose another initial_layout."
            )
    return list(rustworkx.graph_token_swapper(graph, moves, _TRIALS, seed=0))


def with_qubits_returned(
    network: QuantumCircuit, initial: Sequence[int], final: Sequence[int], molecule: Molecule
) -> QuantumCircuit:
    """Followed by the swaps that bring each qubit back to the spin where it started."""
    returned = network.copy()
    for pair in swaps_between(final, initial, molecule) if initial != final else ():
        returned.swap(*pair)
    return returned
