"""What every pulse and waveform of one backend is designed for."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from ...numerics.ensemble import Inhomogeneity
from ...numerics.frame import RotatingFrame
from ...numerics.su2 import Rotations
from ...schedule.spectrometer import Spectrometer
from ..shapes.fixed_envelope import FixedEnvelope, Shapes


@dataclass(frozen=True, kw_only=True)
class DesignSetup:
    frame: RotatingFrame
    time_penalty_per_s: float  # the infidelity that one second counts as
    spectrometer: Spectrometer = field(default_factory=Spectrometer)
    isotropic: bool = False
    inhomogeneity: Inhomogeneity = field(default_factory=Inhomogeneity)
    shapes: Shapes = field(default_factory=Shapes)
    # A plain pulse withstands nothing: each spin nutates about one axis, by an angle in proportion
    # to the field. A spin alone on its channel gets a rectangle.
    plain: bool = False

    @cached_property
    def tick_s(self) -> float:
        return self.spectrometer.tick_s(self.frame)

    def with_rf_spread(self, rf_spread: float) -> DesignSetup:
        return replace(self, inhomogeneity=replace(self.inhomogeneity, rf_spread=rf_spread))

    def any_shares_channel(self, spins: Iterable[int]) -> bool:
        """Whether any of these spins shares its channel."""
        return bool(self.frame.shares_channel[list(spins)].any())

    def fixed_shape(self, rotations: Rotations) -> FixedEnvelope | None:
        """The lab's envelope for this pulse, if it has one and the pulse must be selective."""
        if not self.any_shares_channel(rotations):
            return None
        flips = all(angle == math.pi for angle, _ in rotations.values())
        return self.shapes.flip if flips else self.shapes.rotation
