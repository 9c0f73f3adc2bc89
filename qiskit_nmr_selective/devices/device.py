"""The interface of a spectrometer, and all that is built on it."""

from __future__ import annotations

import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

from qiskit.providers.jobstatus import JOB_FINAL_STATES

from ..basics import checks, files, progress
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
from ..export.vendor import VENDORS
from ..molecule import Molecule
from ..molecule.lookup import find_molecule
from ..simulation import Signal
from .acquisition import Acquisition, Sleep
from .errors import FolderTakenError
from .orders import Inputs, Order, hashed, inputs_of
from .resuming import kept_or_compiled
from .store import Holdings, Place, RunStore, new_place

Self = TypeVar("Self", bound="Device")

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
        # The latest acquisition of each call that named no folder, by the hash of its inputs.
        self._unnamed: dict[str, Acquisition] = {}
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

        It usually takes five runs for each isotope, at no more than the stated power.

        Args:
            molecule: The table to start from, as for `NMRBackend`. Its shifts may be 100 Hz off.
            relaxation: Measure T1 and T2 too, with eight more runs for each spin.
            folder: Keeps each run as it arrives, so that the same call goes on after a break. By
                default it is a new one in `nmr_data`.
            recycle_s: The wait before each scan; by default five times the table's longest T1.
            scans: The number of scans in each run.
        """
        first = first_queue(find_molecule(molecule), self.console, recycle_s, scans)
        call, started = hashed(inputs_of(first)), []
        place = self._place(folder, call)

        def acquire(queue: RunQueue, step: str) -> list[Signal]:
            self._require_suited(queue)
            _warn(console_cautions(queue.molecule, queue.console) if self._is_real else ())
            started.append(self._start(queue, inputs_of(queue), call, place._replace(step=step)))
            return started[-1].result()

        try:
            found = calibrate(first, acquire, relaxation)
        except ValueError as error:
            raise (place.with_kept_data(error) if started else error) from None
        _warn(found.warnings)
        return replace(found, device=type(self).__name__, date=started[0].store.date)

    def _submit(
        self, order: Order, console: Console, folder: PathLike | None, is_shared: bool = False
    ) -> tuple[Experiment, Acquisition]:
        """The experiment as it is played, and an acquisition whose result is its outcomes.

        A folder that `is_shared` serves many calls, so it refuses none.
        """
        inputs = {**order.inputs(), "console": console.to_dict()}
        compiled, call = cache(lambda: _as_played(order.compile(), console)), hashed(inputs)
        places = self._place(folder, call).and_subfolders()
        while True:
            place = next(places)
            try:
                holdings = place.folder and Holdings(place.folder, type(self).__name__, inputs)
                found = kept_or_compiled(holdings, console, compiled) if holdings else compiled()
                queue = queue_of(played := order.named(found), console)
                self._require_suited(queue)
                _warn(self._cautions(queue))
                return played, self._start(queue, inputs, call, place, played)
            except FolderTakenError:
                if not (is_shared and folder):
                    raise

    def _start(
        self,
        queue: RunQueue,
        inputs: Inputs,
        call: str,
        place: Place,
        experiment: Experiment | None = None,
    ) -> Acquisition:
        """Its result is the experiment's outcomes, or else the signals."""
        store = RunStore(place, queue, type(self).__name__, inputs, experiment)
        analyse: Any = list if experiment is None else partial(outcomes_of, experiment)
        with self._starting:
            earlier = [each for each in self._acquisitions if each.holds_device]
            # Behind an earlier job of the same call, it claims the folder when that one has ended.
            taken = {(each.store.folder, each.store.digest) for each in earlier}
            if (store.folder, store.digest) not in taken:
                store.claim()
            started = Acquisition(
                self.play, queue, store, self._timeout_for(queue), earlier, analyse
            )
            self._acquisitions = [*earlier, started]
            self._unnamed = {
                key: each
                for key, each in self._unnamed.items()
                if each.holds_device or each.is_unfinished
            }
            if place.is_default:
                self._unnamed[call] = started
        return started

    def _timeout_for(self, queue: RunQueue) -> float:
        return self.timeout_s

    def _place(self, folder: PathLike | None, call: str) -> Place:
        """Without a folder, a call goes on only with what this object has left unfinished."""
        if folder is not None:
            return Place(files.as_path(folder).absolute())
        if not self._is_real:
            return Place(None)
        if call in self._unnamed and self._unnamed[call].is_unfinished:
            return self._unnamed[call].store.place
        return new_place()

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
            console.channel(isotope).require_within(stated.channel(isotope))

    def _cautions(self, queue: RunQueue) -> list[str]:
        if not self._is_real:
            return []
        console, molecule = queue.console, queue.molecule
        cautions = console_cautions(molecule, console)
        guessed = [isotope for isotope in molecule.channels if not console.is_calibrated(isotope)]
        if guessed and not VENDORS[console.format].p90_caution:  # or else that has been said
            cautions.append(
                f"the 90-degree pulse of {' and '.join(guessed)} is only a guess, so every angle "
                "may be wrong. Calibrate the device, or give p90_s."
            )
        return cautions


def _as_played(experiment: Experiment, console: Console) -> Experiment:
    gradients = any(run.schedule.gradients for run in experiment.runs)
    require_playable(console.format, gradients=gradients, runs=False)
    played, cautions = as_played(experiment, console, can_pause=True)
    _warn(cautions)
    return played


def _warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, NMRWarning, stacklevel=3)
