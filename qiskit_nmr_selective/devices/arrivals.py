"""Finds a queue's data among a console's files, and tells whether they are complete.

A console writes a run's files one by one, and may save the scans so far while it acquires. A
dataset also starts as a copy of its template, and a copy over a network may set the size of a file
before it fills it. None of these must pass for the run's data.

The data also tell how each channel was set. That finds a template which was changed after the queue
had checked it, or between two attempts.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from ..experiment import Run, read_fid
from ..export.console import channel_of, observing
from ..export.run_queue import RunQueue
from ..export.templates import OFFSET_TOLERANCE_HZ, POWER_TOLERANCE
from ..export.vendor import VENDORS
from ..simulation import Signal
from ..spectra.readers import numbered_data
from .errors import MismatchedRunsError

# Of the formats that a FolderDevice can drive.
TEMPLATES = {format: vendor.templates for format, vendor in VENDORS.items() if vendor.templates}
# Noise never leaves so many zeros in a row, and Bruker's filter and padding leave fewer.
_UNWRITTEN_BYTES = 4096
# A console rounds the number of points, and its digital filter takes up to so many more.
_LEAST_POINTS, _FILTER_POINTS = 0.9, 128


class ArrivingData:
    """The datasets of all the attempts at one queue. Files must not change during a `pause`.

    Attributes:
        fault: Why the last call of `complete` found nothing.
    """

    def __init__(self, folder: Path, queue: RunQueue, pause: Callable[[], None]) -> None:
        self._folder, self._queue, self._pause = folder, queue, pause
        self.fault = ""
        # The first value that was seen of a setting, such as "power of 1H", and in which data.
        self._settings: dict[str, tuple[float, Path]] = {}

    def recall(self, number: int) -> None:
        """Note the settings of a run that was taken before a break, if its data are still there."""
        run = self._queue.all_runs[number - 1]
        for path in self._paths(number):
            with suppress(OSError, ValueError):
                self._whole(path, run)
                return self._require_alike(path, run)

    def complete(self, number: int) -> Signal | None:
        """That run's signal, from the latest attempt that has it."""
        faults = []
        for path in self._paths(number):
            try:
                return self._settled(path, self._queue.all_runs[number - 1])
            except (OSError, ValueError) as error:
                faults.append(str(error).rstrip("."))
        self.fault = next(iter(faults), f"no data of it have come into {self._folder}")
        return None

    def has_later(self, number: int) -> bool:
        """Whether the latest attempt holds data of a later run."""
        return any(n > number for own in self._datasets()[:1] for n, _ in numbered_data(own))

    def _paths(self, number: int) -> Iterator[Path]:
        for dataset in self._datasets():
            yield from filter(Path.is_dir, (dataset / str(number), dataset / f"{number}.fid"))

    def _datasets(self) -> list[Path]:
        """The latest attempt first. TopSpin puts the template's name in front."""
        attempts = {
            path: int(match[1])
            for path in self._folder.iterdir()
            if (match := re.search(rf"{self._queue.name}_(\d+)$", path.name)) and path.is_dir()
        }
        return sorted(attempts, key=attempts.__getitem__, reverse=True)

    def _settled(self, path: Path, run: Run) -> Signal:
        before = _contents(path)
        signal = self._whole(path, run)
        self._pause()
        if _contents(path) != before:
            raise ValueError(f"{path} is still being written")
        self._require_alike(path, run)
        return signal

    def _whole(self, path: Path, run: Run) -> Signal:
        signal, scans = read_fid(path), self._queue.scans
        if not isinstance(signal, Signal):
            raise ValueError(f"{path} holds a series, where one FID is needed")
        if not run.is_played_by(signal.program):
            raise ValueError(f"{path} comes from another pulse program, {signal.program!r}")
        if (signal.scans or 0) < scans:
            raise ValueError(f"{path} holds {signal.scans or 0} of the {scans} scans")
        if len(signal.fid) < _LEAST_POINTS * run.points - _FILTER_POINTS:
            raise ValueError(f"{path} holds {len(signal.fid)} of the {run.points} points")
        if bytes(_UNWRITTEN_BYTES) in (path / "fid").read_bytes():
            raise ValueError(f"a stretch of the FID in {path} holds only zeros")
        return signal

    def _require_alike(self, path: Path, run: Run) -> None:
        """An isotope that is pulsed must have one power and one offset, on whichever channel."""
        console, molecule = self._queue.console, self._queue.molecule
        wiring = observing(console, molecule, run.observe).wiring(molecule)
        templates = TEMPLATES[console.format]
        for isotope in sorted({name for pulse in run.schedule.pulses for name in pulse.channels}):
            power, offset_hz = templates.transmitter(path, wiring.index(isotope))
            if not (templates.states_watts and channel_of(console, isotope).p90_watts):
                self._compare(f"power of {isotope}", power, path, rel_tol=POWER_TOLERANCE)
            self._compare(f"offset of {isotope}", offset_hz, path, abs_tol=OFFSET_TOLERANCE_HZ)

    def _compare(self, setting: str, value: float | None, path: Path, **tolerance: float) -> None:
        if value is None:
            return
        first, first_path = self._settings.setdefault(setting, (value, path))
        if not math.isclose(value, first, **tolerance):
            raise MismatchedRunsError(
                f"the {setting} in {path} is not that in {first_path}, so these runs do not "
                "belong together. Make it the same in every template, and measure all the runs "
                "again in another folder"
            )


def _contents(folder: Path) -> list[bytes]:
    """The bytes themselves, since a shared disk may keep the time of a change only roughly."""
    paths = (folder / name for name in ("fid", "acqus", "procpar"))
    return [path.read_bytes() for path in paths if path.is_file()]
