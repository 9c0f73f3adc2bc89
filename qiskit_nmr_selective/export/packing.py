"""Cut a schedule into shapes, gradients and delays that a console can play exactly, or refuse."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Waveform
from ..schedule import Delay, Gradient, Pulse, Schedule
from ..schedule.events import Event
from ..schedule.schedule import require_schedule_size
from .console import Console, channel_of

RECOMPILE_ADVICE = " Compile with NMRBackend(molecule, **console.backend_options(molecule))."


class Section(NamedTuple):
    """The next so many events of a schedule, and their share of the slots for shapes."""

    events: int
    share: float


def clock_ticks(schedule: Schedule, console: Console) -> list[int]:
    """Each pulse's dwell and each other event's length in ticks of the console's clock."""
    ticks = []
    for index, event in enumerate(schedule.events):
        step_s = event.dwell_s if isinstance(event, Pulse) else event.duration_s
        ticks.append(round(step_s / console.clock_s))
        if not math.isclose(ticks[-1] * console.clock_s, step_s, rel_tol=1e-12, abs_tol=1e-13):
            raise ValueError(
                f"events[{index}] has a step of {step_s:.9g} s, off the console's grid of "
                f"clock_s={console.clock_s:.10g}, and rounding it would spoil phases."
                + RECOMPILE_ADVICE
            )
    return ticks


def _is_too_short(dwell_s: float, console: Console) -> bool:
    return dwell_s < console.min_dwell_s * (1 - 1e-9)


def require_dwell(dwell_s: float, console: Console) -> None:
    if _is_too_short(dwell_s, console):
        raise ValueError(
            f"a step of {1e6 * dwell_s:.3g} us is below "
            f"min_dwell_s={console.min_dwell_s:.10g}.{RECOMPILE_ADVICE}"
        )


def require_points(points: int, console: Console) -> None:
    if points > console.max_points:
        raise ValueError(
            f"a shape needs {points:,} points, more than max_points={console.max_points}. Raise "
            f"that or max_shapes if the console allows, or shorten the circuit.{RECOMPILE_ADVICE}"
        )


def peak_fields_hz(schedule: Schedule, console: Console) -> dict[str, float]:
    """The strongest field of each channel, in the console's order."""
    peaks = {}
    for isotope in console.channel_order(schedule.molecule):
        waves = [pulse.channels[isotope] for pulse in schedule.pulses if isotope in pulse.channels]
        channel = channel_of(console, isotope)
        peaks[isotope] = max((float(abs(wave).max()) for wave in waves), default=0.0)
        if peaks[isotope] > channel.full_power_hz * (1 + 1e-9):
            raise ValueError(
                f"{isotope} needs {peaks[isotope]:.0f} Hz, but a 90-degree pulse of "
                f"{1e6 * channel.p90_s:g} us gives {channel.full_power_hz:.0f} Hz."
                + RECOMPILE_ADVICE
            )
    return peaks


def pack(
    schedule: Schedule,
    console: Console,
    max_shapes: int,
    gap_s: float,
    sections: Sequence[Section] = (),
) -> list[Event]:
    """The same fields as at most `max_shapes` pulses of one dwell each, at least `gap_s` apart.

    A delay becomes samples of zero amplitude if it is too short, or if the slots for shapes run
    out. The result has exactly one delay before and after each pulse or gradient. That delay may
    have a length of zero.

    Where the limits allow, each of the `sections` is cut by itself, and so alike in every run.
    """
    events, steps = schedule.events, clock_ticks(schedule, console)
    ticks = [step * _num_steps(event) for event, step in zip(events, steps, strict=True)]
    _require_gradients(schedule, console)
    if sections:
        cuts, start = set[int](), 0
        for count, share in sections:
            own, slots = slice(start, start + count), math.floor(share * max_shapes)
            cuts |= {start + cut for cut in _cuts(events[own], ticks[own], console, slots, gap_s)}
            start += count
        with suppress(ValueError):
            packed = _packed(events, ticks, cuts, console, max_shapes)
            if all(e.num_samples <= console.max_points for e in packed if isinstance(e, Pulse)):
                return packed
    cuts = _cuts(events, ticks, console, max_shapes, gap_s)
    return _packed(events, ticks, cuts, console, max_shapes)


def as_one_shape(schedule: Schedule, console: Console) -> Pulse:
    """With all its delays as samples of zero amplitude, and without any silent channel."""
    peak_fields_hz(schedule, console)  # which refuses too strong a field
    events, steps = schedule.events, clock_ticks(schedule, console)
    ticks = [step * _num_steps(event) for event, step in zip(events, steps, strict=True)]
    whole = _merged(events, ticks, console)
    return replace(whole, channels={i: wave for i, wave in whole.channels.items() if wave.any()})


def _packed(
    events: Sequence[Event], ticks: list[int], cuts: set[int], console: Console, max_shapes: int
) -> list[Event]:
    packed: list[Event] = []
    silent_ticks = 0
    for start, stop in pairwise(sorted({0, len(events), *cuts, *(cut + 1 for cut in cuts)})):
        if all(isinstance(event, Delay) for event in events[start:stop]):
            silent_ticks += sum(ticks[start:stop])
            continue
        packed.append(Delay(silent_ticks * console.clock_s))
        silent_ticks = 0
        if isinstance(events[start], Gradient):
            packed.append(events[start])
        else:
            packed.append(_merged(events[start:stop], ticks[start:stop], console))
    if sum(isinstance(event, Pulse) for event in packed) > max_shapes:
        raise ValueError(
            f"this needs more shapes than the console has slots (max_shapes={console.max_shapes})"
        )
    return [*packed, Delay(silent_ticks * console.clock_s)]


def samples(event: Event, isotope: str) -> Waveform:
    """The field on one channel in each step of the event. It is zero if that is not driven."""
    if isinstance(event, Pulse) and isotope in event.channels:
        return event.channels[isotope]
    return np.zeros(_num_steps(event), complex)


def _num_steps(event: Event) -> int:
    return event.num_samples if isinstance(event, Pulse) else 1


def _require_gradients(schedule: Schedule, console: Console) -> None:
    strongest = max((abs(gradient.t_per_m) for gradient in schedule.gradients), default=0)
    if strongest > console.max_gradient_t_per_m:
        raise ValueError(
            f"a gradient of {strongest:g} T/m is above "
            f"max_gradient_t_per_m={console.max_gradient_t_per_m:.10g}. Make it weaker "
            f"and longer, or build the experiment again for this probe.{RECOMPILE_ADVICE} "
            'Temporal averaging needs no gradient: preparation="temporal".'
        )


def _cuts(
    events: Sequence[Event], ticks: list[int], console: Console, max_shapes: int, gap_s: float
) -> set[int]:
    """The indices of the gradients, and of the delays that stay delays between two shapes."""
    starts = np.cumsum([0, *ticks])
    dwells = [ticks[i] // e.num_samples for i, e in enumerate(events) if isinstance(e, Pulse)]
    dwell = math.gcd(*dwells) or 1
    delays = [i for i, event in enumerate(events) if isinstance(event, Delay)]
    long = {i for i in delays if events[i].duration_s >= gap_s - 1e-13}
    cuts = {i for i, event in enumerate(events) if isinstance(event, Gradient)}
    # A delay at either end, or beside a gradient, takes no further slot.
    ends = {-1, *cuts, len(events)}
    cuts |= {i for i in long if ends & {i - 1, i + 1}}
    # A delay that is no multiple of the dwell would force a finer dwell on a whole shape. That is
    # accepted only if the slots run out, and the console can play it.
    uneven = {i for i in long - cuts if ticks[i] % dwell}
    finer_s = math.gcd(dwell, *(ticks[i] for i in uneven)) * console.clock_s
    if len(_shapes(cuts | uneven, len(events))) <= max_shapes or _is_too_short(finer_s, console):
        cuts |= uneven
    # Cut the longest shape near its middle, for as long as there are slots.
    while uncut := long - cuts:
        shapes = _shapes(cuts, len(events))
        if len(shapes) >= max_shapes:
            break
        shape = max(filter(uncut.intersection, shapes), key=lambda s: sum(ticks[s.start : s.stop]))
        longer_half = {
            i: max(starts[i] - starts[shape.start], starts[shape.stop] - starts[i + 1])
            for i in shape
            if i in uncut
        }
        cuts.add(min(longer_half, key=longer_half.__getitem__))
    return cuts


def _shapes(cuts: set[int], num_events: int) -> list[range]:
    """The indices of the events between each two cuts."""
    edges = pairwise([-1, *sorted(cuts), num_events])
    return [range(before + 1, after) for before, after in edges if after > before + 1]


def _merged(events: Sequence[Event], ticks: list[int], console: Console) -> Pulse:
    """Pulses and delays of these lengths as one pulse, with the longest dwell that fits all."""
    steps = [length // _num_steps(event) for event, length in zip(events, ticks, strict=True)]
    dwell = math.gcd(*steps)
    require_dwell(dwell * console.clock_s, console)
    require_schedule_size(sum(ticks) // dwell)
    repeats = np.repeat(np.array(steps) // dwell, list(map(_num_steps, events)))
    isotopes = {name for event in events if isinstance(event, Pulse) for name in event.channels}
    channels = {
        name: np.concatenate([samples(event, name) for event in events]).repeat(repeats)
        for name in sorted(isotopes)
    }
    return Pulse(dwell * console.clock_s, channels)
