"""Between Qiskit circuits and the operations of `circuit.operations`."""

from collections.abc import Iterable

from qiskit import circuit
from qiskit.circuit.library import RGate
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TranspilerError

from ..basics import checks
from ..circuit.operations import (
    Barrier,
    Coupling,
    Evolution,
    Gate,
    Operation,
    OwnPulse,
    Wait,
    as_coupling_gates,
)
from ..molecule import Molecule
from ..molecule.equivalence import resolved_pairs_hz
from .as_written import ECHO, WRITTEN
from .dags import append_one_qubit, delay_seconds, indexed_nodes
from .dephase import DEPHASE, Dephase
from .j_evolution import BACKWARD_LABELS, IDLE, KIND_OF_LABEL, NAME, JEvolution, is_native_evolution
from .pulse_gate import PULSE_GATE, PulseGate, schedule_of
from .spectators import on_whole_groups, require_qubits


def read_operations(
    dag: DAGCircuit, molecule: Molecule, dt: float | None, as_written: bool = False
) -> list[Operation]:
    """The unitary part of a bound circuit of native operations.

    With `as_written` it has been through `KeepAsWritten`, and each delay becomes a Wait.
    """
    operations: list[Operation] = []
    pairs_hz, idle_s = molecule.pairs_hz, 0.0
    for node, spins in indexed_nodes(dag):
        if as_written and node.name == "r" and node.label == WRITTEN:
            operations.append(Gate.as_written(spins[0], *map(float, node.params)))
        elif node.name in ("r", "rz"):
            operations.append(Gate(spins[0], node.matrix))
        elif node.name == "rzz":
            pair = (min(spins), max(spins))
            require_qubits(molecule, pair)
            if pair not in pairs_hz:
                names = " and ".join(molecule.names[k] for k in pair)
                raise TranspilerError(
                    f"'rzz' acts on {names}, which are not coupled. "
                    "Call transpile(circuit, backend) to route it."
                )
            operations.append(Coupling(pair, float(node.params[0])))
        elif node.name == NAME:
            if not is_native_evolution(node.op, spins, molecule):
                raise TranspilerError(
                    f"'{NAME}' is not on the spins of {molecule.name} in their order. "
                    "Call transpile(circuit, backend) for this backend."
                )
            kind = KIND_OF_LABEL.get(node.label, "raw")
            kind = "raw" if as_written and kind == IDLE else kind
            duration_s = checks.non_negative(float(node.params[0]), f"the duration of '{NAME}'")
            if node.label in BACKWARD_LABELS:
                backwards = Evolution(-duration_s, "echo delay")
                operations += as_coupling_gates([backwards], resolved_pairs_hz(molecule))
            else:
                operations.append(Evolution(duration_s, kind))
            idle_s += duration_s if kind == IDLE else 0.0
        elif node.name == PULSE_GATE:
            if spins != tuple(range(molecule.num_spins)):
                raise TranspilerError(
                    f"'{PULSE_GATE}' is not on the spins of {molecule.name} in their order. "
                    "Call transpile(circuit, backend) for this backend."
                )
            operations.append(OwnPulse(schedule_of(node.op), node.label))
        elif node.name == "barrier" and node.label == IDLE:
            operations.append(Barrier(spins, idle_s))
            idle_s = 0.0
        elif node.name == "barrier":
            operations += [Barrier(spins)] if spins else []
        elif node.name == DEPHASE:
            operations.append(Barrier(spins, dephases=True))
        elif node.name == "delay" and as_written:
            operations.append(Wait(spins, delay_seconds(node, dt)))
        elif node.name == "delay":
            operations += [Barrier(spins), Barrier(spins, delay_seconds(node, dt))]
        elif node.name != "measure":
            raise TranspilerError(f"'{node.name}' is not native; run DecomposeGates first")
    if idle_s:
        operations.append(Barrier(tuple(range(molecule.num_spins)), idle_s))
    return on_whole_groups(operations, molecule)


def write_operations(
    dag: DAGCircuit, operations: Iterable[Operation], molecule: Molecule, as_written: bool
) -> None:
    qubits = dag.qubits
    for operation in operations:
        match operation:
            case Gate(spin, _, (angle, phase)):
                dag.apply_operation_back(RGate(angle, phase, label=WRITTEN), [qubits[spin]])
            case Gate(spin, matrix):
                append_one_qubit(dag, qubits[spin], matrix, ECHO if as_written else None)
            case Evolution(duration_s, kind):
                label = None if kind == "raw" else kind
                dag.apply_operation_back(JEvolution(molecule, duration_s, label), qubits)
            case OwnPulse(schedule, label):
                dag.apply_operation_back(PulseGate(schedule, label), qubits)
            case Barrier(spins, dephases=True):
                dag.apply_operation_back(Dephase(len(spins)), [qubits[spin] for spin in spins])
            case Barrier(spins, idle_s):
                barrier = circuit.Barrier(len(spins), IDLE if idle_s else None)
                dag.apply_operation_back(barrier, [qubits[spin] for spin in spins])
