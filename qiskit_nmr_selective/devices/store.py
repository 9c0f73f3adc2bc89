"""The folder that keeps an acquisition's runs; docs/files.md describes it."""

import json
import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from ..basics import checks, files
from ..experiment import Experiment, read_fid
from ..experiment.runs import named
from ..export.formats import EXPERIMENT_FILE
from ..export.run_queue import RunQueue
from ..simulation import Signal
from ..spectra.readers import numbered_data
from ..spectra.readers.saved import SAVED_SUFFIX, save_signal
from .errors import FolderTakenError
from .orders import Inputs, differences, digest_of, experiment_digest
from .shared_runs import LentRun

FORMAT = "nmr-selective-acquisition"
VERSION = 1
RECORD_FILE = "acquisition.json"
DATA_FOLDER = "nmr_data"  # in the working folder, for calls that name none
_LOCK_FILE = ".lock"
_LETTING_GO_S = 1.0  # a job that has just been cancelled may hold its folder for a moment more
_NAME_DIGITS = 10
_FIRST_STEP = "calibration"
_OLD_SECOND_STEP = "relaxation"  # of a calibration whose folders do not record their inputs


class Place(NamedTuple):
    """Where a call keeps its runs. Without a `folder`, nothing is kept on disk."""

    folder: Path | None
    call: str = ""  # for which it was made, if the user has not named it
    step: str = ""  # the subfolder, in a calibration

    def with_kept_data(self, error: ValueError) -> ValueError:
        """For data that were acquired, but that their analysis refuses."""
        kept = f" The data are kept in {self.folder}."
        again = " To measure again, choose another folder." * (not self.call)
        return ValueError(f"{error}{kept}{again}") if self.folder else error

    def holds_quick_calibration(self) -> bool:
        """It goes on as one, or its days-old runs would be joined to new ones."""
        record = _read_record(self.folder / _FIRST_STEP / RECORD_FILE) if self.folder else {}
        options = checks.record(record.get("inputs", {}).get("options", {}), "options")
        return bool(record) and not options.get("thorough")

    def and_subfolders(self) -> Iterator["Place"]:
        """For a folder that serves many calls. Each takes the first that is its own, or free."""
        yield self
        if self.folder:
            yield from (Place(self.folder / f"call_{number}") for number in count(2))


def new_place(call: str) -> Place:
    parent = Path.cwd() if os.access(Path.cwd(), os.W_OK) else Path(tempfile.gettempdir())
    name = f"{datetime.now():%Y-%m-%d_%H%M%S}_{uuid.uuid4().hex[:4]}"
    return Place(parent / DATA_FOLDER / name, call)


class Holdings:
    """What a folder holds just now, as a call with these `inputs` on this kind of device sees it.

    Attributes:
        record: The content of its acquisition.json, or nothing.
        is_free: Whether it holds nothing of value. So it is after an attempt that acquired nothing.
        is_same_call: Whether it was made from these inputs.
    """

    def __init__(self, folder: Path, device: str, inputs: Inputs) -> None:
        if folder.exists() and not folder.is_dir():
            raise NotADirectoryError(f"{folder} is a file; name a folder")
        self.folder, self._device, self.inputs = folder, device, inputs
        self.record = record = _read_record(folder / RECORD_FILE)
        has_data = folder.exists() and bool(numbered_data(folder))
        self.is_free = not has_data and bool(record or not (folder / EXPERIMENT_FILE).exists())
        theirs = record.get("inputs", {})
        # Circuits cannot be compared with a finished experiment, until they are compiled.
        self._differences = differences(inputs, theirs) if set(theirs) == set(inputs) else None
        self.is_same_call = record.get("device") == device and self._differences == []

    @property
    def is_surely_another_s(self) -> bool:
        is_other = self.record.get("device") != self._device or bool(self._differences)
        return is_other and not self.is_free

    def has_played(self, digest: str) -> bool:
        return (self.record.get("device"), self.record.get("digest")) == (self._device, digest)

    def experiment(self) -> Experiment | None:
        """None if its file is missing or damaged, or if another has been put in its place."""
        try:
            experiment = Experiment.load(self.folder / EXPERIMENT_FILE)
        except (FileNotFoundError, ValueError):
            return None
        recorded = self.record.get("experiment")
        return experiment if recorded in (None, experiment_digest(experiment)) else None

    def refusal(self) -> FolderTakenError:
        record = self.record
        if not record:
            whose = "another experiment or its data"
        elif record["device"] != self._device:
            whose = f"the data of a {record['device']}, and this is a {self._device}"
        else:
            unlike = " and ".join(self._differences or ())
            has_file = (self.folder / EXPERIMENT_FILE).exists()
            whose = (
                f"the data of another experiment, from {record['date']}"
                f"{f', which differs in its {unlike}' * bool(unlike)}. To go on with that one, "
                "use the same calibration, circuits, options and seed_transpiler"
            ) + f", or load its {EXPERIMENT_FILE} and run that" * has_file
        return FolderTakenError(
            f"{self.folder} holds {whose}. For a new one, choose another folder."
        )


class RunStore:
    """For one queue on one kind of `device`. Nothing is written before `claim`.

    Attributes:
        experiment: As it is played, or None in a calibration.
        signals: Those that are acquired, by the number of their run.
        name, date: Of the acquisition. After `claim`, they are those of its first attempt.
    """

    def __init__(
        self,
        place: Place,
        queue: RunQueue,
        device: str,
        inputs: Inputs,
        experiment: Experiment | None,
    ) -> None:
        self.place, self._queue, self.experiment = place, queue, experiment
        self.folder = place.folder and place.folder / place.step
        self._device, self._inputs, self.digest = device, inputs, digest_of(queue, experiment)
        self._experiment_digest = experiment and experiment_digest(experiment)
        self._lock: Any = None
        self._has_same_pulses = True  # as the runs that the folder already holds
        self.signals: dict[int, Signal] = {}
        self.name = f"nmrsel_{uuid.uuid4().hex[:_NAME_DIGITS]}"
        self.date = datetime.now().astimezone().isoformat(timespec="seconds")

    def claim(self) -> None:
        """Take the folder until `close`. The system releases it if the process is killed."""
        if self.folder is None or self._lock is not None:
            return
        holdings = self._holdings(self.folder)
        is_read_only = self._is_own(holdings) and not os.access(self.folder, os.W_OK)
        if is_read_only and all(path.exists() for path in self._run_paths().values()):
            self._go_on(holdings)  # an archive, to which no one will write
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.folder / _LOCK_FILE, thread_local=False)
        try:
            lock.acquire(_LETTING_GO_S)
        except Timeout:
            raise FolderTakenError(
                f"{self.folder} is in use by another job. Wait for that one to end, or choose "
                "another folder."
            ) from None
        self._lock = lock
        try:
            self._take(self._holdings(self.folder))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._lock is not None:
            self._lock.release()
            self._lock = None

    def open(self) -> None:
        """Read the runs that the folder already holds."""
        self.claim()
        paths = self._run_paths()
        self.signals = {n: self._read(path, n) for n, path in paths.items() if path.exists()}

    def save(self, number: int, signal: Signal) -> None:
        if self.folder is not None:
            save_signal(_run_path(self.folder, number), signal)
        self.signals[number] = signal

    def borrow(self, lent: Mapping[int, LentRun]) -> None:
        """Keep a copy of each, so that the folder is whole, and record where it came from."""
        if lent and self.folder is not None:
            sources = {str(number): run.source for number, run in lent.items()}
            record = _read_record(self.folder / RECORD_FILE) | {"shared_runs": sources}
            files.write_text(self.folder / RECORD_FILE, json.dumps(record) + "\n")
        for number, run in lent.items():
            self.save(number, run.signal)

    def _holdings(self, folder: Path) -> Holdings:
        """A folder that holds other data is refused, and left as it is."""
        holdings = Holdings(folder, self._device, self._inputs)
        if not (holdings.is_free or self._is_own(holdings)):
            raise holdings.refusal()
        return holdings

    def _is_own(self, holdings: Holdings) -> bool:
        record = holdings.record
        if holdings.has_played(self.digest):
            return True
        if record and "inputs" not in record and self.place.step == _OLD_SECOND_STEP:
            # The first step's folder has vouched for the call, from which this one follows.
            names = [run.name for run in self._queue.all_runs]
            return bool((record["device"], record.get("runs")) == (self._device, names))
        return holdings.is_same_call and record.get("experiment") == self._experiment_digest

    def _go_on(self, holdings: Holdings) -> None:
        self.name, self.date = holdings.record["name"], holdings.record["date"]
        self._has_same_pulses = self.experiment is not None or holdings.has_played(self.digest)

    def _take(self, holdings: Holdings) -> None:
        folder, is_own = holdings.folder, self._is_own(holdings)
        if is_own:
            self._go_on(holdings)
        else:
            record = {
                "format": FORMAT,
                "version": VERSION,
                "name": self.name,
                "date": self.date,
                "device": self._device,
                "runs": [run.name for run in self._queue.all_runs],
                "digest": self.digest,
                "experiment": self._experiment_digest,
                "inputs": self._inputs,
            }
            files.write_text(folder / RECORD_FILE, json.dumps(record) + "\n")
            (folder / EXPERIMENT_FILE).unlink(missing_ok=True)  # of an attempt without data
        if self.experiment is not None and not (is_own and holdings.experiment()):
            self.experiment.save(folder / EXPERIMENT_FILE)

    def _run_paths(self) -> dict[int, Path]:
        numbers = range(1, len(self._queue.all_runs) + 1)
        return {number: _run_path(self.folder, number) for number in numbers} if self.folder else {}

    def _read(self, path: Path, number: int) -> Signal:
        run, advice = self._queue.all_runs[number - 1], "Move it away, and it is acquired again."
        try:
            signal = read_fid(path)
        except ValueError as error:
            raise ValueError(f"{error} {advice}") from None
        assert isinstance(signal, Signal)
        if self._has_same_pulses and run.is_played_by(signal.program) is False:
            raise ValueError(f"{path} does not hold the data of {named(run)}. {advice}")
        return signal


def _run_path(folder: Path, number: int) -> Path:
    return folder / f"run_{number:03}{SAVED_SUFFIX}"


def _read_record(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    with files.naming(path):
        record = checks.record(files.parse_json(files.read_text(path)), "it", "format")
        checks.file_format(record, FORMAT, VERSION)
        for key in ("name", "date", "device", "digest"):
            checks.text(checks.record(record, "it", key)[key], key)
        checks.record(record.get("inputs", {}), "inputs")
        # The name goes into a console's programs.
        if not (record["name"].isascii() and record["name"].isidentifier()):
            raise ValueError("name must hold only letters, digits and underscores")
    return dict(record)
