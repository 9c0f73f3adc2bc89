"""Pulseq, through pypulseq.

A scanner starts a block only on its raster, and needs dead time before the RF and ring-down after
it, inside the RF's block. So each block takes some of the silence on either side of its RF, and
the file starts before the schedule and ends after it.
"""

import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...basics.extras import import_extra
from ...numerics.frame import RotatingFrame
from ...schedule import Pulse, Schedule
from ...schedule.spectrometer import ceil_ticks
from ..console import Console, channel_of
from ..formatting import readout_json, receiver_phases_deg, sanitized
from ..packing import pack, peak_fields_hz, require_points
from ..vendor import Vendor

_TICK_S = 1e-6  # the RF raster
_BLOCK_TICKS = 10  # the block raster
_LEAST_SAMPLES = 2  # pypulseq fails on an RF event of one sample, so a zero is added to it


def render(schedule: Schedule, console: Console) -> dict[str, str]:
    isotope, *others = peak_fields_hz(schedule, console)
    if others:
        raise ValueError(
            f"Pulseq has one RF channel, but this molecule has {', '.join([isotope, *others])}. "
            "Choose another format."
        )
    if not schedule.duration:
        raise ValueError("the schedule is empty, and a Pulseq file needs at least one block")
    dead, ringdown = _ticks(console.dead_time_s), _ticks(console.ringdown_s)
    # A delay this long holds a point of the block raster with room on both sides.
    gap_s = max(console.gap_s, (ringdown + _BLOCK_TICKS + dead) * _TICK_S)
    events = pack(schedule, console, console.max_shapes, gap_s)
    pypulseq = import_extra("pypulseq", "pulseq")
    system = pypulseq.Opts(rf_raster_time=_TICK_S, block_duration_raster=_BLOCK_TICKS * _TICK_S)
    sequence = pypulseq.Sequence(system)

    lead = max(0, dead - _ticks(events[0].duration_s)) if schedule.pulses else 0
    now, written = lead, 0  # in ticks from the start of the file
    for event in events:
        if isinstance(event, Pulse):
            # Pulseq interpolates between samples that are off its raster, so put one on every tick.
            require_points(_ticks(event.duration_s), console)
            wave = np.repeat(event.channels[isotope], _ticks(event.dwell_s))
            wave = np.pad(wave, (0, max(0, _LEAST_SAMPLES - len(wave))))
            start = (now - dead) // _BLOCK_TICKS * _BLOCK_TICKS
            if start > written:
                sequence.add_block(pypulseq.make_delay((start - written) * _TICK_S))
            rf = pypulseq.make_arbitrary_rf(
                channel_of(console, isotope).signed(wave),
                0.0,
                delay=(now - start) * _TICK_S,
                no_signal_scaling=True,
                system=system,
            )
            written = _up_to_raster(now + len(wave) + ringdown)
            sequence.add_block(rf, pypulseq.make_delay((written - start) * _TICK_S))
        now += _ticks(event.duration_s)
    end = max(_up_to_raster(now), written)
    if end > written:
        sequence.add_block(pypulseq.make_delay((end - written) * _TICK_S))

    # The spins go on precessing until the file ends, and the receiver phases must allow for that.
    tail_s = (end - now) * _TICK_S
    offsets_hz = RotatingFrame(schedule.molecule, schedule.carriers_hz).offsets_hz
    final_z_rad = np.array(schedule.final_z_rad) - 2 * math.pi * offsets_hz * tail_s
    played = replace(schedule, final_z_rad=tuple(final_z_rad))
    definitions = {
        "Name": sanitized(schedule.molecule.name).replace(" ", "_") or "molecule",
        "Nucleus": isotope,
        "CarrierHz": schedule.carriers_hz[isotope],
        "ReceiverPhasesDeg": receiver_phases_deg(played, console),
        "LeadTime": lead * _TICK_S,
        "TailTime": tail_s,
    }
    for key, value in definitions.items():
        sequence.set_definition(key, value)
    with tempfile.TemporaryDirectory() as folder:
        sequence.write(str(Path(folder, "draft.seq")))
        text = Path(folder, "draft.seq").read_text(encoding="utf-8")
    return {"nmrsel.seq": text, "readout.json": readout_json(played, console)}


def _ticks(duration_s: float) -> int:
    return ceil_ticks(duration_s, _TICK_S)


def _up_to_raster(ticks: int) -> int:
    return math.ceil(ticks / _BLOCK_TICKS) * _BLOCK_TICKS


PULSEQ = Vendor(
    name="Pulseq",
    limits={"clock_s": _TICK_S, "max_shapes": 10_000},
    raster_s=_TICK_S,
    render=render,
    destinations=("nmrsel.seq to the folder from which the scanner's Pulseq interpreter reads",),
    openings={"nmrsel.seq": "# Pulseq sequence file"},
)
