"""The jobs of a backend that has a device."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.providers import BackendV2, JobStatus
from qiskit.result import Result
from qiskit.result.models import ExperimentResult, ExperimentResultData

from ..basics.warning import NMRWarning
from ..devices import Progress
from ..devices.acquisition import Acquisition
from ..experiment import Experiment, Outcome, Sweep
from ..experiment.analysis.sweep import summarised_warnings
from ..experiment.points import SweepPoint
from .job import Shots, SubmittedJob, measured_spins


class DeviceJob(SubmittedJob):
    """An experiment that a device plays in the background, and then its analysis.

    Attributes:
        experiment: As it is played.
    """

    def __init__(self, backend: BackendV2, played: Experiment, acquisition: Acquisition) -> None:
        super().__init__(backend)
        self.experiment, self._acquisition, self._has_warned = played, acquisition, False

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
            for caution in summarised_warnings(outcomes):
                warnings.warn(caution, NMRWarning, stacklevel=3)
        return outcomes


class CountingJob(DeviceJob):
    """That of `NMRBackend.run`. `circuits` is empty if it was given an experiment."""

    def __init__(
        self,
        backend: BackendV2,
        played: Experiment,
        acquisition: Acquisition,
        circuits: Sequence[QuantumCircuit],
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(backend, played, acquisition)
        self._circuits, self._shots = circuits, Shots(options, len(played.circuits))

    def result(self, timeout: float | None = None) -> Result:
        """Counts that are drawn from the measured probabilities. `timeout` is as in `outcomes`."""
        outcomes = self.outcomes(timeout)
        return self._result([self._counted(index, each) for index, each in enumerate(outcomes)])

    def _counted(self, index: int, outcome: Outcome) -> ExperimentResult:
        point = self.experiment.circuits[index]
        extra = {"outcome": outcome, "warnings": outcome.warnings}
        if not outcome.probabilities:
            return ExperimentResult(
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


def _stand_in(point: SweepPoint) -> QuantumCircuit:
    """With the registers of the circuit that an experiment was made from."""
    registers = (ClassicalRegister(len(register)) for register in point.qubits.registers)
    return QuantumCircuit(QuantumRegister(len(point.qubits)), *registers, name=point.name or None)
