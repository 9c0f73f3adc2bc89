"""Writes a schedule or an experiment, and a console's files, into a folder."""

from __future__ import annotations

import json
import warnings
from pathlib import Path

from ..basics import files
from ..basics.warning import NMRWarning
from ..experiment import Experiment
from ..molecule import Molecule
from ..schedule import Schedule
from . import bruker, pulseq, spinq, varian
from .adapt import as_played
from .console import Console, as_console
from .earlier import earlier_export
from .queues import QUEUES
from .wording import receiver_phases_deg

SCHEDULE_FILE, EXPERIMENT_FILE = "schedule.json", "experiment.json"
VENDORS = {"bruker": bruker, "varian": varian, "spinq": spinq, "pulseq": pulseq}
_DECOUPLING_FORMATS = _GRADIENT_FORMATS = ("bruker", "varian")


def export(
    schedule: Schedule | Experiment,
    console: Console | str,
    folder: files.PathLike,
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Write schedule.json, readout.json and the console's files: all of them or none.

    An Experiment gets experiment.json and runs.json instead, and files for all its runs.
    `console` may be a format's name, for its defaults. The format "json" is the first file alone.
    What the console cannot play exactly is refused. An experiment's gradients, sampling and
    recycle delay are first fitted to the console, and experiment.json holds the result.
    `overwrite` also removes the other files of the folder's earlier export.
    """
    console, cautions = as_console(console), list[str]()
    if isinstance(schedule, Experiment):
        gradients = any(run.schedule.gradients for run in schedule.runs)
        require_playable(console.format, gradients=gradients, runs=True)
        played, cautions = as_played(schedule, console)
        texts = _experiment_texts(played, console)
    elif isinstance(schedule, Schedule):
        texts = _schedule_texts(schedule, console)
    else:
        raise TypeError(f"expected a Schedule or an Experiment, not {type(schedule).__name__}")
    cautions += _cautions(schedule.molecule, console) if console.format in VENDORS else []
    for caution in cautions:
        warnings.warn(caution, NMRWarning, stacklevel=2)
    return files.write_folder(folder, texts, overwrite, earlier_export if overwrite else None)


def require_playable(format: str, *, gradients: bool, runs: bool) -> None:
    """Refuse what a format has no means for. `runs` is for those of an experiment."""
    if runs and format in VENDORS and format not in QUEUES:
        raise ValueError(
            f"a {format} file acquires nothing, so it cannot hold an experiment. "
            f"Choose {', '.join(QUEUES)} or json."
        )
    if gradients and format in VENDORS and format not in _GRADIENT_FORMATS:
        raise ValueError(
            f"a {format} file cannot play a gradient. Temporal averaging needs none: "
            f'preparation="temporal".'
        )


def _schedule_texts(schedule: Schedule, console: Console) -> dict[str, str]:
    require_playable(console.format, gradients=bool(schedule.gradients), runs=False)
    texts = {SCHEDULE_FILE: schedule.to_json()}
    if console.format in VENDORS:
        rendering = VENDORS[console.format].render(schedule, console)
        texts |= rendering.texts
        texts["readout.json"] = _readout(rendering.played, console)
    return texts


def _experiment_texts(experiment: Experiment, console: Console) -> dict[str, str]:
    queue = QUEUES[console.format].render(experiment, console) if console.format in QUEUES else {}
    return {EXPERIMENT_FILE: experiment.to_json(), **queue}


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
            f"with p90_s."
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
