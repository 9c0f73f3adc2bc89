"""What the compiler may ask of a pulse."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

_ANGLE_DECIMALS = 9  # angles that differ by floating-point noise share a pulse


class PulseRequest(NamedTuple):
    """Turn each spin by its angle, about whichever axis suits the pulse."""

    angles: tuple[tuple[int, float], ...]  # (spin, angle), sorted
    # Whether the rotated spins' couplings must not act before the rotation, and after it. That
    # takes a longer pulse, but saves an echo where the circuit has no use for them.
    refocused: tuple[bool, bool] = (False, False)
    in_phase: bool = False  # whole channels turn, each about one axis
    locked: bool = False  # its z rotations must stay the same, about whichever axes it is played

    @classmethod
    def of(cls, angles: Mapping[int, float], in_phase: bool = False) -> PulseRequest:
        return cls(tuple(sorted((k, _rounded(a)) for k, a in angles.items())), in_phase=in_phase)

    @property
    def spins(self) -> list[int]:
        return [spin for spin, _ in self.angles]


def _rounded(angle: float) -> float:
    if angle == math.pi:
        return angle
    return max(round(angle, _ANGLE_DECIMALS), 10.0**-_ANGLE_DECIMALS)
