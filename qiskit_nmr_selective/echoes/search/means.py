"""What the planner has to work with, in one molecule and for one program."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...basics.arrays import Mask, Reals
from ...numerics.couplings import PulseTiming
from .cost import Tariff
from .flip_table import FlipTable
from .windows import Links


@dataclass(frozen=True, kw_only=True)
class Means:
    links: Links
    offsets_hz: Reals  # (spin,)
    table: FlipTable
    rotation: Callable[[int, Mapping[int, float]], PulseTiming]  # from a stage and {spin: angle}
    lines: Mask  # (line, spin): the least sets that can be flipped
    channels: Mask  # (channel, spin)
    wide_sets: Mask  # (set, spin): flips of many lines at once that are worth trying
    way_flips: Mask  # (way, spin): what each way of spending a delay inverts; nothing, for way 0
    whole_angle: Mask  # the spins that are rotated by more than 90 degrees, if that saves a flip
    tariff: Tariff
    tick_s: float
    gap_s: float  # the least delay after a pulse
