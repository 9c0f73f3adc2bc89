"""Pulseq, through pypulseq."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from ..extras import import_extra
from ..schedule import Delay, Schedule
from .blocks import pack, peak_fields_hz
from .console import Console
from .wording import inert, receiver_phases_deg


def render(schedule: Schedule, console: Console) -> dict[str, str]:
    isotope, *others = peak_fields_hz(schedule, console)
    if others:
        raise ValueError(
            f"Pulseq has one RF channel, but this molecule has {', '.join([isotope, *others])}. "
            "Choose another format."
        )
    blocks = pack(schedule, console, 1)
    if not blocks:
        raise ValueError("the schedule is empty, and a Pulseq file needs at least one block")
    pypulseq = import_extra("pypulseq", "pulseq")
    system = pypulseq.Opts(rf_raster_time=console.clock_s, block_duration_raster=console.clock_s)
    sequence = pypulseq.Sequence(system)
    for block in blocks:
        if isinstance(block, Delay):
            sequence.add_block(pypulseq.make_delay(block.duration_s))
            continue
        # Pulseq interpolates between samples that are off its raster, so put one on every tick.
        wave = np.repeat(block.channels[isotope], round(block.dwell_s / console.clock_s))
        if len(wave) > console.max_points:
            raise ValueError(
                f"an RF event needs {len(wave):,} points, but max_points = {console.max_points:,}"
            )
        wave = wave if console.phase_sign(isotope) > 0 else wave.conj()
        sequence.add_block(
            pypulseq.make_arbitrary_rf(wave, 0.0, no_signal_scaling=True, system=system)
        )
    sequence.set_definition("Name", inert(schedule.molecule.name).replace(" ", "_") or "molecule")
    sequence.set_definition("Nucleus", isotope)
    sequence.set_definition("CarrierHz", schedule.carriers_hz[isotope])
    sequence.set_definition("ReceiverPhasesDeg", receiver_phases_deg(schedule, console))
    with tempfile.TemporaryDirectory() as folder:
        sequence.write(str(Path(folder, "draft.seq")))
        return {"nmrsel.seq": Path(folder, "draft.seq").read_text(encoding="utf-8")}
