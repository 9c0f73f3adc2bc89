"""Reduce a circuit to the rotations that need pulses and the coupling angles between them.

Gates that keep the z axis (z rotations and pi flips) are carried forward into the next rotation
of their spin, so they never constrain the order of anything. A written gate always gets a node. If
it is a whole number of half turns, that node holds only its pulse, and the gate is carried on.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ...basics.arrays import Matrices, Pair
from ...circuit.operations import Barrier, Coupling, Evolution, Gate, Operation, Wait
from ...numerics import su2

# An rzz angle below this is rounding noise, summed over a few gates.
NEGLIGIBLE_COUPLING_RAD = 10 * su2.NEGLIGIBLE_RAD


@dataclass(eq=False)
class CouplingGate:
    """An rzz angle, at most pi/2 in size, that may start once the nodes `after` are done."""

    pair: Pair
    angle: float
    duration_s: float
    after: list[Node]


@dataclass(eq=False)
class Node:
    """A rotation of one spin (`gate` is set), a wait (`waiting` is set), or a barrier."""

    spins: tuple[int, ...]
    after: list[Node]  # the nodes before it on its spins
    couplings: list[CouplingGate]  # the angles that must be complete when it comes
    gate: Matrices | None = None
    signs: dict[int, int] = field(default_factory=dict)  # that each spin must have at a barrier
    idle_s: float = 0.0  # a barrier that ends an idle comes this long after the one before
    raw_s: float | None = None  # a barrier may be followed by evolution without any echo
    written: tuple[float, float] | None = None  # the angle and phase that the pulse must keep
    waiting: tuple[int, ...] | None = None

    def waits(self) -> list[tuple[Node, float]]:
        """Each earlier node, with the coupling time that must pass since it."""
        coupled = [
            (node, coupling.duration_s) for coupling in self.couplings for node in coupling.after
        ]
        return [(node, 0.0) for node in self.after] + coupled


class DependencyGraph:
    """`nodes` in a valid order, the last a barrier on all spins; then the gates `trailing`."""

    def __init__(
        self, operations: Iterable[Operation], num_spins: int, pairs_hz: Mapping[Pair, float]
    ) -> None:
        self.nodes: list[Node] = []
        self.trailing = [su2.IDENTITY] * num_spins
        self.global_phase = 0.0
        self._pairs_hz = pairs_hz
        self._pairs_of = [[pair for pair in pairs_hz if k in pair] for k in range(num_spins)]
        self._last: dict[int, Node] = {}
        self._angles: dict[Pair, float] = defaultdict(float)  # not yet in a gate
        # The gates that must be complete before each spin's next node.
        self._waiting: dict[int, list[CouplingGate]] = defaultdict(list)
        self._signs: dict[int, int] = {}
        for operation in operations:
            self._add(operation)
        self._barrier(tuple(range(num_spins)))

    def _add(self, operation: Operation) -> None:
        match operation:
            case Gate(spin, matrix, (angle, phase)):
                self._play_as_written(spin, matrix, angle, phase)
            case Gate(spin, matrix):
                self.trailing[spin] = matrix @ self.trailing[spin]
                self._signs.pop(spin, None)
            case Coupling(pair, angle):
                self._couple(pair, angle)
            case Evolution(duration_s, _):  # played as it is; see `as_coupling_gates`
                self._barrier(tuple(range(len(self.trailing)))).raw_s = duration_s
            case Barrier(spins, idle_s):
                self._barrier(spins).idle_s = idle_s
            case Wait(spins, duration_s):
                node = self._barrier(tuple(range(len(self.trailing))))
                node.signs, node.idle_s, node.waiting = {}, duration_s, spins

    def _play_as_written(self, spin: int, matrix: Matrices, angle: float, phase: float) -> None:
        """The rotation comes before the trailing gate, and so about another axis."""
        self._sign(spin)
        node = self._node((spin,))
        node.written = angle, su2.phase_after(self.trailing[spin].conj().T, phase)
        if 0 < su2.tilt(matrix) < math.pi:
            node.gate = su2.r(*node.written)
        else:
            node.gate = su2.IDENTITY
            self._add(Gate(spin, matrix))
        node.signs = {spin: self._sign(spin)}

    def _couple(self, pair: Pair, angle: float) -> None:
        signs = self._sign(pair[0]) * self._sign(pair[1])
        self._angles[pair] += signs * angle

    def _sign(self, spin: int) -> int:
        """Whether the spin's trailing gate flips it. One that does more becomes a node."""
        if spin not in self._signs:
            angle = su2.tilt(self.trailing[spin])
            if 0 < angle < math.pi:
                node = self._node((spin,))
                node.gate, self.trailing[spin] = self.trailing[spin], su2.IDENTITY
            self._signs[spin] = -1 if angle == math.pi else 1
        return self._signs[spin]

    def _barrier(self, spins: tuple[int, ...]) -> Node:
        signs = {spin: self._sign(spin) for spin in spins}
        node = self._node(spins)
        node.signs = signs
        return node

    def _node(self, spins: tuple[int, ...]) -> Node:
        for spin in spins:
            for pair in self._pairs_of[spin]:
                self._close(pair)
        couplings = [coupling for spin in spins for coupling in self._waiting.pop(spin, [])]
        node = Node(spins, self._latest(spins), couplings)
        self._last.update(dict.fromkeys(spins, node))
        self.nodes.append(node)
        return node

    def _close(self, pair: Pair) -> None:
        """Make a gate of the pair's angle so far. Each multiple of pi becomes z rotations."""
        total = self._angles.pop(pair, 0.0)
        turns = round(total / math.pi)
        self.global_phase -= (turns % 4) * math.pi / 2  # rzz(pi) is -i ZZ
        if turns % 2:
            for spin in pair:
                self.trailing[spin] = self.trailing[spin] @ su2.PAULI_Z
        angle = total - turns * math.pi
        if abs(angle) > NEGLIGIBLE_COUPLING_RAD:
            duration_s = abs(angle / (math.pi * self._pairs_hz[pair]))
            coupling = CouplingGate(pair, angle, duration_s, self._latest(pair))
            for spin in pair:
                self._waiting[spin].append(coupling)

    def _latest(self, spins: Iterable[int]) -> list[Node]:
        return [self._last[spin] for spin in spins if spin in self._last]
