"""The pass that turns any gate into r, rz and rzz."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from qiskit.circuit import Gate, QuantumCircuit, Qubit
from qiskit.circuit.library import RZZGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.quantum_info import Operator
from qiskit.transpiler import TransformationPass, TranspilerError
from qiskit.transpiler.passes import HighLevelSynthesis

from ..basics.arrays import Matrices
from ..numerics import su2
from .dags import append_one_qubit, copy_node, unfold
from .dephase import DEPHASE
from .j_evolution import NAME
from .pulse_gate import PULSE_GATE
from .two_qubit import TwoQubitSynthesis, synthesize

NATIVE = ("r", "rz", "rzz", NAME, DEPHASE, PULSE_GATE, "barrier", "delay", "measure")
_ROTATIONS = ("x", "y", "rx", "ry", "u", "u3")
_PERIOD_OVERHEAD_RAD = 0.3  # the time of the pulses around one coupling period, as an rzz angle
_ROUNDING_RAD = 1e-9


class DecomposeGates(TransformationPass):
    """Any gate to r, rz and rzz; a two-qubit gate takes the least total rzz angle.

    With `merge_blocks`, consecutive gates on one pair are replaced where that saves coupling time.
    With `keep_angles`, a rotation keeps its angle and its axis, also inside a gate of your own.
    """

    def __init__(self, merge_blocks: bool = True, keep_angles: bool = False) -> None:
        super().__init__()
        self._merge_blocks, self._keep_angles = merge_blocks, keep_angles

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        lowered = dag.copy_empty_like()
        for node in dag.topological_op_nodes():
            _lower(lowered, node, self._keep_angles)
        return _with_merged_blocks(lowered) if self._merge_blocks else lowered


def _lower(dag: DAGCircuit, node: DAGOpNode, keep_angles: bool) -> None:
    operation, qubits = node.op, node.qargs
    parameters = getattr(operation, "params", [])
    if any(isinstance(value, float) and not math.isfinite(value) for value in parameters):
        raise TranspilerError(
            f"'{operation.name}' has a parameter that is not finite: {parameters}"
        )
    # Instruction.is_parameterized overlooks the parameters of a controlled gate.
    unbound = any(getattr(value, "parameters", None) for value in parameters)
    # A matrix has lost the whole turns, and the steps of a gate that is defined by a circuit.
    by_steps = keep_angles and (operation.name in _ROTATIONS or not hasattr(operation, "__array__"))
    if operation.name in NATIVE or operation.name == "reset":
        copy_node(dag, node)
    elif not isinstance(operation, Gate) or len(qubits) not in (1, 2) or unbound or by_steps:
        for step in unfold(dag, node, _definition(operation)):
            _lower(dag, step, keep_angles)
    elif len(qubits) == 1:
        append_one_qubit(dag, qubits[0], _gate_matrix(operation))
    else:
        _append_synthesis(dag, qubits, synthesize(_gate_matrix(operation)))


def _gate_matrix(gate: Gate) -> Matrices:
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", scipy.sparse.SparseEfficiencyWarning
        )  # from PauliEvolutionGate
        return gate.to_matrix() if hasattr(gate, "__array__") else Operator(_definition(gate)).data


def _definition(operation: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    match operation.name, getattr(operation, "params", []):
        case "x" | "y", []:
            circuit.r(math.pi, 0 if operation.name == "x" else math.pi / 2, 0)
            circuit.global_phase = math.pi / 2
        case "rx", [angle]:
            circuit.r(angle, 0, 0)
        case "ry", [angle]:
            circuit.r(angle, math.pi / 2, 0)
        case "p" | "u1", [angle]:
            circuit.rz(angle, 0)
            circuit.global_phase = angle / 2
        case "u" | "u3", [angle, after, before]:
            circuit.r(angle, math.pi / 2 - before, 0)
            circuit.rz(after + before, 0)
            circuit.global_phase = (after + before) / 2
        case "cp" | "cu1", [angle]:
            circuit.rzz(-angle / 2, 0, 1)
            circuit.rz(angle / 2, [0, 1])
            circuit.global_phase = angle / 4
        case _ if getattr(operation, "definition", None) is not None:
            return operation.definition
        case _ if isinstance(operation, Gate):
            raise TranspilerError(f"'{operation.name}' has no matrix or definition; give it one")
        case _:
            circuit.append(operation, circuit.qubits, circuit.clbits)
            return HighLevelSynthesis(basis_gates=["u", "cx"], qubits_initially_zero=False)(circuit)
    return circuit


def _append_synthesis(
    dag: DAGCircuit, qubits: Sequence[Qubit], synthesis: TwoQubitSynthesis
) -> None:
    dag.global_phase += synthesis.global_phase
    for index, layer in enumerate(synthesis.layers):
        if index:
            dag.apply_operation_back(RZZGate(synthesis.angles[index - 1]), qubits)
        for qubit, matrix in zip(qubits, layer, strict=True):
            append_one_qubit(dag, qubit, matrix)


def _with_merged_blocks(dag: DAGCircuit) -> DAGCircuit:
    merged = dag.copy_empty_like()
    blocks: dict[Qubit, list[DAGOpNode]] = {}  # each starts with an rzz, and is under both qubits

    def close(qubit: Qubit) -> None:
        if block := blocks.get(qubit):
            for member in block[0].qargs:
                del blocks[member]
            _append_block(merged, block)

    for node in dag.topological_op_nodes():
        numeric = node.name in ("r", "rz", "rzz") and not node.is_parameterized()
        block = blocks.get(node.qargs[0]) if numeric else None
        if block and set(node.qargs) <= set(block[0].qargs):
            block.append(node)
            continue
        for qubit in node.qargs:
            close(qubit)
        if numeric and node.name == "rzz":
            blocks[node.qargs[0]] = blocks[node.qargs[1]] = [node]
        else:
            copy_node(merged, node)
    for qubit in list(blocks):
        close(qubit)
    return merged


def _append_block(dag: DAGCircuit, block: list[DAGOpNode]) -> None:
    angles = [math.remainder(node.params[0], math.pi) for node in block if node.name == "rzz"]
    if len(angles) > 1:
        pair, matrix = block[0].qargs, np.eye(4, dtype=complex)
        for node in block:
            factors = [node.matrix if qubit in node.qargs else su2.IDENTITY for qubit in pair[::-1]]
            matrix = (node.matrix if node.name == "rzz" else np.kron(*factors)) @ matrix
        synthesis = synthesize(matrix)
        if _duration_rad(synthesis.angles) < _duration_rad(angles) - _ROUNDING_RAD:
            _append_synthesis(dag, pair, synthesis)
            return
    for node in block:
        copy_node(dag, node)


def _duration_rad(angles: list[float]) -> float:
    """Coupling time in radians, plus a little for the pulses around each period."""
    return sum(abs(angle) + _PERIOD_OVERHEAD_RAD for angle in angles)
