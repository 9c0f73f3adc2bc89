"""Small helpers that the passes share."""

from __future__ import annotations

from collections.abc import Iterator

from qiskit.circuit import Qubit
from qiskit.circuit.library import RGate, RZGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode

from ..basics.arrays import Matrices
from ..physics import su2


def indexed_nodes(dag: DAGCircuit) -> Iterator[tuple[DAGOpNode, tuple[int, ...]]]:
    """Each operation in a valid order, with the indices of its qubits."""
    index = {qubit: k for k, qubit in enumerate(dag.qubits)}
    for node in dag.topological_op_nodes():
        yield node, tuple(index[qubit] for qubit in node.qargs)


def copy_node(dag: DAGCircuit, node: DAGOpNode) -> None:
    dag.apply_operation_back(node.op, node.qargs, node.cargs, check=False)


def append_one_qubit(dag: DAGCircuit, qubit: Qubit, matrix: Matrices) -> None:
    """Append a unitary as at most one r and one rz."""
    angle, phase, z, global_phase = su2.decompose(matrix)
    if angle:
        dag.apply_operation_back(RGate(angle, phase), (qubit,), check=False)
    if abs(z) > su2.NEGLIGIBLE_RAD:
        dag.apply_operation_back(RZGate(z), (qubit,), check=False)
    dag.global_phase += global_phase
