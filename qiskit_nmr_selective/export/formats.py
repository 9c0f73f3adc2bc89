"""Writes a schedule and a console's files into a folder."""

from __future__ import annotations

import json
import warnings
from pathlib import Path

from ..basics import files
from ..basics.messages import NMRWarning, option
from ..molecule import Molecule
from ..schedule import Schedule
from . import bruker, pulseq, spinq, varian
from .console import Console, as_console
from .wording import receiver_phases_deg

SCHEDULE_FILE = "schedule.json"
VENDORS = {"bruker": bruker, "varian": varian, "spinq": spinq, "pulseq": pulseq}
_DECOUPLING_FORMATS = ("bruker", "varian")


def export(
    schedule: Schedule, console: Console | str, folder: files.PathLike, *, overwrite: bool = False
) -> list[Path]:
    """Write schedule.json, readout.json and the console's files: all of them or none.

    `console` may be a format's name, for its defaults. The format "json" is schedule.json alone.
    A schedule that the console cannot play exactly is refused.
    """
    texts = {SCHEDULE_FILE: schedule.to_json()}
    console = as_console(console)
    if console.format in VENDORS:
        rendering = VENDORS[console.format].render(schedule, console)
        texts |= rendering.texts
        texts["readout.json"] = _readout(rendering.played, console)
        for caution in _cautions(schedule.molecule, console):
            warnings.warn(caution, NMRWarning, stacklevel=2)
    return files.write_folder(folder, texts, overwrite)


def _cautions(molecule: Molecule, console: Console) -> list[str]:
    """Why the files may not do on the console what the schedule does."""
    cautions = []
    if molecule.decoupled and console.format not in _DECOUPLING_FORMATS:
        cautions.append(
            f"a {console.format} file cannot decouple {' or '.join(molecule.decoupled)}, which "
            f"{molecule.name} needs throughout. Decouple by other means, or the pulses will fail; "
            f"the {' and '.join(_DECOUPLING_FORMATS)} formats do it themselves."
        )
    guessed = [isotope for isotope in molecule.channels if not console.is_calibrated(isotope)]
    if guessed and console.format == "spinq":
        times = ", ".join(
            f"{1e6 * console.p90_s(isotope):g} us on {isotope}" for isotope in guessed
        )
        cautions.append(
            f"SpinQ's 90-degree time is assumed to be {times}, as on the first Gemini. A Gemini "
            "Lab takes about 40 us, and every angle would be wrong on it. Give your device's time "
            f"with {option('p90_s')}."
        )
    return cautions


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
