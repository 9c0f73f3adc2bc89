"""A circuit as stages: each a stretch of coupling evolution, then rotations or a barrier.

Coupling evolution commutes with itself and, up to signs, with flips. So a pair's angle is required
to be right only when one of its spins is about to be rotated. The stages since that last happened
are the pair's *window*. Within a window, the angle may be gathered in any order.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ...basics.arrays import Indices, Mask, Matrices, Pair, Reals
from ...circuit.operations import Operation
from ...numerics import su2
from .broadband import broadband_opening
from .dependencies import DependencyGraph, Node
from .layers import Layer, Layering, arrange_layers


@dataclass(kw_only=True)
class Stage:
    """The arrays run over the coupled pairs."""

    required: Mask  # whether each pair's window closes here
    angles: Reals  # what each pair's present window must add up to
    slack_s: Reals  # the least time that later stages will add to that window
    so_far_s: Reals  # the least time that it has had by the end of this stage
    expected_s: float = 0.0  # the least length, if every pair could turn at its full rate
    gates: dict[int, Matrices] = field(default_factory=dict)  # the rotations that end the stage
    barrier_signs: dict[int, int] = field(default_factory=dict)  # or the signs that it must end on
    # Set if one broadband pulse plays the rotations: whether it changes each spin's sign.
    broadband_flips: dict[int, bool] = field(default_factory=dict)
    in_phase: tuple[int, ...] = ()  # the spins that must keep one phase, for such a pulse
    barriers: list[tuple[int, ...]] = field(default_factory=list)  # those that the circuit names
    idle_s: float = 0.0  # the length that the circuit asks for
    raw_s: float | None = None  # evolution without echoes, after the barrier
    # For a circuit that is played as written. Its rotations have `barrier_signs` too, which hold
    # after them.
    written: dict[int, tuple[float, float]] = field(default_factory=dict)  # each angle and phase
    waiting: tuple[int, ...] = ()  # the spins whose delays run
    protected: tuple[int, ...] = ()  # no echo may flip these; see `protected_spins`
    in_delay: bool = False  # any time that is added here lengthens a delay
    closing: bool = False  # its written flips are those of `compiler.closing`

    @property
    def idling_spins(self) -> list[int]:
        return list(self.waiting or self.barrier_signs) if self.idle_s else []

    @property
    def protected_waiting(self) -> list[int]:
        return [spin for spin in self.protected if spin in self.waiting]

    @property
    def written_flips(self) -> list[int]:
        return [k for k, pulse in self.written.items() if su2.tilt(su2.r(*pulse)) == np.pi]

    @property
    def signs_before_rotations(self) -> dict[int, int]:
        return self.barrier_signs | {k: -self.barrier_signs[k] for k in self.written_flips}

    def rotated(self, num_spins: int) -> Mask:
        """Written half turns do not count, since they keep the z axis."""
        return np.isin(np.arange(num_spins), [k for k, g in self.gates.items() if su2.tilt(g)])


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
    as_written: bool = False,
) -> Program:
    """Group rotations into layers and work out each pair's windows.

    Where echoes take time (`shortest_echo_s`), a barrier or a shorter idle settles only the
    couplings whose gates end or start there. `as_written` is for `written_program`.
    """
    graph = DependencyGraph(operations, num_spins, pairs_hz)
    layering = layering or Layering(
        pulse_labels=np.zeros(num_spins, int), slow=np.zeros(num_spins, bool)
    )
    opening = broadband_opening(graph.nodes, layering.channels)
    layers = arrange_layers(graph.nodes, layering, list(opening))
    stages = _stages(layers, list(pairs_hz), shortest_echo_s, as_written)
    stages[0].broadband_flips = {node.spins[0]: flipped for node, flipped in opening.items()}
    _estimate_lengths(stages, np.array(list(pairs_hz.values())))
    _look_ahead(stages)
    return Program(stages, graph.trailing, graph.global_phase)


def _stages(
    layers: list[Layer], pairs: list[Pair], shortest_echo_s: float, as_written: bool
) -> list[Stage]:
    """One stage before each layer. Only the required pairs have their angles yet."""
    spins_of_pairs = np.array(pairs, int).reshape(-1, 2)
    final = layers[-1][-1]
    stages, angles = [], np.zeros(len(pairs))
    openings = _opening_angles(layers, pairs)
    for layer, opening, following in zip(layers, openings, [*openings[1:], {}], strict=True):
        angles[list(opening)] += list(opening.values())
        barriers = [node for node in layer if node.gate is None]
        idle_s = max((node.idle_s for node in barriers), default=0.0)
        required = _touched(layer, spins_of_pairs) | (not layer or idle_s > 0)
        if shortest_echo_s and final not in layer:
            starting = np.isin(np.arange(len(pairs)), list(following))
            if as_written:
                required = _required_as_written(layer, spins_of_pairs, angles != 0, starting)
            elif idle_s < shortest_echo_s and not any(map(_is_rotation, layer)):
                required &= (angles != 0) | starting
        stages.append(
            Stage(
                required=required,
                angles=np.where(required, angles, 0.0),
                slack_s=np.zeros(len(pairs)),
                so_far_s=np.zeros(len(pairs)),
                gates={node.spins[0]: node.gate for node in layer if node.gate is not None},
                barrier_signs={k: sign for node in layer for k, sign in node.signs.items()},
                barriers=[
                    node.spins
                    for node in barriers
                    if node is not final and node.raw_s is None and node.waiting is None
                ],
                idle_s=idle_s,
                raw_s=next((n.raw_s for n in barriers if n.raw_s is not None), None),
                written={node.spins[0]: node.written for node in layer if node.written},
                waiting=tuple(spin for node in layer for spin in node.waiting or ()),
            )
        )
        angles[required] = 0
    return stages


def _is_rotation(node: Node) -> bool:
    """Written half turns are not, since they keep the z axis."""
    return node.gate is not None and bool(su2.tilt(node.gate))


def _touched(nodes: Layer, spins_of_pairs: Indices) -> Mask:
    spins = [spin for node in nodes for spin in node.spins]
    return np.asarray(np.isin(spins_of_pairs, spins).any(1))


def _required_as_written(
    layer: Layer, spins_of_pairs: Indices, turning: Mask, starting: Mask
) -> Mask:
    """A barrier, a wait or a written flip settles only the pairs whose gates end or start there.

    So the pi pulses of a spin echo refocus its couplings, as in a textbook, with no other flips.
    """
    rotations = list(filter(_is_rotation, layer))
    fences = [node for node in layer if node.waiting is None]
    required = _touched(layer, spins_of_pairs) & (turning ^ starting)
    required |= _touched(fences, spins_of_pairs) & turning
    return required | _touched(rotations, spins_of_pairs)


def _opening_angles(layers: list[Layer], pairs: list[Pair]) -> list[dict[int, float]]:
    """For each stage, {pair's index: angle} of the couplings that may start in it."""
    index_of = {pair: index for index, pair in enumerate(pairs)}
    stage_of = {node: index for index, layer in enumerate(layers) for node in layer}
    opening: list[dict[int, float]] = [{} for _ in layers]
    for coupling in (coupling for node in stage_of for coupling in node.couplings):
        start = max((stage_of[node] + 1 for node in coupling.after), default=0)
        opening[start][index_of[coupling.pair]] = coupling.angle
    return opening


def _estimate_lengths(stages: list[Stage], j_hz: Reals) -> None:
    window_s = np.zeros(len(j_hz))
    for stage in stages:
        needed_s = abs(stage.angles / (np.pi * j_hz)) - window_s
        stage.expected_s = max(stage.idle_s, needed_s.max(initial=0.0))
        stage.so_far_s = window_s + stage.expected_s
        window_s = np.where(stage.required, 0.0, stage.so_far_s)


def _look_ahead(stages: list[Stage]) -> None:
    """Tell each stage of the angles that are required later, and of the time left for them."""
    for later, stage in pairwise(reversed(stages)):
        stage.angles = np.where(stage.required, stage.angles, later.angles)
        stage.slack_s = np.where(stage.required, 0.0, later.slack_s + later.expected_s)
