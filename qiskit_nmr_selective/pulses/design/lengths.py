"""How long a pulse must be, and on which samples it is designed.

The numbers are rules of thumb for where the designer starts. It lengthens a pulse from there while
that pays, so too small a number costs compile time, and too large a one lengthens the schedule.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Mask, Reals
from ...numerics.su2 import Rotations
from ...schedule.events import require_pulse_size
from ...schedule.spectrometer import ceil_ticks
from ..shapes.fixed_envelope import FixedEnvelope
from .design_setup import DesignSetup
from .request import PulseRequest

# Length times the distance to the nearest line, and length times the peak field.
_SELECTIVE_CYCLES, _SELECTIVE_CYCLES_PER_FLIP = 0.9, 1.7
_NUTATION_CYCLES = 3  # for a flip; below one it falls as the square of the angle
_COMPOSITE_SELECTIVE_CYCLES, _COMPOSITE_NUTATION_CYCLES = 3.6, 8.0
_SMALLEST_SIZE = 0.5  # in flips; a rotation below 90 degrees needs as much selectivity as that one
_QUIET_FACTORS = (1.0, 1.3, 1.6)  # if the couplings must be quiet on no side, on one, or on both

# More samples give the optimiser more freedom, and make every step slower.
_USUAL_SAMPLES = 40
_FEWEST_SAMPLES = 20  # where the console's dwell is long, the pulse grows to have this many


class Grid(NamedTuple):
    samples: int
    dwell_s: float

    @property
    def length_s(self) -> float:
        return self.samples * self.dwell_s


def is_selective(setup: DesignSetup, request: PulseRequest) -> bool:
    """Whether the pulse must tell any two lines apart."""
    return bool(np.isfinite(_nearest_unlike_hz(setup, request)).any())


def shortest_s(setup: DesignSetup, request: PulseRequest) -> Reals:
    """For each rotated spin, the length below which a clean pulse needs a great deal of power."""
    angles = np.array([angle for _, angle in request.angles])
    shape = setup.fixed_shape({k: (angle, 0.0) for k, angle in request.angles})
    lengths_s = _length_s(setup, angles, _nearest_unlike_hz(setup, request), shape)
    return lengths_s * _QUIET_FACTORS[sum(request.quiet)]


def flip_lengths_s(setup: DesignSetup, sets: Mask) -> Reals:
    """`shortest_s` of many flips at once: from (set, spin) to the same, with 0 outside each set."""
    nearest_hz = np.where(sets[:, None], np.inf, setup.frame.separations_hz).min(2)
    return sets * _length_s(setup, np.array([math.pi]), nearest_hz, setup.shapes.flip)


def _nearest_unlike_hz(setup: DesignSetup, request: PulseRequest) -> Reals:
    """From each rotated spin to a line that must fare otherwise. Two flips can be alike."""
    alike = [k for k, angle in request.angles if angle == math.pi or request.in_step]
    alike = [] if setup.conditions.plain else alike
    separations_hz = setup.frame.separations_hz.copy()
    separations_hz[np.ix_(alike, alike)] = np.inf
    return separations_hz[request.spins].min(1)


def _length_s(
    setup: DesignSetup, angles: Reals, nearest_hz: Reals, shape: FixedEnvelope | None
) -> Reals:
    sizes = np.maximum(angles / math.pi, _SMALLEST_SIZE)
    if setup.conditions.inhomogeneity.rf_spread:
        selective, nutation = _COMPOSITE_SELECTIVE_CYCLES, _COMPOSITE_NUTATION_CYCLES
    else:
        selective = _SELECTIVE_CYCLES + _SELECTIVE_CYCLES_PER_FLIP * sizes
        nutation = _NUTATION_CYCLES * sizes * np.minimum(sizes, 1)
    free_s = np.maximum(selective / nearest_hz, nutation / setup.max_rf_hz)
    if shape is None:
        return free_s
    shaped_s = np.array([shape.time_bandwidth(angle) for angle in angles]) / nearest_hz
    return np.where(np.isfinite(nearest_hz), shaped_s, free_s)


def shaped_grid(setup: DesignSetup, spins: list[int], length_s: float, samples: int = 0) -> Grid:
    """At least that long, with the longest dwell that gives those samples and resolves lines."""
    frame = setup.frame
    span_hz = max(frame.span_hz(frame.isotopes[k]) for k in spins)
    longest_dwell_s = 1 / max(2 * span_hz, max(samples, _USUAL_SAMPLES) / length_s)
    dwell_s = setup.tick_s * max(1, int(longest_dwell_s / setup.tick_s))
    samples = max(_FEWEST_SAMPLES, ceil_ticks(length_s, dwell_s))
    require_pulse_size(samples * (frame.num_spins + len(frame.pairs)))
    return Grid(samples, dwell_s)


def hard_grid(setup: DesignSetup, rotations: Rotations) -> Grid:
    """For a rectangle at about full power."""
    largest = max(angle for angle, _ in rotations.values())
    samples = max(1, ceil_ticks(largest / (2 * np.pi * setup.max_rf_hz), setup.tick_s))
    require_pulse_size(samples)
    return Grid(samples, setup.tick_s)
