"""Rewrites pulses for a console whose carriers are not the ones that they were compiled for.

If a carrier lies lower by D, every offset is higher by D. The spins see the same field as before if
its phase advances by 2 pi D t. They then end with the extra z rotation 2 pi D t, which joins the
final ones. So a console can keep its carriers when the lines move, as a SpinQ device must.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..basics.arrays import Reals
from ..experiment import Experiment, Run
from ..experiment.runs import CIRCUIT, usual_dwell_s
from ..numerics.frame import RotatingFrame
from ..schedule import Pulse, Schedule
from ..schedule.events import Event, require_pulse_size
from ..schedule.spectrometer import ceil_ticks, ticks_to_s
from .console import Console

# The phase is constant within a sample. If it should advance by more than this many cycles, the
# sample is divided. A rotation is then off by at most about a thousandth of its angle.
_MOST_CYCLES_PER_SAMPLE = 3e-3


def schedule_at_carriers(schedule: Schedule, console: Console, first: int = 0) -> Schedule:
    """With the same unitary, at those carriers that the console names.

    If it starts from populations, time may count from a later event, `first`.
    """
    change = _CarrierChange(schedule, console)
    return change.schedule(schedule, first) if change.is_needed else schedule


def experiment_at_carriers(experiment: Experiment, console: Console) -> Experiment:
    """With the same answer, at those carriers that the console names."""
    change = _CarrierChange(experiment.runs[0].schedule, console)
    if not change.is_needed:
        return experiment
    return replace(experiment, runs=tuple(change.run(run, experiment) for run in experiment.runs))


class _CarrierChange:
    def __init__(self, compiled: Schedule, console: Console) -> None:
        old_hz, self._console = compiled.carriers_hz, console
        self._frame = RotatingFrame(compiled.molecule, console.carriers_hz(old_hz))
        self._lower_hz = {name: hz - self._frame.carriers_hz[name] for name, hz in old_hz.items()}
        self.is_needed = any(self._lower_hz.values())

    def run(self, run: Run, experiment: Experiment) -> Run:
        """Time counts from the start of the circuit, so preparations and circuits stay shared.

        That choice is free, because a run starts from populations.
        """
        lag_rad = np.array(run.lag_rad)
        if run.role == CIRCUIT:
            spins = list(experiment.circuits[run.circuit].qubits.final_spins)
            lag_rad -= self._angles_rad(run.parts.circuit.duration)[spins]
        needed_s = usual_dwell_s(self._frame, run.observe, experiment.line_width_hz)
        dwell_s = min(run.dwell_s, needed_s)
        return replace(
            run,
            schedule=self.schedule(run.schedule, run.preparation_events),
            lag_rad=tuple(lag_rad),
            dwell_s=dwell_s,
            points=round(run.points * run.dwell_s / dwell_s),
        )

    def schedule(self, schedule: Schedule, first: int) -> Schedule:
        """Time counts from the start of the event `first`."""
        before, after = schedule.events[:first], schedule.events[first:]
        events = (*self._events(before, -_duration_s(before)), *self._events(after, 0.0))
        return replace(
            schedule,
            carriers_hz=self._frame.carriers_hz,
            events=events,
            final_z_rad=tuple(schedule.final_z_rad - self._angles_rad(_duration_s(after))),
        )

    def _angles_rad(self, duration_s: float) -> Reals:
        """(spin,), the extra z rotation after that time."""
        return 2 * np.pi * duration_s * np.array([self._lower_hz[i] for i in self._frame.isotopes])

    def _events(self, events: Sequence[Event], start_s: float) -> list[Event]:
        changed = list(events)
        for index, event in enumerate(events):
            if isinstance(event, Pulse):
                changed[index] = _modulated(event, self._lower_hz, start_s, self._console)
            start_s += event.duration_s
        return changed


def _duration_s(events: Sequence[Event]) -> float:
    return math.fsum(event.duration_s for event in events)


def _modulated(
    pulse: Pulse, lower_hz: Mapping[str, float], start_s: float, console: Console
) -> Pulse:
    fastest_hz = max(abs(lower_hz[isotope]) for isotope in pulse.channels)
    parts = _divisions(pulse.dwell_s, fastest_hz, console)
    require_pulse_size(parts * pulse.num_samples)
    dwell_s = ticks_to_s(1, pulse.dwell_s / parts)
    middles_s = start_s + dwell_s * (np.arange(parts * pulse.num_samples) + 0.5)
    channels = {
        isotope: wave.repeat(parts) * np.exp(2j * np.pi * lower_hz[isotope] * middles_s)
        for isotope, wave in pulse.channels.items()
    }
    return replace(pulse, dwell_s=dwell_s, channels=channels)


def _divisions(dwell_s: float, change_hz: float, console: Console) -> int:
    """The fewest equal parts of a sample that are short enough, and lie on the console's clock."""
    fewest = math.ceil(dwell_s * change_hz / _MOST_CYCLES_PER_SAMPLE)
    if fewest <= 1:
        return 1
    ticks = round(dwell_s / console.clock_s)
    most = ticks // ceil_ticks(console.min_dwell_s, console.clock_s)
    for parts in range(fewest, most + 1):
        if ticks % parts == 0:
            return parts
    raise ValueError(
        f"a carrier lies {change_hz:.0f} Hz from the middle of its isotope's lines, which these "
        "pulses cannot follow. Move it there, and give its place as fixed_carriers_hz."
    )
