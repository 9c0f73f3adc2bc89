"""Optimal control that starts from a given schedule: a lab's own, or one that owes z rotations."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..circuit.blocks import Effect
from ..optimal.polish.descent import Polisher, usual_steps
from ..optimal.polish.samples import SampledSchedule, seed_spectrometer
from ..optimal.search import Design
from ..pulses.design.design_setup import DesignSetup
from ..schedule import Pulse, Schedule
from ..schedule.spectrometer import ceil_ticks, ticks_to_s
from .assessment import assessed_against
from .comparison import control_error
from .interface import Settings
from .timeline import Timeline

# A gentle descent keeps what a good pulse has, and a full one can leave a poor pulse behind.
_TOP_RATES = (0.1, 1.0)


def improved(
    start: Schedule, effect: Effect, settings: Settings, peaks_hz: Mapping[str, float]
) -> Schedule:
    """With the same length and delays. It owes z rotations only if the start does.

    It is the start itself if that is better, and within each channel's peak field.
    """
    setup = settings.design_setup()
    samples = SampledSchedule.of(start, setup.frame, _dwell_s(setup, start))
    counts = [round(event.duration_s / samples.dwell_s) for event in start.events]
    rf_on = np.repeat([isinstance(event, Pulse) for event in start.events], counts)
    samples, free_z = replace(samples, rf_on=rf_on), any(start.final_z_rad)
    found = [polished(samples, effect, settings, free_z, rate, peaks_hz) for rate in _TOP_RATES]
    waves = (item for pulse in start.pulses for item in pulse.channels.items())
    if all(abs(wave).max() <= peaks_hz[isotope] for isotope, wave in waves):
        found.append(assessed_against(start, effect, settings))
    best = min(found, key=control_error)
    return replace(best, initial_layout=start.initial_layout, final_layout=start.final_layout)


def polished(
    samples: SampledSchedule,
    effect: Effect,
    settings: Settings,
    free_z: bool = False,
    top_rate: float = 1.0,
    peaks_hz: Mapping[str, float] | None = None,
) -> Schedule:
    """With its budget from a simulation."""
    setup, spins = settings.design_setup(), settings.molecule.num_spins
    tracked = np.eye(spins if free_z else 0, spins)
    polisher = Polisher.towards(setup, effect, tracked=tracked, peaks_hz=peaks_hz)
    steps = settings.polish_steps or usual_steps([samples], settings.inhomogeneity)
    samples = polisher.polish(samples, steps, top_rate).samples
    timeline = Timeline(setup.frame)
    timeline.extend(Design(samples.events(), samples.final_z_rad))
    final_z_rad = samples.final_z_rad if free_z else np.zeros(spins)
    return assessed_against(timeline.finish(final_z_rad, 0.0), effect, settings)


def _dwell_s(setup: DesignSetup, start: Schedule) -> float:
    """The longest on which all its events lie, divided if the polish needs shorter steps."""
    spectrometer = setup.spectrometer
    steps_s = [e.dwell_s if isinstance(e, Pulse) else e.duration_s for e in start.events]
    ticks = math.gcd(*(round(step_s / spectrometer.clock_s) for step_s in steps_s))
    least = ceil_ticks(spectrometer.min_dwell_s, spectrometer.clock_s)
    if ticks < least:
        raise ValueError(
            "the schedule's samples and delays have no common step of "
            f"min_dwell_s={spectrometer.min_dwell_s:.10g} or more, which optimal control needs. "
            "Make the delays multiples of the samples."
        )
    longest_s = seed_spectrometer(setup.frame, spectrometer).min_dwell_s
    most_parts = spectrometer.max_points * ticks * spectrometer.clock_s
    most_parts /= max(pulse.duration_s for pulse in start.pulses)
    parts = [n for n in range(1, ticks // least + 1) if ticks % n == 0 and n <= max(1, most_parts)]
    enough = (n for n in parts if ticks * spectrometer.clock_s / n <= longest_s * (1 + 1e-9))
    return ticks_to_s(ticks // next(enough, parts[-1]), spectrometer.clock_s)
