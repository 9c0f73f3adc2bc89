"""Expectation values as an ensemble gives them: without shot noise."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from ..basics.arrays import Array
from ..schedule import Schedule
from ..simulation.evolution import final_state, submit
from ..simulation.sample import OffsetErrors, RFScale, Sample, ensemble
from .backend import NMRBackend


class NMREstimator(BaseEstimatorV2):
    """Plays each transpiled circuit's schedule from |0...0>.

    The values are exact, so they meet any precision: `stds` is 0, and the metadata's
    `target_precision` is what was asked for.
    """

    def __init__(
        self,
        backend: NMRBackend,
        *,
        rf_scale: RFScale = 1.0,
        offset_errors_hz: OffsetErrors = None,
        relaxation: bool = False,
        executor: Executor | None = None,
    ) -> None:
        self._backend, self._executor = backend, executor
        self._samples = ensemble(
            backend.molecule, backend.coupling, rf_scale, offset_errors_hz, relaxation
        )

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> PrimitiveJob:
        coerced = [EstimatorPub.coerce(pub, precision or 0.0) for pub in pubs]
        job = PrimitiveJob(lambda: PrimitiveResult(list(map(self._estimate, coerced))))
        job._submit()
        return job

    def _estimate(self, pub: EstimatorPub) -> PubResult:
        circuits = pub.parameter_values.bind_all(pub.circuit)
        numbers = np.arange(circuits.size).reshape(circuits.shape)
        numbers, observables = np.broadcast_arrays(numbers, pub.observables)
        tasks = []
        for number, circuit in enumerate(circuits.ravel()):
            schedule, wanted = self._backend.schedule(circuit), list(observables[numbers == number])
            tasks += [
                (number, submit(self._executor, _weighted_expectations, schedule, sample, wanted))
                for sample in self._samples
            ]
        values = np.zeros(numbers.shape)
        for number, task in tasks:
            values[numbers == number] += task.result()
        data = DataBin(evs=values, stds=np.zeros_like(values), shape=values.shape)
        metadata = {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata}
        return PubResult(data, metadata)


def _weighted_expectations(
    schedule: Schedule, sample: Sample, observables: list[Mapping[str, float]]
) -> Array:
    state, values = final_state(schedule, sample), []
    for terms in observables:
        operator = SparsePauliOp.from_sparse_observable(
            SparseObservable.from_list(list(terms.items()))
        )
        values.append(state.expectation_value(operator, list(range(operator.num_qubits))).real)
    return sample.weight * np.array(values)
