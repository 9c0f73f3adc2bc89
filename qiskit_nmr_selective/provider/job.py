"""The job that `NMRBackend.run` returns."""

from __future__ import annotations

import uuid
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobError, JobStatus, JobV1
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData

from ..basics.arrays import Array
from ..schedule import Schedule
from ..simulation.evolution import final_populations, submit
from ..simulation.sample import Sample
from ..simulation.shots import sample_memory


def measured_spins(circuit: QuantumCircuit) -> dict[int, int]:
    """The spin that each clbit reads, last."""
    return {
        circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
        for item in circuit.data
        if item.name == "measure"
    }


@dataclass(frozen=True)
class Experiment:
    """One circuit of a job."""

    circuit: QuantumCircuit
    schedule: Schedule
    shots: int
    seed: int
    memory: bool

    def measure(self, populations: Array) -> ExperimentResult:
        circuit = self.circuit
        memory = sample_memory(populations, measured_spins(circuit), self.shots, self.seed)
        data = ExperimentResultData(dict(Counter(memory)), memory=memory if self.memory else None)
        header = {
            "name": circuit.name,
            "n_qubits": circuit.num_qubits,
            "memory_slots": circuit.num_clbits,
            "metadata": circuit.metadata,
        }
        # Qiskit splits a key by register sizes, which is right only if they tile the bits in order.
        if [bit for register in circuit.cregs for bit in register] == circuit.clbits:
            header["creg_sizes"] = [[register.name, register.size] for register in circuit.cregs]
        return ExperimentResult(
            self.shots, True, data, status="DONE", seed=self.seed, header=header
        )


class NMRJob(JobV1):
    """Each circuit on each part of the sample is one task. Shots are drawn here, in order."""

    def __init__(
        self,
        backend: BackendV2,
        experiments: Sequence[Experiment],
        samples: Sequence[Sample],
        executor: Executor | None,
    ) -> None:
        super().__init__(backend, str(uuid.uuid4()))
        self._experiments = experiments
        self._tasks = [
            [submit(executor, final_populations, item.schedule, sample) for sample in samples]
            for item in experiments
        ]

    def submit(self) -> None:
        raise JobError("the job is already submitted")

    def cancel(self) -> None:
        for task in (task for tasks in self._tasks for task in tasks):
            task.cancel()

    def status(self) -> JobStatus:
        tasks = [task for tasks in self._tasks for task in tasks]
        if any(task.cancelled() for task in tasks):
            return JobStatus.CANCELLED
        if not all(task.done() for task in tasks):
            return JobStatus.RUNNING
        return JobStatus.ERROR if any(task.exception() for task in tasks) else JobStatus.DONE

    def result(self, timeout: float | None = None) -> Result:
        """`timeout` is the longest wait for any one task, in seconds."""
        return Result(
            backend_name=self.backend().name,
            backend_version=self.backend().backend_version,
            job_id=self.job_id(),
            success=True,
            results=[
                experiment.measure(np.sum([task.result(timeout) for task in tasks], axis=0))
                for experiment, tasks in zip(self._experiments, self._tasks, strict=True)
            ],
        )
