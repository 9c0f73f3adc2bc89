"""The job that `NMRBackend.run` returns."""

from __future__ import annotations

import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobError, JobStatus, JobV1
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData

from ..basics.arrays import Reals
from ..simulation.shots import sample_memory
from .batch import Batch


def measured_spins(circuit: QuantumCircuit) -> dict[int, int]:
    """The spin that each clbit reads, last."""
    return {
        circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
        for item in circuit.data
        if item.name == "measure"
    }


def register_sizes(circuit: QuantumCircuit) -> list[tuple[str, int]]:
    """Qiskit splits a key by these, which is right only if they tile the bits in order."""
    tiled = [bit for register in circuit.cregs for bit in register] == circuit.clbits
    return [(register.name, register.size) for register in circuit.cregs] if tiled else []


@dataclass(frozen=True)
class Measurement:
    """The shots of one circuit."""

    circuit: QuantumCircuit
    shots: int
    seed: int
    memory: bool

    def draw(self, populations: Reals) -> ExperimentResult:
        circuit = self.circuit
        memory = sample_memory(populations, measured_spins(circuit), self.shots, self.seed)
        data = ExperimentResultData(dict(Counter(memory)), memory=memory if self.memory else None)
        header = {
            "name": circuit.name,
            "n_qubits": circuit.num_qubits,
            "memory_slots": circuit.num_clbits,
            "metadata": circuit.metadata,
        }
        if sizes := register_sizes(circuit):
            header["creg_sizes"] = list(map(list, sizes))
        return ExperimentResult(
            self.shots, True, data, status="DONE", seed=self.seed, header=header
        )


class NMRJob(JobV1):
    """The batch gives each circuit's populations. Shots are drawn here, in order."""

    def __init__(
        self, backend: BackendV2, measurements: Sequence[Measurement], batch: Batch
    ) -> None:
        super().__init__(backend, str(uuid.uuid4()))
        self._measurements, self._batch = measurements, batch

    def submit(self) -> None:
        raise JobError("the job is already submitted")

    def cancel(self) -> None:
        self._batch.cancel()

    def status(self) -> JobStatus:
        return self._batch.status()

    def result(self, timeout: float | None = None) -> Result:
        """`timeout` is the longest wait for any one task, in seconds."""
        populations = self._batch.results(timeout)
        return Result(
            backend_name=self.backend().name,
            backend_version=self.backend().backend_version,
            job_id=self.job_id(),
            success=True,
            results=list(map(Measurement.draw, self._measurements, populations)),
        )
