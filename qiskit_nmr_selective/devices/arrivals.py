"""Finds a queue's data among a console's files, and tells whether they are complete.

A console writes a run's files one by one, and may save the scans so far while it acquires. A
dataset also starts as a copy of its template, and a copy over a network may set the size of a file
before it fills it. None of these must pass for the run's data.
"""

import re
from collections.abc import Callable
from pathlib import Path

from ..experiment import Run, read_fid
from ..experiment.fids import numbered_data
from ..export.run_queue import RunQueue
from ..simulation import Signal

# Noise never leaves so many zeros at the end of an FID, and Bruker's padding is under 1,024 bytes.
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

    def complete(self, number: int) -> Signal | None:
        """That run's signal, from the latest attempt that has it."""
        faults = []
        for dataset in self._datasets():
            for path in filter(Path.is_dir, (dataset / str(number), dataset / f"{number}.fid")):
                try:
                    return self._settled(path, self._queue.all_runs[number - 1])
                except (OSError, ValueError) as error:
                    faults.append(str(error).rstrip("."))
        self.fault = next(iter(faults), f"no data of it have come into {self._folder}")
        return None

    def has_later(self, number: int) -> bool:
        """Whether the latest attempt holds data of a later run."""
        return any(n > number for own in self._datasets()[:1] for n, _ in numbered_data(own))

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
        if not any((path / "fid").read_bytes()[-_UNWRITTEN_BYTES:]):
            raise ValueError(f"the FID in {path} ends in zeros")
        return signal


def _contents(folder: Path) -> list[bytes]:
    """The bytes themselves, since a shared disk may keep the time of a change only roughly."""
    paths = (folder / name for name in ("fid", "acqus", "procpar"))
    return [path.read_bytes() for path in paths if path.is_file()]
