"""Expectation values as an ensemble gives them: without shot noise."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from copy import deepcopy
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    PrimitiveJob,
    PrimitiveResult,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from ..basics.arrays import Reals
from ..basics.files import PathLike, as_path
from ..devices.acquisition import Acquisition
from ..experiment import Experiment
from ..simulation.dephasing import Segment, final_mixture
from ..simulation.dynamics import Dynamics, OffsetErrors, RFScale, ensemble
from .backend import NMRBackend
from .batch import Batch
from .bound_circuits import require_few_circuits
from .compilation import require_transpiled
from .device_job import DeviceJob
from .job import as_job_errors
from .options import refuse_simulation
from .pubs import Terms, circuits_of, operator_of, pub_result


class NMREstimator(BaseEstimatorV2):
    """Expectation values after each transpiled circuit's pulses, simulated from |0...0>.

    There is no shot noise, so any precision is met and `stds` is 0. The backend compiles the
    pulses. `rf_scale`, `offset_errors_hz`, `relaxation` and `executor` are those of `evolve`.

    If the backend has a device, the values are measured instead, and the first three are refused.
    All the pubs of a call make one experiment, with the backend's options. `stds` then holds the
    standard errors, whatever the precision, and the metadata the "outcomes" and their "warnings".
    Each call's runs are kept in a new folder within `folder`, numbered from 1.
    """

    def __init__(
        self,
        backend: NMRBackend,
        *,
        rf_scale: RFScale = 1.0,
        offset_errors_hz: OffsetErrors = None,
        relaxation: bool = False,
        executor: Executor | None = None,
        folder: PathLike | None = None,
    ) -> None:
        self._backend, self._executor = backend, executor
        if backend.device is not None:
            is_given = {
                "rf_scale": np.any(rf_scale != 1.0),
                "offset_errors_hz": offset_errors_hz is not None,
                "relaxation": relaxation,
            }
            refuse_simulation(name for name, given in is_given.items() if given)
        elif folder is not None:
            raise ValueError("folder keeps a device's runs, but this backend has no device")
        self._folder = backend.options.get("folder") if folder is None else folder
        self._calls = 0
        self._latest: Acquisition | None = None
        self._members = ensemble(
            backend.molecule, backend.coupling, rf_scale, offset_errors_hz, relaxation
        )

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> BasePrimitiveJob:
        coerced = [EstimatorPub.coerce(pub, precision or 0.0) for pub in pubs]
        if self._backend.device is None:
            return _BackgroundJob(self._estimate, deepcopy(coerced))  # the user may change them
        require_few_circuits(sum(pub.parameter_values.size for pub in coerced))
        terms = (each for pub in coerced if pub.size for each in np.asarray(pub.observables).flat)
        if any(label.strip("I") for each in terms for label, value in each.items() if value):
            return self._measure(deepcopy(coerced))
        for pub in coerced:
            require_transpiled(pub.circuit, bound=False)
        return _BackgroundJob(PrimitiveResult, list(map(_of_identities, coerced)))

    def _estimate(self, pubs: list[EstimatorPub]) -> PrimitiveResult:
        """The circuits of all the pubs are one batch, so that they can run in parallel."""
        work = [
            (circuit, partial(_weighted_expectations, observables))
            for pub in pubs
            for circuit, observables in circuits_of(pub)
        ]
        batch = Batch(work, self._backend._prepare, self._members, self._executor)
        found = ((values, np.zeros_like(values)) for values in batch.results())
        return PrimitiveResult(
            [pub_result(pub, list(islice(found, pub.parameter_values.size))) for pub in pubs]
        )

    def _measure(self, pubs: list[EstimatorPub]) -> "EstimatingJob":
        """Every circuit gets the readouts of all the observables."""
        backend, work = self._backend, [item for pub in pubs for item in circuits_of(pub)]
        places: dict[tuple[tuple[str, float], ...], int] = {}
        spins = backend.molecule.num_spins
        asked = [
            [places.setdefault(_on_spins(terms, spins), len(places)) for terms in observables]
            for _, observables in work
        ]
        circuits = [_without_layout(circuit, spins) for circuit, _ in work]
        options = {**backend.options, "executor": self._executor or backend.options.executor}
        order = backend._planned(circuits, [operator_of(dict(t)) for t in places], options)
        if self._folder is None:
            return EstimatingJob(backend, *backend._submit(order, None), pubs, asked)
        played = None
        if self._latest is not None and self._latest.is_unfinished:
            with suppress(FileExistsError):  # unless this is the same call again
                played = backend._submit(order, self._latest.store.folder)
        if played is None:
            played = backend._submit(order, as_path(self._folder) / str(self._calls + 1))
            self._calls += 1
        self._latest = played[1]
        return EstimatingJob(backend, *played, pubs, asked)


class _BackgroundJob(PrimitiveJob):
    """It starts at once, and is waited for as a device's job is."""

    def __init__(self, function: Callable[[Any], PrimitiveResult], argument: Any) -> None:
        super().__init__(function, argument)
        self._submit()

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        with as_job_errors(timeout):
            if self._future is not None:  # a job that was unpickled has only its result
                self._future.exception(timeout)
            return super().result()


class EstimatingJob(DeviceJob, BasePrimitiveJob):
    """`asked` has, for each circuit, the places of its observables among the experiment's."""

    def __init__(
        self,
        backend: NMRBackend,
        played: Experiment,
        acquisition: Acquisition,
        pubs: Sequence[EstimatorPub],
        asked: Sequence[list[int]],
    ) -> None:
        super().__init__(backend, played, acquisition)
        self._pubs, self._asked = pubs, asked

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """`timeout` is as in `outcomes`."""
        measured, results = zip(self.outcomes(timeout), self._asked, strict=True), []
        for pub in self._pubs:
            own = list(islice(measured, pub.parameter_values.size))
            found = [
                (o.expectation_values[places], o.expectation_errors[places]) for o, places in own
            ]
            outcomes = [outcome for outcome, _ in own]
            cautions = tuple(dict.fromkeys(text for each in outcomes for text in each.warnings))
            results.append(pub_result(pub, found, outcomes=outcomes, warnings=cautions))
        return PrimitiveResult(results)


def _of_identities(pub: EstimatorPub) -> PubResult:
    """Their values need no measurement."""
    values = [np.array([sum(terms.values()) for terms in own]) for _, own in circuits_of(pub)]
    return pub_result(pub, [(own, 0 * own) for own in values], outcomes=[], warnings=())


def _on_spins(terms: Terms, spins: int) -> tuple[tuple[str, float], ...]:
    return tuple(sorted((label.rjust(spins, "I"), value) for label, value in terms.items()))


def _without_layout(circuit: QuantumCircuit, spins: int) -> QuantumCircuit:
    """A pub's observables are on the spins, and an experiment's on the qubits before the layout."""
    plain = QuantumCircuit(spins, circuit.num_clbits, name=circuit.name, metadata=circuit.metadata)
    return plain.compose(circuit, range(circuit.num_qubits))


def _weighted_expectations(
    observables: list[Terms], segments: Sequence[Segment], dynamics: Dynamics
) -> Reals:
    states, values = final_mixture(segments, dynamics), []
    for operator in map(operator_of, observables):
        spins = list(range(operator.num_qubits))
        values.append(sum(state.expectation_value(operator, spins).real for state in states))
    return dynamics.isochromat.weight * np.array(values)
