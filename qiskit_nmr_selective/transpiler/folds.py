"""Lets the backend play `network.inverse()`, and folds such as network + inverse + network.

A fold lengthens a circuit on purpose, so its parts must not cancel. They get a barrier between
them, wherever a gate directly follows its own inverse. Qiskit's `inverse` also drops the labels
that tell an echo from a written pulse, so each gate takes the label of the one that it undoes.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from qiskit.circuit import Barrier, CircuitInstruction, QuantumCircuit, Qubit

from .as_written import WRITTEN
from .evolution import BACKWARDS, BACKWARDS_IDLE, IDLE, INVERSE_NAME, NAME

_BY_ANGLE = ("r", "rz", "rzz")  # the inverse has the opposite first parameter
_EVOLUTIONS = (NAME, INVERSE_NAME)


def with_folds_kept(circuit: QuantumCircuit) -> QuantumCircuit:
    """A bound circuit as the lowering passes take it. One without an inverse stays as it is."""
    given = list(circuit.data)
    items = list(_with_backward_evolution(_with_seams(given, circuit.qubits)))
    if len(items) == len(given) and all(new is old for new, old in zip(items, given, strict=True)):
        return circuit
    kept = circuit.copy_empty_like()
    for item in items:
        kept.append(item, copy=False)
    return kept


def _with_seams(
    items: Iterable[CircuitInstruction], qubits: list[Qubit]
) -> Iterator[CircuitInstruction]:
    latest: dict[Qubit, CircuitInstruction] = {}  # since the last seam
    not_undone: dict[Qubit, list[CircuitInstruction]] = defaultdict(list)
    for item in items:
        is_gate = item.name in (*_BY_ANGLE, *_EVOLUTIONS)
        if is_gate and item.params[0] == 0:  # a parameter that was bound to 0
            yield item
            continue
        before = [latest.get(qubit) for qubit in item.qubits]
        if is_gate and _undoes(item, before) and not _are_written(item, *before):
            yield CircuitInstruction(Barrier(len(qubits)), qubits)
            latest.clear()
        latest |= dict.fromkeys(item.qubits, item)
        stacks = [not_undone[qubit] for qubit in item.qubits] if is_gate else []
        if is_gate and _undoes(item, [stack[-1] if stack else None for stack in stacks]):
            label, *_ = [stack.pop().label for stack in stacks]
            yield _labelled(item, label) if label and not item.label else item
        else:
            for stack in stacks:
                stack.append(item)
            yield item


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
        yield _labelled(forwards, BACKWARDS_IDLE if item.label == IDLE else BACKWARDS)
        if item.label == IDLE and barrier is not None:
            idle_end = _labelled(barrier, IDLE)
    if idle_end is not None:
        yield idle_end


def _labelled(item: CircuitInstruction, label: str) -> CircuitInstruction:
    operation = item.operation.to_mutable()
    operation.label = label
    return item.replace(operation=operation)
