"""The waveforms that the optimiser may choose from. Each of them can be played.

Every spin has a smooth envelope on its own frequency: a sum of quadratic B-splines, one at each
knot. That keeps a waveform's power near the resonances, and starts and ends it at zero. A spline's
coefficient is the rotation in radians, as x + iy, that it would give its spin alone.

The splines are positive and add up to at most 1. So the field stays below the peak if, at each
knot, the magnitudes of a channel's coefficients add up to less. A smooth limiter sees to that. It
adds no harmonics, since it acts on the coefficients and not on the samples.
"""

import math
from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Amplitudes, Mask, Reals, Waveform
from ..numerics.couplings import coupling_cycles
from ..numerics.frame import RotatingFrame
from ..schedule.events import Delay, Event, Pulse
from ..schedule.spectrometer import Spectrometer, ceil_ticks, floor_ticks, ticks_to_s

OVERHANG = 2  # a spline covers its own interval and this many more

# Closer knots save time, and cost bandwidth, power and the optimiser's time.
_KNOTS_PER_COUPLING_CYCLE = 64
_FEWEST_INTERVALS, _USUAL_INTERVALS, _MOST_INTERVALS = 12, 80, 400
_NARROW_BAND_S = 120e-6  # knots this far apart keep the power within 4 kHz of a spin
_FEWEST_SAMPLES, _USUAL_SAMPLES = 3, 16  # in an interval
# A dwell's length times the span of the shifts: as a rule, and at most to fit a limit on points.
_USUAL_SPAN_CYCLES, _MOST_SPAN_CYCLES = 0.25, 0.4
_SHORTEST_IN_INTERVALS = 6  # of a shape, which then has a few splines
_LIMITER_POWER = 8  # a higher one is linear for longer, and has a sharper knee
HEADROOM = 0.999  # of the peak field, against rounding
# Pulseq puts a point on every microsecond, and needs this silence between two shapes.
LONGEST_SHAPE_S, BREAK_S = 65e-3, 140e-6


class KnotGrid(NamedTuple):
    dwell_s: float
    samples: int  # in one interval between knots
    intervals: int

    @property
    def length_s(self) -> float:
        return self.dwell_s * self.samples * self.intervals

    def fits(self, spectrometer: Spectrometer) -> bool:
        """Whether a shape of the console's size can hold a pulse."""
        return _SHORTEST_IN_INTERVALS * self.samples <= spectrometer.max_points


def shortest_length_s(frame: RotatingFrame, spectrometer: Spectrometer) -> float:
    hard_90_s = 1 / (4 * spectrometer.max_rf_hz)
    return max(hard_90_s, _SHORTEST_IN_INTERVALS * _FEWEST_SAMPLES * spectrometer.tick_s(frame))


def choose_grid(frame: RotatingFrame, spectrometer: Spectrometer, length_s: float) -> KnotGrid:
    """One that is within half an interval of that length."""
    tick_s, span_hz = spectrometer.tick_s(frame), max(map(frame.span_hz, frame.channels))
    needed = _KNOTS_PER_COUPLING_CYCLE * coupling_cycles(frame, length_s)
    harmless = min(_USUAL_INTERVALS, length_s / _NARROW_BAND_S)
    interval_s = length_s / np.clip(max(needed, harmless), _FEWEST_INTERVALS, _MOST_INTERVALS)
    usual_hz = max(_USUAL_SAMPLES / interval_s, span_hz / _USUAL_SPAN_CYCLES)
    slowest_hz = max(_FEWEST_SAMPLES / interval_s, span_hz / _MOST_SPAN_CYCLES)
    fitting = ceil_ticks((length_s + interval_s) / spectrometer.max_points, tick_s)
    ticks = max(
        1, floor_ticks(1 / usual_hz, tick_s), min(fitting, floor_ticks(1 / slowest_hz, tick_s))
    )
    dwell_s = ticks_to_s(ticks, tick_s)
    samples = max(_FEWEST_SAMPLES, round(interval_s / dwell_s))
    intervals = max(_SHORTEST_IN_INTERVALS, round(length_s / (samples * dwell_s)))
    return KnotGrid(dwell_s, samples, intervals)


class Basis:
    """Coefficients are (spin, knot). Equivalent spins get the mean of theirs.

    Attributes:
        splines_hz: (spin, interval, spline, sample), the field for a coefficient of 1. An
            interval holds the splines of the two knots before it, and of its own.
    """

    def __init__(self, frame: RotatingFrame, spectrometer: Spectrometer, grid: KnotGrid) -> None:
        self.frame, self.grid = frame, grid
        self.num_knots = grid.intervals - OVERHANG
        self._rf_on = _rf_on(grid, spectrometer)
        self._usable = np.convolve(~self._rf_on, np.ones(OVERHANG + 1), "valid") == 0
        self._same_channel = frame.same_isotope.astype(float)
        hz_per_rad = 1 / (2 * np.pi * grid.samples * grid.dwell_s)
        self._limit_rad = HEADROOM * spectrometer.max_rf_hz / hz_per_rad

        share = (np.arange(grid.samples) + 1 / 2) / grid.samples
        splines = np.array([(1 - share) ** 2 / 2, 1 / 2 + share * (1 - share), share**2 / 2])
        times_s = (np.arange(grid.intervals)[:, None] + share) * grid.samples * grid.dwell_s
        carriers = np.exp(2j * np.pi * frame.offsets_hz[:, None, None] * times_s)
        carriers /= frame.equivalent_groups.sum(1)[frame.group_of, None, None]
        self.splines_hz = hz_per_rad * carriers[:, :, None] * splines

    def drives_hz(self, coefficients: Amplitudes) -> Waveform:
        """The field on each spin, (spin, sample)."""
        padded = np.pad(coefficients * self._gains(coefficients), ((0, 0), (OVERHANG, OVERHANG)))
        by_spin = sum(
            padded[:, k : k + self.grid.intervals, None] * self.splines_hz[:, :, k]
            for k in range(OVERHANG + 1)
        )
        return self._same_channel @ np.reshape(by_spin, (len(coefficients), -1))

    def events(self, coefficients: Amplitudes) -> tuple[Event, ...]:
        drives_hz = self.drives_hz(coefficients)
        waves = {isotope: drives_hz[spins[0]] for isotope, spins in self.frame.channels.items()}
        return pulses_and_breaks(waves, self._rf_on.repeat(self.grid.samples), self.grid.dwell_s)

    def through_limiter(self, coefficients: Amplitudes, slopes: Reals) -> Reals:
        """Derivatives (spin, knot, x or y, residual) by the coefficients before the limiter."""
        gains, loads = self._gains(coefficients), self._loads(coefficients)
        gain_slopes = -(gains ** (_LIMITER_POWER + 1)) * loads ** (_LIMITER_POWER - 1)
        pulls = gain_slopes / self._limit_rad * np.exp(1j * np.angle(coefficients))

        def parts(values: Amplitudes) -> Reals:
            return np.stack([values.real, values.imag], -1)[..., None].astype(slopes.dtype)

        radial = (parts(coefficients) * slopes).sum(2, keepdims=True)
        by_channel = np.tensordot(self._same_channel.astype(slopes.dtype), radial, 1)
        return gains[..., None, None].astype(slopes.dtype) * slopes + parts(pulls) * by_channel

    def _loads(self, coefficients: Amplitudes) -> Reals:
        return self._same_channel @ abs(coefficients) / self._limit_rad

    def _gains(self, coefficients: Amplitudes) -> Reals:
        return self._usable * (1 + self._loads(coefficients) ** _LIMITER_POWER) ** (
            -1 / _LIMITER_POWER
        )


def pulses_and_breaks(
    waves: Mapping[str, Waveform], rf_on: Mask, dwell_s: float
) -> tuple[Event, ...]:
    """A pulse for each run of samples with `rf_on`, and a delay for each run without."""
    events: list[Event] = []
    start = 0
    for is_on, run in groupby(rf_on):
        count = len(list(run))
        shape = {isotope: wave[start : start + count] for isotope, wave in waves.items()}
        events.append(Pulse(dwell_s, shape) if is_on else Delay(count * dwell_s))
        start += count
    return tuple(events)


def _rf_on(grid: KnotGrid, spectrometer: Spectrometer) -> Mask:
    """(interval,), false in the breaks that cut a long waveform into shapes."""
    interval_s = grid.samples * grid.dwell_s
    for_pulseq = max(int(LONGEST_SHAPE_S / interval_s), _SHORTEST_IN_INTERVALS)
    shapes = math.ceil(grid.intervals / min(spectrometer.max_points // grid.samples, for_pulseq))
    silent = ceil_ticks(max(BREAK_S, spectrometer.gap_s), interval_s)
    rf_on = np.ones(grid.intervals, bool)
    for cut in np.arange(1, shapes) * grid.intervals // shapes:
        rf_on[cut : cut + silent] = False
    return rf_on
