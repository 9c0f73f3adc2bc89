"""Cut a schedule into shapes and delays that a console can play exactly, or refuse."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..schedule import Delay, Pulse, Schedule
from ..schedule.events import Event
from .console import Console

RECOMPILE = "Compile with NMRBackend(molecule, **console.backend_options(molecule))."


def clock_ticks(schedule: Schedule, console: Console) -> list[int]:
    """Each pulse's dwell and each delay's length in ticks of the console's clock."""
    ticks = []
    for index, event in enumerate(schedule.events):
        step_s = event.dwell_s if isinstance(event, Pulse) else event.duration_s
        ticks.append(round(step_s / console.clock_s))
        if not math.isclose(ticks[-1] * console.clock_s, step_s, rel_tol=1e-12, abs_tol=1e-13):
            raise ValueError(
                f"events[{index}] has a step of {step_s:.9g} s, off the console's grid of "
                f"clock_s = {console.clock_s:g} s, and rounding it would spoil phases. {RECOMPILE}"
            )
    return ticks


def require_dwell(dwell_s: float, console: Console) -> None:
    if dwell_s < console.min_dwell_s * (1 - 1e-9):
        raise ValueError(
            f"a step of {dwell_s:.3g} s is below min_dwell_s = {console.min_dwell_s:g} s. "
            f"{RECOMPILE}"
        )


def peak_fields_hz(schedule: Schedule, console: Console) -> dict[str, float]:
    """The strongest field of each channel, in the console's order."""
    peaks = {}
    for isotope in console.channel_order(schedule.molecule):
        waves = [pulse.channels[isotope] for pulse in schedule.pulses if isotope in pulse.channels]
        peaks[isotope] = max((float(abs(wave).max()) for wave in waves), default=0.0)
        if peaks[isotope] > console.full_power_hz(isotope) * (1 + 1e-9):
            raise ValueError(
                f"{isotope} needs {peaks[isotope]:.0f} Hz, but a 90-degree pulse of "
                f"{1e6 * console.p90_s(isotope):g} us gives "
                f"{console.full_power_hz(isotope):.0f} Hz. {RECOMPILE}"
            )
    return peaks


def pack(schedule: Schedule, console: Console, shapes_per_block: int) -> list[Event]:
    """The same fields as pulses of one dwell each, at least the console's gap apart.

    Delays that are too short, or for which the slots do not suffice, become silent samples.
    """
    ticks = clock_ticks(schedule, console)
    events = schedule.events
    ends = np.cumsum(
        [0, *(t * getattr(e, "num_samples", 1) for t, e in zip(ticks, events, strict=True))]
    )
    dwell = math.gcd(*(t for t, e in zip(ticks, events, strict=True) if isinstance(e, Pulse))) or 1
    long = [
        i
        for i, e in enumerate(events)
        if isinstance(e, Delay) and e.duration_s >= console.gap_s - 1e-13
    ]
    cuts = {i for i in long if ticks[i] % dwell or i in (0, len(events) - 1)}

    def spans() -> list[range]:
        edges = pairwise([-1, *sorted(cuts), len(events)])
        return [range(before + 1, after) for before, after in edges if after > before + 1]

    # Halve the longest block that can be cut, for as long as there are slots.
    while (len(spans()) + 1) * shapes_per_block <= console.max_shapes and len(cuts) < len(long):
        open_spans = [span for span in spans() if any(i in span for i in long)]
        span = max(open_spans, key=lambda span: ends[span.stop] - ends[span.start])
        options = {
            i: max(ends[i] - ends[span.start], ends[span.stop] - ends[i + 1])
            for i in long
            if i in span
        }
        cuts.add(min(options, key=options.__getitem__))
    if (needed := len(spans()) * shapes_per_block) > console.max_shapes:
        raise ValueError(f"this needs {needed} shapes, but max_shapes = {console.max_shapes}")
    blocks = {
        span.start: _merged([(events[i], ticks[i]) for i in span], console) for span in spans()
    }
    blocks |= {i: events[i] for i in cuts}
    return [block for _, block in sorted(blocks.items()) if block.duration_s]


def _merged(members: list[tuple[Event, int]], console: Console) -> Event:
    isotopes = {name for event, _ in members for name in getattr(event, "channels", ())}
    if not isotopes:
        return Delay(sum(event.duration_s for event, _ in members))
    dwell = math.gcd(*(ticks for _, ticks in members))
    require_dwell(dwell * console.clock_s, console)
    points = sum(ticks // dwell * getattr(event, "num_samples", 1) for event, ticks in members)
    if points > console.max_points:
        raise ValueError(
            f"a shape needs {points:,} points, but max_points = {console.max_points:,}. Raise "
            f"max_points or max_shapes if the console allows, or shorten the circuit. {RECOMPILE}"
        )

    def pieces(isotope: str) -> Iterator[np.ndarray]:
        for event, ticks in members:
            silence = np.zeros(getattr(event, "num_samples", 1))
            yield np.repeat(getattr(event, "channels", {}).get(isotope, silence), ticks // dwell)

    channels = {isotope: np.concatenate(list(pieces(isotope))) for isotope in sorted(isotopes)}
    return Pulse(dwell * console.clock_s, channels)
