"""Cut a schedule into shapes, gradients and delays that a console can play exactly, or refuse."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Waveform
from ..schedule import Delay, Gradient, Pulse, Schedule
from ..schedule.events import Event
from ..schedule.schedule import require_schedule_size
from .console import Console

RECOMPILE_ADVICE = " Compile with NMRBackend(molecule, **console.backend_options(molecule))."


class Packed(NamedTuple):
    """Shapes and gradients: `silences_s[k]` comes before `blocks[k]`, and one after them all."""

    blocks: list[Pulse | Gradient]
    silences_s: list[float]

    @property
    def shapes(self) -> list[Pulse]:
        return [block for block in self.blocks if isinstance(block, Pulse)]


class Rendering(NamedTuple):
    """A console's files, and the schedule up to where they end, which fixes the receiver phases."""

    texts: dict[str, str]
    played: Schedule


class _Timed(NamedTuple):
    """An event as steps on the console's clock. A delay or a gradient is one step."""

    event: Event
    step_ticks: int
    steps: int

    @property
    def ticks(self) -> int:
        return self.step_ticks * self.steps

    def wave(self, isotope: str) -> Waveform:
        if isinstance(self.event, Pulse) and isotope in self.event.channels:
            return self.event.channels[isotope]
        return np.zeros(self.steps, complex)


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


def require_dwell(dwell_s: float, console: Console) -> None:
    if dwell_s < console.min_dwell_s * (1 - 1e-9):
        raise ValueError(
            f"a step of {1e6 * dwell_s:.3g} us is below "
            f"min_dwell_s={console.min_dwell_s:.10g}.{RECOMPILE_ADVICE}"
        )


def require_points(points: int, console: Console) -> None:
    if points > console.max_points:
        raise ValueError(
            f"a shape needs {points:,} points, more than "
            f"max_points={console.max_points:.10g}. Raise that or max_shapes if "
            f"the console allows, or shorten the circuit.{RECOMPILE_ADVICE}"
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
                f"{console.full_power_hz(isotope):.0f} Hz.{RECOMPILE_ADVICE}"
            )
    return peaks


def pack(schedule: Schedule, console: Console, max_blocks: int, gap_s: float) -> Packed:
    """The same fields as at most `max_blocks` pulses of one dwell each, at least `gap_s` apart.

    Delays that are too short, or for which the slots do not suffice, become silent samples.
    """
    timed = [
        _Timed(event, ticks, event.num_samples if isinstance(event, Pulse) else 1)
        for event, ticks in zip(schedule.events, clock_ticks(schedule, console), strict=True)
    ]
    _require_gradients(schedule, console)
    cuts = _cuts(timed, max_blocks, gap_s)
    blocks: list[Pulse | Gradient] = []
    silent_ticks = [0]
    for before, after in pairwise([-1, *cuts, len(timed)]):
        members = timed[before + 1 : after]
        if any(isinstance(member.event, Pulse) for member in members):
            blocks.append(_merged(members, console))
            silent_ticks.append(0)
        else:
            silent_ticks[-1] += sum(member.ticks for member in members)
        for cut in timed[after : after + 1]:
            if isinstance(cut.event, Gradient):
                blocks.append(cut.event)
                silent_ticks.append(0)
            else:
                silent_ticks[-1] += cut.ticks
    packed = Packed(blocks, [ticks * console.clock_s for ticks in silent_ticks])
    if len(packed.shapes) > max_blocks:
        raise ValueError(
            f"this needs more shapes than the console has slots "
            f"(max_shapes={console.max_shapes:.10g})"
        )
    return packed


def _require_gradients(schedule: Schedule, console: Console) -> None:
    strongest = max((abs(gradient.t_per_m) for gradient in schedule.gradients), default=0)
    if strongest > console.max_gradient_t_per_m:
        raise ValueError(
            f"a gradient of {strongest:g} T/m is above "
            f"max_gradient_t_per_m={console.max_gradient_t_per_m:.10g}. Make it weaker "
            f"and longer, or build the experiment again for this probe.{RECOMPILE_ADVICE} "
            f'Temporal averaging needs no gradient: preparation="temporal".'
        )


def _cuts(timed: Sequence[_Timed], max_blocks: int, gap_s: float) -> list[int]:
    """The indices of the gradients, and of the delays that stay delays."""
    starts = np.cumsum([0, *(item.ticks for item in timed)])
    dwell = math.gcd(*(item.step_ticks for item in timed if isinstance(item.event, Pulse))) or 1
    delays = [i for i, item in enumerate(timed) if isinstance(item.event, Delay)]
    long = [i for i in delays if timed[i].event.duration_s >= gap_s - 1e-13]
    cuts = {i for i, item in enumerate(timed) if isinstance(item.event, Gradient)}
    # One that is no multiple of the dwell would force a finer dwell on a whole shape, and one at
    # either end or beside a gradient costs no slot.
    ends = {-1, *cuts, len(timed)}
    cuts |= {i for i in long if timed[i].ticks % dwell or ends & {i - 1, i + 1}}
    # Halve the longest block that can be cut, for as long as there are slots.
    while spare := [i for i in long if i not in cuts]:
        edges = pairwise([-1, *sorted(cuts), len(timed)])
        blocks = [range(before + 1, after) for before, after in edges if after > before + 1]
        if len(blocks) >= max_blocks:
            break
        block = max(
            (block for block in blocks if any(i in block for i in spare)),
            key=lambda block: starts[block.stop] - starts[block.start],
        )
        longer_half = {
            i: max(starts[i] - starts[block.start], starts[block.stop] - starts[i + 1])
            for i in spare
            if i in block
        }
        cuts.add(min(longer_half, key=longer_half.__getitem__))
    return sorted(cuts)


def _merged(members: Sequence[_Timed], console: Console) -> Pulse:
    dwell = math.gcd(*(member.step_ticks for member in members))
    require_dwell(dwell * console.clock_s, console)
    require_schedule_size(sum(member.ticks for member in members) // dwell)
    isotopes = {name for m in members if isinstance(m.event, Pulse) for name in m.event.channels}
    channels = {
        name: np.concatenate([np.repeat(m.wave(name), m.step_ticks // dwell) for m in members])
        for name in sorted(isotopes)
    }
    return Pulse(dwell * console.clock_s, channels)
