"""Lends the runs of known states from one job to the next, for as long as they are fresh."""

import math
import statistics
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..experiment import Outcome, Run
from ..experiment.runs import CIRCUIT, between_references, fingerprint
from ..export.run_queue import RunQueue
from ..simulation import Signal
from .orders import hashed, playing_settings

# References are repeated early once most of a job's lines have moved this far from them, or differ
# in width by this factor. Both are about half of what an analysis warns of.
_DRIFT_HZ, _WIDTH_RATIO = 2.0, 1.5


class LentRun(NamedTuple):
    signal: Signal
    source: str  # the name and the date of the acquisition that played it
    acquired_s: float  # by the computer's clock
    console_s: float  # by the planned times of the runs, which a simulated device does not take


class SharedRuns:
    """For the jobs of one device, which never play at the same time."""

    def __init__(self, max_age_s: float) -> None:
        self._max_age_s, self._console_s = max_age_s, 0.0
        self._kept: dict[str, LentRun] = {}

    def lend(self, queue: RunQueue) -> dict[int, LentRun]:
        """By the run's number: those that stay fresh for as long as the queue needs them."""
        runs = [queue.all_runs[index] for index in between_references(queue.all_runs)[0]]
        needed_s = math.fsum(queue.time_s(run) for run in runs if run.role == CIRCUIT)
        kept = {n: self._kept.get(_run_key(run, queue)) for n, run in enumerate(runs, 1)}
        return {n: k for n, k in kept.items() if k and self._age_s(k) + needed_s <= self._max_age_s}

    def note(self, run: Run, queue: RunQueue, signal: Signal, source: str) -> None:
        """Of every run that is played."""
        self._console_s += queue.time_s(run)
        if run.role != CIRCUIT:
            self._kept[_run_key(run, queue)] = LentRun(signal, source, time.time(), self._console_s)

    def review(self, runs: Sequence[Run], outcomes: Sequence[Outcome]) -> None:
        """Forget them if the sample has changed, or if the analysis has given no outcomes."""
        roles = {run.name: run.role for run in runs}
        if not outcomes or _has_changed(outcomes[-1], roles):
            self._kept.clear()

    def _age_s(self, kept: LentRun) -> float:
        return max(time.time() - kept.acquired_s, self._console_s - kept.console_s)


def _run_key(run: Run, queue: RunQueue) -> str:
    """Of all that decides what is played and recorded."""
    played = fingerprint(run.schedule).hex(), dict(run.schedule.carriers_hz)
    recorded = run.observe, run.dwell_s, run.points, queue.recycle_s, queue.scans
    return hashed([run.role, played, recorded, playing_settings(queue.console)])


def _has_changed(outcome: Outcome, roles: Mapping[str, str]) -> bool:
    """Medians, since the lines of an empty run tell nothing."""
    widths_hz = {fit.isotope: fit.width_hz for fit in reversed(outcome.fits)}  # the references'
    fits = [fit for fit in outcome.fits if roles[fit.name] == CIRCUIT]
    ratio = statistics.median(fit.width_hz / widths_hz[fit.isotope] for fit in fits)
    drift_hz = statistics.median(abs(fit.drift_hz) for fit in fits)
    return drift_hz > _DRIFT_HZ or not 1 / _WIDTH_RATIO < ratio < _WIDTH_RATIO
