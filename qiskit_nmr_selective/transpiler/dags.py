"""Small helpers that the passes share."""

from collections.abc import Iterator

from qiskit.circuit import QuantumCircuit, Qubit
from qiskit.circuit.library import RGate, RZGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TranspilerError
from qiskit.utils import apply_prefix

from ..basics import checks
from ..basics.arrays import Matrices
from ..numerics import su2


def indexed_nodes(dag: DAGCircuit) -> Iterator[tuple[DAGOpNode, tuple[int, ...]]]:
    """Each operation in a valid order, with the indices of its qubits."""
    index = {qubit: k for k, qubit in enumerate(dag.qubits)}
    for node in dag.topological_op_nodes():
        yield node, tuple(index[qubit] for qubit in node.qargs)


def copy_node(dag: DAGCircuit, node: DAGOpNode) -> None:
    dag.apply_operation_back(node.op, node.qargs, node.cargs, check=False)


def unfold(dag: DAGCircuit, node: DAGOpNode, definition: QuantumCircuit) -> list[DAGOpNode]:
    """The steps of a definition, on the node's wires. Its global phase is added to `dag`."""
    dag.global_phase += definition.global_phase
    wires = dict(zip(definition.qubits + definition.clbits, node.qargs + node.cargs, strict=True))
    return [
        DAGOpNode(item.operation, [wires[q] for q in item.qubits], [wires[c] for c in item.clbits])
        for item in definition.data
    ]


def delay_seconds(node: DAGOpNode, dt: float | None) -> float:
    duration, unit = node.params[0], node.op.unit
    if unit == "expr" or (unit == "dt" and dt is None):
        raise TranspilerError(f"cannot time a 'delay' in the unit {unit!r}; give it in seconds")
    seconds = float(duration) * dt if dt and unit == "dt" else apply_prefix(float(duration), unit)
    return checks.non_negative(seconds, "the duration of 'delay'")


def append_one_qubit(
    dag: DAGCircuit, qubit: Qubit, matrix: Matrices, label: str | None = None
) -> None:
    """Append a unitary as at most one r, which gets the label, and one rz."""
    angle, phase, z, global_phase = su2.decompose(matrix)
    if angle:
        dag.apply_operation_back(RGate(angle, phase, label=label), (qubit,), check=False)
    if abs(z) > su2.NEGLIGIBLE_RAD:
        dag.apply_operation_back(RZGate(z), (qubit,), check=False)
    dag.global_phase += global_phase
