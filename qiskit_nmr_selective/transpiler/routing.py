"""Layout and routing by real durations: a beam search, free of Qiskit.

Qubits get their spins when they are first coupled. A gate goes through whichever coupling joins
its spins, however weak, or follows swaps over strong ones, as is quicker. Each pulse takes its own
spin's time, so spins in a crowded part of the spectrum are avoided.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import islice, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..basics import progress
from ..basics.arrays import Pair, Reals

_SERIAL_WEIGHT = 0.3  # gates in parallel are not free: they need more echoes
_QUARTER_TURN = math.pi / 2
_PARTNER_SPINS = 6  # the free spins on which a new partner is tried; more take longer
_TRIMMED_FROM_WIDTHS = 1.2  # each trim is a sort, so some surplus may gather first
_cost_s = attrgetter("cost_s")


class RoutedGate(NamedTuple):
    """An rzz of this size on two qubits, a pulse on one, or nothing that takes time."""

    qubits: tuple[int, ...]
    angle: float = 0.0


class Route(NamedTuple):
    cost_s: float
    spin_of_qubit: list[int]
    swaps: dict[int, list[Pair]]  # on spins, before the step of that index
    swaps_after: dict[int, list[Pair]]

    def final_spins(self) -> tuple[int, ...]:
        spins = tuple(self.spin_of_qubit)
        for index in sorted({*self.swaps, *self.swaps_after}):
            for pair in (*self.swaps.get(index, ()), *self.swaps_after.get(index, ())):
                spins = swapped(spins, pair)
        return spins


def swapped(spin_of_qubit: Sequence[int], pair: Pair) -> tuple[int, ...]:
    """Each qubit's spin after a swap of two spins."""
    k, j = pair
    return tuple(j if spin == k else k if spin == j else spin for spin in spin_of_qubit)


class _PartialRoute(NamedTuple):
    cost_s: float
    held: tuple[int, ...]  # by each spin: a qubit, or ~s for the unassigned content of spin s
    ready_s: tuple[float, ...]  # when each spin was last rotated
    busy_s: tuple[float, ...]  # when its couplings since then are done
    last: tuple[tuple[int, float] | None, ...]  # the partner and angle of its latest gate
    serial_s: float
    history: Any  # nested (earlier, step index, swaps, placements)


class Router:
    def __init__(self, cz_s: Reals, usable: Sequence[Pair], pulses_s: Reals, weak: bool) -> None:
        """`weak` lets gates, though never swaps, use couplings that are not `usable`.

        `pulses_s` is the time of a rotation on each spin.
        """
        strong = np.zeros_like(cz_s)
        for k, j in usable:
            strong[k, j] = strong[j, k] = cz_s[k, j]
        self._cz_s = (cz_s if weak else np.where(strong, strong, np.inf)).tolist()
        self._pulses_s = pulses_s.tolist()
        distances, previous = scipy.sparse.csgraph.shortest_path(strong, return_predecessors=True)
        self._previous = previous.tolist()
        self._meetings = cache(lambda k, j: list(self._ways_to_meet(k, j)))
        self._by_distance = [
            [k for k in np.argsort(row, kind="stable")[1:].tolist() if row[k] < np.inf]
            for row in distances
        ]

    def route(
        self, steps: Sequence[RoutedGate], start: Mapping[int, int], width: int
    ) -> Route | None:
        """The best route found, or None. `start` is {qubit: spin} for those that are not free."""
        n = len(self._cz_s)
        held = [~spin for spin in range(n)]
        for qubit, spin in start.items():
            held[spin] = qubit
        beam = [_PartialRoute(0.0, tuple(held), (0.0,) * n, (0.0,) * n, (None,) * n, 0.0, None)]
        pulsed: set[int] = set()
        with progress.bar("routing", sum(len(step.qubits) == 2 for step in steps)) as routed:
            for index, step in enumerate(steps):
                if len(step.qubits) < 2:
                    pulsed.update(step.qubits)
                    continue
                beam = self._next_beam(beam, width, index, step, pulsed)
                pulsed.difference_update(step.qubits)
                if not beam:
                    return None
                routed()
        routes = (self._finished(state, start, pulsed) for state in beam)
        return min(routes, key=_cost_s)

    def _next_beam(
        self, beam: list[_PartialRoute], width: int, index: int, step: RoutedGate, pulsed: set[int]
    ) -> list[_PartialRoute]:
        """The cheapest children, no two with the qubits on the same spins."""
        best: dict[tuple[int, ...], _PartialRoute] = {}
        limit_s = math.inf  # a child that costs more has a whole beam of others before it
        for state in beam:
            for child in self._children(state, index, step, pulsed, limit_s):
                if child.cost_s < (best[child.held].cost_s if child.held in best else limit_s):
                    best[child.held] = child
            if len(best) > _TRIMMED_FROM_WIDTHS * width:
                kept = sorted(best.values(), key=_cost_s)[:width]
                best, limit_s = {child.held: child for child in kept}, kept[-1].cost_s
        return sorted(best.values(), key=_cost_s)[:width]

    def _finished(self, state: _PartialRoute, start: Mapping[int, int], pulsed: set[int]) -> Route:
        """With the last pulses. Qubits that were never coupled get the quickest spins left."""
        spin_of, swaps = _unwind(state, start)
        qubits = range(len(state.held))
        spare = sorted(set(qubits) - set(spin_of.values()))
        waiting = [qubit for qubit in qubits if qubit not in spin_of]
        rotated = [qubit for qubit in waiting if qubit in pulsed]
        quickest = sorted(sorted(spare, key=self._pulses_s.__getitem__)[: len(rotated)])
        spin_of.update(zip(rotated, quickest, strict=True))
        idle = (qubit for qubit in waiting if qubit not in pulsed)
        spin_of.update(zip(idle, (spin for spin in spare if spin not in quickest), strict=True))
        route = Route(state.cost_s, [spin_of[qubit] for qubit in qubits], swaps, {})
        ends = route.final_spins()
        last_s = sum(self._pulses_s[ends[qubit]] for qubit in sorted(pulsed))
        return route._replace(cost_s=state.cost_s + last_s)

    def _children(
        self, state: _PartialRoute, index: int, step: RoutedGate, pulsed: set[int], limit_s: float
    ) -> Iterator[_PartialRoute]:
        """Without those whose couplings alone would take the cost past the limit."""
        (a, b), spare_s = step.qubits, (limit_s - state.cost_s) / _SERIAL_WEIGHT
        free = [spin for spin, content in enumerate(state.held) if content < 0]
        for k in [state.held.index(a)] if a in state.held else free:
            for j in [state.held.index(b)] if b in state.held else self._near(k, state.held):
                held = list(state.held)
                placements = [(q, ~held[spin]) for q, spin in ((a, k), (b, j)) if held[spin] < 0]
                held[k], held[j] = a, b
                for swaps, pair, swapping_s in self._meetings(k, j):
                    gate_s = step.angle / _QUARTER_TURN * self._cz_s[pair[0]][pair[1]]
                    if swapping_s + gate_s > spare_s:
                        continue
                    history = (state.history, index, swaps, placements)
                    yield self._advance(
                        state, held, swaps, pair, step.angle, gate_s, pulsed, history
                    )

    def _near(self, spin: int, held: tuple[int, ...]) -> Iterator[int]:
        """The most promising free spins for a new partner; a few, to stay cheap at large n."""
        return islice((k for k in self._by_distance[spin] if held[k] < 0), _PARTNER_SPINS)

    def _path(self, start: int, end: int) -> list[int]:
        if self._previous[end][start] < 0:
            return []
        path = [start]
        while path[-1] != end:
            path.append(self._previous[end][path[-1]])
        return path

    def _ways_to_meet(self, k: int, j: int) -> Iterator[tuple[list[Pair], Pair, float]]:
        """Each choice for coupling two spins' qubits: the swaps, and the pair where they meet.

        The last is the swaps' least time: even one that merges with a gate takes that of a CZ.
        """
        path = self._path(k, j)
        edges = len(path) - 1
        for low in sorted({0, edges // 2, edges - 1}) if path else ():
            for high in {low + 1, min(low + 2, edges), edges}:
                if self._cz_s[path[low]][path[high]] < math.inf:
                    swaps = [*pairwise(path[: low + 1]), *pairwise(path[: high - 1 : -1])]
                    yield swaps, (path[low], path[high]), sum(self._cz_s[k][j] for k, j in swaps)

    def _advance(
        self,
        state: _PartialRoute,
        placed: list[int],
        swaps: list[Pair],
        pair: Pair,
        angle: float,
        gate_s: float,
        pulsed: set[int],
        history: Any,
    ) -> _PartialRoute:
        ready, busy, last = list(state.ready_s), list(state.busy_s), list(state.last)
        held, serial_s = placed[:], state.serial_s
        for k, j in swaps:
            # A swap right after a gate on the same pair merges with it, and takes less than both.
            shared = last[k]
            saved = 2 * shared[1] if shared and shared[0] == j and last[j] == (k, shared[1]) else 0
            length_s = (3 - saved / _QUARTER_TURN) * self._cz_s[k][j]
            length_s += 3 * max(self._pulses_s[k], self._pulses_s[j])
            ready[k] = ready[j] = busy[k] = busy[j] = max(busy[k], busy[j]) + length_s
            held[k], held[j], last[k], last[j] = held[j], held[k], None, None
            serial_s += length_s
        k, j = pair
        for spin in pair:
            if held[spin] in pulsed:
                ready[spin] = busy[spin] = busy[spin] + self._pulses_s[spin]
                serial_s += self._pulses_s[spin]
        end_s = max(ready[k], ready[j]) + gate_s
        busy[k], busy[j] = max(busy[k], end_s), max(busy[j], end_s)
        last[k], last[j] = (j, angle), (k, angle)
        serial_s += gate_s
        cost_s = max(busy) + _SERIAL_WEIGHT * serial_s
        return _PartialRoute(
            cost_s, tuple(held), tuple(ready), tuple(busy), tuple(last), serial_s, history
        )


def _unwind(
    state: _PartialRoute, start: Mapping[int, int]
) -> tuple[dict[int, int], dict[int, list[Pair]]]:
    """The first spin of each qubit that has been placed, and the swaps."""
    spin_of, swaps, history = dict(start), {}, state.history
    while history:
        history, index, swaps_here, placements = history
        swaps[index] = swaps_here
        spin_of.update(placements)
    return spin_of, swaps
