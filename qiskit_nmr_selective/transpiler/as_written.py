"""What optimisation level 0 leaves in a circuit, so that the backend plays it as written.

The mark is a label on each `r` gate. Unlike a circuit's metadata, which Qiskit's primitives clear,
labels survive binding, copying, composing and QPY.
"""

import math

from qiskit.circuit import Barrier, Delay, QuantumCircuit, Qubit
from qiskit.circuit.library import RGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TransformationPass

from ..molecule import Molecule
from ..molecule.equivalence import spectators
from ..numerics import su2
from .dags import copy_node, delay_seconds, indexed_nodes

WRITTEN = "pulse"
ECHO = "echo"  # labels the pi pulses of the transpiler's echoes, which a compiler may plan again


def is_as_written(circuit: QuantumCircuit | DAGCircuit) -> bool:
    items = circuit.op_nodes() if isinstance(circuit, DAGCircuit) else circuit.data
    return any(item.name in ("r", "barrier") and item.label == WRITTEN for item in items)


def marked(dag: DAGCircuit) -> DAGCircuit:
    """A circuit without r gates opens with a labelled barrier, if the level matters to it."""
    if {"delay", "barrier"} & set(dag.count_ops()) and not is_as_written(dag):
        dag.apply_operation_front(Barrier(dag.num_qubits(), WRITTEN), dag.qubits)
    return dag


class KeepAsWritten(TransformationPass):
    """Label each r, and put a barrier between two rzz gates that would otherwise add up.

    `dt` is the length in seconds of the delay unit "dt", and `tick_s` the backend's own.
    """

    def __init__(self, molecule: Molecule, dt: float, tick_s: float) -> None:
        super().__init__()
        self._spectators, self._dt, self._tick_s = spectators(molecule), dt, tick_s

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        kept = dag.copy_empty_like()
        open_pairs: set[frozenset[Qubit]] = set()  # with no pulse or barrier since their last rzz
        for node, spins in indexed_nodes(dag):
            if node.name == "rzz":
                if frozenset(node.qargs) in open_pairs:
                    kept.apply_operation_back(Barrier(2), node.qargs)
                open_pairs.add(frozenset(node.qargs))
            elif node.name == "barrier" or (node.name == "r" and _surely_turns(node)):
                open_pairs = {pair for pair in open_pairs if pair.isdisjoint(node.qargs)}
            if node.name == "delay":
                kept.apply_operation_back(self._delay(node), node.qargs)
            elif node.name != "r":
                copy_node(kept, node)
            elif node.is_parameterized() or _surely_turns(node):
                kept.apply_operation_back(self._labelled(node, spins[0]), node.qargs)
        return marked(kept)

    def _labelled(self, node: DAGOpNode, spin: int) -> RGate:
        angle, phase = node.params
        if not node.is_parameterized() and angle < 0:
            angle, phase = -angle, phase + math.pi
        is_echo = node.label == ECHO or spin in self._spectators
        return RGate(angle, phase, label=ECHO if is_echo else WRITTEN)

    def _delay(self, node: DAGOpNode) -> Delay:
        """In the backend's ticks where that can be, since QPY takes every delay's unit for "dt"."""
        if self._dt != self._tick_s:  # one given to `transpile`, which the backend will not know
            return Delay(node.params[0] * self._dt, "s") if node.op.unit == "dt" else node.op
        if node.is_parameterized():
            return node.op
        return Delay(round(delay_seconds(node, self._dt) / self._dt))


def _surely_turns(rotation: DAGOpNode) -> bool:
    angle = rotation.params[0]
    return not getattr(angle, "parameters", None) and abs(float(angle)) > su2.NEGLIGIBLE_RAD
