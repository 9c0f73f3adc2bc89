"""How long a pulse must be, and on which samples it is designed.

The numbers are rules of thumb for where the designer starts. It lengthens a pulse from there while
that pays, so too small a number costs compile time, and too large a one lengthens the schedule.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Indices
from ...physics.spectrometer import ceil_ticks
from ...physics.su2 import Rotations
from ...schedule.events import require_pulse_size
from .design_setup import DesignSetup

# Length times the distance to the nearest line, and length times the peak field.
_SELECTIVE_CYCLES, _SELECTIVE_CYCLES_PER_FLIP = 0.9, 1.7
_NUTATION_CYCLES = 3  # for a flip; it falls as the square of the angle
_COMPOSITE_SELECTIVE_CYCLES, _COMPOSITE_NUTATION_CYCLES = 7.0, 8.0
_SMALLEST_SIZE = 0.5  # in flips; a rotation below 90 degrees needs as much selectivity as that one
# The share of its flip's length that a spin needs among others, whatever its angle.
_ANGLE_FREE_SHARE = 0.5

# A channel is slow if its flips last this many periods of a coupling to another isotope.
_SLOW_CYCLES = 0.6

# More samples give the optimiser more freedom, and make every step slower.
_USUAL_SAMPLES = 40
_FIXED_SHAPE_SAMPLES = 120  # a lab's envelope must stay recognisable
_FEWEST_SAMPLES = 20  # where the console's dwell is long, the pulse grows to have this many


class Grid(NamedTuple):
    samples: int
    dwell_s: float

    @property
    def length_s(self) -> float:
        return self.samples * self.dwell_s


def shortest_s(setup: DesignSetup, spin: int, angle: float) -> float:
    """Below this length a clean pulse on one spin needs a great deal of power."""
    nearest_hz = setup.frame.separations_hz[spin].min()
    if shape := setup.fixed_shape({spin: (angle, 0.0)}):
        return shape.time_bandwidth(angle) / nearest_hz
    if setup.conditions.rf_spread:
        selective, nutation = _COMPOSITE_SELECTIVE_CYCLES, _COMPOSITE_NUTATION_CYCLES
    else:
        selective = _SELECTIVE_CYCLES + _SELECTIVE_CYCLES_PER_FLIP * _size(angle)
        nutation = _NUTATION_CYCLES * _size(angle) ** 2
    return max(selective / nearest_hz, nutation / setup.max_rf_hz)


def shortest_among_others_s(flip_s: float, angle: float) -> float:
    """The length that a spin needs in a pulse on several, if its own flip took `flip_s`."""
    return flip_s * (_ANGLE_FREE_SHARE + (1 - _ANGLE_FREE_SHARE) * _size(angle))


def shaped_grid(setup: DesignSetup, rotations: Rotations, length_s: float) -> Grid:
    """At least that long, with the longest dwell that resolves the shape and the lines."""
    frame = setup.frame
    span_hz = max(frame.span_hz(frame.isotopes[k]) for k in rotations)
    wanted = _FIXED_SHAPE_SAMPLES if setup.fixed_shape(rotations) else _USUAL_SAMPLES
    longest_dwell_s = 1 / max(2 * span_hz, wanted / length_s)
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


def slow_channels(setup: DesignSetup) -> Indices:
    """For each spin, a number above 0 for its channel if that is slow, and otherwise 0.

    A slow channel is best pulsed alone: its pulses are far cleaner while other isotopes keep still.
    """
    frame, labels = setup.frame, np.zeros(setup.frame.num_spins, int)
    for label, spins in enumerate(frame.channels.values(), 1):
        foreign = np.isin(frame.pairs, spins).any(1) & ~frame.homonuclear
        length_s = max(shortest_s(setup, k, math.pi) for k in spins)
        if length_s * abs(frame.j_hz[foreign]).max(initial=0) > _SLOW_CYCLES:
            labels[list(spins)] = label
    return labels


def _size(angle: float) -> float:
    return max(angle / math.pi, _SMALLEST_SIZE)
