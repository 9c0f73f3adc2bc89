"""The job that `NMRBackend.run` returns."""

import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobError, JobStatus, JobV1
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData

from ..basics.arrays import Reals
from ..simulation.shots import sample_memory
from .batch import Batch


def measured_spins(circuit: QuantumCircuit) -> dict[int, int]:
    """For each clbit, the spin of the last measurement that is stored in it."""
    return {
        circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
        for item in circuit.data
        if item.name == "measure"
    }


def register_sizes(circuit: QuantumCircuit) -> list[tuple[str, int]]:
    """The sizes by which Qiskit splits a key, or none unless they cover the bits in order."""
    tiled = [bit for register in circuit.cregs for bit in register] == circuit.clbits
    return [(register.name, register.size) for register in circuit.cregs] if tiled else []


class NMRJob(JobV1):
    """The job of `NMRBackend.run`. It draws the shots from each circuit's final populations."""

    def __init__(
        self,
        backend: BackendV2,
        circuits: Sequence[QuantumCircuit],
        batch: Batch,
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(backend, str(uuid.uuid4()))
        self._circuits, self._batch = circuits, batch
        self._shots, self._memory = options["shots"], options["memory"]
        seeds = np.random.SeedSequence(options["seed_simulator"])
        self._seeds = seeds.generate_state(len(circuits)).tolist()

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
            results=list(map(self._measure, self._circuits, populations, self._seeds)),
        )

    def _measure(self, circuit: QuantumCircuit, populations: Reals, seed: int) -> ExperimentResult:
        memory = sample_memory(populations, measured_spins(circuit), self._shots, seed)
        data = ExperimentResultData(dict(Counter(memory)), memory=memory if self._memory else None)
        header = {
            "name": circuit.name,
            "n_qubits": circuit.num_qubits,
            "memory_slots": circuit.num_clbits,
            "metadata": circuit.metadata,
        }
        if sizes := register_sizes(circuit):
            header["creg_sizes"] = list(map(list, sizes))
        return ExperimentResult(self._shots, True, data, status="DONE", seed=seed, header=header)
