"""How long a pulse must be, and on which samples it is designed.

The numbers are rules of thumb for where the designer starts. It lengthens a pulse from there while
that pays, so too small a number costs compile time, and too large a one lengthens the schedule.
"""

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

# Length times the distance to the nearest other shift, and length times the peak field.
_SELECTIVE_CYCLES, _SELECTIVE_CYCLES_PER_FLIP = 0.9, 1.7
_NUTATION_CYCLES = 3  # for a flip; below one it falls as the square of the angle
_COMPOSITE_SELECTIVE_CYCLES, _COMPOSITE_NUTATION_CYCLES = 3.6, 8.0
_SMALLEST_SIZE = 0.5  # in flips; a rotation below 90 degrees needs as much selectivity as that one
# If the pulse must refocus its couplings on no side of its rotation, on one, or on both.
_REFOCUSING_FACTORS = (1.0, 1.3, 1.6)
# A rotation of several spins must stay clean about any axes, which takes this much more length. The
# larger factor is for a pulse that lasts few periods of its couplings. A composite one needs none.
_JOINT_FACTOR, _SHORT_JOINT_FACTOR, _SHORT_BELOW_CYCLES = 1.25, 1.8, 0.04

# More samples give the optimiser more freedom, and make every step slower.
_USUAL_SAMPLES = 40
_FEWEST_SAMPLES = 20  # where the console's dwell is long, the pulse grows to have this many


class ShiftsTooCloseError(ValueError):
    """A selective pulse would be too long to design. Another compiler may still succeed."""


class SampleGrid(NamedTuple):
    samples: int
    dwell_s: float

    @property
    def length_s(self) -> float:
        return self.samples * self.dwell_s


def is_selective(setup: DesignSetup, request: PulseRequest) -> bool:
    """Whether the pulse must tell any two spins of one isotope apart."""
    return bool(np.isfinite(_nearest_unlike_hz(setup, request)).any())


def shortest_s(setup: DesignSetup, request: PulseRequest) -> float:
    """The length below which a clean pulse needs a great deal of power."""
    angles = np.array([angle for _, angle in request.angles])
    shape = setup.fixed_shape({k: (angle, 0.0) for k, angle in request.angles})
    lengths_s = _length_s(setup, angles, _nearest_unlike_hz(setup, request), shape)
    is_joint = len(set(setup.frame.group_of[request.spins])) > 1 and is_selective(setup, request)
    if is_joint and not setup.inhomogeneity.rf_spread:
        cycles = lengths_s.max() * abs(setup.frame.j_matrix_hz[request.spins]).max()
        factor = _SHORT_JOINT_FACTOR if cycles < _SHORT_BELOW_CYCLES else _JOINT_FACTOR
        lengths_s = lengths_s * np.where(angles == math.pi, 1, factor)
    return float(lengths_s.max()) * _REFOCUSING_FACTORS[sum(request.refocused)]


def flip_lengths_s(setup: DesignSetup, sets: Mask) -> Reals:
    """`shortest_s` of many flips at once: from (set, spin) to (set,)."""
    nearest_hz = np.where(sets[:, None], np.inf, setup.frame.separations_hz).min(2)
    return (sets * _length_s(setup, np.array([math.pi]), nearest_hz, setup.shapes.flip)).max(1)


def _nearest_unlike_hz(setup: DesignSetup, request: PulseRequest) -> Reals:
    """From each rotated spin to a spin that must be treated otherwise. Two flips can be alike."""
    alike = [k for k, angle in request.angles if angle == math.pi or request.in_phase]
    alike = [] if setup.plain or request.locked else alike
    separations_hz = setup.frame.separations_hz.copy()
    separations_hz[np.ix_(alike, alike)] = np.inf
    return separations_hz[request.spins].min(1)


def _length_s(
    setup: DesignSetup, angles: Reals, nearest_hz: Reals, shape: FixedEnvelope | None
) -> Reals:
    sizes = np.maximum(angles / math.pi, _SMALLEST_SIZE)
    if setup.inhomogeneity.rf_spread:
        selective, nutation = _COMPOSITE_SELECTIVE_CYCLES, _COMPOSITE_NUTATION_CYCLES
    else:
        selective = _SELECTIVE_CYCLES + _SELECTIVE_CYCLES_PER_FLIP * sizes
        nutation = _NUTATION_CYCLES * sizes * np.minimum(sizes, 1)
    free_s = np.maximum(selective / nearest_hz, nutation / setup.spectrometer.max_rf_hz)
    if shape is None:
        return free_s
    shaped_s = np.array([shape.time_bandwidth(angle) for angle in angles]) / nearest_hz
    return np.where(np.isfinite(nearest_hz), shaped_s, free_s)


def shaped_grid(
    setup: DesignSetup, spins: list[int], length_s: float, samples: int = 0
) -> SampleGrid:
    """At least that long, with the longest dwell that gives those samples and the bandwidth."""
    frame = setup.frame
    span_hz = max(frame.span_hz(frame.isotopes[k]) for k in spins)
    longest_dwell_s = 1 / max(2 * span_hz, max(samples, _USUAL_SAMPLES) / length_s)
    dwell_s = setup.tick_s * max(1, int(longest_dwell_s / setup.tick_s))
    samples = max(_FEWEST_SAMPLES, ceil_ticks(length_s, dwell_s))
    try:
        require_pulse_size(samples * (frame.num_spins + len(frame.pairs)))
    except ValueError as error:
        raise ShiftsTooCloseError(*error.args) from None
    return SampleGrid(samples, dwell_s)


def hard_grid(setup: DesignSetup, rotations: Rotations) -> SampleGrid:
    """For a rectangle at about full power."""
    largest = max(angle for angle, _ in rotations.values())
    samples = max(1, ceil_ticks(largest / (2 * np.pi * setup.spectrometer.max_rf_hz), setup.tick_s))
    require_pulse_size(samples)
    return SampleGrid(samples, setup.tick_s)
