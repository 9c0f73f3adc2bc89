"""Placement for a backend that plays each block of the circuit as one waveform."""

from collections import deque
from itertools import dropwhile

import numpy as np
from qiskit.quantum_info import Operator
from qiskit.transpiler import TranspilerError

from ..basics.arrays import Pair
from ..basics.blas import one_blas_thread
from ..numerics.frame import RotatingFrame
from ..optimal.layouts import Placement, shortest_placement
from .placement import GATES, Nodes, PlaceOnSpins
from .routing import Route, swapped


class PlaceForWaveforms(PlaceOnSpins):
    """A circuit of one block gets the layouts at which optimal control is quickest.

    The network then ends in the swaps that lead to the chosen layout. They cost nothing, since only
    its unitary is played. A circuit of several blocks keeps one layout, so that equal blocks stay
    equal on the spins.
    """

    def _plan(self, nodes: Nodes, start: list[int] | None, pinned: bool) -> Route:
        if pinned or not _is_one_block(nodes):
            return super()._plan(nodes, start, pinned=True)
        route = super()._plan(nodes, start, pinned)
        gates = [(node, wires) for node, wires in nodes if node.name in GATES]
        if self._keep_routing or not gates or any(node.is_parameterized() for node, _ in gates):
            return route
        unitary = Operator(np.eye(2**self._molecule.num_spins))
        for node, wires in gates:
            unitary = unitary.compose(node.matrix, list(wires))
        usual = Placement(tuple(route.spin_of_qubit), route.final_spins())
        with one_blas_thread():
            frame = RotatingFrame(self._molecule)
            chosen = shortest_placement(frame, unitary.data, usual, start is not None, self._store)
        if chosen == usual:
            return route
        try:
            moved = super()._plan(nodes, list(chosen.start), pinned)
        except TranspilerError:  # gates that cancel may join parts that no coupling does
            return route
        last = max(index for index, (node, _) in enumerate(nodes) if node.name in GATES)
        pairs = [pair for pair in frame.pairs_hz if set(pair).isdisjoint(self._spectators)]
        closing = _fewest_swaps(moved.final_spins(), chosen.end, pairs)
        return route if closing is None else moved._replace(swaps_after={last: closing})


def _is_one_block(nodes: Nodes) -> bool:
    names = (node.name for node, _ in nodes if node.name != "measure")
    body = dropwhile("barrier".__eq__, names)
    return all(name == "barrier" for name in dropwhile(GATES.__contains__, body))


def _fewest_swaps(
    layout: tuple[int, ...], wanted: tuple[int, ...], pairs: list[Pair]
) -> list[Pair] | None:
    """A breadth-first search, through the couplings; there are at most 24 layouts."""
    routes: dict[tuple[int, ...], list[Pair]] = {layout: []}
    queue = deque([layout])
    while queue:
        here = queue.popleft()
        for pair in pairs:
            there = swapped(here, pair)
            if there not in routes:
                routes[there] = [*routes[here], pair]
                queue.append(there)
    return routes.get(wanted)
