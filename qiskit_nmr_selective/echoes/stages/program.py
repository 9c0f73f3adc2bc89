"""A circuit as stages: each a stretch of coupling evolution, then rotations or a barrier.

Coupling evolution commutes with itself and, up to signs, with flips. So a pair needs its angle
right only when one of its spins is about to be rotated. The pair is then *due*, and the stages
since it was last due are its *window*. Within a window the angle may be gathered in any order.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ...basics.arrays import Mask, Matrices, Pair, Reals
from .broadband import broadband_opening
from .dependencies import DependencyGraph
from .layers import Layer, Layering, arrange_layers
from .operations import Operation


@dataclass(kw_only=True)
class Stage:
    """The arrays run over the coupled pairs."""

    due: Mask
    angles: Reals  # what each pair's present window must add up to
    slack_s: Reals  # the least time that later stages will add to that window
    expected_s: float = 0.0  # the least length, if every pair could turn at its full rate
    gates: dict[int, Matrices] = field(default_factory=dict)  # the rotations that end the stage
    barrier_signs: dict[int, int] = field(default_factory=dict)  # or the signs that it must end on
    # Set if one broadband pulse plays the rotations: whether it changes each spin's sign.
    upside_down: dict[int, bool] = field(default_factory=dict)
    in_step: tuple[int, ...] = ()  # spins that must keep one phase, for such a pulse; see `in_step`
    barriers: list[tuple[int, ...]] = field(default_factory=list)  # those that the circuit names
    idle_s: float = 0.0  # the length that the circuit asks for
    raw_s: float | None = None  # evolution without echoes, after the barrier

    @property
    def idling_spins(self) -> list[int]:
        return list(self.barrier_signs) if self.idle_s else []

    def rotated(self, num_spins: int) -> Mask:
        return np.isin(np.arange(num_spins), list(self.gates))


@dataclass
class Program:
    stages: list[Stage]
    trailing: list[Matrices]  # a z rotation or a flip for each spin; the last stage does the flips
    global_phase: float

    @property
    def num_spins(self) -> int:
        return len(self.trailing)


def build_program(
    operations: Iterable[Operation],
    num_spins: int,
    pairs_hz: Mapping[Pair, float],
    *,
    layering: Layering | None = None,
    shortest_echo_s: float = 0.0,
) -> Program:
    """Group rotations into layers and work out each pair's windows.

    Where echoes take time (`shortest_echo_s`), a barrier or a shorter idle settles only the
    couplings that the circuit used before it.
    """
    graph = DependencyGraph(operations, num_spins, pairs_hz)
    layering = layering or Layering(groups=np.zeros(num_spins, int), slow=np.zeros(num_spins, bool))
    opening = broadband_opening(graph.nodes, layering.channels)
    layers = arrange_layers(graph.nodes, layering, list(opening))
    stages = _stages(layers, list(pairs_hz), shortest_echo_s)
    stages[0].upside_down = {node.spins[0]: flipped for node, flipped in opening.items()}
    _estimate_lengths(stages, np.array(list(pairs_hz.values())))
    _look_ahead(stages)
    return Program(stages, graph.trailing, graph.global_phase)


def _stages(layers: list[Layer], pairs: list[Pair], shortest_echo_s: float) -> list[Stage]:
    """One stage before each layer. Only the due pairs have their angles yet."""
    spins_of_pairs = np.array(pairs, int).reshape(-1, 2)
    final = layers[-1][-1]
    stages, angles = [], np.zeros(len(pairs))
    for layer, opening in zip(layers, _opening_angles(layers, pairs), strict=True):
        angles[list(opening)] += list(opening.values())
        barriers = [node for node in layer if node.gate is None]
        idle_s = max((node.idle_s for node in barriers), default=0.0)
        touched = np.isin(spins_of_pairs, [spin for node in layer for spin in node.spins])
        due = np.asarray(touched.any(1))
        if idle_s or not layer:
            due[:] = True
        too_short_for_echoes = idle_s < shortest_echo_s and len(barriers) == len(layer)
        if too_short_for_echoes and final not in layer:
            due &= angles != 0
        stages.append(
            Stage(
                due=due,
                angles=np.where(due, angles, 0.0),
                slack_s=np.zeros(len(pairs)),
                gates={node.spins[0]: node.gate for node in layer if node.gate is not None},
                barrier_signs={k: sign for node in barriers for k, sign in node.signs.items()},
                barriers=[n.spins for n in barriers if n is not final and n.raw_s is None],
                idle_s=idle_s,
                raw_s=next((n.raw_s for n in barriers if n.raw_s is not None), None),
            )
        )
        angles[due] = 0
    return stages


def _opening_angles(layers: list[Layer], pairs: list[Pair]) -> list[dict[int, float]]:
    """For each stage, {pair's index: angle} of the links that may start in it."""
    index_of = {pair: index for index, pair in enumerate(pairs)}
    stage_of = {node: index for index, layer in enumerate(layers) for node in layer}
    opening: list[dict[int, float]] = [{} for _ in layers]
    for link in (link for node in stage_of for link in node.links):
        start = max((stage_of[node] + 1 for node in link.after), default=0)
        opening[start][index_of[link.pair]] = link.angle
    return opening


def _estimate_lengths(stages: list[Stage], j_hz: Reals) -> None:
    window_s = np.zeros(len(j_hz))
    for stage in stages:
        needed_s = abs(stage.angles / (np.pi * j_hz)) - window_s
        stage.expected_s = max(stage.idle_s, needed_s.max(initial=0.0))
        window_s = np.where(stage.due, 0.0, window_s + stage.expected_s)


def _look_ahead(stages: list[Stage]) -> None:
    """Tell each stage of the angles that are due later, and of the time left for them."""
    for later, stage in pairwise(reversed(stages)):
        stage.angles = np.where(stage.due, stage.angles, later.angles)
        stage.slack_s = np.where(stage.due, 0.0, later.slack_s + later.expected_s)
