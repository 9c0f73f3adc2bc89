"""Puts a dependency graph's nodes into layers, each of which is one pulse or one barrier.

This is list scheduling by the critical path. Times count coupling evolution alone: pulses and
echoes are taken to be instant.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from ...basics.arrays import Indices, Mask
from .dependencies import Node

_ROUNDING_S = 1e-12

Layer = list[Node]


@dataclass(frozen=True, kw_only=True)
class Layering:
    """Which rotations may share a pulse, and when."""

    pulse_labels: Indices  # spins with different labels never do
    slow: Mask  # these spins' rotations wait until nothing else can go on, so that few pulses do
    late_start: bool = False  # a spin's first rotation comes as late as is free
    channels: tuple[tuple[int, ...], ...] = ()  # those that a broadband pulse may open with


def arrange_layers(nodes: list[Node], layering: Layering, opening: Layer) -> list[Layer]:
    """The layers in order, from `opening` if there is one. An empty one stands before each idle."""
    layers, times_s = _schedule(nodes, layering, opening)
    if layering.late_start:
        _postpone_first_rotations(layers, times_s, layering.pulse_labels)
    layers = _fold_closing_barriers([layer for layer in layers if layer])
    arranged: list[Layer] = []
    for layer in layers:
        if layer[0].waiting is not None:
            arranged.append(layer)
        elif layer[0].idle_s:
            arranged += [[], layer]
        elif arranged and _is_lone_wait(arranged[-1]) and not any(node.couplings for node in layer):
            arranged[-1] += layer  # so that no echo can come between a delay and its end
        else:
            arranged.append(layer)
    return arranged


def _is_lone_wait(layer: Layer) -> bool:
    return len(layer) == 1 and layer[0].waiting is not None


def _schedule(
    nodes: list[Node], layering: Layering, opening: Layer
) -> tuple[list[Layer], list[float]]:
    """The layers, and the time of each."""
    remaining_s: dict[Node, float] = defaultdict(float)  # the longest path to the circuit's end
    followers: dict[Node, list[Node]] = defaultdict(list)
    for node in reversed(nodes):
        for earlier, wait_s in node.waits():
            remaining_s[earlier] = max(remaining_s[earlier], remaining_s[node] + wait_s)
            followers[earlier].append(node)
    blockers = {node: len(node.waits()) for node in nodes}
    earliest_s = {
        n: max((coupling.duration_s for coupling in n.couplings), default=0.0) for n in nodes
    }
    ready = [node for node in nodes if not blockers[node]]
    layers: list[Layer] = []
    times_s = [0.0]
    while ready:
        layer = opening if opening and not layers else _next_layer(ready, remaining_s, layering)
        layers.append(layer)
        times_s.append(max(times_s[-1], *(earliest_s[node] for node in layer)))
        ready = [node for node in ready if node not in layer]
        for follower in (follower for node in layer for follower in followers[node]):
            blockers[follower] -= 1
            wait_s = max(wait_s for node, wait_s in follower.waits() if node in layer)
            earliest_s[follower] = max(earliest_s[follower], times_s[-1] + wait_s)
            if not blockers[follower]:
                ready.append(follower)
    return layers, times_s[1:]


def _next_layer(ready: list[Node], remaining_s: Mapping[Node, float], layering: Layering) -> Layer:
    """The most urgent rotation, with all the others that are ready and may share its pulse."""
    rotations = [node for node in ready if node.gate is not None]
    if not rotations:
        # Idles go last, so that those on different spins meet and overlap.
        return [node for node in ready if not node.idle_s] or ready
    rotations = [node for node in rotations if not layering.slow[node.spins]] or rotations
    urgent, labels = max(rotations, key=remaining_s.__getitem__), layering.pulse_labels
    return [node for node in rotations if labels[node.spins] == labels[urgent.spins]]


def _postpone_first_rotations(
    layers: list[Layer], times_s: list[float], pulse_labels: Indices
) -> None:
    """Move each spin's first rotation into the latest layer at which it delays nothing."""
    # For each node, the layers that need it, and how long before they start.
    needed: dict[Node, list[tuple[int, float]]] = defaultdict(list)
    for index, layer in enumerate(layers):
        for earlier, wait_s in (wait for node in layer for wait in node.waits()):
            needed[earlier].append((index, wait_s))

    def fits(node: Node, index: int) -> bool:
        hosts = (other.spins for other in layers[index] if other.gate is not None)
        return any(pulse_labels[host] == pulse_labels[node.spins] for host in hosts) and all(
            times_s[index] + wait_s <= times_s[at] + _ROUNDING_S for at, wait_s in needed[node]
        )

    for index, layer in reversed(list(enumerate(layers))):
        for node in [n for n in layer if n.gate is not None and not n.after and not n.couplings]:
            for later in range(min(at for at, _ in needed[node]) - 1, index, -1):
                if fits(node, later):
                    layer.remove(node)
                    layers[later].append(node)
                    break


def _fold_closing_barriers(layers: list[Layer]) -> list[Layer]:
    """Barriers just before the end, as `measure_all` leaves, need no layer of their own."""
    (last,) = layers[-1]
    if len(layers) > 1 and not last.couplings:
        closing = layers[-2]
        plain = all(n.gate is None and not n.idle_s and n.raw_s is None for n in closing)
        if (
            plain
            and not _is_lone_wait(closing)
            and all(n.signs.items() <= last.signs.items() for n in closing)
        ):
            return [*layers[:-2], [*closing, last]]
    return layers
