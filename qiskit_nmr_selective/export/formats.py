"""Writes a schedule or an experiment, and a console's files, into a folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..basics import files
from ..basics.warning import warn
from ..experiment import Experiment
from ..molecule import Molecule
from ..schedule import Schedule
from .adapt import as_played
from .carriers import schedule_at_carriers
from .console import Console, as_console
from .correction import corrected_queue, corrected_schedule
from .earlier import earlier_export
from .formatting import readout_json
from .gate_library import library_texts
from .run_queue import queue_of
from .vendor import VENDORS

SCHEDULE_FILE, EXPERIMENT_FILE = "schedule.json", "experiment.json"


def export(
    schedule: Schedule | Experiment | Mapping[str, Schedule],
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
            `fixed_carriers_hz`, if it has any. The vendor's files are corrected for the console's
            amplifiers, and the JSON files keep the field that the spins feel. {name: schedule}, of
            self-contained gates, is written as a library: NAME.json and a shape for each channel,
            and the table gates.csv.
        console: A `Console`, or the name of a format for its default settings. The format "json"
            writes only schedule.json or experiment.json.
        folder: Where the files go. It is created if necessary.
        overwrite: Replace existing files, and remove the rest of the folder's earlier export.

    Returns:
        The paths of the written files.

    Raises:
        ValueError: If the console cannot play the pulses exactly. Nothing is rounded.
    """
    if isinstance(schedule, Mapping):
        return _write_library(schedule, as_console(console), folder, overwrite)
    if not isinstance(schedule, Schedule | Experiment):
        raise TypeError(f"expected a Schedule or an Experiment, not {type(schedule).__name__}")
    return adapt_and_write(schedule, as_console(console), folder, overwrite)[1]


def _write_library(
    gates: Mapping[str, Schedule], console: Console, folder: files.PathLike, overwrite: bool
) -> list[Path]:
    texts = library_texts(gates, console)
    if VENDORS[console.format].render:
        warn(*console_cautions(next(iter(gates.values())).molecule, console))
    return files.write_folder(folder, texts, overwrite)


def adapt_and_write(
    played: Schedule | Experiment, console: Console, folder: files.PathLike, overwrite: bool
) -> tuple[Any, list[Path]]:
    """The schedule or the experiment as the console will play it, and the paths of its files."""
    vendor, texts, cautions = VENDORS[console.format], dict[str, str](), list[str]()
    if isinstance(played, Experiment):
        gradients = any(run.schedule.gradients for run in played.runs)
        require_playable(console.format, gradients=gradients, runs=True)
        if vendor.render_runs:
            played, cautions = as_played(played, console)
            texts = vendor.render_runs(corrected_queue(queue_of(played, console)))
        texts = {EXPERIMENT_FILE: played.to_json(), **texts}
    else:
        require_playable(console.format, gradients=bool(played.gradients), runs=False)
        if vendor.render:
            played = schedule_at_carriers(played, console)
            observed = console.channel_order(played.molecule)[0]
            texts = vendor.render(corrected_schedule(played, console, observed), console)
            # A vendor whose file ends later than the schedule writes its own.
            texts.setdefault("readout.json", readout_json(played, console))
        texts = {SCHEDULE_FILE: played.to_json(), **texts}
    cautions += console_cautions(played.molecule, console) if vendor.render else []
    warn(*cautions)
    written = files.write_folder(folder, texts, overwrite, earlier_export if overwrite else None)
    return played, written


def require_playable(format: str, *, gradients: bool, runs: bool) -> None:
    """Refuse gradients, or the runs of an experiment, if the format cannot hold them."""
    vendor = VENDORS[format]
    if runs and vendor.render and not vendor.render_runs:
        able = [name for name, other in VENDORS.items() if other.render_runs]
        raise ValueError(
            f"a {format} file acquires nothing, so it cannot hold an experiment. "
            f"Choose {', '.join(able)} or json."
        )
    if gradients and not vendor.has_gradients:
        raise ValueError(
            f"a {format} file cannot play a gradient. Temporal averaging needs none: "
            'preparation="temporal". After a thermal start, use gradients=False.'
        )


def console_cautions(molecule: Molecule, console: Console) -> list[str]:
    """Why the files may not do on the console what the schedule does."""
    vendor, cautions = VENDORS[console.format], []
    if molecule.decoupled and not vendor.decouples:
        able = [name for name, other in VENDORS.items() if other.decouples]
        cautions.append(
            f"a {console.format} file cannot decouple {' or '.join(molecule.decoupled)}, which "
            f"{molecule.name} needs throughout. Decouple by other means, or the pulses will fail; "
            f"the {' and '.join(able)} formats do it themselves."
        )
    guessed = [isotope for isotope in molecule.channels if not console.is_calibrated(isotope)]
    if guessed and vendor.p90_caution:
        times = (f"{1e6 * console.p90_s(isotope):g} us on {isotope}" for isotope in guessed)
        cautions.append(vendor.p90_caution.format(", ".join(times)))
    return cautions
