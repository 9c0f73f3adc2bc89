"""Passes on one-qubit gates."""

import math
from collections import defaultdict
from typing import Any

from qiskit.circuit import ParameterExpression, Qubit
from qiskit.circuit.library import RGate, RZGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TransformationPass

from ..basics.arrays import Matrices
from ..numerics import su2
from .dags import append_one_qubit, copy_node
from .dephase import DEPHASE
from .j_evolution import KIND_OF_LABEL, NAME

_COMMUTE_WITH_Z = {"rzz", NAME, DEPHASE, "barrier", "delay"}


class MergeOneQubitGates(TransformationPass):
    """Turn each run of bound one-qubit gates into one r, with its angle in [0, pi], and one rz."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        merged = dag.copy_empty_like()
        runs: dict[Qubit, Matrices] = {}
        for node in dag.topological_op_nodes():
            matrix = node.matrix if len(node.qargs) == 1 and not node.is_parameterized() else None
            if matrix is not None:
                runs[node.qargs[0]] = matrix @ runs.get(node.qargs[0], su2.IDENTITY)
                continue
            for qubit in node.qargs:
                if qubit in runs:
                    append_one_qubit(merged, qubit, runs.pop(qubit))
            copy_node(merged, node)
        for qubit, matrix in runs.items():
            append_one_qubit(merged, qubit, matrix)
        return merged


class MoveZRotationsToEnd(TransformationPass):
    """Carry each rz forward, by R(phi) Rz(z) = Rz(z) R(phi - z), as far as it will go."""

    def __init__(self, keep_labels: bool = False) -> None:
        super().__init__()
        self._keep_labels = keep_labels

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        moved = dag.copy_empty_like()
        carried: dict[Qubit, Any] = defaultdict(float)

        def drop(qubit: Qubit) -> None:
            angle = carried.pop(qubit, 0.0)
            if isinstance(angle, ParameterExpression):
                moved.apply_operation_back(RZGate(angle), (qubit,))
            else:
                append_one_qubit(moved, qubit, su2.rz(angle))

        for node in dag.topological_op_nodes():
            if node.name == "rz":
                carried[node.qargs[0]] += node.params[0]
            elif node.name == "r":
                phase = node.params[1] - carried[node.qargs[0]]
                if not isinstance(phase, ParameterExpression):
                    phase %= 2 * math.pi
                label = node.label if self._keep_labels else None
                moved.apply_operation_back(RGate(node.params[0], phase, label=label), node.qargs)
            else:
                for qubit in () if self._may_pass(node) else node.qargs:
                    drop(qubit)
                copy_node(moved, node)
        for qubit in list(carried):
            drop(qubit)
        return moved

    def _may_pass(self, node: DAGOpNode) -> bool:
        return node.name in _COMMUTE_WITH_Z


class MoveZRotationsWithinBlocks(MoveZRotationsToEnd):
    """A z rotation that moved into the next block would make equal blocks differ."""

    def _may_pass(self, node: DAGOpNode) -> bool:
        is_echo_delay = node.name == NAME and KIND_OF_LABEL.get(node.label) == "echo delay"
        return is_echo_delay or node.name == "rzz"
