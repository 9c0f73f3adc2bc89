"""Writes a schedule and a console's files into a folder."""

from __future__ import annotations

import json
from pathlib import Path

from .. import checks, files
from ..schedule import Schedule
from . import bruker, pulseq, spinq, varian
from .console import FORMATS, Console
from .wording import receiver_phases_deg

SCHEDULE_FILE = "schedule.json"
_RENDERERS = {
    "bruker": bruker.render,
    "varian": varian.render,
    "spinq": spinq.render,
    "pulseq": pulseq.render,
}


def export(
    schedule: Schedule, console: Console | str, folder: files.PathLike, *, overwrite: bool = False
) -> list[Path]:
    """Write schedule.json, readout.json and the console's files: all of them or none.

    `console` may be a format's name, for its defaults, or "json" for schedule.json alone.
    A schedule that the console cannot play exactly is refused.
    """
    texts = {SCHEDULE_FILE: schedule.to_json()}
    if console != "json":
        if not isinstance(console, Console):
            console = Console(checks.one_of(console, ("json", *FORMATS), "the format"))
        texts |= _RENDERERS[console.format](schedule, console)
        texts["readout.json"] = _readout(schedule, console)
    return files.write_folder(folder, texts, overwrite)


def _readout(schedule: Schedule, console: Console) -> str:
    phases = receiver_phases_deg(schedule, console)
    lines = [
        {
            "spin": spin.name,
            "isotope": spin.isotope,
            "offset_hz": spin.shift_hz - schedule.carriers_hz[spin.isotope],
            "final_qubit": schedule.final_layout.index(k),
            "receiver_phase_deg": phases[k],
        }
        for k, spin in enumerate(schedule.molecule.spins)
    ]
    return json.dumps({"carriers_hz": dict(schedule.carriers_hz), "spins": lines}, indent=1) + "\n"
