"""The folder that keeps an acquisition's runs; docs/files.md describes it."""

import hashlib
import json
import os
import tempfile
import uuid
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from ..basics import checks, files
from ..experiment import Experiment, read_fid
from ..experiment.fids import numbered_data
from ..experiment.fids.saved import SAVED_SUFFIX, save_signal
from ..experiment.runs import fingerprint, named
from ..export.formats import EXPERIMENT_FILE
from ..export.run_queue import RunQueue
from ..simulation import Signal

FORMAT = "nmr-selective-acquisition"
VERSION = 1
RECORD_FILE = "acquisition.json"
DATA_FOLDER = "nmr_data"  # in the working folder, for calls that name none
_NAME_DIGITS = 10


class Place(NamedTuple):
    """Where a call keeps its runs. Without a `folder`, nothing is kept on disk."""

    folder: Path | None
    is_default: bool = False  # the user has not named it
    step: str = ""  # the subfolder, in a calibration

    def with_kept_data(self, error: ValueError) -> ValueError:
        """For data that were acquired, but that their analysis refuses."""
        kept = f" The data are kept in {self.folder}."
        again = " To measure again, choose another folder." * (not self.is_default)
        return ValueError(f"{error}{kept}{again}") if self.folder else error


def new_place() -> Place:
    parent = Path.cwd() if os.access(Path.cwd(), os.W_OK) else Path(tempfile.gettempdir())
    name = f"{datetime.now():%Y-%m-%d_%H%M%S}_{uuid.uuid4().hex[:4]}"
    return Place(parent / DATA_FOLDER / name, is_default=True)


def digest_of(queue: RunQueue, experiment: Experiment | None = None) -> str:
    """Equal for two calls if the data of one serve the other.

    The circuits' names are left out, since Qiskit numbers a circuit anew whenever it is bound.
    """
    facts: list[Any] = [queue.molecule.to_dict(), queue.console.to_dict()]
    facts += [queue.recycle_s, queue.scans, dict(queue.all_runs[0].schedule.carriers_hz)]
    facts += [(run.settings(), fingerprint(run.schedule).hex()) for run in queue.all_runs]
    if experiment is not None:
        facts += [replace(point, name="").to_dict() for point in experiment.circuits]
        facts += [experiment.quantities.to_dict(), experiment.preparation]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


class RunStore:
    """For one queue on one kind of `device`.

    A folder that holds other data is refused at once. Nothing is written before `open`.

    Attributes:
        signals: Those that are acquired, by the number of their run.
        name, date: Of the acquisition. After `open`, they are those of its first attempt.
    """

    def __init__(
        self, place: Place, queue: RunQueue, device: str, experiment: Experiment | None
    ) -> None:
        self.place, self._queue, self._experiment = place, queue, experiment
        self.folder = place.folder and place.folder / place.step
        self._identity = {"device": device, "digest": digest_of(queue, experiment)}
        self.signals: dict[int, Signal] = {}
        self.name = f"nmrsel_{uuid.uuid4().hex[:_NAME_DIGITS]}"
        self.date = datetime.now().astimezone().isoformat(timespec="seconds")
        self._own_record()

    def open(self) -> None:
        """Take the folder, and read the runs that it already holds."""
        if self.folder is None:
            return
        if record := self._own_record():
            self.name, self.date = record["name"], record["date"]
        else:
            self.folder.mkdir(parents=True, exist_ok=True)
            record = {"format": FORMAT, "version": VERSION, "name": self.name, "date": self.date}
            record |= self._identity | {"runs": [run.name for run in self._queue.all_runs]}
            files.write_text(self.folder / RECORD_FILE, json.dumps(record, indent=1) + "\n")
            (self.folder / EXPERIMENT_FILE).unlink(missing_ok=True)  # of an attempt without data
        if self._experiment is not None and not (self.folder / EXPERIMENT_FILE).exists():
            self._experiment.save(self.folder / EXPERIMENT_FILE)
        paths = {n: _run_path(self.folder, n) for n in range(1, len(self._queue.all_runs) + 1)}
        self.signals = {n: self._read(path, n) for n, path in paths.items() if path.exists()}

    def save(self, number: int, signal: Signal) -> None:
        if self.folder is not None:
            save_signal(_run_path(self.folder, number), signal)
        self.signals[number] = signal

    def _read(self, path: Path, number: int) -> Signal:
        run, advice = self._queue.all_runs[number - 1], "Move it away, and it is acquired again."
        try:
            signal = read_fid(path)
        except ValueError as error:
            raise ValueError(f"{error} {advice}") from None
        assert isinstance(signal, Signal)
        if run.is_played_by(signal.program) is False:
            raise ValueError(f"{path} does not hold the data of {named(run)}. {advice}")
        return signal

    def _own_record(self) -> dict[str, Any] | None:
        """None if the folder is free. So it is after another attempt that acquired nothing."""
        folder = self.folder
        if folder is None or not folder.exists():
            return None
        if not folder.is_dir():
            raise NotADirectoryError(f"{folder} is a file; name a folder")
        record, has_data = _read_record(folder / RECORD_FILE), bool(numbered_data(folder))
        if record and all(record[key] == value for key, value in self._identity.items()):
            return record
        if not has_data and (record or not (folder / EXPERIMENT_FILE).exists()):
            return None
        if record is None:
            whose = "another experiment or its data"
        elif record["device"] != self._identity["device"]:
            whose = f"the data of a {record['device']}, and this is a {self._identity['device']}"
        else:
            whose = (
                f"the data of another experiment, from {record['date']}. To go on with that one, "
                "use the same calibration, circuits, options and seed_transpiler"
            )
        raise FileExistsError(f"{folder} holds {whose}. For a new one, choose another folder.")


def _run_path(folder: Path, number: int) -> Path:
    return folder / f"run_{number:03}{SAVED_SUFFIX}"


def _read_record(path: Path) -> dict[str, Any] | None:
    if not path.exists():
        return None
    with files.naming(path):
        record = checks.record(files.parse_json(files.read_text(path)), "it", "format")
        checks.file_format(record, FORMAT, VERSION)
        for key in ("name", "date", "device", "digest"):
            checks.text(checks.record(record, "it", key)[key], key)
        # The name goes into a console's programs.
        if not (record["name"].isascii() and record["name"].isidentifier()):
            raise ValueError("name must hold only letters, digits and underscores")
    return dict(record)
