"""The answers of a backend without a device, which come from simulating the pulses."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import PrimitiveResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2, JobStatus
from qiskit.result import Result

from ..basics.arrays import Reals
from ..compiler.compilation import compilation_of
from ..experiment import Experiment
from ..simulation.dephasing import Segment, final_mixture, final_populations
from ..simulation.dynamics import Dynamics, ensemble
from .batch import Batch
from .job import BackgroundJob, Shots, SubmittedJob, as_job_errors, measured_spins
from .options import ASSUMPTIONS, SIMULATION_OPTIONS, chosen_options, refuse_mitigation
from .pubs import Terms, circuits_of, operator_of, pub_result
from .runner import Estimate, Runner, as_list


class SimulatingRunner(Runner):
    def run(self, backend: BackendV2, run_input: Any, given: Mapping[str, Any]) -> "NMRJob":
        chosen = chosen_options(backend.options, given)
        if isinstance(run_input, Experiment):
            raise TypeError("only a backend with a device runs an Experiment; see its simulate()")
        circuits = as_list(run_input)
        work = [(circuit, final_populations) for circuit in circuits]
        assumptions = {key: chosen[key] for key in ASSUMPTIONS}
        read = partial(compilation_of, self.target, self.compiler, **assumptions)
        batch = Batch(work, read, self._ensemble(chosen), chosen["executor"])
        return NMRJob(backend, circuits, batch, chosen)

    def estimator(self, backend: BackendV2, given: Mapping[str, Any]) -> Estimate:
        if given["folder"] is not None:
            raise ValueError("folder keeps a device's runs, but this backend has no device")
        refuse_mitigation(given["mitigate"])
        estimate = partial(self._estimate, self._ensemble(given), given["executor"])
        return partial(BackgroundJob, estimate)

    def _estimate(
        self, members: Sequence[Dynamics], executor: Executor | None, pubs: list[EstimatorPub]
    ) -> PrimitiveResult:
        """The circuits of all the pubs are one batch, so that they can run in parallel."""
        work = [
            (circuit, partial(_weighted_expectations, observables))
            for pub in pubs
            for circuit, observables in circuits_of(pub)
        ]
        batch = Batch(work, partial(compilation_of, self.target, self.compiler), members, executor)
        found = ((values, np.zeros_like(values)) for values in batch.results())
        return PrimitiveResult(
            [pub_result(pub, list(islice(found, pub.parameter_values.size))) for pub in pubs]
        )

    def _ensemble(self, options: Mapping[str, Any]) -> Sequence[Dynamics]:
        physics = {key: options[key] for key in SIMULATION_OPTIONS}
        return ensemble(self.target.molecule, self.compiler.settings.coupling, **physics)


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
        self._circuits = [circuit.copy() for circuit in circuits]  # the user may change them
        self._batch, self._shots = batch, Shots(options, len(circuits))

    def cancel(self) -> None:
        self._batch.cancel()

    def status(self) -> JobStatus:
        return self._batch.status()

    def result(self, timeout: float | None = None) -> Result:
        """`timeout` is the longest wait for any one task, in seconds."""
        with as_job_errors(timeout):
            finals = zip(self._circuits, self._batch.results(timeout), strict=True)
        results = [
            self._shots.result(index, circuit, populations, measured_spins(circuit))
            for index, (circuit, populations) in enumerate(finals)
        ]
        return self._result(results)


def _weighted_expectations(
    observables: list[Terms], segments: Sequence[Segment], dynamics: Dynamics
) -> Reals:
    states, values = final_mixture(segments, dynamics), []
    for operator in map(operator_of, observables):
        spins = list(range(operator.num_qubits))
        values.append(sum(state.expectation_value(operator, spins).real for state in states))
    return dynamics.isochromat.weight * np.array(values)
