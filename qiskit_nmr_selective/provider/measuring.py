"""The answers of a backend with a device. The circuits of each call become one experiment."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2

from ..basics.files import PathLike, as_path
from ..basics.warning import warn
from ..compiler.compilation import require_transpiled
from ..devices import Device
from ..devices.acquisition import Acquisition
from ..devices.orders import Order, order_of
from ..devices.shared_runs import SharedRuns
from ..experiment import Experiment
from ..experiment.quantities import POPULATIONS
from ..export.adapt import device_recycle_s
from ..export.console import Console
from ..molecule.system import spin_system
from .bound_circuits import require_few_circuits
from .callers import ESTIMATOR, calling_primitive
from .device_job import CountingJob, EstimatingJob
from .job import BackgroundJob
from .mitigating import mitigation_for
from .options import (
    ASSUMPTIONS,
    EXPERIMENT_OPTIONS,
    SIMULATION_OPTIONS,
    chosen_options,
    refuse_simulation,
    without_none,
)
from .pubs import Terms, circuits_of, operator_of, pub_result
from .runner import Estimate, Runner, as_list


@dataclass(frozen=True)
class MeasuringRunner(Runner):
    console: Console
    device: Device
    blocks: list[SharedRuns] = field(default_factory=list)  # of `sharing`, the innermost last

    def run(self, backend: BackendV2, run_input: Any, given: Mapping[str, Any]) -> CountingJob:
        """The command gives an `Order`, so that it can go on in a folder without compiling."""
        chosen = chosen_options(backend.options, given)
        circuits, primitive = [], calling_primitive()
        if isinstance(run_input, Order):
            order = run_input
        elif isinstance(run_input, Experiment):
            changed = [key for key, usual in backend.options.items() if chosen[key] != usual]
            order = self._order_of_experiment(run_input, changed)
        else:
            circuits = as_list(run_input)
            one_or_sweep = circuits[0] if len(circuits) == 1 else circuits
            order = self.order_with_options(one_or_sweep, POPULATIONS, chosen)
        # The folder of a primitive, or of the backend's options, must serve many calls.
        is_shared = bool(primitive) or given.get("folder") is None
        acquisition = self.submit(order, chosen["folder"], is_shared)
        return CountingJob(backend, acquisition, circuits, chosen, primitive == ESTIMATOR)

    def estimator(self, backend: BackendV2, given: Mapping[str, Any]) -> Estimate:
        refuse_simulation(k for k, usual in SIMULATION_OPTIONS.items() if np.any(given[k] != usual))
        folder = backend.options.folder if given["folder"] is None else given["folder"]
        mitigation_for(given["mitigate"], self.target.molecule, self.console)  # to refuse early
        own = without_none({key: given[key] for key in ("executor", "mitigate")})
        return _MeasuringEstimator(self, backend, own, folder).run

    @contextmanager
    def sharing(self, max_age_s: float) -> Iterator[None]:
        self.blocks.append(shared := SharedRuns(max_age_s))
        try:
            yield
        finally:
            self.blocks.remove(shared)

    def usual_recycle_s(self) -> float:
        return device_recycle_s(self.target.molecule, self.console)

    def order_with_options(self, circuits: Any, readout: Any, options: Mapping[str, Any]) -> Order:
        """With the options of `NMRBackend.run`."""
        own = {key: options[key] for key in (*EXPERIMENT_OPTIONS, "z_readout", "executor")}
        return self.order(circuits, readout, whole_unitary=not options["ground_state"], **own)

    def submit(self, order: Order, folder: PathLike | None, is_shared: bool = False) -> Acquisition:
        scheduler, shared_runs = (
            self.device._run_scheduler,
            self.blocks[-1] if self.blocks else None,
        )
        return scheduler.submit(order, self.console, folder, is_shared, shared_runs)

    def _order_of_experiment(self, experiment: Experiment, changed: list[str]) -> Order:
        """`changed` are the options that the call has set, which come too late."""
        if experiment.mitigation:  # so it does no harm to ask for that again
            changed = [key for key in changed if key != "mitigate"]
        if own := [key for key in EXPERIMENT_OPTIONS if key in changed]:
            raise ValueError(f"an Experiment has its own {own[0]}; give that to backend.experiment")
        if spin_system(experiment.molecule) != spin_system(self.target.molecule):
            raise ValueError("the experiment was made for another molecule or calibration")
        if late := [key for key in ASSUMPTIONS if key in changed]:
            warn(f"ignoring {late[0]}, since an Experiment is already compiled")
        return order_of(experiment)


@dataclass
class _MeasuringEstimator:
    """Each call's runs are kept in a new folder within `folder`, numbered from 1."""

    runner: MeasuringRunner
    backend: BackendV2
    options: Mapping[str, Any]  # in place of the backend's
    folder: PathLike | None
    calls: int = 0
    latest: Acquisition | None = None

    def run(self, pubs: list[EstimatorPub]) -> BasePrimitiveJob:
        require_few_circuits(sum(pub.parameter_values.size for pub in pubs))
        terms = (each for pub in pubs if pub.size for each in np.asarray(pub.observables).flat)
        if any(label.strip("I") for each in terms for label, value in each.items() if value):
            return self._measure(pubs)
        for pub in pubs:
            require_transpiled(pub.circuit, bound=False)
        return BackgroundJob(PrimitiveResult, list(map(_of_identities, pubs)))

    def _measure(self, pubs: list[EstimatorPub]) -> EstimatingJob:
        """Every circuit gets the readouts of all the observables."""
        backend, work = self.backend, [item for pub in pubs for item in circuits_of(pub)]
        places: dict[tuple[tuple[str, float], ...], int] = {}
        spins = backend.num_qubits
        asked = [
            [places.setdefault(_on_spins(terms, spins), len(places)) for terms in observables]
            for _, observables in work
        ]
        circuits = [_without_layout(circuit, spins) for circuit, _ in work]
        options = {**backend.options, **self.options}
        operators = [operator_of(dict(terms)) for terms in places]
        order = self.runner.order_with_options(circuits, operators, options)
        return EstimatingJob(backend, self._submit(order), pubs, asked)

    def _submit(self, order: Order) -> Acquisition:
        submit = partial(self.runner.submit, order)
        if self.folder is None:
            return submit(None)
        if self.latest is not None and self.latest.is_unfinished:
            with suppress(FileExistsError):  # unless this is the same call again
                self.latest = submit(self.latest.store.folder)
                return self.latest
        self.latest = submit(as_path(self.folder) / str(self.calls + 1))
        self.calls += 1
        return self.latest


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
