"""Plays a queue in a thread of its own, and saves each run as it arrives.

The waiting side judges whether a run is overdue, so even a device that hangs cannot hang its user.
"""

import math
import statistics
import threading
import time
from collections.abc import Generator, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

from qiskit.providers import JobStatus, JobTimeoutError
from qiskit.providers.jobstatus import JOB_FINAL_STATES

from ..basics import progress
from ..experiment import Run
from ..experiment.experiment import outcomes_of
from ..experiment.runs import named
from ..export.run_queue import RunQueue
from ..simulation import Signal
from ..spectra.fitting.refusals import checked_signal
from .driver import Driver
from .errors import DeviceError, MismatchedRunsError
from .shared_runs import SharedRuns
from .store import RunStore

_POLL_S = 0.1
_WIDTH_TOLERANCE = 0.1  # a console rounds the spectral width to one that its digitiser has


class Progress(NamedTuple):
    """How many of the runs are acquired, and an estimate of the time that the rest will take."""

    done: int
    total: int
    remaining_s: float

    def __str__(self) -> str:
        return f"{self.done} of {self.total} runs, about {_duration(self.remaining_s)} left"


class _Stopped(BaseException):
    """Ends a device's `play`. It is no Exception, so that the device cannot swallow it."""


class Acquisition:
    """It plays once the `earlier` acquisitions of its driver have ended.

    Its result is the outcomes of the store's experiment. Without one, it is the signals.
    """

    def __init__(
        self,
        driver: Driver,
        queue: RunQueue,
        store: RunStore,
        earlier: Sequence["Acquisition"],
        shared_runs: SharedRuns | None = None,
    ) -> None:
        self._shared_runs = shared_runs
        self.store, self._queue, self._timeout_s = store, queue, driver._timeout_for(queue)
        self._times_s = list(map(queue.time_s, queue.all_runs))
        self._status = JobStatus.QUEUED
        self._ended, self._lock = threading.Event(), threading.Lock()
        self._result: Any = None
        self._error: BaseException | None = None
        self._number: int | None = None  # of the run that is being played
        self._since_s, self._deadline_s = time.monotonic(), math.inf
        self._awaited = ""
        self._paces: list[float] = []  # each run's true time over its planned one
        work = driver, list(earlier)
        self._thread = threading.Thread(target=self._work, args=work, daemon=True)
        self._thread.start()

    @property
    def holds_device(self) -> bool:
        """It may still do so after it has ended, if the device does not return."""
        return self._thread.is_alive()

    @property
    def is_unfinished(self) -> bool:
        """Whether it has stopped with runs missing."""
        return self.status() in JOB_FINAL_STATES and self.progress().done < len(self._times_s)

    def status(self) -> JobStatus:
        if time.monotonic() > self._deadline_s:
            self._stop(JobStatus.ERROR, self._overdue())
        return self._status

    def progress(self) -> Progress:
        acquired = set(self.store.signals)
        planned_s = math.fsum(s for n, s in enumerate(self._times_s, 1) if n not in acquired)
        pace, spent_s = statistics.median_low(self._paces or [1.0]), 0.0
        if (number := self._number) and number not in acquired and not self._ended.is_set():
            spent_s = min(time.monotonic() - self._since_s, pace * self._times_s[number - 1])
        return Progress(len(acquired), len(self._times_s), max(0.0, pace * planned_s - spent_s))

    def cancel(self, reason: str = "the job was cancelled") -> None:
        self._stop(JobStatus.CANCELLED, reason)

    def join(self, timeout_s: float) -> None:
        """Give the device so long to return."""
        self._thread.join(timeout_s)

    def result(self, timeout_s: float | None = None) -> Any:
        """Wait with a progress bar. Ctrl-C cancels the acquisition, and a timeout does not."""
        end_s, shown = time.monotonic() + (math.inf if timeout_s is None else timeout_s), 0
        try:
            with progress.bar("runs", len(self._times_s), estimates_time=False) as step:
                while self.status() not in JOB_FINAL_STATES:
                    if (left_s := end_s - time.monotonic()) <= 0:
                        raise JobTimeoutError(
                            f"the job has not ended after {timeout_s:g} s, and goes on: "
                            f"{self.progress()}. Wait again, or cancel it."
                        )
                    done, _, remaining_s = self.progress()
                    step(f"about {_duration(remaining_s)} left", done - shown)
                    shown = done
                    self._ended.wait(min(_POLL_S, left_s))
        except KeyboardInterrupt:
            self.cancel(reason := "the acquisition was interrupted")
            raise KeyboardInterrupt(self.report(reason)) from None
        if self._error is not None:
            raise self._error
        return self._result

    def _work(self, driver: Driver, earlier: list["Acquisition"]) -> None:
        try:
            with closing(self.store):
                while earlier:
                    self._wait_for(earlier.pop(0))
                self.store.open()
                self._play(driver)
        except _Stopped:
            return
        except KeyboardInterrupt as error:
            self._stop(JobStatus.CANCELLED, "the acquisition was interrupted", error)
        except BaseException as error:
            is_worded = isinstance(error, DeviceError | ValueError | OSError) and str(error)
            self._stop(JobStatus.ERROR, str(error) if is_worded else repr(error), error)
        else:
            self._analyse()

    def _wait_for(self, other: "Acquisition") -> None:
        while other.holds_device:
            if other.status() not in JOB_FINAL_STATES:
                self._deadline_s = math.inf
            else:
                self._deadline_s = min(self._deadline_s, time.monotonic() + self._timeout_s)
            other.join(_POLL_S)
            self._wait(0)
        self._deadline_s = math.inf

    def _play(self, driver: Driver) -> None:
        with self._lock:
            self._status = JobStatus.RUNNING if self._status is JobStatus.QUEUED else self._status
        if kept := len(self.store.signals):
            progress.tell(
                f"{self.store.folder} already holds {kept} of the {len(self._times_s)} runs, from "
                f"{self.store.date}. Those are not played again."
            )
        elif self._shared_runs:
            self.store.borrow(self._shared_runs.lend(self._queue))
        missing = tuple(n for n in self._queue.numbers if n not in self.store.signals)
        if not missing:
            return
        queue = replace(self._queue, numbers=missing, name=self.store.name)
        self._begin(missing[0])
        signals = iter(driver.play(queue, self._wait))
        with closing(signals) if isinstance(signals, Generator) else nullcontext():
            for number, run in zip(missing, queue.runs, strict=True):
                self._begin(number)
                if (signal := next(signals, None)) is None:
                    raise DeviceError("the device returned no signal")
                self.store.save(number, signal := _labelled(signal, run, queue))
                if self._shared_runs:
                    source = f"{self.store.name} of {self.store.date}"
                    self._shared_runs.note(run, queue, signal, source)
                self._paces.append((time.monotonic() - self._since_s) / self._times_s[number - 1])
            self._number, self._deadline_s = None, time.monotonic() + self._timeout_s
            next(signals, None)  # so that what follows the device's last run is done too
        self._deadline_s = math.inf

    def _begin(self, number: int) -> None:
        self._number, self._since_s, self._awaited = number, time.monotonic(), ""
        self._deadline_s = self._since_s + self._times_s[number - 1] + self._timeout_s
        self._wait(0)

    def _wait(self, seconds: float, awaited: str = "") -> None:
        self._awaited = awaited or self._awaited
        self._ended.wait(max(0.0, min(seconds, self._deadline_s - time.monotonic())))
        if self.status() in JOB_FINAL_STATES:
            raise _Stopped

    def _analyse(self) -> None:
        experiment = self.store.experiment
        signals = [signal for _, signal in sorted(self.store.signals.items())]
        failure: BaseException | None = None
        try:
            with progress.hidden():
                self._result = outcomes_of(experiment, signals) if experiment else signals
        except ValueError as error:
            failure = self.store.place.with_kept_data(error)
        except BaseException as error:
            failure = error
        if self._shared_runs:  # before the end, on which the next job of a loop waits
            self._shared_runs.review(self._queue.all_runs, self._result or ())
        self._end(JobStatus.ERROR if failure else JobStatus.DONE, failure)

    def _overdue(self) -> str:
        if self._status is JobStatus.QUEUED:
            return "the device has not returned from a run of an earlier job. Connect to it anew"
        late = f"the run is overdue by more than timeout_s={self._timeout_s:.10g}"
        return late + f", since {self._awaited}" * bool(self._awaited)

    def _stop(self, status: JobStatus, reason: str, cause: BaseException | None = None) -> None:
        kind = KeyboardInterrupt if isinstance(cause, KeyboardInterrupt) else DeviceError
        error = kind(self.report(reason, not isinstance(cause, MismatchedRunsError)))
        error.__cause__ = cause
        self._end(status, error)

    def _end(self, status: JobStatus, error: BaseException | None) -> None:
        """Only the first call counts."""
        with self._lock:
            if not self._ended.is_set():
                self._error, self._status, self._deadline_s = error, status, math.inf
                self._ended.set()

    def report(self, reason: str, can_go_on: bool = True) -> str:
        """What happened, what is kept, and how to go on."""
        (done, total, _), place, number = self.progress(), self.store.place, self._number
        where = f"At {named(self._queue.all_runs[number - 1])}, number {number}: " if number else ""
        report = f"{where}{reason.rstrip('.')}."
        if place.folder is None or not (number or done):
            return report
        elsewhere = " In a new program, also name that folder." if place.call else ""
        again = f" Make the same call again to go on from the first missing run.{elsewhere}"
        return f"{report} {done} of the {total} runs are kept in {place.folder}.{again * can_go_on}"


def _labelled(signal: Any, run: Run, queue: RunQueue) -> Signal:
    """With its run's settings wherever the device gave none. A wrong signal is never saved."""
    checked_signal(signal)
    if signal.isotope != run.observe or abs(signal.dwell_s / run.dwell_s - 1) > _WIDTH_TOLERANCE:
        raise DeviceError(
            f"the run observes {run.observe} over {1 / run.dwell_s:.0f} Hz, but the device "
            f"returned {signal.isotope} over {1 / signal.dwell_s:.0f} Hz"
        )
    return replace(
        signal,
        program=signal.program or run.program_name(""),
        scans=signal.scans or queue.scans,
        recycle_s=queue.recycle_s if signal.recycle_s is None else signal.recycle_s,
    )


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
