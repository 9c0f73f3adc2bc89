"""The interface of a spectrometer, and all that is built on it."""

from __future__ import annotations

import os
import tempfile
import threading
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from qiskit.providers.jobstatus import JOB_FINAL_STATES

from ..basics import checks, progress
from ..basics.files import PathLike
from ..basics.warning import NMRWarning
from ..calibration.procedure import calibrate, first_queue
from ..calibration.result import Calibration
from ..experiment import Experiment
from ..experiment.experiment import outcomes_of
from ..export.adapt import as_played
from ..export.console import Console, as_console
from ..export.formats import console_cautions, require_playable
from ..export.packing import peak_fields_hz
from ..export.run_queue import RunQueue, queue_of
from ..molecule import Molecule
from ..molecule.lookup import find_molecule
from ..simulation import Signal
from .acquisition import Acquisition, Sleep
from .store import RunStore, digest_of

Self = TypeVar("Self", bound="Device")

DATA_FOLDER = "nmr_data"  # in the working folder, for calls that name none
_PARTING_S = 2.0  # that `close` waits for a device which does not return


class Device(ABC):
    """A spectrometer: it plays runs and returns their signals. A subclass writes only `play`.

    Leaving a `with` block calls `close`.

    Args:
        console: A `Console`, or the name of a format: the limits, and the stated calibration. No
            pulse is stronger than its hard pulse. Use the format "json" for a console of your own.
        timeout_s: How much longer than planned a run may take, before its job fails.
    """

    _is_real = True  # if not, nothing is saved unless a folder is named, and any console will do

    def __init__(self, console: Console | str, *, timeout_s: float = 300.0) -> None:
        self.console, self.timeout_s = as_console(console), checks.positive(timeout_s, "timeout_s")
        self._stated = self.console  # its power stays the limit, even if `console` is replaced
        self._acquisitions: list[Acquisition] = []
        # By each call's digest: the folder that was chosen for it, and its latest acquisition.
        self._chosen: dict[str, tuple[Path, Acquisition]] = {}
        self._starting = threading.RLock()

    @abstractmethod
    def play(self, queue: RunQueue, wait: Sleep) -> Iterable[Signal]:
        """Yield the signal of each of `queue.runs`, in order, as soon as it is acquired.

        Before each of a run's `queue.scans`, let the sample rest for `queue.recycle_s`. Then play
        the events of `run.schedule`, and at once record `run.points` on the isotope `run.observe`.
        Raise an exception if a run fails; the runs before it are kept.

        Args:
            queue: The runs, their settings, and the calibration to play them with.
            wait: Call `wait(seconds)` to sleep, and between two polls of the hardware. It leaves
                `play` by an exception if the job is cancelled, or if the run is overdue. A second
                argument may say what is awaited, for the message in that case.
        """

    def close(self) -> None:
        """Cancel the jobs that have not ended. A subclass may extend it to hang up."""
        for acquisition in (running := list(self._acquisitions))[::-1]:
            if acquisition.status() not in JOB_FINAL_STATES:
                acquisition.cancel(reason := "the device was closed")
                progress.tell(acquisition.report(reason))  # since no one may be waiting for it
        for acquisition in running:
            acquisition.join(_PARTING_S)

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __deepcopy__(self: Self, _: object) -> Self:
        return self  # a copy of a backend still drives the one spectrometer

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {self.console!r}>"

    def calibrate(
        self,
        molecule: Molecule | PathLike,
        *,
        relaxation: bool = False,
        folder: PathLike | None = None,
        recycle_s: float | None = None,
        scans: int = 1,
    ) -> Calibration:
        """Measure the 90-degree pulses, phase signs, shifts, couplings and line width.

        It takes five runs for each isotope, at no more than the stated power.

        Args:
            molecule: The table to start from, as for `NMRBackend`. Its shifts may be 100 Hz off.
            relaxation: Measure T1 and T2 too, with eight more runs for each spin.
            folder: Keeps each run as it arrives, so that the same call goes on after a break. By
                default it is a new one in `nmr_data`.
            recycle_s: The wait before each scan; by default five times the table's longest T1.
            scans: The number of scans in each run.
        """
        first = first_queue(find_molecule(molecule), self.console, recycle_s, scans)
        self._require_suited(first)
        _warn(console_cautions(first.molecule, first.console) if self._is_real else ())
        call = digest_of(first)
        chosen, stores = self._folder(folder, call), []

        def acquire(queue: RunQueue, step: str) -> list[Signal]:
            stores.append(RunStore(chosen and chosen / step, queue, type(self).__name__, None))
            return self._start(queue, stores[-1], call, None if folder else chosen).result()

        found = calibrate(first, acquire, relaxation)
        _warn(found.warnings)
        return replace(found, device=type(self).__name__, date=stores[0].date)

    def _submit(
        self, experiment: Experiment, console: Console, folder: PathLike | None
    ) -> tuple[Experiment, Acquisition]:
        """The experiment as it is played, and an acquisition whose result is its outcomes."""
        gradients = any(run.schedule.gradients for run in experiment.runs)
        require_playable(console.format, gradients=gradients, runs=False)
        played, cautions = as_played(experiment, console, can_pause=True)
        queue = queue_of(played, console)
        self._require_suited(queue)
        _warn([*cautions, *self._cautions(queue)])
        call = digest_of(queue, played)
        with self._starting:
            chosen = self._folder(folder, call)
            store = RunStore(chosen, queue, type(self).__name__, played)
            analyse = partial(outcomes_of, played)
            return played, self._start(queue, store, call, None if folder else chosen, analyse)

    def _start(
        self,
        queue: RunQueue,
        store: RunStore,
        call: str,
        chosen: Path | None,
        analyse: Callable[[list[Signal]], Any] = list,
    ) -> Acquisition:
        """`chosen` is the folder of this `call`, if the user named none."""
        with self._starting:
            earlier = [each for each in self._acquisitions if each.holds_device]
            started = Acquisition(self.play, queue, store, self.timeout_s, earlier, analyse)
            self._acquisitions = [*earlier, started]
            self._chosen = {
                key: (path, each)
                for key, (path, each) in self._chosen.items()
                if each.holds_device or each.is_unfinished
            }
            if chosen is not None:
                self._chosen[call] = chosen, started
        return started

    def _folder(self, given: PathLike | None, call: str) -> Path | None:
        """Without a given one, a call goes on only with what this object has left unfinished."""
        if given is not None:
            return Path(given).absolute()
        if not self._is_real:
            return None
        if call in self._chosen and self._chosen[call][1].is_unfinished:
            return self._chosen[call][0]
        parent = Path.cwd() if os.access(Path.cwd(), os.W_OK) else Path(tempfile.gettempdir())
        return parent / DATA_FOLDER / f"{datetime.now():%Y-%m-%d_%H%M%S}_{uuid.uuid4().hex[:4]}"

    def _require_suited(self, queue: RunQueue) -> None:
        """Refuse, before any time is spent, another spectrometer's console or too much power."""
        console, stated = queue.console, self._stated
        for run in queue.all_runs:
            peak_fields_hz(run.schedule, console)
        if not self._is_real:
            return
        if console.format != stated.format:
            raise ValueError(
                f"the console has the format {console.format!r}, but this device has "
                f"{stated.format!r}. Use the console of a calibration on this device."
            )
        for isotope in queue.molecule.channels:
            for keyword in ("p90_percent", "p90_watts"):
                asked, most = (getattr(each, keyword)(isotope) for each in (console, stated))
                if most and not (asked and asked <= most):
                    raise ValueError(
                        f"the device states {keyword}={most:.10g} for {isotope}, and the console "
                        "must not pass that. Use the console of a calibration on this device."
                    )

    def _cautions(self, queue: RunQueue) -> list[str]:
        if not self._is_real:
            return []
        console, molecule = queue.console, queue.molecule
        cautions = console_cautions(molecule, console)
        guessed = [isotope for isotope in molecule.channels if not console.is_calibrated(isotope)]
        if guessed and console.format != "spinq":  # for which the export has its own words
            cautions.append(
                f"the 90-degree pulse of {' and '.join(guessed)} is only a guess, so every angle "
                "may be wrong. Calibrate the device, or give p90_s."
            )
        return cautions


def _warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, NMRWarning, stacklevel=3)
