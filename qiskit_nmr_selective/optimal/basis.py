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
    def interval_s(self) -> float:
        return self.dwell_s * self.samples

    @property
    def length_s(self) -> float:
        return self.interval_s * self.intervals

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
    """Coefficients are (spin, knot). Equivalent spins get the mean of theirs."""

    def __init__(self, frame: RotatingFrame, spectrometer: Spectrometer, grid: KnotGrid) -> None:
        self.frame, self.grid = frame, grid
        self.num_knots = grid.intervals - OVERHANG
        self._rf_on = _rf_on(grid, spectrometer)
        self._usable = np.convolve(~self._rf_on, np.ones(OVERHANG + 1), "valid") == 0
        self._same_channel = frame.same_isotope.astype(float)
        self._hz_per_rad = 1 / (2 * np.pi * grid.interval_s)
        # Takes the sizes of the coefficients to each channel's share of the peak field.
        self._loading = self._same_channel * self._hz_per_rad / (HEADROOM * spectrometer.max_rf_hz)
        self._sampled_hz = self._splines_at_hz(grid.samples)

    def splines_hz(self, steps: int) -> Waveform:
        """(spin, interval, spline, step), the field for a coefficient of 1.

        An interval holds the splines of the two knots before it, and of its own. Its steps are
        either fewer than its samples, or a multiple of them.
        """
        if steps < self.grid.samples:
            return self._splines_at_hz(steps)
        return self._sampled_hz.repeat(steps // self.grid.samples, -1)

    def drives_hz(self, coefficients: Amplitudes) -> Waveform:
        """The field on each spin, (spin, sample)."""
        padded = np.zeros((len(coefficients), self.grid.intervals + OVERHANG), complex)
        padded[:, OVERHANG:-OVERHANG] = self.limited(coefficients)
        by_spin = sum(
            padded[:, k : k + self.grid.intervals, None] * self._sampled_hz[:, :, k]
            for k in range(OVERHANG + 1)
        )
        return self._same_channel @ np.reshape(by_spin, (len(coefficients), -1))

    def events(self, coefficients: Amplitudes) -> tuple[Event, ...]:
        drives_hz = self.drives_hz(coefficients)
        waves = {isotope: drives_hz[spins[0]] for isotope, spins in self.frame.channels.items()}
        return pulses_and_breaks(waves, self._rf_on.repeat(self.grid.samples), self.grid.dwell_s)

    def limited(self, coefficients: Amplitudes) -> Amplitudes:
        return coefficients * self._gains(self._loading @ abs(coefficients))

    def limiter_slopes(self, coefficients: Amplitudes) -> Reals:
        """The derivatives of `limited`: (knot, part before, part after), with each spin's x, y."""
        loads = self._loading @ abs(coefficients)
        gains = self._gains(loads)
        gain_slopes = -(gains ** (_LIMITER_POWER + 1)) * loads ** (_LIMITER_POWER - 1)
        pulls = (gain_slopes * np.exp(1j * np.angle(coefficients))).T.copy().view(float)
        slopes = pulls[:, :, None] * coefficients.T.copy().view(float)[:, None]
        slopes *= self._loading.repeat(2, 0).repeat(2, 1)
        return slopes + gains.T.repeat(2, 1)[:, None] * np.eye(2 * len(gains))

    def _gains(self, loads: Reals) -> Reals:
        return self._usable * (1 + loads**_LIMITER_POWER) ** (-1 / _LIMITER_POWER)

    def _splines_at_hz(self, steps: int) -> Waveform:
        """At the middles of so many equal steps in each interval."""
        frame, grid, share = self.frame, self.grid, (np.arange(steps) + 1 / 2) / steps
        splines = np.array([(1 - share) ** 2 / 2, 1 / 2 + share * (1 - share), share**2 / 2])
        times_s = (np.arange(grid.intervals)[:, None] + share) * grid.interval_s
        carriers = np.exp(2j * np.pi * frame.offsets_hz[:, None, None] * times_s)
        carriers /= frame.equivalent_groups.sum(1)[frame.group_of, None, None]
        return self._hz_per_rad * carriers[:, :, None] * splines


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
    interval_s = grid.interval_s
    for_pulseq = max(int(LONGEST_SHAPE_S / interval_s), _SHORTEST_IN_INTERVALS)
    shapes = math.ceil(grid.intervals / min(spectrometer.max_points // grid.samples, for_pulseq))
    silent = ceil_ticks(max(BREAK_S, spectrometer.gap_s), interval_s)
    rf_on = np.ones(grid.intervals, bool)
    for cut in np.arange(1, shapes) * grid.intervals // shapes:
        rf_on[cut : cut + silent] = False
    return rf_on
