"""What every pulse of one backend is designed for."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...numerics.frame import RotatingFrame
from ...numerics.su2 import Rotations
from ..shapes.fixed_envelope import FixedEnvelope, Shapes
from .terms import Conditions


@dataclass(frozen=True, kw_only=True)
class DesignSetup:
    frame: RotatingFrame
    max_rf_hz: float
    tick_s: float
    conditions: Conditions
    shapes: Shapes
    time_penalty_per_s: float  # the infidelity that one second counts as

    def with_rf_spread(self, rf_spread: float) -> DesignSetup:
        inhomogeneity = replace(self.conditions.inhomogeneity, rf_spread=rf_spread)
        return replace(self, conditions=replace(self.conditions, inhomogeneity=inhomogeneity))

    def is_selective(self, spins: Iterable[int]) -> bool:
        """Whether any of these spins shares its channel."""
        return bool(self.frame.shares_channel[list(spins)].any())

    def fixed_shape(self, rotations: Rotations) -> FixedEnvelope | None:
        """The lab's envelope for this pulse, if it has one and the pulse must be selective."""
        if not self.is_selective(rotations):
            return None
        flips = all(angle == math.pi for angle, _ in rotations.values())
        return self.shapes.flip if flips else self.shapes.rotation
