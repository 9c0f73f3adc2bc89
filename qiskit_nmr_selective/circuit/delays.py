"""Puts the delays of all spins on one clock, for a circuit that is played as written.

Each operation starts as soon as its spins are free. Time is then cut wherever a delay or a
coupling gate ends, so that delays of different lengths run side by side, and beside other gates.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import TypeGuard

from ..basics.arrays import Pair
from .operations import Coupling, Gate, Operation, Wait, spins_of


def on_one_clock(
    operations: Sequence[Operation],
    pairs_hz: Mapping[Pair, float],
    pulses_s: Sequence[float],
    tick_s: float,
) -> list[Operation]:
    """From one Wait for each delay, to one for each stretch of time.

    `pulses_s` is each spin's typical pulse, which counts towards the delays of the others.
    """
    if not any(isinstance(operation, Wait) for operation in operations):
        return list(operations)
    clock = _Clock(operations, pairs_hz, len(pulses_s))
    while ready := clock.ready():
        pulses = {k: gate.spin for k, gate in ready.items() if _is_pulse(gate)}
        if over := [k for k in ready if k not in pulses and clock.left_s[k] < tick_s / 2]:
            clock.finish(over)
        elif pulses:
            length_s = max(pulses_s[spin] for spin in pulses.values())
            for index in (k for k, operation in ready.items() if isinstance(operation, Wait)):
                clock.left_s[index] -= length_s
            clock.finish(list(pulses))
        else:
            clock.advance(ready)
    return clock.played


def _is_pulse(operation: Operation) -> TypeGuard[Gate]:
    return isinstance(operation, Gate) and operation.written is not None


class _Clock:
    """Operations go by their index in the circuit."""

    def __init__(
        self, operations: Sequence[Operation], pairs_hz: Mapping[Pair, float], num_spins: int
    ) -> None:
        self.played: list[Operation] = []
        self._operations, self._pairs_hz = list(operations), pairs_hz
        self.left_s = list(map(self._length_s, operations))
        self._spins = [spins_of(operation, num_spins) for operation in operations]
        self._queues: list[deque[int]] = [deque() for _ in range(num_spins)]
        for index, spins in enumerate(self._spins):
            for spin in spins:
                self._queues[spin].append(index)

    def ready(self) -> dict[int, Operation]:
        """Those that are next on all their spins."""
        return {
            index: self._operations[index]
            for index in sorted({queue[0] for queue in self._queues if queue})
            if all(self._queues[spin][0] == index for spin in self._spins[index])
        }

    def finish(self, indices: list[int]) -> None:
        for index in indices:
            for spin in self._spins[index]:
                self._queues[spin].popleft()
            if not isinstance(self._operations[index], Wait):
                self.played.append(self._operations[index])

    def advance(self, running: Mapping[int, Operation]) -> None:
        """Until the first of these delays and couplings ends."""
        step_s = min(self.left_s[index] for index in running)
        waiting: list[int] = []
        for index, operation in running.items():
            if isinstance(operation, Coupling):
                pair, angle = operation
                part = math.remainder(angle, math.pi) * step_s / self.left_s[index]
                self.played.append(Coupling(pair, part))
                self._operations[index] = Coupling(pair, angle - part)
            else:
                waiting += self._spins[index]
            self.left_s[index] -= step_s
        self.played.append(Wait(tuple(sorted(waiting)), step_s if waiting else 0.0))

    def _length_s(self, operation: Operation) -> float:
        match operation:
            case Wait(_, duration_s):
                return duration_s
            case Coupling(pair, angle):
                return abs(math.remainder(angle, math.pi) / (math.pi * self._pairs_hz[pair]))
        return 0.0
