"""Corrects waveforms for the amplifiers, as the last step before a file or a device.

All other code works with the field that the spins feel. What leaves this module holds the settings
that give that field, in Hz as a linear amplifier would need them. Its console has no curves, and
its schedules are of their own type, so nothing is corrected twice.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

from ..experiment import Run
from ..schedule import Pulse, Schedule
from ..schedule.events import Event
from .console import Console, channel_of, with_linear_amplifiers
from .packing import RECOMPILE_ADVICE, peak_fields_hz
from .run_queue import RunQueue


class CorrectedSchedule(Schedule):
    """Its samples are an amplifier's settings."""


@dataclass(frozen=True, kw_only=True)
class CorrectedRun(Run):
    """`original` was corrected for the console `calibration`."""

    original: Run
    calibration: Console

    @cached_property
    def _tag(self) -> str:
        """The data must name the run that the experiment's file holds."""
        return self.original._tag


def corrected_schedule(schedule: Schedule, console: Console, observed: str) -> Schedule:
    """It is the schedule itself if there is nothing to correct."""
    return _Corrector(console).schedule(schedule, observed)


def corrected_queue(queue: RunQueue) -> RunQueue:
    corrector = _Corrector(queue.console)
    runs = tuple(map(corrector.run, queue.all_runs))
    if all(new is old for new, old in zip(runs, queue.all_runs, strict=True)):
        return queue
    return replace(queue, all_runs=runs, console=with_linear_amplifiers(queue.console))


class _Corrector:
    """A pulse that several runs share is corrected once, and stays shared."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._pulses: dict[tuple[int, str], Pulse] = {}

    def run(self, run: Run) -> Run:
        schedule = self.schedule(run.schedule, run.observe)
        if schedule is run.schedule:
            return run
        own = {field.name: getattr(run, field.name) for field in fields(Run)}
        own["schedule"] = schedule
        return CorrectedRun(**own, original=run, calibration=self._console)

    def schedule(self, schedule: Schedule, observed: str) -> Schedule:
        channels = [channel_of(self._console, isotope) for isotope in schedule.molecule.channels]
        if isinstance(schedule, CorrectedSchedule) or all(each.is_linear for each in channels):
            return schedule
        peaks_hz = peak_fields_hz(schedule, self._console)
        for channel in channels:
            isotope, most_hz = channel.isotope, channel.peak_hz(channel.isotope == observed)
            if peaks_hz[isotope] > most_hz * (1 + 1e-9):
                raise ValueError(
                    f"{isotope} needs {peaks_hz[isotope]:.0f} Hz, but it has only {most_hz:.0f} Hz "
                    f"while {observed} is observed." + RECOMPILE_ADVICE
                )
        own = {field.name: getattr(schedule, field.name) for field in fields(Schedule)}
        own["events"] = tuple(self._event(event, observed) for event in schedule.events)
        return CorrectedSchedule(**own)

    def _event(self, event: Event, observed: str) -> Event:
        if not isinstance(event, Pulse):
            return event
        if (key := (id(event), observed)) not in self._pulses:
            waves = {
                isotope: channel_of(self._console, isotope).corrected(wave, isotope == observed)
                for isotope, wave in event.channels.items()
            }
            self._pulses[key] = replace(event, channels=waves)
        return self._pulses[key]
