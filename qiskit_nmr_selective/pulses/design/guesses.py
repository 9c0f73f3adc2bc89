"""The waveforms from which the optimiser starts. Each is (channel, sample), in Hz."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ...basics.arrays import Waveform
from ...physics.frame import RotatingFrame
from ...physics.su2 import Rotations
from ..shapes import envelopes
from .calibration import CalibratedPulse
from .design_setup import DesignSetup
from .lengths import Grid

# About the golden angle. Phases that grow as its square multiples keep the peak of a sum low.
_PHASE_STEP_RAD = 2.4

Envelope = Callable[[int, float], Waveform]  # from the number of samples and the angle


def with_scattered_phases(angles: Mapping[int, float]) -> Rotations:
    return {
        spin: (angle, _PHASE_STEP_RAD * rank**2)
        for rank, (spin, angle) in enumerate(angles.items())
    }


def shaped(setup: DesignSetup, rotations: Rotations, grid: Grid) -> Waveform:
    """With the lab's envelope, or else the standard one for the conditions."""
    standard = envelopes.composite if setup.conditions.rf_spread else envelopes.smooth
    return on_resonance(setup.frame, rotations, grid, setup.fixed_shape(rotations) or standard)


def on_resonance(
    frame: RotatingFrame, rotations: Rotations, grid: Grid, envelope: Envelope
) -> Waveform:
    """The sum of one copy of the envelope on each rotated spin's line."""
    samples, dwell_s = grid
    times_s = (np.arange(samples) + 1 / 2) * dwell_s
    waves: dict[str, Waveform] = {}
    for k, (angle, phase) in sorted(rotations.items()):
        carrier = np.exp(1j * (2 * np.pi * frame.offsets_hz[k] * times_s + phase))
        wave = angle / (2 * np.pi * samples * dwell_s) * envelope(samples, angle) * carrier
        waves[frame.isotopes[k]] = waves.get(frame.isotopes[k], 0) + wave
    return np.array(list(waves.values()))


def rephased(frame: RotatingFrame, known: CalibratedPulse, phases: Mapping[int, float]) -> Waveform:
    """A known pulse, with each part of its spectrum turned as the nearest rotated line must be."""
    frequencies_hz = np.fft.fftfreq(known.pulse.num_samples, known.pulse.dwell_s)
    waves = []
    for isotope, wave in known.pulse.channels.items():
        spins = [k for k in phases if frame.isotopes[k] == isotope]
        turns = np.array([phases[k] - known.rotations[k][1] for k in spins])
        nearest = abs(frequencies_hz[:, None] - frame.offsets_hz[spins]).argmin(1)
        waves.append(np.fft.ifft(np.fft.fft(wave) * np.exp(1j * turns[nearest])))
    return np.array(waves)
