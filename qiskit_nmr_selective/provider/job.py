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


class Shots:
    """Draws the counts of a job's circuits, with the options of `run`."""

    def __init__(self, options: Mapping[str, Any], circuits: int) -> None:
        self._shots, self._memory = options["shots"], options["memory"]
        seeds = np.random.SeedSequence(options["seed_simulator"])
        self._seeds = seeds.generate_state(circuits).tolist()

    def result(
        self,
        index: int,
        circuit: QuantumCircuit,
        probabilities: Reals,
        bit_of_clbit: Mapping[int, int],
        **extra: Any,
    ) -> ExperimentResult:
        """Each clbit reads one bit of the index of `probabilities`. `extra` joins the data."""
        seed = self._seeds[index]
        memory = sample_memory(probabilities, bit_of_clbit, self._shots, seed)
        kept = memory if self._memory else None
        data = ExperimentResultData(dict(Counter(memory)), memory=kept, **extra)
        header = {
            "name": circuit.name,
            "n_qubits": circuit.num_qubits,
            "memory_slots": circuit.num_clbits,
            "metadata": circuit.metadata,
        }
        if sizes := register_sizes(circuit):
            header["creg_sizes"] = list(map(list, sizes))
        return ExperimentResult(self._shots, True, data, status="DONE", seed=seed, header=header)


class SubmittedJob(JobV1):
    """A job that starts when it is made."""

    def __init__(self, backend: BackendV2) -> None:
        super().__init__(backend, str(uuid.uuid4()))

    def submit(self) -> None:
        raise JobError("the job is already submitted")

    def _result(self, results: list[ExperimentResult]) -> Result:
        return Result(
            backend_name=self.backend().name,
            backend_version=self.backend().backend_version,
            job_id=self.job_id(),
            success=True,
            results=results,
        )


class NMRJob(SubmittedJob):
    """The job of a simulation. It draws the shots from each circuit's final populations."""

    def __init__(
        self,
        backend: BackendV2,
        circuits: Sequence[QuantumCircuit],
        batch: Batch,
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(backend)
        self._circuits, self._batch, self._shots = circuits, batch, Shots(options, len(circuits))

    def cancel(self) -> None:
        self._batch.cancel()

    def status(self) -> JobStatus:
        return self._batch.status()

    def result(self, timeout: float | None = None) -> Result:
        """`timeout` is the longest wait for any one task, in seconds."""
        finals = zip(self._circuits, self._batch.results(timeout), strict=True)
        results = [
            self._shots.result(index, circuit, populations, measured_spins(circuit))
            for index, (circuit, populations) in enumerate(finals)
        ]
        return self._result(results)
