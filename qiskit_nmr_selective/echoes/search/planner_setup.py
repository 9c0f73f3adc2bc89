"""What the planner has to work with, in one molecule and for one program."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...basics.arrays import Mask, Reals
from ...numerics.couplings import PulseTiming
from .cost import CostModel
from .flip_table import FlipTable
from .windows import ZTerms


@dataclass(frozen=True, kw_only=True)
class PlannerSetup:
    terms: ZTerms
    offsets_hz: Reals  # (spin,)
    table: FlipTable
    rotation: Callable[[int, Mapping[int, float]], PulseTiming]  # from a stage and {spin: angle}
    groups: Mask  # (group, spin): equivalent spins, the smallest sets that a pulse flips
    channels: Mask  # (channel, spin)
    wide_sets: Mask  # (set, spin): flips of many groups at once for the search to try
    mode_flips: Mask  # (mode, spin): what each mode of a delay inverts; see `trains`
    whole_angle: Mask  # (spin,): a rotation by over 90 degrees is as clean as a smaller one
    cost_model: CostModel
    tick_s: float
    gap_s: float  # the least delay after a pulse
    seed: int = 0  # of the annealer's random numbers
