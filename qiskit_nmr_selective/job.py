"""The job that `NMRBackend.run` returns."""

from __future__ import annotations

import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, JobV1
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData

from .schedule import Schedule
from .simulation import evolve
from .simulation.sampling import sample_memory


@dataclass(frozen=True)
class Experiment:
    """One circuit of a job, with all that it takes to simulate it."""

    circuit: QuantumCircuit
    schedule: Schedule
    shots: int
    seed: int
    memory: bool

    def simulate(self) -> ExperimentResult:
        circuit = self.circuit
        spin_of_clbit = {
            circuit.find_bit(item.clbits[0]).index: circuit.find_bit(item.qubits[0]).index
            for item in circuit.data
            if item.name == "measure"
        }
        probabilities = evolve(self.schedule).probabilities()
        memory = sample_memory(probabilities, spin_of_clbit, self.shots, self.seed)
        data = ExperimentResultData(dict(Counter(memory)), memory=memory if self.memory else None)
        header = {
            "name": circuit.name,
            "n_qubits": circuit.num_qubits,
            "memory_slots": circuit.num_clbits,
            "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
            "metadata": circuit.metadata,
        }
        return ExperimentResult(
            self.shots, True, data, status="DONE", seed=self.seed, header=header
        )


class NMRJob(JobV1):
    def __init__(self, backend: BackendV2, experiments: Sequence[Experiment]) -> None:
        super().__init__(backend, str(uuid.uuid4()))
        self._results = [experiment.simulate() for experiment in experiments]

    def submit(self) -> None:
        raise RuntimeError("the job is already submitted")

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def result(self) -> Result:
        return Result(
            backend_name=self.backend().name,
            backend_version=self.backend().backend_version,
            job_id=self.job_id(),
            success=True,
            results=self._results,
        )
