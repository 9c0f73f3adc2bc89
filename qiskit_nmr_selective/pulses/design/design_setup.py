"""What every pulse and waveform of one backend is designed for."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...basics.arrays import Reals
from ...numerics.ensemble import Inhomogeneity
from ...numerics.frame import RotatingFrame
from ...numerics.su2 import Rotations
from ...schedule.spectrometer import Spectrometer
from ...store.disk import PartStore
from ...store.keys import key_of
from ...store.shelf import Readings, Shelf, coupling_readings, offset_readings
from ..shapes.fixed_envelope import FixedEnvelope, Shapes

_PEAK_SHARE = 0.1  # by which the peak field may differ from that of a stored waveform
_PROFILE_CHANGE = 0.02  # by which the mean and the standard deviation of the RF profile may
_ESTIMATED_LEVELS = 8  # each takes a simulation of every pulse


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
    store: PartStore = field(default_factory=PartStore)

    @cached_property
    def key(self) -> str:
        """Of all that decides a design."""
        frame, shapes = self.frame, [shape and shape.samples for shape in self.shapes]
        spins = frame.isotopes, frame.offsets_hz, frame.j_matrix_hz, frame.group_of
        conditions = self.spectrometer, self.isotropic, self.inhomogeneity, self.plain
        return key_of(spins, conditions, shapes, self.time_penalty_per_s)

    def shelf(self, purpose: Any, records: Iterable[type]) -> Shelf:
        """For waveforms. A recalibration moves the lines, and changes the RF field."""
        frame, peak_hz = self.frame, np.array([self.spectrometer.max_rf_hz], float)
        console = replace(self.spectrometer, max_rf_hz=1), self.tick_s
        readings = offset_readings(frame).beside(coupling_readings(frame))
        readings = readings.beside(Readings(peak_hz, _PEAK_SHARE * peak_hz))
        spreads: Any = self.inhomogeneity
        if profile := self.inhomogeneity.profile:
            spreads = spreads.offset_spread_hz  # the profile is compared by its moments instead
            moments = np.append(profile.means, profile.deviations)
            readings = readings.beside(Readings(moments, np.full(len(moments), _PROFILE_CHANGE)))
        key = key_of(purpose, frame.isotopes, frame.group_of, console, self.isotropic, spreads)
        return Shelf(self.store, key, readings, records)

    @cached_property
    def tick_s(self) -> float:
        return self.spectrometer.tick_s(self.frame)

    @cached_property
    def rf_levels(self) -> tuple[Reals, Reals]:
        """The scales and weights that stand for the profile in an estimate. Without one, none."""
        profile = self.inhomogeneity.profile
        return profile.quadrature(_ESTIMATED_LEVELS) if profile else (np.zeros(0), np.zeros(0))

    def with_rf_spread(self, rf_spread: float) -> DesignSetup:
        return replace(self, inhomogeneity=self.inhomogeneity.with_rf_spread(rf_spread))

    def any_shares_channel(self, spins: Iterable[int]) -> bool:
        """Whether any of these spins shares its channel."""
        return bool(self.frame.shares_channel[list(spins)].any())

    def fixed_shape(self, rotations: Rotations) -> FixedEnvelope | None:
        """The lab's envelope for this pulse, if it has one and the pulse must be selective."""
        if not self.any_shares_channel(rotations):
            return None
        flips = all(angle == math.pi for angle, _ in rotations.values())
        return self.shapes.flip if flips else self.shapes.rotation
