"""The pass that enforces what an ensemble can do."""

from qiskit.circuit import ControlFlowOp, QuantumCircuit, Qubit
from qiskit.circuit.library import StatePreparation
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TransformationPass, TranspilerError

from .dags import copy_node, unfold
from .dephase import DEPHASE
from .j_evolution import NAME
from .pulse_gate import PULSE_GATE

_REASON = "NMR reads an ensemble of molecules, once, at the end"
_RESET_KEY = "nmr_reset_qubits"  # in a circuit's metadata


class DeferMeasurements(TransformationPass):
    """Move measurements to the end, drop opening resets, and refuse dynamic circuits.

    The circuit's metadata list the qubits whose resets were dropped, so that an experiment can
    refuse to start them in another state than |0>.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        static = dag.copy_empty_like()
        used: set[Qubit] = set()
        measured: set[Qubit] = set()
        # Routing may swap a qubit that is fresh or measured, so each is followed by its first wire.
        origin = {qubit: qubit for qubit in dag.qubits}
        reset: set[Qubit] = set()
        readouts = []

        def visit(node: DAGOpNode) -> None:
            held = [origin[qubit] for qubit in node.qargs]
            _refuse_classical(node)
            if node.name == "measure":
                readouts.append((node, held[0]))
                measured.update(held)
                used.update(held)
            elif node.name == "reset":
                if held[0] in used:
                    raise TranspilerError(
                        f"'reset', alone or in 'initialize', is possible only at the very start: "
                        f"{_REASON}, and cannot reset a spin on the way. Use a fresh qubit."
                    )
                reset.add(held[0])
            elif node.name == "swap":
                origin.update(zip(node.qargs, held[::-1], strict=True))
                copy_node(static, node)
            elif node.name in ("barrier", "delay", DEPHASE):
                copy_node(static, node)
            elif measured.intersection(held):
                raise TranspilerError(
                    f"'{node.name}' acts on a qubit after its 'measure': {_REASON}. "
                    "Move the measurement to the end, or use a fresh qubit. If its result is not "
                    "needed, put Dephase in its place."
                )
            elif _hides_non_unitary(node):
                for inner in unfold(static, node, node.op.definition):
                    visit(inner)
            else:
                used.update(held)
                copy_node(static, node)

        for node in dag.topological_op_nodes():
            visit(node)
        wire = {first: last for last, first in origin.items()}
        for node, first in readouts:
            static.apply_operation_back(node.op, (wire[first],), node.cargs)
        if reset:
            numbers = {self._number_before_layout(dag, qubit) for qubit in reset}
            metadata = dag.metadata or {}
            static.metadata = metadata | {
                _RESET_KEY: sorted({*metadata.get(_RESET_KEY, ()), *numbers})
            }
        return static

    def _number_before_layout(self, dag: DAGCircuit, qubit: Qubit) -> int:
        wire, layout = dag.find_bit(qubit).index, self.property_set["layout"]
        return int(self.property_set["original_qubit_indices"][layout[wire]] if layout else wire)


def reset_qubits(circuit: QuantumCircuit) -> set[int]:
    """Those that open with a reset, by their numbers before `transpile`."""
    wires = [circuit.find_bit(item.qubits[0]).index for item in circuit.get_instructions("reset")]
    placed = circuit.layout.initial_index_layout() if circuit.layout else range(circuit.num_qubits)
    return {*circuit.metadata.get(_RESET_KEY, ()), *map(placed.index, wires)}


def _refuse_classical(node: DAGOpNode) -> None:
    if isinstance(node.op, ControlFlowOp) or node.name in ("store", "break_loop", "continue_loop"):
        raise TranspilerError(
            f"'{node.name}' is control flow, which cannot run: {_REASON}, so there is no "
            "outcome to act on. Use controlled gates, and unroll loops."
        )


def _hides_non_unitary(node: DAGOpNode) -> bool:
    """True for `initialize` and other instructions that may hold a reset or a measurement."""
    operation = node.op
    return (
        node.name not in (NAME, PULSE_GATE)
        and not hasattr(operation, "to_matrix")
        and not isinstance(operation, StatePreparation)
        and getattr(operation, "definition", None) is not None
    )
