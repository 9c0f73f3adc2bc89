"""The instruction that plays a given schedule, and what a backend demands of that schedule."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.transpiler import TranspilerError

from ..basics.arrays import Matrices
from ..molecule import Molecule
from ..molecule.system import spin_system
from ..schedule import Pulse, Schedule
from ..schedule.spectrometer import Spectrometer
from ..simulation import propagator

PULSE_GATE = "pulse_gate"
_ROUNDING = 1e-9  # of a limit


class UnplayablePulseError(TranspilerError, ValueError):
    """Both `transpile` and the backend raise it."""

    def __str__(self) -> str:
        return str(self.message)


class PulseGate(Instruction):
    """Plays a schedule, sample for sample, on all the spins of its molecule. Qubit k is spin k.

    Its matrix is `propagator(schedule)`, in the frame of the schedule's own carriers. The compiler
    may shift a channel's phase as a whole, as a console's phase program does. Like `JEvolution` it
    is no Gate, so that Qiskit's optimisers leave it alone.

    Args:
        schedule: From `backend.schedule` or `backend.import_shapes`, or made by hand.
        label: Shown when the circuit is drawn.
    """

    def __init__(self, schedule: Schedule, label: str | None = None) -> None:
        if not isinstance(schedule, Schedule):
            raise TypeError(f"a PulseGate plays a Schedule, not a {type(schedule).__name__}")
        if schedule.gradients:
            raise ValueError("a schedule with gradients is no unitary. Use Dephase for those.")
        self.schedule = schedule
        super().__init__(PULSE_GATE, schedule.molecule.num_spins, 0, [], label=label)

    @cached_property
    def _matrix(self) -> Matrices:
        return np.asarray(propagator(self.schedule).data)

    def to_matrix(self) -> Matrices:
        """The simulated unitary, with the schedule's final z rotations."""
        return self._matrix.copy()

    def _define(self) -> None:
        self.definition = QuantumCircuit(self.num_qubits)
        self.definition.unitary(self._matrix, range(self.num_qubits))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PulseGate) and self.schedule == other.schedule


def schedule_of(operation: Any) -> Schedule:
    if not isinstance(operation, PulseGate):
        raise UnplayablePulseError(
            f"this '{PULSE_GATE}' has lost its samples, since a file of circuits keeps only its "
            "matrix. Save the schedule itself, and make the PulseGate again."
        )
    return operation.schedule


def own_schedules(circuit: QuantumCircuit) -> list[Schedule]:
    return [schedule_of(item.operation) for item in circuit.get_instructions(PULSE_GATE)]


def require_same_spins(schedule: Schedule, molecule: Molecule) -> None:
    own = schedule.molecule
    if [spin.isotope for spin in own.spins] != [spin.isotope for spin in molecule.spins]:
        raise UnplayablePulseError(
            f"the schedule is for another molecule: {own.name}, with the spins "
            f"{', '.join(own.names)}. This backend has {molecule.name}, with "
            f"{', '.join(molecule.names)}."
        )


def require_same_molecule(schedule: Schedule, molecule: Molecule) -> None:
    require_same_spins(schedule, molecule)
    if spin_system(schedule.molecule) != spin_system(molecule):
        raise UnplayablePulseError(
            "the schedule is for another molecule or calibration, whose shifts, couplings or "
            "decoupling differ, so it would do something else here. backend.improve(schedule) "
            "fits it to this one. To play it as it is, use dataclasses.replace(schedule, "
            "molecule=backend.molecule)."
        )


def require_within_limits(
    schedule: Schedule, spectrometer: Spectrometer, peaks_hz: Mapping[str, float]
) -> None:
    """`peaks_hz` has each channel's strongest field."""
    for fault in _faults(schedule, spectrometer, peaks_hz):
        raise UnplayablePulseError(f"the console cannot play the schedule: {fault}.")


def _faults(
    schedule: Schedule, spectrometer: Spectrometer, peaks_hz: Mapping[str, float]
) -> Iterator[str]:
    clock_s = spectrometer.clock_s
    for event in schedule.events:
        step_s = event.dwell_s if isinstance(event, Pulse) else event.duration_s
        if not math.isclose(step_s / clock_s, round(step_s / clock_s), abs_tol=1e-6):
            yield f"a step of {1e6 * step_s:.9g} us is no multiple of clock_s={clock_s:.10g}"
    for pulse in schedule.pulses:
        if pulse.dwell_s < spectrometer.min_dwell_s * (1 - _ROUNDING):
            yield (
                f"its samples last {1e6 * pulse.dwell_s:.3g} us, which is below "
                f"min_dwell_s={spectrometer.min_dwell_s:.10g}"
            )
        if pulse.num_samples > spectrometer.max_points:
            yield (
                f"a shape has {pulse.num_samples:,} samples, which is more than "
                f"max_points={spectrometer.max_points}"
            )
        for isotope, wave in pulse.channels.items():
            if abs(wave).max() > peaks_hz[isotope] * (1 + _ROUNDING):
                yield (
                    f"its field on {isotope} reaches {abs(wave).max():.0f} Hz, and the peak field "
                    f"there is {peaks_hz[isotope]:.0f} Hz. Raise max_rf_hz"
                )
