"""What the jobs of a simulation and of a device share: their errors, shots and results."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import PrimitiveJob, PrimitiveResult
from qiskit.providers import BackendV2, JobError, JobTimeoutError, JobV1
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData

from ..basics.arrays import Reals
from ..devices import DeviceError
from ..experiment import Outcome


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


class _TimedOutError(JobTimeoutError, futures.TimeoutError):
    """These two are a device's errors, and an executor's too, so a program may catch either."""


class _CancelledError(DeviceError, futures.CancelledError):
    pass


@contextmanager
def as_job_errors(timeout_s: float | None) -> Iterator[None]:
    """Around the wait for a simulation."""
    try:
        yield
    except futures.CancelledError:
        raise _CancelledError("the job was cancelled.") from None
    except futures.TimeoutError:
        if timeout_s is None:
            raise
        message = (
            f"the job has not ended after {timeout_s:g} s, and goes on. Wait again, or cancel it."
        )
        raise _TimedOutError(message) from None


class CircuitResult(ExperimentResult):
    """Its `data` may hold an `Outcome`, which `to_dict` gives as JSON can hold it."""

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = super().to_dict()
        if isinstance(outcome := result["data"].get("outcome"), Outcome):
            result["data"] |= {"outcome": outcome.to_dict(), "warnings": list(outcome.warnings)}
        return result


class Shots:
    """Draws the counts of a job's circuits, with the options of `run`."""

    def __init__(self, options: Mapping[str, Any], circuits: int) -> None:
        self.count, self._memory = options["shots"], options["memory"]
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
        memory = self._words(probabilities, bit_of_clbit, seed)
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
        return CircuitResult(self.count, True, data, status="DONE", seed=seed, header=header)

    def _words(self, probabilities: Reals, bit_of_clbit: Mapping[int, int], seed: int) -> list[str]:
        """One hexadecimal word for each shot, with clbit 0 as its least significant bit."""
        weights, rng = np.maximum(probabilities, 0), np.random.default_rng(seed)
        states = rng.choice(len(weights), self.count, p=weights / weights.sum()).tolist()
        words = {
            state: hex(sum((state >> bit & 1) << clbit for clbit, bit in bit_of_clbit.items()))
            for state in set(states)
        }
        return [words[state] for state in states]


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


class BackgroundJob(PrimitiveJob):
    """An estimator's job. It starts at once, and is waited for as a device's job is."""

    def __init__(self, function: Callable[[Any], PrimitiveResult], argument: Any) -> None:
        super().__init__(function, argument)
        self._submit()

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        with as_job_errors(timeout):
            if self._future is not None:  # a job that was unpickled has only its result
                self._future.exception(timeout)
            return super().result()
