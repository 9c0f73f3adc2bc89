"""Lets Qiskit's "alap" and "asap" schedulers, and `estimate_duration`, time a circuit.

They look a duration up by an instruction's name and qubits, and read a parameter only from
`delay`. So an operation whose length varies is split in two: a `timed_` instruction that holds it
and takes no time, and delays of its length. Barriers enclose the whole, so that these delays and
Qiskit's padding are not taken later for idles that the user asked for.

A Target cannot give a duration on three qubits or more, or Qiskit's router refuses it. That is
why a timed circuit keeps its `rzz` gates, and leaves the echoes to `NMRBackend.schedule`.

In a circuit that is played as written, Qiskit's dynamical decoupling may fill the delays with
pulses. Those delays then count. A further barrier sets apart the ones that stand for a gate.
"""

import math
from collections.abc import Iterator

from qiskit.circuit import Barrier, Delay, Gate, Instruction, QuantumCircuit, Qubit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TransformationPass, TranspilerError

from ..molecule import Molecule
from .as_written import WRITTEN, is_as_written
from .dags import copy_node, delay_seconds, indexed_nodes
from .dephase import DEPHASE, Dephase
from .j_evolution import NAME
from .pulse_gate import PULSE_GATE, schedule_of

TIMED_NAMES = {name: f"timed_{name}" for name in ("rzz", "delay", DEPHASE, NAME, PULSE_GATE)}
_OPENING, _CLOSING, _GATE_END = "timed from", "timed to", "gate ends"


class AddTiming(TransformationPass):
    """Give each rzz, delay, j_evolution and pulse_gate its length, to the nearest `dt`."""

    def __init__(self, molecule: Molecule, dt: float) -> None:
        super().__init__()
        self._j_matrix_hz, self._dt = molecule.j_matrix_hz, dt

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        timed = dag.copy_empty_like()
        timed.apply_operation_back(Barrier(dag.num_qubits(), _OPENING), dag.qubits)
        readouts, as_written = [], is_as_written(dag)
        for node, spins in indexed_nodes(dag):
            if node.name == "measure":
                readouts.append(node)
            elif node.name == DEPHASE:  # it counts as instant, on one qubit at a time
                for qubit in node.qargs:
                    timed.apply_operation_back(_holder_of(Dephase(), 0.0), (qubit,))
            # An unbound rzz keeps the Target's duration, which is that of a CZ.
            elif node.name not in TIMED_NAMES or (node.name == "rzz" and node.is_parameterized()):
                copy_node(timed, node)
            else:
                length_s = self._length_s(node, spins)
                timed.apply_operation_back(_holder_of(node.op, length_s), node.qargs)
                for qubit in node.qargs:
                    timed.apply_operation_back(Delay(round(length_s / self._dt)), (qubit,))
                if as_written and node.name != "delay":
                    timed.apply_operation_back(Barrier(len(spins), _GATE_END), node.qargs)
        timed.apply_operation_back(Barrier(dag.num_qubits(), _CLOSING), dag.qubits)
        for node in readouts:
            copy_node(timed, node)
        return timed

    def _length_s(self, node: DAGOpNode, spins: tuple[int, ...]) -> float:
        if node.is_parameterized():
            raise TranspilerError(
                f"cannot time a '{node.name}' of unbound length. Bind the circuit first, or leave "
                "out scheduling_method."
            )
        if node.name == "delay":
            return delay_seconds(node, self._dt)
        if node.name == NAME:
            return float(node.params[0])
        if node.name == PULSE_GATE:
            return schedule_of(node.op).duration
        # Whole half turns are z rotations, and take no time.
        angle = math.remainder(node.params[0], math.pi)
        return abs(angle / (math.pi * self._j_matrix_hz[spins]))


class RemoveTiming(TransformationPass):
    """Undo `AddTiming`, and the padding that a scheduler added to it."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        if not any(node.label == _OPENING for node in dag.named_nodes("barrier")):
            return dag
        plain, nodes = dag.copy_empty_like(), list(_timed_nodes(dag))
        as_written = is_as_written(dag)
        decoupled = as_written and any(enclosed and _is_pad(node) for node, enclosed in nodes)
        in_gate: set[Qubit] = set()
        for node, enclosed in nodes:
            if node.name == "barrier" and node.label == _GATE_END:
                in_gate.difference_update(node.qargs)
            elif node.name in TIMED_NAMES.values():
                is_delay = node.name == TIMED_NAMES["delay"]
                if not (decoupled and is_delay):  # or else the pads fill its time
                    plain.apply_operation_back(_held(node.op), node.qargs)
                is_gate = not is_delay and node.name != TIMED_NAMES[DEPHASE]
                in_gate.update(node.qargs if decoupled and is_gate else ())
            elif in_gate.isdisjoint(node.qargs) and (
                node.name != "delay" or decoupled or not enclosed
            ):
                copy_node(plain, node)
        return plain


def _timed_nodes(dag: DAGCircuit) -> Iterator[tuple[DAGOpNode, bool]]:
    """All but the enclosing barriers, and whether each lies between them."""
    enclosed: set[Qubit] = set()
    for node in dag.topological_op_nodes():
        if node.name == "barrier" and node.label == _OPENING:
            enclosed.update(node.qargs)
        elif node.name == "barrier" and node.label == _CLOSING:
            enclosed.difference_update(node.qargs)
        else:
            yield node, not enclosed.isdisjoint(node.qargs)


def _is_pad(node: DAGOpNode) -> bool:
    """Whether it is a pulse that was added after `transpile`."""
    return isinstance(node.op, Gate) and node.name not in ("rz", "rzz") and node.label != WRITTEN


def _holder_of(operation: Instruction, length_s: float) -> Instruction:
    holder = Instruction(TIMED_NAMES[operation.name], operation.num_qubits, 0, [length_s])
    holder.definition = QuantumCircuit(operation.num_qubits)
    holder.definition.append(operation, range(operation.num_qubits))
    return holder


def _held(holder: Instruction) -> Instruction:
    if holder.name == TIMED_NAMES["delay"]:
        return Delay(holder.params[0], "s")  # the one inside loses its unit in a QPY file
    return holder.definition[0].operation
