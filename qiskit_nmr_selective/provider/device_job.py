"""The jobs of a backend that has a device."""

from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2, JobStatus
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData

from ..basics.warning import warn
from ..devices import Progress
from ..devices.acquisition import Acquisition
from ..experiment import Experiment, Outcome, Sweep
from ..experiment.analysis.sweep import summarised_warnings
from ..experiment.points import SweepPoint
from .job import CircuitResult, Shots, SubmittedJob, measured_spins
from .pubs import pub_result

# The standard error may be so many times the noise of the shots. An estimator reports that noise as
# its error. Plain counts claim less, and many shots are the usual way to read off probabilities.
_MOST_RATIO_FOR_ESTIMATOR, _MOST_RATIO = 2, 10


class DeviceJob(SubmittedJob):
    """An experiment that a device plays in the background, and then its analysis.

    Attributes:
        experiment: As it is played.
    """

    def __init__(self, backend: BackendV2, acquisition: Acquisition) -> None:
        super().__init__(backend)
        assert acquisition.store.experiment is not None
        self.experiment: Experiment = acquisition.store.experiment
        self._acquisition, self._has_warned = acquisition, False

    @property
    def folder(self) -> Path | None:
        """Where the runs are kept."""
        return self._acquisition.store.folder

    def status(self) -> JobStatus:
        """It is QUEUED while the device plays an earlier job."""
        return self._acquisition.status()

    def progress(self) -> Progress:
        return self._acquisition.progress()

    def cancel(self) -> None:
        """Stop waiting for the device. The runs that are acquired stay in the folder."""
        self._acquisition.cancel()

    def outcomes(self, timeout: float | None = None) -> Sweep:
        """One for each circuit. After `timeout` seconds the wait ends, but the job goes on."""
        outcomes = Sweep(self._acquisition.result(timeout))
        if not self._has_warned:
            self._has_warned = True
            warn(*summarised_warnings(outcomes))
        return outcomes


class CountingJob(DeviceJob):
    """That of `NMRBackend.run`. `circuits` is empty if it was given an experiment.

    `for_estimator` says that its counts become expectation values, with errors from the shots.
    """

    def __init__(
        self,
        backend: BackendV2,
        acquisition: Acquisition,
        circuits: Sequence[QuantumCircuit],
        options: Mapping[str, Any],
        for_estimator: bool,
    ) -> None:
        super().__init__(backend, acquisition)
        self._circuits = [circuit.copy() for circuit in circuits]  # the user may change them
        self._shots = Shots(options, len(self.experiment.circuits))
        self._for_estimator, self._has_judged_shots = for_estimator, False

    def result(self, timeout: float | None = None) -> Result:
        """Counts that are drawn from the measured probabilities. `timeout` is as in `outcomes`."""
        outcomes = self.outcomes(timeout)
        if not self._has_judged_shots:
            self._has_judged_shots = True
            if caution := _overpromise(outcomes, self._shots.count, self._for_estimator):
                warn(caution)
        return self._result([self._counted(index, each) for index, each in enumerate(outcomes)])

    def _counted(self, index: int, outcome: Outcome) -> ExperimentResult:
        point = self.experiment.circuits[index]
        extra = {"outcome": outcome, "warnings": outcome.warnings}
        if not outcome.probabilities:
            return CircuitResult(
                0, True, ExperimentResultData(**extra), header={"name": point.name}
            )
        circuit = self._circuits[index] if self._circuits else _stand_in(point)
        qubits = point.qubits
        read = enumerate(qubit for register in qubits.registers for qubit in register)
        bits = {clbit: qubits.measured.index(qubit) for clbit, qubit in read if qubit is not None}
        if self._circuits and not measured_spins(circuit):
            bits = {}  # its outcome has all the qubits, but it has nowhere to store them
        probabilities = np.array([outcome.probabilities[key] for key in qubits.keys])
        return self._shots.result(index, circuit, probabilities, bits, **extra)


class EstimatingJob(DeviceJob, BasePrimitiveJob):
    """`asked` has, for each circuit, the places of its observables among the experiment's."""

    def __init__(
        self,
        backend: BackendV2,
        acquisition: Acquisition,
        pubs: Sequence[EstimatorPub],
        asked: Sequence[list[int]],
    ) -> None:
        super().__init__(backend, acquisition)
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


def _overpromise(outcomes: Sweep, shots: int, for_estimator: bool) -> str | None:
    """A warning if the counts look much more certain than the measurement is."""
    most = _MOST_RATIO_FOR_ESTIMATOR if for_estimator else _MOST_RATIO
    for outcome in (each for each in outcomes if each.probabilities):
        errors, count = np.array(list(outcome.standard_errors.values())), len(outcome.probabilities)
        drawn, measured = 0.5 / shots**0.5, errors.max()
        if for_estimator:  # the sharpest of the parities, and the mean error of them all
            parities = scipy.linalg.hadamard(count)[1:] @ list(outcome.probabilities.values())
            drawn = (abs(1 - parities**2).min() / shots) ** 0.5
            measured = (count * (errors**2).sum() / (count - 1)) ** 0.5
        if measured > most * drawn:
            return (
                f"{shots:,} shots promise an error of {drawn:.2g}, but the measurement's is about "
                f"{measured:.2g}. The counts are drawn by the computer, so an error bar from them "
                "is too small. Use NMREstimator, or the standard errors of the job's outcomes."
            )
    return None


def _stand_in(point: SweepPoint) -> QuantumCircuit:
    """With the registers of the circuit that an experiment was made from."""
    registers = (ClassicalRegister(len(register)) for register in point.qubits.registers)
    return QuantumCircuit(QuantumRegister(len(point.qubits)), *registers, name=point.name or None)
