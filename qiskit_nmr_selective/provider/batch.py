"""Compiles and simulates a list of circuits, in the caller or on an executor.

Each new circuit is compiled by one task. When that ends, one task for each isochromat simulates the
schedule. The results are summed in a fixed order, so they do not depend on where the tasks ran.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import JobStatus

from ..basics import progress
from ..basics.arrays import Reals
from ..basics.tasks import submit
from ..basics.warning import warn
from ..compiler.compilation import Compilation, require_transpiled
from ..compiler.dispatch import Dispatcher, Task
from ..simulation.dephasing import Segment
from ..simulation.dynamics import Dynamics

# Simulates a compiled circuit for one isochromat, and returns its share of the result.
Simulation = Callable[[Sequence[Segment], Dynamics], Reals]


class Batch:
    """Without an executor, all the work is done and any error is raised when the batch is made."""

    def __init__(
        self,
        work: Sequence[tuple[QuantumCircuit, Simulation]],
        read: Callable[[QuantumCircuit], Compilation],
        members: Sequence[Dynamics],
        executor: Executor | None,
    ) -> None:
        for circuit, _ in work:
            require_transpiled(circuit)
        order = list(range(len(work)))
        if executor is not None:
            # Longest first, so that no worker is left alone with a long circuit at the end.
            order.sort(key=lambda index: -len(work[index][0]))
        self._circuits: dict[int, _CircuitTasks] = {}
        try:
            with progress.bar("circuits", len(work)) as step:
                for index in order:
                    circuit, simulation = work[index]
                    tasks = _CircuitTasks(read(circuit), simulation, members, executor)
                    self._circuits[index] = tasks
                    if executor is None:
                        tasks.wait_for_schedule()
                    step()
        except BaseException:
            self.cancel()
            raise

    def status(self) -> JobStatus:
        states = {_state(task) for circuit in self._circuits.values() for task in circuit.tasks()}
        by_priority = (JobStatus.CANCELLED, JobStatus.RUNNING, JobStatus.ERROR)
        return next((state for state in by_priority if state in states), JobStatus.DONE)

    def cancel(self) -> None:
        for circuit in self._circuits.values():
            for task in circuit.tasks():
                task.cancel()

    def results(self, timeout_s: float | None = None) -> list[Reals]:
        """Each circuit's result for the whole sample. The timeout holds for each task."""
        circuits = [self._circuits[index] for index in sorted(self._circuits)]
        started = progress.mapped("compiled", lambda c: c.wait_for_schedule(timeout_s), circuits)

        def summed(tasks: list[Future[Reals]]) -> Reals:
            return np.sum([task.result(timeout_s) for task in tasks], axis=0)

        return progress.mapped("simulated", summed, started)


class _CircuitTasks:
    """One circuit's tasks. They do not hold its schedule, since a sweep may be very long."""

    def __init__(
        self,
        compilation: Compilation,
        simulation: Simulation,
        members: Sequence[Dynamics],
        executor: Executor | None,
    ) -> None:
        self._simulation, self._members, self._executor = simulation, members, executor
        self._started: Future[list[Future[Reals]]] = Future()  # the simulations, once submitted
        self._cautions: list[str] = []
        compiling = Dispatcher(compilation.compiler, executor).start(compilation.requests)
        self._compiling: Task | None = compiling
        compiling.add_done_callback(partial(self._start_simulations, compilation))

    def wait_for_schedule(self, timeout_s: float | None = None) -> list[Future[Reals]]:
        """Give the schedule's warning, once, and return the simulations."""
        simulations = self._started.result(timeout_s)
        cautions, self._cautions = self._cautions, []
        warn(*cautions)
        return simulations

    def tasks(self) -> Iterator[Future[Any]]:
        """Those that exist so far."""
        yield from filter(None, (self._started, self._compiling))
        if _state(self._started) is JobStatus.DONE:
            yield from self._started.result()

    def _start_simulations(self, compilation: Compilation, compiling: Task) -> None:
        """Runs in whichever thread ends the compilation, where an error would go unseen."""
        self._compiling = None
        if compiling.cancelled():
            self._started.cancel()
        if not self._started.set_running_or_notify_cancel():
            return
        try:
            segments, self._cautions = compilation.finish(compiling.result())
            self._started.set_result([self._simulate(segments, m) for m in self._members])
        except BaseException as error:
            self._started.set_exception(error)

    def _simulate(self, segments: Sequence[Segment], dynamics: Dynamics) -> Future[Reals]:
        if self._executor is not None:
            # Leaving `with executor:` lets running tasks finish, but refuses those that follow.
            with suppress(RuntimeError):
                return self._executor.submit(self._simulation, segments, dynamics)
        return submit(None, self._simulation, segments, dynamics)


def _state(task: Future[Any]) -> JobStatus:
    if not task.done():
        return JobStatus.RUNNING
    if task.cancelled():
        return JobStatus.CANCELLED
    return JobStatus.ERROR if task.exception() else JobStatus.DONE
