"""What a backend and its estimator do with circuits: `simulating` or `measuring`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BasePrimitiveJob
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2, JobV1

from ..basics.warning import warn
from ..compiler.choice import at_carriers, for_own_pulses
from ..compiler.compilation import compilation_of, require_transpiled
from ..compiler.dispatch import Dispatcher
from ..compiler.interface import Compiler
from ..compiler.self_contained import kept_short
from ..devices.orders import Order
from ..experiment import Experiment
from ..experiment.quantities import PROCESS, as_quantities
from ..experiment.runs import SPATIAL, TEMPORAL, THERMAL
from ..export.console import Console
from ..molecule.equivalence import LINE_WIDTH_HZ
from ..schedule import Schedule
from ..transpiler import NMRTarget
from .bound_circuits import bound_circuits
from .call_inputs import call_inputs
from .experiments import ExperimentBuilder, ExperimentOptions
from .mitigating import mitigation_for

Estimate = Callable[[list[EstimatorPub]], BasePrimitiveJob]


@dataclass(frozen=True)
class Runner(ABC):
    """It compiles with these, and a subclass gives the answers."""

    target: NMRTarget
    compiler: Compiler
    console: Console | None

    @abstractmethod
    def run(self, backend: BackendV2, run_input: Any, given: Mapping[str, Any]) -> JobV1:
        """For `NMRBackend.run`, with the options that this call was given."""

    @abstractmethod
    def estimator(self, backend: BackendV2, given: Mapping[str, Any]) -> Estimate:
        """What starts the jobs of an `NMREstimator` that was given these arguments."""

    def sharing(self, max_age_s: float) -> AbstractContextManager[None]:
        """For `NMRBackend.shared_references`. A simulation has none."""
        return nullcontext()

    def usual_recycle_s(self) -> float | None:
        """None leaves it to the molecule's T1."""
        return None

    def schedule(
        self,
        circuit: QuantumCircuit,
        ground_state: bool,
        z_readout: bool,
        executor: Executor | None,
        self_contained: bool,
    ) -> Schedule:
        """For `NMRBackend.schedule`."""
        require_transpiled(circuit)
        compiler = self.compiler
        if self_contained and (ground_state or z_readout):
            raise ValueError(
                "self_contained=True makes the whole gate, so leave out ground_state and z_readout"
            )
        if self_contained and self.console:  # or the export would add z rotations
            compiler = at_carriers(compiler, self.console.carriers_hz(compiler.frame.carriers_hz))
        read = partial(compilation_of, self.target, compiler, circuit, ground_state, z_readout)
        own = read(executor, self_contained)
        if len(own.requests) > 1:
            raise ValueError(
                "the circuit holds Dephase, so it is no unitary and has no single schedule. "
                "Use backend.experiment, backend.run or NMREstimator."
            )
        (compiled,) = Dispatcher(own.compiler).start(own.requests).result()
        compiled = kept_short(compiled, own, read(executor)) if self_contained else compiled
        (segment,), cautions = own.finish([compiled])
        warn(*cautions)
        return segment.schedule

    def order(
        self,
        circuit: QuantumCircuit | Sequence[QuantumCircuit],
        readout: str | Sequence[Any],
        preparation: str | None,
        *,
        parameter_values: Any = None,
        line_width_hz: float | None = None,
        recycle_s: float | None = None,
        mitigate: bool = False,
        **others: Any,
    ) -> Order:
        """What `NMRBackend.experiment` makes of these arguments, before it is compiled."""
        circuits = bound_circuits(circuit, parameter_values)
        quantities = as_quantities(readout)
        usual = SPATIAL if self.compiler.settings.spectrometer.gradients else TEMPORAL
        usual = THERMAL if quantities.readout == PROCESS else usual
        if line_width_hz is None:
            line_width_hz = self.console.line_width_hz if self.console else LINE_WIDTH_HZ
        options = ExperimentOptions(
            quantities=quantities,
            preparation=usual if preparation is None else preparation,
            sweep=parameter_values is not None or not isinstance(circuit, QuantumCircuit),
            line_width_hz=line_width_hz,
            recycle_s=self.usual_recycle_s() if recycle_s is None else recycle_s,
            mitigation=mitigation_for(mitigate, self.target.molecule, self.console),
            **others,
        )

        def compiled() -> Experiment:
            compiler = for_own_pulses(self.compiler, self.target, [c.circuit for c in circuits])
            builder = ExperimentBuilder(self.target, compiler, options)
            experiment = builder.build(circuits)
            warn(*dict.fromkeys(builder.cautions))
            return experiment

        inputs = partial(call_inputs, self.compiler.settings, options, circuits)
        return Order(inputs, [bound.name for bound in circuits], compiled)


def as_list(circuits: Any) -> list[QuantumCircuit]:
    return list(circuits) if isinstance(circuits, list | tuple) else [circuits]
