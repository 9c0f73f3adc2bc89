"""SpinQ desktop computers: the JSON pulse file, and the parameters of a run.

The names and limits are those of the vendor's client, spinqlablink 1.0.2.
"""

import json
import math
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ...basics import files
from ...experiment import Run
from ...experiment.runs import named
from ...schedule import Schedule
from ...schedule.spectrometer import SPINQ_CHANNELS
from ..channel import Channel
from ..console import Console, channel_of
from ..formatting import degrees, runs_json
from ..packing import clock_ticks, peak_fields_hz, require_dwell, samples
from ..run_queue import RunQueue
from ..vendor import GateShape, Vendor

LONGEST_RECYCLE_S = 30.0
_LONGEST_SEGMENT_S = 20.0
_RATES_HZ = (10_000, 20_000, 50_000, 100_000)
_POINTS = (1024, 2048, 4096, 8192)  # the device counts in powers of two; the client stops at 16,000
_GEMINI_31P_P90_S = 20e-6
_OPENING = r'\{\n "pulse": \{\n  "channel1_pulse"'


def render(schedule: Schedule, console: Console) -> dict[str, str]:
    lists = segments_by_path(schedule, console)
    arrays = {f"channel{path + 1}_pulse": own for path, own in enumerate(lists)}
    return {"spinq.json": json.dumps({"pulse": arrays}, indent=1) + "\n"}


def render_gate(name: str, gate: Schedule, console: Console) -> list[GateShape]:
    """One file holds both channels, and its amplitudes are on the hard pulse's scale."""
    (text,) = render(gate, console).values()
    return [
        GateShape(isotope, f"{name}.spinq.json", text, console.full_power_hz(isotope))
        for isotope in console.channel_order(gate.molecule)
    ]


def render_runs(queue: RunQueue) -> dict[str, str]:
    texts, entries = {}, []
    for number, run in zip(queue.numbers, queue.runs, strict=True):
        with files.naming(named(run)):
            (texts[f"spinq_{number}.json"],) = render(run.schedule, queue.console).values()
        own = task_parameters(run, queue.recycle_s, queue.console)
        entries.append({"file": f"spinq_{number}.json", "parameters": own})
    return {"runs.json": runs_json(queue, entries), **texts}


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
        channel = channel_of(console, isotope)
        rows = zip(segments, channel.percent(wave), degrees(channel.signed(wave)), strict=True)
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


def _at_own_rate(run: Run) -> Run:
    """The run at the next higher sampling rate of the device, for as long as its points allow."""
    wanted_hz = round(1 / run.dwell_s)
    if wanted_hz > _RATES_HZ[-1]:
        raise ValueError(f"SpinQ samples at up to {_RATES_HZ[-1]} Hz, not {wanted_hz}")
    rate_hz = min(rate for rate in _RATES_HZ if rate >= wanted_hz)
    wanted = round(run.points * run.dwell_s * rate_hz)
    points = min((count for count in _POINTS if count >= wanted), default=_POINTS[-1])
    return replace(run, dwell_s=1 / rate_hz, points=points)


def task_parameters(run: Run, recycle_s: float, console: Console) -> dict[str, Any]:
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


def _usual_channel(isotope: str) -> Channel:
    return Channel(isotope, _GEMINI_31P_P90_S if isotope == "31P" else Channel.p90_s)


def _usual_order(isotopes: list[str]) -> list[str]:
    if len(isotopes) > 1 and set(isotopes) != set(SPINQ_CHANNELS):
        raise ValueError(
            f"SpinQ's two channels are 1H and 31P, not {isotopes}. If yours differ, use "
            "channels=... to name them in order."
        )
    return list(SPINQ_CHANNELS) if len(isotopes) > 1 else isotopes


SPINQ = Vendor(
    name="SpinQ",
    limits={"clock_s": 1e-6, "gap_s": 0.0, "max_points": 10_000},
    usual_channel=_usual_channel,
    usual_order=_usual_order,
    longest_recycle_s=LONGEST_RECYCLE_S,
    at_own_rate=_at_own_rate,
    p90_caution="SpinQ's 90-degree time is assumed to be {}, as on the first Gemini. A Gemini Lab "
    "takes about 40 us, and every angle would be wrong on it. Give your device's time with p90_s.",
    render=render,
    destinations=("spinq.json to the computer that drives the device, for parse_spinq_file",),
    render_runs=render_runs,
    run_destinations=(
        "spinq_*.json to the computer that drives the device; runs.json has their parameters",
    ),
    render_gate=render_gate,
    openings={"spinq.json": _OPENING},
    run_openings={r"spinq_\d+\.json": _OPENING},
)
