"""The pass that redoes layout and routing with the molecule's real durations."""

import math

import numpy as np
import scipy
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import SwapGate
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import Layout, TransformationPass, TranspilerError

from ..basics.arrays import Pair
from ..molecule.equivalence import cz_times_s, spectators
from ..numerics import su2
from .dags import indexed_nodes
from .decompose import DecomposeGates
from .dephase import DEPHASE
from .j_evolution import NAME, is_native_evolution
from .one_qubit import MergeOneQubitGates
from .pulse_gate import PULSE_GATE, schedule_of
from .refocus import pad_to_molecule
from .returning import swaps_between
from .routing import Route, RoutedGate, Router, swapped
from .spectators import require_qubits, require_room
from .target import NMRTarget, usable_couplings

_SEARCH_EFFORT = 42_000  # the beam's width times the numbers of gates and spins
_BEAM_WIDTHS = (30, 300)  # the least and the most; a wider beam finds quicker routes, more slowly
_FIXED_START_NARROWING = 4  # with the layout given, there are far fewer choices to keep
_PULSES_PER_ROTATION = 2  # a rotation needs its couplings refocused, which takes about one flip

GATES = ("r", "rz", "rzz")
Nodes = list[tuple[DAGOpNode, tuple[int, ...]]]


class PlaceOnSpins(TransformationPass):
    """Take the swaps out of a circuit on spins, then place and route it for the least time.

    `keep_layout` leaves each qubit on the spin where it starts. `keep_routing` leaves the swaps
    too, and acts only if a gate could not run. `target_edges_only` sends no small angle through a
    coupling that the Target omits. With `as_written` no gates are merged. The result is in r, rz
    and rzz, and the property set's layouts follow every move.
    """

    def __init__(
        self,
        target: NMRTarget,
        keep_layout: bool = False,
        keep_routing: bool = False,
        target_edges_only: bool = False,
        as_written: bool = False,
    ) -> None:
        super().__init__()
        self._molecule, self._store = target.molecule, target._store
        self._require_playable = target._require_playable
        self._pulses_s = _PULSES_PER_ROTATION * np.array([r.duration for r in target["r"].values()])
        self._spectators = spectators(target.molecule)
        self._keep_layout = keep_layout
        self._keep_routing = keep_routing
        self._target_edges_only = target_edges_only
        self._as_written = as_written

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        for node in dag.named_nodes(PULSE_GATE):
            self._require_playable(schedule_of(node.op))
        pad_to_molecule(dag, self._molecule)
        if self._keep_routing and all(self._can_run(*item) for item in indexed_nodes(dag)):
            return dag
        dag, holder = _without_swaps(dag)
        same = list(range(dag.num_qubits()))
        start, pinned = (same if self._keep_layout else None), False
        # Free evolution and own pulses act on the spins themselves, so they fix the layout.
        if on_spins := [item for item in indexed_nodes(dag) if item[0].name in (NAME, PULSE_GATE)]:
            order = min(on_spins, key=lambda item: item[0].name == NAME)[1]
            if start is None and len(order) == len(same):
                start = np.argsort(order).tolist()
            start, pinned = start or same, True
            for node, wires in on_spins:
                spins = [start[k] for k in wires]
                if node.name == PULSE_GATE and spins != same:
                    dag.substitute_node_with_dag(node, self._between_swaps(node, spins))
                elif node.name == NAME and not is_native_evolution(node.op, spins, self._molecule):
                    dag.substitute_node(node, node.op.definition.to_gate())
        decompose = DecomposeGates(not self._as_written, keep_angles=self._as_written).run
        dag = decompose(dag) if self._as_written else MergeOneQubitGates().run(decompose(dag))
        nodes = list(indexed_nodes(dag))
        route = self._plan(nodes, start, pinned)
        placed, spin_of = _replay(dag, nodes, route), route.final_spins()
        self._record(placed, route.spin_of_qubit, [spin_of[wire] for wire in holder])
        return decompose(placed)

    def _between_swaps(self, node: DAGOpNode, spins: list[int]) -> DAGCircuit:
        """For an own pulse whose qubits are on these spins, and not on their own."""
        wire_of, circuit = np.argsort(spins).tolist(), QuantumCircuit(len(spins))
        pairs = swaps_between(spins, sorted(spins), self._molecule)
        for k, j in pairs:
            circuit.swap(wire_of[k], wire_of[j])
        return circuit_to_dag(
            circuit.compose(node.op, wire_of).compose(circuit.reverse_ops(), copy=False)
        )

    def _can_run(self, node: DAGOpNode, spins: tuple[int, ...]) -> bool:
        if node.name == PULSE_GATE:
            return list(spins) == sorted(spins)
        if node.name == NAME:
            return is_native_evolution(node.op, spins, self._molecule)
        if node.name in ("barrier", "delay", DEPHASE):
            return True
        if set(spins).intersection(self._spectators):
            return False
        return len(spins) < 2 or tuple(sorted(spins)) in self._molecule.pairs_hz

    def _plan(self, nodes: Nodes, start: list[int] | None, pinned: bool) -> Route:
        """A `pinned` route undoes each gate's swaps after it."""
        molecule = self._molecule
        steps = [_step(node, wires) for node, wires in nodes]
        # Qiskit optimises an unbound circuit further, and knows only the Target's edges.
        bound = not any(node.is_parameterized() for node, _ in nodes)
        any_pair = bound and not self._target_edges_only
        router = Router(
            cz_times_s(molecule), list(usable_couplings(molecule)), self._pulses_s, any_pair
        )
        gates = sum(len(step.qubits) == 2 for step in steps)
        width = int(np.clip(_SEARCH_EFFORT / max(1, gates) / molecule.num_spins, *_BEAM_WIDTHS))
        parked = {} if start else self._parked(nodes)
        fixed_start = dict(enumerate(start or _order_around(parked, molecule.num_spins)))
        # The echoes of a circuit with free evolution flip the spectators; `network` checks those.
        flips_allowed = any(node.name == NAME for node, _ in nodes)
        wires = {k for step in steps for k in step.qubits} if flips_allowed else _busy(nodes)
        require_qubits(molecule, (fixed_start[wire] for wire in wires))
        routes = [router.route(steps, fixed_start, width // _FIXED_START_NARROWING)]
        if start is None:
            routes.append(router.route(steps, parked, width))
        if not any(routes):
            raise TranspilerError(self._why_unroutable(steps, fixed_start))
        best = min(filter(None, routes), key=self._rank)
        if not pinned:
            return best
        alone = (router.route([step], dict(enumerate(best.spin_of_qubit)), 1) for step in steps)
        swaps = {index: route.swaps.get(0, []) for index, route in enumerate(alone) if route}
        return best._replace(
            swaps=swaps, swaps_after={i: pairs[::-1] for i, pairs in swaps.items()}
        )

    def _parked(self, nodes: Nodes) -> dict[int, int]:
        """{wire: spectator}: ancillas first, then idle qubits, then those that are only read."""
        busy, read = _busy(nodes), {wires[0] for node, wires in nodes if node.name == "measure"}
        require_room(self._molecule, len(busy))
        spare = [wire for wire in reversed(self._wires_in_order()) if wire not in busy]
        spare.sort(key=read.__contains__)
        return dict(zip(spare, reversed(self._spectators), strict=False))

    def _rank(self, route: Route) -> tuple[float, list[int]]:
        """Of two equal routes, the circuit's own order wins: Qiskit's pick is rounding noise."""
        return round(route.cost_s, 12), [route.spin_of_qubit[k] for k in self._wires_in_order()]

    def _wires_in_order(self) -> list[int]:
        """By the circuit's qubit that each holds. The ancillas come last."""
        layout, indices = self.property_set["layout"], self.property_set["original_qubit_indices"]
        wires = list(range(self._molecule.num_spins))
        return sorted(wires, key=lambda k: indices[layout[k]]) if layout and indices else wires

    def _why_unroutable(self, steps: list[RoutedGate], start: dict[int, int]) -> str:
        names = np.array(self._molecule.names)
        count, part = scipy.sparse.csgraph.connected_components(
            np.isfinite(cz_times_s(self._molecule))
        )
        pairs = ([start[k] for k in step.qubits] for step in steps if len(step.qubits) == 2)
        k, j = next(pair for pair in pairs if part[pair[0]] != part[pair[1]])
        parts = "; ".join(", ".join(names[part == index]) for index in range(count))
        return (
            f"a two-qubit gate joins {names[k]} and {names[j]}, which are in uncoupled parts of "
            f"{self._molecule.name}: no chain of couplings connects them (the parts are {parts}). "
            "Keep the qubits that interact within one part."
        )

    def _record(self, dag: DAGCircuit, first: list[int], last: list[int]) -> None:
        """Update the layouts: wire k now starts on spin first[k], and its end is on last[k]."""
        qubits, properties = dag.qubits, self.property_set
        if properties["layout"] is None:
            if first == last == sorted(first):
                return
            properties["layout"] = Layout.generate_trivial_layout(*qubits)
            properties["original_qubit_indices"] = {qubit: k for k, qubit in enumerate(qubits)}
        virtual = properties["layout"].get_virtual_bits()
        properties["layout"] = Layout({bit: first[wire] for bit, wire in virtual.items()})
        routed = properties["final_layout"] or Layout.generate_trivial_layout(*qubits)
        properties["final_layout"] = Layout(
            {qubits[first[wire]]: last[routed[qubit]] for wire, qubit in enumerate(qubits)}
        )


def _without_swaps(dag: DAGCircuit) -> tuple[DAGCircuit, list[int]]:
    """The circuit with its swaps as relabelling, and the new wire that ends as each old one."""
    plain, qubits = dag.copy_empty_like(), dag.qubits
    holder = list(range(len(qubits)))
    for node, wires in indexed_nodes(dag):
        if node.name == "swap":
            holder[wires[0]], holder[wires[1]] = holder[wires[1]], holder[wires[0]]
        else:
            plain.apply_operation_back(node.op, [qubits[holder[k]] for k in wires], node.cargs)
    return plain, holder


def _busy(nodes: Nodes) -> set[int]:
    """The wires that have gates."""
    return {wire for node, wires in nodes if node.name in GATES for wire in wires}


def _order_around(parked: dict[int, int], count: int) -> list[int]:
    """Each wire's spin: its own, unless it must make way for a parked wire."""
    spin_of = list(range(count))
    for wire, spin in parked.items():
        spin_of = list(swapped(spin_of, (spin_of[wire], spin)))
    return spin_of


def _step(node: DAGOpNode, wires: tuple[int, ...]) -> RoutedGate:
    if node.name == "rzz":
        angle = math.pi / 2 if node.is_parameterized() else math.remainder(node.params[0], math.pi)
        return RoutedGate(wires, abs(angle))
    pulse = node.name == "r" and (node.is_parameterized() or su2.tilt(node.matrix) < math.pi)
    return RoutedGate(wires if pulse else ())


def _replay(dag: DAGCircuit, nodes: Nodes, route: Route) -> DAGCircuit:
    placed, qubits = dag.copy_empty_like(), dag.qubits
    spin_of = list(route.spin_of_qubit)

    def swap(pairs: list[Pair]) -> None:
        for k, j in pairs:
            placed.apply_operation_back(SwapGate(), (qubits[k], qubits[j]))
            spin_of[:] = swapped(spin_of, (k, j))

    # Measurements wait, since a later swap may pass through their spin.
    for index, (node, wires) in sorted(enumerate(nodes), key=lambda x: x[1][0].name == "measure"):
        swap(route.swaps.get(index, []))
        placed.apply_operation_back(node.op, [qubits[spin_of[k]] for k in wires], node.cargs)
        swap(route.swaps_after.get(index, []))
    return placed
