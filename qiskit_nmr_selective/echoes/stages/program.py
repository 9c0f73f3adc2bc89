"""Order a circuit into stages: a stretch of coupling evolution, then a layer or a fence.

A pair of spins needs its coupling angle right only when one of the two is about to be rotated.
The pair is then *due*, and the stages since it was last due are its *window*.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...basics.arrays import Array, Pair
from .dependencies import DependencyGraph, Node
from .operations import Operation


@dataclass
class Stage:
    """The arrays run over the coupled pairs."""

    due: Array
    angles: Array  # what each pair's present window must add up to
    slack_s: Array  # the least time that later stages will add to that window
    gates: dict[int, Array] = field(default_factory=dict)  # the layer that ends the stage
    signs: dict[int, int] = field(default_factory=dict)  # or the signs its fence demands
    barriers: list[tuple[int, ...]] = field(default_factory=list)
    idle_s: float = 0.0  # the least length of the stage
    raw_s: float | None = None  # free evolution after the fence
    expected_s: float = 0.0


@dataclass
class Program:
    stages: list[Stage]
    trailing: list[Array]  # a z rotation or a flip for each spin; the last fence does the flips
    global_phase: float


def build_program(
    operations: Iterable[Operation],
    num_spins: int,
    pairs_hz: Mapping[Pair, float],
    *,
    patience_s: float = math.inf,
    late_start: bool = False,
    shortest_echo_s: float = 0.0,
    groups: Array | None = None,
) -> Program:
    """Group rotations into layers and work out each pair's windows.

    An urgent rotation waits up to `patience_s` to share its layer with others. With `late_start`
    a spin's first rotation comes as late as is free. Where echoes take time
    (`shortest_echo_s`), a barrier or a shorter idle settles only the couplings that the circuit
    used before it. Spins with different labels in `groups` never share a layer.
    """
    graph = DependencyGraph(operations, num_spins, pairs_hz)
    groups = np.zeros(num_spins) if groups is None else groups
    layers, times = _layers(graph.nodes, patience_s, groups)
    if late_start:
        _postpone_first_rotations(layers, times, groups)
    layers = _tidy([layer for layer in layers if layer])
    stages = _stages(layers, list(pairs_hz), shortest_echo_s)
    _look_ahead(stages, np.array(list(pairs_hz.values())))
    return Program(stages, graph.trailing, graph.global_phase)


def _layers(
    nodes: list[Node], patience_s: float, groups: Array
) -> tuple[list[list[Node]], list[float]]:
    remaining_s: dict[Node, float] = defaultdict(float)
    followers: dict[Node, list[Node]] = defaultdict(list)
    for node in reversed(nodes):
        for earlier, wait_s in node.waits():
            remaining_s[earlier] = max(remaining_s[earlier], remaining_s[node] + wait_s)
            followers[earlier].append(node)
    blockers = {node: len(node.waits()) for node in nodes}
    earliest = {n: max((link.duration_s for link in n.links), default=0.0) for n in nodes}
    ready = [node for node in nodes if not blockers[node]]
    layers: list[list[Node]] = []
    times = [0.0]
    while ready:
        start = {node: max(earliest[node], times[-1]) for node in ready}
        layer = _next_layer(start, remaining_s, patience_s, groups)
        layers.append(layer)
        times.append(max(start[node] for node in layer))
        ready = [node for node in ready if node not in layer]
        for follower in (follower for node in layer for follower in followers[node]):
            blockers[follower] -= 1
            wait_s = max(wait_s for node, wait_s in follower.waits() if node in layer)
            earliest[follower] = max(earliest[follower], times[-1] + wait_s)
            if not blockers[follower]:
                ready.append(follower)
    return layers, times[1:]


def _next_layer(
    start: dict[Node, float], remaining_s: Mapping[Node, float], patience_s: float, groups: Array
) -> list[Node]:
    rotations = [node for node in start if node.gate is not None]
    if not rotations:
        # Idles go last, so that those on different spins meet and overlap.
        return [node for node in start if not node.idle_s] or list(start)
    finish = max(start[node] + remaining_s[node] for node in rotations)
    deadline = finish - max(remaining_s[node] for node in rotations) + patience_s
    in_time = [node for node in rotations if start[node] <= deadline + 1e-12]
    urgent = max(in_time, key=lambda node: remaining_s[node])
    return [node for node in in_time if groups[node.spins] == groups[urgent.spins]]


def _postpone_first_rotations(layers: list[list[Node]], times: list[float], groups: Array) -> None:
    needed: dict[Node, list[tuple[int, float]]] = defaultdict(list)
    for index, layer in enumerate(layers):
        for earlier, wait_s in (wait for node in layer for wait in node.waits()):
            needed[earlier].append((index, wait_s))
    for index, layer in reversed(list(enumerate(layers))):
        for node in [n for n in layer if n.gate is not None and not n.after and not n.links]:
            for later in range(min(at for at, _ in needed[node]) - 1, index, -1):
                in_time = all(times[later] + wait <= times[at] + 1e-12 for at, wait in needed[node])
                hosts = (other.spins for other in layers[later] if other.gate is not None)
                if in_time and any(groups[host] == groups[node.spins] for host in hosts):
                    layer.remove(node)
                    layers[later].append(node)
                    break


def _tidy(layers: list[list[Node]]) -> list[list[Node]]:
    """Put an empty stage before each idle, and fold a closing barrier into the last stage."""
    (last,) = layers[-1]
    if len(layers) > 1 and not last.links:
        closing = layers[-2]
        plain = all(n.gate is None and not n.idle_s and n.raw_s is None for n in closing)
        if plain and all(n.signs.items() <= last.signs.items() for n in closing):
            layers = [*layers[:-2], [*closing, last]]
    return [part for layer in layers for part in ([[], layer] if layer[0].idle_s else [layer])]


def _stages(layers: list[list[Node]], pairs: list[Pair], shortest_echo_s: float) -> list[Stage]:
    index_of = {pair: index for index, pair in enumerate(pairs)}
    ends = np.array(pairs, int).reshape(-1, 2)
    stage_of = {node: index for index, layer in enumerate(layers) for node in layer}
    released: list[dict[int, float]] = [{} for _ in layers]
    for link in (link for node in stage_of for link in node.links):
        start = max((stage_of[node] + 1 for node in link.after), default=0)
        released[start][index_of[link.pair]] = link.angle
    final = layers[-1][-1]
    stages, angles = [], np.zeros(len(pairs))
    for layer, new in zip(layers, released, strict=True):
        angles[list(new)] += list(new.values())
        fences = [node for node in layer if node.gate is None]
        idle_s = max((node.idle_s for node in fences), default=0.0)
        due: Any = np.isin(ends, [spin for node in layer for spin in node.spins]).any(1)
        if idle_s or not layer:
            due[:] = True
        lenient = shortest_echo_s and idle_s < shortest_echo_s and final not in layer
        if lenient and len(fences) == len(layer):
            due &= angles != 0
        stages.append(
            Stage(
                due,
                np.where(due, angles, 0.0),
                np.zeros(len(pairs)),
                gates={node.spins[0]: node.gate for node in layer if node.gate is not None},
                signs={spin: sign for node in fences for spin, sign in node.signs.items()},
                barriers=[n.spins for n in fences if n is not final and n.raw_s is None],
                idle_s=idle_s,
                raw_s=next((n.raw_s for n in fences if n.raw_s is not None), None),
            )
        )
        angles[due] = 0
    return stages


def _look_ahead(stages: list[Stage], j_hz: Array) -> None:
    elapsed = np.zeros(len(j_hz))
    for stage in stages:
        needed = abs(stage.angles / (np.pi * j_hz)) - elapsed
        stage.expected_s = max(stage.idle_s, needed.max(initial=0.0))
        elapsed = np.where(stage.due, 0.0, elapsed + stage.expected_s)
    for later, stage in zip(stages[::-1], stages[-2::-1], strict=False):
        stage.angles = np.where(stage.due, stage.angles, later.angles)
        stage.slack_s = np.where(stage.due, 0.0, later.slack_s + later.expected_s)


def wrap(angles: Array) -> Array:
    """The shortest equivalents: rzz(pi) is only a z rotation of both spins."""
    return angles - np.pi * np.round(angles / np.pi)
