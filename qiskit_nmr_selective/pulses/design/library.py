"""Keeps the pulses that have been designed.

A design depends on its request alone, never on what was asked before, so a kept pulse is the
pulse that would have been made.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from .calibration import CalibratedPulse
from .design_setup import DesignSetup
from .designer import PulseDesigner

_KEPT_PULSES = 2048  # more saves designing in a sweep of angles, and takes more memory
_ANGLE_DECIMALS = 9  # angles that differ by floating-point noise share a pulse


class PulseLibrary:
    def __init__(self, setup: DesignSetup) -> None:
        fragile = None
        if setup.conditions.rf_spread:
            exact_rf = replace(setup.conditions, rf_spread=0.0)
            fragile = PulseLibrary(replace(setup, conditions=exact_rf)).pulse
        self._designer = PulseDesigner(setup, self.pulse, fragile)
        self._kept = lru_cache(_KEPT_PULSES)(lambda angles: self._designer.design(dict(angles)))

    def pulse(self, angles: Mapping[int, float]) -> CalibratedPulse:
        """A pulse that turns each spin by its angle, about whichever axis suits the pulse."""
        return self._kept(tuple(sorted((k, _rounded(angle)) for k, angle in angles.items())))

    def flip(self, spins: tuple[int, ...]) -> CalibratedPulse:
        return self.pulse(dict.fromkeys(spins, math.pi))

    def about_axes(self, nominal: CalibratedPulse, phases: Mapping[int, float]) -> CalibratedPulse:
        """`nominal` with these phases. It is not kept, since phases seldom repeat."""
        return self._designer.rephase(nominal, phases)


def _rounded(angle: float) -> float:
    if angle == math.pi:
        return angle
    return max(round(angle, _ANGLE_DECIMALS), 10.0**-_ANGLE_DECIMALS)
