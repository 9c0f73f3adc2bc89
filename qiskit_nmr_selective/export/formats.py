"""Writes a schedule or an experiment, and a console's files, into a folder."""

import warnings
from pathlib import Path

from ..basics import files
from ..basics.warning import NMRWarning
from ..experiment import Experiment
from ..molecule import Molecule
from ..schedule import Schedule
from . import bruker, pulseq, spinq, varian
from .adapt import as_played
from .carriers import schedule_at_carriers
from .console import GRADIENT_FORMATS, Console, as_console
from .earlier import earlier_export
from .formatting import readout_json
from .queues import QUEUE_DESTINATIONS, render_runs
from .run_queue import queue_of

SCHEDULE_FILE, EXPERIMENT_FILE = "schedule.json", "experiment.json"
VENDORS = {"bruker": bruker, "varian": varian, "spinq": spinq, "pulseq": pulseq}
_DECOUPLING_FORMATS = ("bruker", "varian")


def export(
    schedule: Schedule | Experiment,
    console: Console | str,
    folder: files.PathLike,
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Write a schedule or an experiment, and a console's files for it: all of them or none.

    Args:
        schedule: A `Schedule` is written as schedule.json and readout.json. An `Experiment` is
            written as experiment.json and runs.json, after its gradients, sampling and recycle
            delay have been adapted to the console. Either is rewritten for the console's
            `fixed_carriers_hz`, if it has any.
        console: A `Console`, or the name of a format for its default settings. The format "json"
            writes only schedule.json or experiment.json.
        folder: Where the files go. It is created if necessary.
        overwrite: Replace existing files, and remove the rest of the folder's earlier export.

    Returns:
        The paths of the written files.

    Raises:
        ValueError: If the console cannot play the pulses exactly. Nothing is rounded.
    """
    console, cautions = as_console(console), list[str]()
    vendor = VENDORS.get(console.format)
    if isinstance(schedule, Experiment):
        gradients = any(run.schedule.gradients for run in schedule.runs)
        require_playable(console.format, gradients=gradients, runs=True)
        played, cautions = as_played(schedule, console) if vendor else (schedule, [])
        texts = {EXPERIMENT_FILE: played.to_json()}
        texts |= render_runs(queue_of(played, console)) if vendor else {}
    elif isinstance(schedule, Schedule):
        require_playable(console.format, gradients=bool(schedule.gradients), runs=False)
        schedule = schedule_at_carriers(schedule, console) if vendor else schedule
        texts = {SCHEDULE_FILE: schedule.to_json()}
        if vendor:
            texts |= vendor.render(schedule, console)
            # Pulseq writes its own, because its file ends later than the schedule.
            texts.setdefault("readout.json", readout_json(schedule, console))
    else:
        raise TypeError(f"expected a Schedule or an Experiment, not {type(schedule).__name__}")
    cautions += console_cautions(schedule.molecule, console) if vendor else []
    for caution in cautions:
        warnings.warn(caution, NMRWarning, stacklevel=2)
    return files.write_folder(folder, texts, overwrite, earlier_export if overwrite else None)


def require_playable(format: str, *, gradients: bool, runs: bool) -> None:
    """Refuse gradients, or the runs of an experiment, if the format cannot hold them."""
    if runs and format in VENDORS and format not in QUEUE_DESTINATIONS:
        raise ValueError(
            f"a {format} file acquires nothing, so it cannot hold an experiment. "
            f"Choose {', '.join(QUEUE_DESTINATIONS)} or json."
        )
    if gradients and format not in GRADIENT_FORMATS:
        raise ValueError(
            f"a {format} file cannot play a gradient. Temporal averaging needs none: "
            'preparation="temporal". After a thermal start, use gradients=False.'
        )


def console_cautions(molecule: Molecule, console: Console) -> list[str]:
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
            "with p90_s."
        )
    return cautions
