"""The one way in which a part is compiled: for `schedule`, `run`, an experiment or a calibration.

It comes from the compiler's memory or from the store, if it is there. Otherwise it is one task, in
the caller or on an executor, and the caller keeps the result in both.
"""

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from contextlib import nullcontext, suppress
from functools import partial

from ..basics import progress
from ..basics.blas import one_blas_thread
from ..basics.tasks import finished, submit
from ..schedule import Delay, ErrorBudget, ErrorTerm, Pulse, Schedule
from ..store.keys import key_of
from .interface import Compiled, Compiler, Request
from .own_pulses import around_own_pulses, has_own_pulses

Task = Future[list[Compiled]]  # with one result for each request

_RECORDS = Compiled, Schedule, Pulse, Delay, ErrorBudget, ErrorTerm


class Dispatcher:
    """For the parts of one call. Without an executor, each is compiled as it is started."""

    def __init__(self, compiler: Compiler, executor: Executor | None = None) -> None:
        self._compiler, self._executor = compiler, executor
        self._running: dict[str, Task] = {}

    def start(self, requests: Sequence[Request], as_sweep: bool = False) -> Task:
        """Each is compiled by itself, unless they are the points of a sweep."""
        compiler, executor = self._compiler, self._executor
        as_sweep = as_sweep and len(requests) > 1
        key = key_of(compiler.settings.key, [request.key for request in requests], as_sweep)
        if task := self._running.get(key):
            return task
        with suppress(KeyError):
            return finished(compiler.memory.recall(key))
        if stored := compiler.settings.store.read(key, _RECORDS, compiler.settings.molecule):
            compiler.memory.keep(key, stored)
            return finished(stored)
        task = submit(executor, _compile, compiler, requests, as_sweep, executor is not None)
        self._running[key] = task
        task.add_done_callback(partial(self._keep, key))
        return task

    def sweeps(self, sweeps: Sequence[Sequence[Request]]) -> list[list[Compiled]]:
        """Each holds requests that differ little. Equal ones are compiled once."""
        started = list(map(self._start_sweep, sweeps))
        results = []
        for sweep, tasks in zip(sweeps, started, strict=True):
            keys = [request.key for request in sweep]
            distinct = [compiled for task in tasks for compiled in task.result()]
            by_key = dict(zip(dict.fromkeys(keys), distinct, strict=True))
            results.append([by_key[key] for key in keys])
        return results

    def cancel(self) -> None:
        """Free the executor of what is still waiting, as after an error."""
        for task in list(self._running.values()):
            task.cancel()

    def _start_sweep(self, sweep: Sequence[Request]) -> list[Task]:
        distinct = list({request.key: request for request in sweep}.values())
        if self._compiler.starts_from_neighbours:
            return [self.start(distinct, as_sweep=True)]
        return progress.mapped("points", self.start, [[request] for request in distinct])

    def _keep(self, key: str, task: Task) -> None:
        if not task.cancelled() and task.exception() is None:
            self._compiler.memory.keep(key, task.result())
            self._compiler.settings.store.write(key, task.result())
        self._running.pop(key, None)


def _compile(
    compiler: Compiler, requests: Sequence[Request], as_sweep: bool, in_worker: bool
) -> list[Compiled]:
    with one_blas_thread(), progress.hidden() if in_worker else nullcontext():
        around = partial(around_own_pulses, compiler, compile_sweeps=Dispatcher(compiler).sweeps)
        if as_sweep:
            has_own = has_own_pulses(requests[0])
            return around(requests) if has_own else compiler.compile_sweep(requests)
        return [around([r])[0] if has_own_pulses(r) else compiler.compile(r) for r in requests]
