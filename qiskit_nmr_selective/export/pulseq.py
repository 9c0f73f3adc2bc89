"""Pulseq, through pypulseq.

A scanner starts a block only on its raster, and needs dead time before the RF and ring-down after
it, inside the RF's block. So each block takes some of the silence on either side of its RF, and
the file starts before the schedule and ends after it.
"""

from __future__ import annotations

import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..basics.extras import import_extra
from ..numerics.frame import RotatingFrame
from ..schedule import Delay, Schedule
from ..schedule.spectrometer import ceil_ticks
from .blocks import Packed, Rendering, pack, peak_fields_hz, require_points
from .console import PULSEQ_RF_RASTER_S, Console
from .wording import inert, receiver_phases_deg

DESTINATIONS = ("nmrsel.seq to the folder from which the scanner's Pulseq interpreter reads",)
_BLOCK_TICKS = 10  # the block raster. A tick here is one step of the RF raster.
_LEAST_SAMPLES = 2  # pypulseq fails on an RF event of one, so that gets a silent second


class _Block(NamedTuple):
    """Times in ticks from the start of the file."""

    start: int
    rf_start: int
    end: int


class _Layout(NamedTuple):
    packed: Packed
    blocks: list[_Block]  # one for each shape
    lead_ticks: int  # before the schedule starts
    tail_ticks: int  # after it ends


def _with_tail(schedule: Schedule, layout: _Layout) -> Schedule:
    """The schedule with the file's closing silence, whose precession the final z angles undo."""
    tail_s = layout.tail_ticks * PULSEQ_RF_RASTER_S
    offsets_hz = RotatingFrame(schedule.molecule, schedule.carriers_hz).offsets_hz
    final_z_rad = np.array(schedule.final_z_rad) - 2 * math.pi * offsets_hz * tail_s
    return replace(
        schedule, events=(*schedule.events, Delay(tail_s)), final_z_rad=tuple(final_z_rad)
    )


def render(schedule: Schedule, console: Console) -> Rendering:
    isotope, *others = peak_fields_hz(schedule, console)
    if others:
        raise ValueError(
            f"Pulseq has one RF channel, but this molecule has {', '.join([isotope, *others])}. "
            "Choose another format."
        )
    if not schedule.duration:
        raise ValueError("the schedule is empty, and a Pulseq file needs at least one block")
    layout, tick_s = _layout(schedule, console), PULSEQ_RF_RASTER_S
    pypulseq = import_extra("pypulseq", "pulseq")
    system = pypulseq.Opts(
        rf_raster_time=tick_s,
        block_duration_raster=_BLOCK_TICKS * tick_s,
    )
    sequence, written = pypulseq.Sequence(system), 0
    for pulse, block in zip(layout.packed.shapes, layout.blocks, strict=True):
        if block.start > written:
            sequence.add_block(pypulseq.make_delay((block.start - written) * tick_s))
        # Pulseq interpolates between samples that are off its raster, so put one on every tick.
        require_points(_ticks(pulse.duration_s), console)
        wave = np.repeat(pulse.channels[isotope], _ticks(pulse.dwell_s))
        wave = np.pad(wave, (0, max(0, _LEAST_SAMPLES - len(wave))))
        rf = pypulseq.make_arbitrary_rf(
            wave if console.phase_sign(isotope) > 0 else wave.conj(),
            0.0,
            delay=(block.rf_start - block.start) * tick_s,
            no_signal_scaling=True,
            system=system,
        )
        sequence.add_block(rf, pypulseq.make_delay((block.end - block.start) * tick_s))
        written = block.end
    total = layout.lead_ticks + _ticks(schedule.duration) + layout.tail_ticks
    if total > written:
        sequence.add_block(pypulseq.make_delay((total - written) * tick_s))
    played = _with_tail(schedule, layout)
    definitions = {
        "Name": inert(schedule.molecule.name).replace(" ", "_") or "molecule",
        "Nucleus": isotope,
        "CarrierHz": schedule.carriers_hz[isotope],
        "ReceiverPhasesDeg": receiver_phases_deg(played, console),
        "LeadTime": layout.lead_ticks * tick_s,
        "TailTime": layout.tail_ticks * tick_s,
    }
    for key, value in definitions.items():
        sequence.set_definition(key, value)
    with tempfile.TemporaryDirectory() as folder:
        sequence.write(str(Path(folder, "draft.seq")))
        text = Path(folder, "draft.seq").read_text(encoding="utf-8")
    return Rendering({"nmrsel.seq": text}, played)


def _layout(schedule: Schedule, console: Console) -> _Layout:
    dead, ringdown = _ticks(console.dead_time_s), _ticks(console.ringdown_s)
    # A silence this long holds a point of the block raster with room on both sides.
    least_s = (ringdown + _BLOCK_TICKS + dead) * PULSEQ_RF_RASTER_S
    packed = pack(schedule, console, console.max_shapes, max(console.gap_s, least_s))
    silences = [_ticks(silence_s) for silence_s in packed.silences_s]
    lead = max(0, dead - silences[0]) if packed.shapes else 0
    blocks, now = [], lead + silences[0]
    for pulse, silence in zip(packed.shapes, silences[1:], strict=True):
        length = _ticks(pulse.duration_s)
        start = (now - dead) // _BLOCK_TICKS * _BLOCK_TICKS
        blocks.append(
            _Block(start, now, _up_to_raster(now + max(length, _LEAST_SAMPLES) + ringdown))
        )
        now += length + silence
    end = max([_up_to_raster(now), *(block.end for block in blocks)])
    return _Layout(packed, blocks, lead, end - now)


def _ticks(duration_s: float) -> int:
    return ceil_ticks(duration_s, PULSEQ_RF_RASTER_S)


def _up_to_raster(ticks: int) -> int:
    return math.ceil(ticks / _BLOCK_TICKS) * _BLOCK_TICKS
