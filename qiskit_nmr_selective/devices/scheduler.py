"""Shares one spectrometer among jobs and calibrations, and finds each of them its folder."""

import threading
from dataclasses import replace
from functools import cache

from qiskit.providers.jobstatus import JOB_FINAL_STATES

from ..basics import files, progress
from ..basics.files import PathLike
from ..basics.warning import warn
from ..calibration.procedure import calibrate
from ..calibration.result import Calibration
from ..experiment import Experiment
from ..export.adapt import as_played
from ..export.console import Console
from ..export.correction import corrected_queue
from ..export.formats import require_playable
from ..export.packing import peak_fields_hz
from ..export.run_queue import RunQueue, queue_of
from ..simulation import Signal
from .acquisition import Acquisition
from .driver import Driver
from .errors import FolderTakenError
from .orders import Inputs, Order, hashed, inputs_of, playing_settings
from .resuming import kept_or_compiled
from .shared_runs import SharedRuns
from .store import Holdings, Place, RunStore, new_place

_PARTING_S = 2.0  # that `stop` waits for a device which does not return


class Scheduler:
    """A *call* is the hash of all that decides a job or a calibration; see `orders`."""

    def __init__(self, driver: Driver) -> None:
        self._driver, self._kind = driver, type(driver).__name__
        self._acquisitions: list[Acquisition] = []
        self._unnamed: dict[str, Acquisition] = {}  # the latest of each call that named no folder
        self._starting = threading.RLock()

    def submit(
        self,
        order: Order,
        console: Console,
        folder: PathLike | None,
        is_shared: bool,
        shared_runs: SharedRuns | None = None,
    ) -> Acquisition:
        """Its result is the outcomes. A folder that `is_shared` serves many calls."""
        inputs = {**order.inputs(), "console": playing_settings(console)}
        compiled = cache(lambda: _adapted(order.compile(), console))
        places = self._place(folder, hashed(inputs)).and_subfolders()
        while True:
            place = next(places)
            try:
                holdings = place.folder and Holdings(place.folder, self._kind, inputs)
                found = kept_or_compiled(holdings, console, compiled) if holdings else compiled()
                played = order.named(found)
                return self._start(queue_of(played, console), inputs, place, played, shared_runs)
            except FolderTakenError:
                if not (is_shared and folder):
                    raise

    def calibrate(
        self, first: RunQueue, relaxation: bool, quick: bool | None, folder: PathLike | None
    ) -> Calibration:
        """It starts with that queue, and each of its steps has a subfolder."""
        place, started = self._place(folder, hashed([inputs_of(first, True), quick])), []
        if quick is None:
            quick = place.holds_quick_calibration() or self._driver._calibrates_quickly

        def acquire(queue: RunQueue, step: str) -> list[Signal]:
            inputs = inputs_of(queue, quick)
            started.append(self._start(queue, inputs, place._replace(step=step)))
            return started[-1].result()

        try:
            found = calibrate(first, acquire, relaxation, quick)
        except ValueError as error:
            raise (place.with_kept_data(error) if started else error) from None
        warn(*found.warnings)
        return replace(found, device=self._kind, date=started[0].store.date)

    def stop(self) -> None:
        for acquisition in (running := list(self._acquisitions))[::-1]:
            if acquisition.status() not in JOB_FINAL_STATES:
                acquisition.cancel(reason := "the device was closed")
                progress.tell(acquisition.report(reason))  # since no one may be waiting for it
        for acquisition in running:
            acquisition.join(_PARTING_S)

    def _start(
        self,
        queue: RunQueue,
        inputs: Inputs,
        place: Place,
        experiment: Experiment | None = None,
        shared_runs: SharedRuns | None = None,
    ) -> Acquisition:
        """Its result is the experiment's outcomes, or else the signals."""
        driver = self._driver
        for run in queue.all_runs:
            peak_fields_hz(run.schedule, queue.console)  # which refuses too strong a field
        driver._require_suited(corrected := corrected_queue(queue))
        warn(*driver._cautions(queue, is_calibration=experiment is None))
        store = RunStore(place, queue, self._kind, inputs, experiment)
        with self._starting:
            earlier = [each for each in self._acquisitions if each.holds_device]
            # Behind an earlier job of the same call, it claims the folder when that one has ended.
            taken = {(each.store.folder, each.store.digest) for each in earlier}
            if (store.folder, store.digest) not in taken:
                store.claim()
            started = Acquisition(driver, corrected, store, earlier, shared_runs)
            self._acquisitions = [*earlier, started]
            self._unnamed = {
                key: each
                for key, each in self._unnamed.items()
                if each.holds_device or each.is_unfinished
            }
            if place.call:
                self._unnamed[place.call] = started
        return started

    def _place(self, folder: PathLike | None, call: str) -> Place:
        """Without a folder, a call goes on only with what this object has left unfinished."""
        if folder is not None:
            return Place(files.as_path(folder).absolute())
        if not self._driver._saves_unasked:
            return Place(None)
        if call in self._unnamed and self._unnamed[call].is_unfinished:
            return self._unnamed[call].store.place
        return new_place(call)


def _adapted(experiment: Experiment, console: Console) -> Experiment:
    gradients = any(run.schedule.gradients for run in experiment.runs)
    require_playable(console.format, gradients=gradients, runs=False)
    played, cautions = as_played(experiment, console, can_pause=True)
    warn(*cautions)
    return played
