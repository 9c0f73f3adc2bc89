"""Collects events and their errors into a Schedule."""

import math
from collections.abc import Mapping

import numpy as np

from ..basics.arrays import Reals
from ..molecule import Molecule
from ..molecule.system import has_relaxation_times, idling_fidelity
from ..numerics.frame import RotatingFrame
from ..optimal.search import Design
from ..pulses.deviations import Errors, by_spins
from ..schedule import Delay, ErrorBudget, ErrorTerm, Pulse, Schedule
from ..schedule.events import Event
from ..schedule.schedule import require_schedule_size

_SMALLEST_ERROR = 1e-9  # smaller terms would only lengthen the budget
_DELAY_DECIMALS = 13  # far below any clock; it keeps floating-point noise out of the files


class Timeline:
    def __init__(self, frame: RotatingFrame) -> None:
        self._frame = frame
        self._events: list[Event] = []
        self._terms: list[ErrorTerm] = []
        self._samples, self._warm_started = 0, False

    def wait(self, duration_s: float) -> None:
        if duration_s <= 0:
            return
        if self._events and isinstance(self._events[-1], Delay):
            duration_s += self._events.pop().duration_s
        self._events.append(Delay(round(duration_s, _DELAY_DECIMALS)))

    def play(self, pulse: Pulse, causes: Mapping[str, Errors]) -> None:
        self._samples += pulse.num_samples * len(pulse.channels)
        require_schedule_size(self._samples)
        self._events.append(pulse)
        for cause, errors in causes.items():
            self._add_errors(cause, errors)

    def extend(self, design: Design) -> None:
        """With pulses and delays whose errors are not known yet."""
        self._warm_started |= design.warm_started
        for event in design.events:
            if isinstance(event, Pulse):
                self.play(event, {})
            else:
                self.wait(event.duration_s)

    def add_timing_errors(self, excess_angles: Reals) -> None:
        """Record, at the latest event, each pair's rzz angle beyond what the circuit asks for."""
        self._add_errors("timing", by_spins(self._frame.pairs, np.sin(excess_angles / 2) ** 2))

    def add_phase_error(self, spin: int, error: float) -> None:
        """Record, at the latest event, that a broadband pulse met this spin out of phase."""
        self._add_errors("timing", {(spin,): error})

    def add_offset_errors(self, angles: Reals) -> None:
        """Record, at the latest event, the most that each spin's z phase can be off."""
        errors = np.sin(np.minimum(abs(angles), np.pi) / 2) ** 2
        self._add_errors("offsets", by_spins(np.arange(len(angles))[:, None], errors))

    def add_mixing_errors(self) -> None:
        """Record how the qubits' basis differs from the free eigenstates, at both ends."""
        frame = self._frame
        # The two ends cancel in a schedule too short for the pair to dephase.
        dephasing = 2 * np.pi * np.diff(frame.offsets_hz[frame.pairs])[:, 0] * self._duration_s()
        errors = frame.mixing_angles**2 * np.minimum(1, dephasing**2 / 2)
        self._add_errors("mixing", by_spins(frame.pairs, errors))

    def rescale(self, cause: str, total: float) -> None:
        """Make the errors of that cause add up to `total`."""
        factor = total / (sum(term.error for term in self._terms if term.cause == cause) or 1)
        self._terms = [
            term._replace(error=float(f"{factor * term.error:.3g}"))
            if term.cause == cause
            else term
            for term in self._terms
            if term.cause != cause or factor > 0
        ]

    def _duration_s(self) -> float:
        return sum(event.duration_s for event in self._events)

    def _add_errors(self, cause: str, errors: Errors) -> None:
        names, event = self._frame.molecule.names, max(0, len(self._events) - 1)
        self._terms += (
            ErrorTerm(event, cause, tuple(names[k] for k in spins), float(f"{error:.3g}"))
            for spins, error in errors.items()
            if error > _SMALLEST_ERROR
        )

    def finish(self, final_z_rad: Reals, global_phase_rad: float) -> Schedule:
        turns = np.round(final_z_rad / (2 * np.pi))  # each is a factor of -1
        molecule = self._frame.molecule
        relaxation = relaxation_error(molecule, self._duration_s())
        return Schedule(
            molecule,
            self._frame.carriers_hz,
            tuple(self._events),
            tuple(final_z_rad - 2 * np.pi * turns),
            global_phase_rad=math.remainder(global_phase_rad + np.pi * turns.sum(), 2 * np.pi),
            error_budget=ErrorBudget(tuple(self._terms), relaxation),
            warm_started=self._warm_started,
        )


def relaxation_error(molecule: Molecule, duration_s: float) -> float | None:
    """That of an `ErrorBudget`."""
    relaxes = has_relaxation_times(molecule)
    return 1 - idling_fidelity(molecule.spins, duration_s) if relaxes else None
