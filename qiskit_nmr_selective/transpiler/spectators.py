"""Keeps circuits off the spins that no pulse can tell apart; see `molecule.equivalence`."""

from collections.abc import Iterable, Sequence

import numpy as np
from qiskit.transpiler import TranspilerError

from ..circuit.blocks import cut_at_own_pulses
from ..circuit.operations import Barrier, Operation, as_coupling_gates
from ..echoes.stages.dependencies import DependencyGraph
from ..molecule import Molecule
from ..molecule.equivalence import equivalence_labels, resolved_pairs_hz, spectators, why_spectator


def require_room(molecule: Molecule, qubits: int) -> None:
    """For a circuit that has gates on so many qubits."""
    idle = spectators(molecule)
    if qubits > molecule.num_spins - len(idle):
        reasons = "; ".join(dict.fromkeys(why_spectator(molecule, spin) for spin in idle))
        raise TranspilerError(
            f"the circuit has gates on {qubits} qubits, but {molecule.name} offers "
            f"{_offer(molecule)}. The others are spectators: {reasons}. "
            "Use fewer qubits, or another molecule."
        )


def require_qubits(molecule: Molecule, spins: Iterable[int]) -> None:
    """For spins on which gates must act."""
    if wrong := set(spins).intersection(spectators(molecule)):
        raise TranspilerError(
            f"a gate acts on {molecule.names[min(wrong)]}, which is a spectator: "
            f"{why_spectator(molecule, min(wrong))}. {molecule.name} offers {_offer(molecule)}. "
            "Let transpile choose the layout, or give one on those spins."
        )


def on_whole_groups(operations: Sequence[Operation], molecule: Molecule) -> list[Operation]:
    """Widens each barrier to whole groups of equivalent spins, which may only flip together."""
    if not spectators(molecule):
        return list(operations)
    group_of = equivalence_labels(molecule)

    def widened(barrier: Barrier) -> Barrier:
        spins = np.flatnonzero(np.isin(group_of, group_of[list(barrier.spins)]))
        return barrier._replace(spins=tuple(spins.tolist()))

    operations = [widened(item) if isinstance(item, Barrier) else item for item in operations]
    pairs_hz = resolved_pairs_hz(molecule)
    stretches, _ = cut_at_own_pulses(as_coupling_gates(operations, pairs_hz))
    graphs = (DependencyGraph(gates, molecule.num_spins, pairs_hz) for gates in stretches)
    for node in (node for graph in graphs for node in graph.nodes):
        rotated = node.spins if node.gate is not None else ()
        coupled = (spin for gate in node.couplings for spin in gate.pair)
        upright = {group_of[spin] for spin, sign in node.signs.items() if sign > 0}
        alone = (
            spin for spin, sign in node.signs.items() if sign < 0 and group_of[spin] in upright
        )
        require_qubits(molecule, [*rotated, *coupled, *alone])
    return operations


def _offer(molecule: Molecule) -> str:
    idle = spectators(molecule)
    names = [name for spin, name in enumerate(molecule.names) if spin not in idle]
    return f"only {', '.join(names)} as qubits" if names else "no qubits"
