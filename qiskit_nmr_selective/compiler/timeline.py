"""Collects events and their errors into a Schedule."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..molecule import Molecule
from ..schedule import Delay, ErrorBudget, ErrorTerm, Pulse, Schedule
from ..schedule.events import Event
from ..schedule.schedule import require_schedule_size
from ..spectrometer import RotatingFrame

_SMALLEST_ERROR = 1e-10


class Timeline:
    def __init__(self, frame: RotatingFrame) -> None:
        self._frame = frame
        self._events: list[Event] = []
        self._terms: list[ErrorTerm] = []
        self._samples = 0

    def wait(self, duration_s: float) -> None:
        if duration_s <= 0:
            return
        if self._events and isinstance(self._events[-1], Delay):
            duration_s += self._events.pop().duration_s
        self._events.append(Delay(round(duration_s, 13)))

    def play(self, pulse: Pulse, spin_errors: Array, pair_errors: Array) -> None:
        self._samples += pulse.num_samples * len(pulse.channels)
        require_schedule_size(self._samples)
        self._events.append(pulse)
        self._charge("pulse", np.arange(self._frame.num_spins)[:, None], spin_errors)
        self._charge("pulse", self._frame.pairs, pair_errors)

    def charge_timing(self, excess_angles: Array) -> None:
        """Book, at the latest event, each pair's rzz angle beyond what the circuit asks for."""
        self._charge("timing", self._frame.pairs, np.sin(excess_angles / 2) ** 2)

    def _charge(self, cause: str, groups: Array, errors: Array) -> None:
        names, event = self._frame.molecule.names, max(0, len(self._events) - 1)
        for index in np.flatnonzero(errors > _SMALLEST_ERROR):
            spins = tuple(names[k] for k in groups[index])
            self._terms.append(ErrorTerm(event, cause, spins, float(f"{errors[index]:.3g}")))

    def finish(self, final_z_rad: Array, global_phase_rad: float) -> Schedule:
        turns = np.round(final_z_rad / (2 * np.pi))  # each is a factor of -1
        molecule = self._frame.molecule
        duration_s = sum(event.duration_s for event in self._events)
        return Schedule(
            molecule,
            self._frame.carriers_hz,
            tuple(self._events),
            tuple(final_z_rad - 2 * np.pi * turns),
            global_phase_rad=math.remainder(global_phase_rad + np.pi * turns.sum(), 2 * np.pi),
            error_budget=ErrorBudget(tuple(self._terms), _relaxation_error(molecule, duration_s)),
        )


def _relaxation_error(molecule: Molecule, duration_s: float) -> float | None:
    """The process infidelity of idling for that long, over the spins whose times are known."""
    if not any(spin.t1_s or spin.t2_s for spin in molecule.spins):
        return None
    rates = np.array([spin.relaxation_rates for spin in molecule.spins])
    return float(1 - np.prod((1 + np.exp(-duration_s * rates) @ [1, 2]) / 4))
