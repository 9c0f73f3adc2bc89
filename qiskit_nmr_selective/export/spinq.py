"""SpinQ desktop computers: the JSON pulse file."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ..basics.messages import option
from ..physics.spectrometer import SPINQ_CHANNELS
from ..schedule import Pulse, Schedule
from .blocks import Rendering, clock_ticks, peak_fields_hz, require_dwell
from .console import Console
from .wording import degrees

DESTINATIONS = ("spinq.json to the computer that drives the device, for parse_spinq_file",)
_LONGEST_SEGMENT_S = 20.0


def render(schedule: Schedule, console: Console) -> Rendering:
    isotopes = list(peak_fields_hz(schedule, console))
    if len(isotopes) > 2:
        raise ValueError(f"a SpinQ pulse file has at most 2 channels, not {len(isotopes)}")
    if console.gap_s:
        raise ValueError(f"SpinQ segments follow each other directly; leave {option('gap_s')} at 0")
    longest = int(_LONGEST_SEGMENT_S / console.clock_s)
    segments: list[tuple[tuple[complex, ...], int]] = []
    for fields, run in groupby(_steps(schedule, console, isotopes), key=lambda step: step[0]):
        ticks = sum(ticks for _, ticks in run)
        require_dwell(ticks * console.clock_s, console)
        count = -(-ticks // longest)
        if len(segments) + count > console.max_points:
            raise ValueError(
                f"this needs more segments than {option('max_points', console.max_points)}. Raise "
                "that if the device allows, or shorten the circuit."
            )
        segments += [(fields, (ticks + part) // count) for part in range(count)]
    arrays = {}
    for channel, isotope in enumerate(both_channels(isotopes)):
        wave = np.zeros(len(segments), complex)
        if isotope in isotopes:
            wave[:] = [fields[isotopes.index(isotope)] for fields, _ in segments]
        percent = np.minimum(100, 100 * abs(wave) / console.full_power_hz(isotope)).round(6)
        rows = zip(segments, percent, degrees(wave, console.phase_sign(isotope)), strict=True)
        arrays[f"channel{channel + 1}_pulse"] = [
            {
                "width": round(1e6 * ticks * console.clock_s, 6),
                "amplitude": a,
                "phase": p,
                "detuning": 0.0,
            }
            for (_, ticks), a, p in rows
        ]
    return Rendering({"spinq.json": json.dumps({"pulse": arrays}, indent=1) + "\n"}, schedule)


def both_channels(isotopes: list[str]) -> list[str]:
    """The loader needs two channels, however few are driven. 31P alone is on the second."""
    if len(isotopes) == 2:
        return isotopes
    first, second = SPINQ_CHANNELS
    return [first, second] if isotopes == [second] else [*isotopes, second]


def _steps(
    schedule: Schedule, console: Console, isotopes: list[str]
) -> Iterator[tuple[tuple[complex, ...], int]]:
    """Each sample's field on every channel, with its length in clock ticks."""
    for event, ticks in zip(schedule.events, clock_ticks(schedule, console), strict=True):
        if isinstance(event, Pulse):
            waves = [event.channels.get(name, np.zeros(event.num_samples)) for name in isotopes]
            yield from ((fields, ticks) for fields in zip(*waves, strict=True))
        elif ticks:
            yield (0j,) * len(isotopes), ticks
