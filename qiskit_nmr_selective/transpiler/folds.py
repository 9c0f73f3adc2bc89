"""Lets the backend play `network.inverse()`, and folds such as network + inverse + network.

A fold lengthens a circuit on purpose, so its parts must not cancel. They get a barrier between
them, wherever a gate directly follows its own inverse. Qiskit's `inverse` also drops the labels
that tell an echo from a written pulse, so each gate takes the label of the one that it undoes.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit, Qubit

from .as_written import WRITTEN
from .j_evolution import BACKWARDS, BACKWARDS_IDLE, IDLE, INVERSE_NAME, NAME

_EVOLUTIONS = (NAME, INVERSE_NAME)
_GATES = ("r", "rz", "rzz", *_EVOLUTIONS)


def with_folds_kept(circuit: QuantumCircuit) -> QuantumCircuit:
    """A bound circuit as the lowering passes take it. One that is no fold stays as it is."""
    items, names = list(circuit.data), set(circuit.count_ops())
    undone = _undone_gates(items)
    # A circuit keeps its rzz gates if it is bound after `transpile`. Two of its rotations may then
    # cancel by chance, at one point of a sweep, and a barrier would lengthen all the points.
    is_by_chance = "rzz" in names and all(gate.name != "rzz" for gate in undone.values())
    if INVERSE_NAME not in names and (is_by_chance or not undone):
        return circuit
    for index, gate in undone.items():
        if gate.label and not items[index].label:
            items[index] = _with_label(items[index], gate.label)
    kept = circuit.copy_empty_like()
    for item in _with_backward_evolution(_with_seams(items, circuit)):
        kept.append(item, copy=False)
    return kept


def _undone_gates(items: Iterable[CircuitInstruction]) -> dict[int, CircuitInstruction]:
    """By the index of each gate's inverse. The two enclose only other such pairs, like brackets."""
    undone = {}
    pending: dict[Qubit, list[CircuitInstruction]] = defaultdict(list)
    for index, item in enumerate(items):
        if not _acts(item):
            continue
        stacks = [pending[qubit] for qubit in item.qubits]
        if _undoes(item, [stack[-1] if stack else None for stack in stacks]):
            undone[index], *_ = [stack.pop() for stack in stacks]
        else:
            for stack in stacks:
                stack.append(item)
    return undone


def _with_seams(
    items: Iterable[CircuitInstruction], circuit: QuantumCircuit
) -> Iterator[CircuitInstruction]:
    latest: dict[Qubit, CircuitInstruction] = {}  # since the last seam
    for item, given in zip(items, circuit.data, strict=True):
        before = [latest.get(qubit) for qubit in item.qubits]
        if _acts(item) and _undoes(item, before) and not _are_written(given, *before):
            yield CircuitInstruction(Barrier(circuit.num_qubits), circuit.qubits)
            latest.clear()
        if _acts(item) or item.name not in _GATES:
            latest |= dict.fromkeys(item.qubits, given)
        yield item


def _acts(item: CircuitInstruction) -> bool:
    """Whether it is a native gate, with an angle or a time other than 0."""
    return bool(item.name in _GATES and item.params[0] != 0)


def _undoes(gate: CircuitInstruction, before: list[CircuitInstruction | None]) -> bool:
    """`before` has an instruction for each of the gate's qubits."""
    other = before[0]
    if other is None or any(each is not other for each in before):
        return False
    if gate.name in _EVOLUTIONS:
        return {gate.name, other.name} == set(_EVOLUTIONS) and gate.params == other.params
    angle, *phase = gate.params
    return bool(gate.name == other.name and [-angle, *phase] == other.params)


def _are_written(*items: CircuitInstruction | None) -> bool:
    """Such pulses are played anyway, and a barrier would hold up the other qubits' delays."""
    return all(item is not None and item.label == WRITTEN for item in items)


def _with_backward_evolution(items: Iterable[CircuitInstruction]) -> Iterator[CircuitInstruction]:
    """Each inverse evolution as a j_evolution with a label, which all the passes let through.

    An idle lies between two barriers, and the second has its label. Here they have changed places.
    """
    barrier = idle_end = None
    for item in items:
        if item.name == "barrier":
            if idle_end is not None:
                yield idle_end
            barrier, idle_end = item, None
        if item.name != INVERSE_NAME:
            yield item
            continue
        forwards = item.replace(operation=item.operation.inverse())
        yield _with_label(forwards, BACKWARDS_IDLE if item.label == IDLE else BACKWARDS)
        if item.label == IDLE and barrier is not None:
            idle_end = _with_label(barrier, IDLE)
    if idle_end is not None:
        yield idle_end


def _with_label(item: CircuitInstruction, label: str) -> CircuitInstruction:
    operation = item.operation.to_mutable()
    operation.label = label
    return item.replace(operation=operation)
