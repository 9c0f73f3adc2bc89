"""SpinQ desktop computers: the JSON pulse file, and the parameters of a run.

The names and limits are those of the vendor's client, spinqlablink 1.0.2.
"""

import json
import math
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ..experiment import Run
from ..schedule import Schedule
from ..schedule.spectrometer import SPINQ_CHANNELS
from .console import Console
from .formatting import degrees
from .packing import clock_ticks, peak_fields_hz, require_dwell, samples

DESTINATIONS = ("spinq.json to the computer that drives the device, for parse_spinq_file",)
LONGEST_RECYCLE_S = 30.0
_LONGEST_SEGMENT_S = 20.0
_RATES_HZ = (10_000, 20_000, 50_000, 100_000)
_POINTS = (1024, 2048, 4096, 8192)  # the device counts in powers of two; the client stops at 16,000


def render(schedule: Schedule, console: Console) -> dict[str, str]:
    lists = segments_by_path(schedule, console)
    arrays = {f"channel{path + 1}_pulse": own for path, own in enumerate(lists)}
    return {"spinq.json": json.dumps({"pulse": arrays}, indent=1) + "\n"}


def segments_by_path(schedule: Schedule, console: Console) -> list[list[dict[str, float]]]:
    """For each of the two channels, the fields of the client's `Pulse` for each segment."""
    isotopes = list(peak_fields_hz(schedule, console))
    if len(isotopes) > 2:
        raise ValueError(f"a SpinQ pulse file has at most 2 channels, not {len(isotopes)}")
    if console.gap_s:
        raise ValueError("SpinQ segments follow each other directly; leave gap_s at 0")
    longest = int(_LONGEST_SEGMENT_S / console.clock_s)
    # Each sample's field on every channel, with its length in clock ticks.
    steps = (
        (fields, ticks)
        for event, ticks in zip(schedule.events, clock_ticks(schedule, console), strict=True)
        for fields in zip(*(samples(event, isotope) for isotope in isotopes), strict=True)
        if ticks
    )
    segments: list[tuple[tuple[complex, ...], int]] = []
    for fields, equal in groupby(steps, key=lambda step: step[0]):
        ticks = sum(ticks for _, ticks in equal)
        require_dwell(ticks * console.clock_s, console)
        count = math.ceil(ticks / longest)
        if len(segments) + count > console.max_points:
            raise ValueError(
                f"this needs more segments than max_points={console.max_points}. Raise "
                "that if the device allows, or shorten the circuit."
            )
        segments += [(fields, (ticks + k) // count) for k in range(count)]
    # The loader needs both lists. One stays empty for a device that has a single channel.
    lists: list[list[dict[str, float]]] = [[], []]
    for index, isotope in enumerate(isotopes):
        wave = np.array([fields[index] for fields, _ in segments], complex)
        most = console.p90_percent(isotope)
        percent = np.minimum(most, (most * abs(wave) / console.full_power_hz(isotope)).round(6))
        rows = zip(segments, percent, degrees(wave, console.phase_sign(isotope)), strict=True)
        lists[_path(isotope, isotopes)] = [
            {
                "width": round(1e6 * ticks * console.clock_s, 6),
                "amplitude": a,
                "phase": p,
                "detuning": 0.0,
            }
            for (_, ticks), a, p in rows
        ]
    return lists


def as_sampled(run: Run) -> Run:
    """The run at the next higher sampling rate of the device, for as long as its points allow."""
    wanted_hz = round(1 / run.dwell_s)
    if wanted_hz > _RATES_HZ[-1]:
        raise ValueError(f"SpinQ samples at up to {_RATES_HZ[-1]} Hz, not {wanted_hz}")
    rate_hz = min(rate for rate in _RATES_HZ if rate >= wanted_hz)
    wanted = round(run.points * run.dwell_s * rate_hz)
    points = min((count for count in _POINTS if count >= wanted), default=_POINTS[-1])
    return replace(run, dwell_s=1 / rate_hz, points=points)


def parameters(run: Run, recycle_s: float, console: Console) -> dict[str, Any]:
    """The attributes to set on the client's parameter object, which refuses any other name."""
    return {
        "type_setting": 0,  # the raw FID
        "state_initialization": False,  # or the device would make its own pseudo-pure state first
        "relaxation_delay": recycle_s,  # in seconds, although the client's description says us
        "samplePath": _path(run.observe, console.channel_order(run.schedule.molecule)),
        "sampleFre": round(1 / run.dwell_s),
        "sampleCount": run.points,
    }


def _path(isotope: str, isotopes: list[str]) -> int:
    """The channel, counted from 0. 31P stays on its usual channel when it is the only isotope."""
    return 1 if isotopes == [SPINQ_CHANNELS[1]] else isotopes.index(isotope)
