"""A whole schedule as one array of samples, and back again within the console's limits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...basics.arrays import Mask, Reals, Waveform
from ...numerics.frame import RotatingFrame
from ...schedule import Pulse, Schedule
from ...schedule.events import Event
from ...schedule.spectrometer import Spectrometer, ceil_ticks, floor_ticks, ticks_to_s
from ..basis import BREAK_S, HEADROOM, LONGEST_SHAPE_S, pulses_and_breaks

# The polish takes one step for each sample, so a long dwell is quick. These bound it.
_SPAN_CYCLES = 0.5  # of the widest difference of shifts, whose flip-flop must not be aliased
_COUPLING_CYCLES = 0.002  # beyond this, the seed's decoupling pulses become too slow
_LONGEST_DWELL_S = 40e-6  # leaves room for a field of 10 kHz
_NUTATION_CYCLES = 0.4  # at the peak field; a step could not follow the couplings through more
_DECIMALS = 3  # of a sample in Hz: far finer than any amplifier, and it keeps the files small


def seed_spectrometer(frame: RotatingFrame, spectrometer: Spectrometer) -> Spectrometer:
    """One whose schedules lie on the samples of the polish, so that none needs resampling."""
    tick_s = spectrometer.tick_s(frame)
    wanted_s = 1 / max(
        max(map(frame.span_hz, frame.channels)) / _SPAN_CYCLES,
        abs(frame.j_hz).max(initial=0) / _COUPLING_CYCLES,
        1 / _LONGEST_DWELL_S,
    )
    dwell_s = ticks_to_s(max(1, floor_ticks(wanted_s, tick_s)), tick_s)
    max_rf_hz = min(spectrometer.max_rf_hz, _NUTATION_CYCLES / dwell_s)
    return replace(spectrometer, min_dwell_s=dwell_s, max_rf_hz=max_rf_hz, gap_s=0.0)


@dataclass(frozen=True)
class SampledSchedule:
    """The unknowns of the polish.

    Attributes:
        fields_hz: (channel, sample), in the order of the frame's channels.
        final_z_rad: (spin,), as in a `Schedule`.
        rf_on: (sample,), false where the console needs silence.
    """

    frame: RotatingFrame
    dwell_s: float
    fields_hz: Waveform
    final_z_rad: Reals
    rf_on: Mask

    @classmethod
    def of(cls, seed: Schedule, frame: RotatingFrame, dwell_s: float) -> SampledSchedule:
        """Every time in the seed must be a multiple of the dwell."""
        counts = [round(event.duration_s / dwell_s) for event in seed.events]
        fields_hz = np.zeros((len(frame.channels), sum(counts)), np.complex64)
        for event, count, end in zip(
            seed.events, counts, np.cumsum(counts, dtype=int), strict=True
        ):
            for row, isotope in zip(fields_hz, frame.channels, strict=True):
                if isinstance(event, Pulse) and isotope in event.channels:
                    row[end - count : end] = event.channels[isotope].repeat(
                        count // event.num_samples
                    )
        return cls(
            frame, dwell_s, fields_hz, np.array(seed.final_z_rad), np.ones(sum(counts), bool)
        )

    @property
    def count(self) -> int:
        return len(self.rf_on)

    @property
    def length_s(self) -> float:
        return self.count * self.dwell_s

    def resized(self, count: int) -> SampledSchedule:
        """Cut short, or followed by a zero field. The final z angles allow for the precession."""
        added = count - self.count
        fields_hz = np.pad(self.fields_hz, ((0, 0), (0, max(0, added))))[:, :count]
        final_z_rad = self.final_z_rad - 2 * np.pi * self.frame.offsets_hz * added * self.dwell_s
        return SampledSchedule(
            self.frame, self.dwell_s, fields_hz, final_z_rad, np.ones(count, bool)
        )

    def with_silences(self, spectrometer: Spectrometer, margin_s: float) -> SampledSchedule:
        """With a margin added at the end, and cut into shapes where the field is weakest."""
        padded = self.resized(self.count + ceil_ticks(margin_s, self.dwell_s))
        rf_on = np.arange(padded.count) < self.count
        most = max(1, min(spectrometer.max_points, floor_ticks(LONGEST_SHAPE_S, self.dwell_s)))
        silent = ceil_ticks(max(BREAK_S, spectrometer.gap_s), self.dwell_s)
        so_far = np.pad(abs(self.fields_hz).sum(0, float), (1, silent)).cumsum()
        areas = so_far[silent:] - so_far[:-silent]  # that a break from each sample on would remove
        start = 0
        while self.count - start > most:
            places = np.arange(start + most, start + most // 2, -1)
            cut = places[areas[places].argmin()]
            start = cut + silent
            rf_on[cut:start] = False
        return replace(padded, rf_on=rf_on)

    def playable(self, peaks_hz: Mapping[str, float]) -> SampledSchedule:
        """Silent where it must be, and clipped at each channel's peak field."""
        most_hz = np.array([[HEADROOM * peaks_hz[i]] for i in self.frame.channels], np.float32)
        excess = np.maximum(1, abs(self.fields_hz) / most_hz)
        return replace(self, fields_hz=self.fields_hz * (self.rf_on / excess))

    def events(self) -> tuple[Event, ...]:
        fields_hz = self.fields_hz.astype(complex).round(_DECIMALS)
        waves = dict(zip(self.frame.channels, fields_hz, strict=True))
        return pulses_and_breaks(waves, self.rf_on, self.dwell_s)
