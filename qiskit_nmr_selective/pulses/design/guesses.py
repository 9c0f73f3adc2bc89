"""The waveforms from which the optimiser starts. Each is (channel, sample), in Hz."""

from collections.abc import Callable, Mapping

import numpy as np

from ...basics.arrays import Waveform
from ...numerics.frame import RotatingFrame
from ...numerics.su2 import Rotations
from ..shapes import envelopes
from .design_setup import DesignSetup
from .lengths import SampleGrid
from .pulse_model import ModelledPulse
from .request import PulseRequest

# About the golden angle. Phases that grow as its square multiples keep the peak of a sum low.
_PHASE_STEP_RAD = 2.4
_BAND_CYCLES = 1.4  # the width that one envelope turns alike, times its length
# A chirp uses this share of the peak field, and sweeps this many fields beyond the outer shifts.
# Its amplitude falls to zero with this power of the time. None of the three is critical.
_CHIRP_FIELD_SHARE, _CHIRP_OVERRUN, _CHIRP_TAPER_POWER = 0.7, 1.0, 4

Envelope = Callable[[int, float], Waveform]  # from the number of samples and the angle


def first_rotations(request: PulseRequest) -> Rotations:
    """With scattered phases, where the request leaves them free."""
    step_rad = 0.0 if request.in_phase else _PHASE_STEP_RAD
    return {k: (angle, step_rad * rank**2) for rank, (k, angle) in enumerate(request.angles)}


def shaped(
    setup: DesignSetup, rotations: Rotations, grid: SampleGrid, shape: Envelope | None
) -> Waveform:
    """With the lab's envelope, or else the standard one for the conditions."""
    standard = envelopes.composite if setup.inhomogeneity.rf_spread else envelopes.smooth
    # Over many turns, what the samples lose of a spin's frequency would cost a whole turn.
    return on_resonance(setup.frame, rotations, grid, shape or standard, setup.plain)


def swept(
    setup: DesignSetup, rotations: Rotations, grid: SampleGrid, otherwise: Waveform
) -> Waveform:
    """For flips of whole channels: a chirp on each channel that one envelope cannot cover."""
    frame, waves = setup.frame, otherwise.copy()
    x = 2 * (np.arange(grid.samples) + 1 / 2) / grid.samples - 1
    for row, isotope in enumerate(dict.fromkeys(frame.isotopes[k] for k in sorted(rotations))):
        span_hz = frame.span_hz(isotope)
        if span_hz * grid.length_s > _BAND_CYCLES:
            field_hz = _CHIRP_FIELD_SHARE * setup.spectrometer.max_rf_hz
            reach_hz = span_hz / 2 + _CHIRP_OVERRUN * field_hz
            phases = np.pi * reach_hz * grid.length_s * x**2 / 2
            waves[row] = field_hz * (1 - abs(x) ** _CHIRP_TAPER_POWER) * np.exp(1j * phases)
    return waves


def on_resonance(
    frame: RotatingFrame,
    rotations: Rotations,
    grid: SampleGrid,
    envelope: Envelope,
    exact: bool = False,
) -> Waveform:
    """The sum of one copy of the envelope on each rotated spin, or band of close shifts.

    With `exact`, each copy is raised by what its stepped carrier loses.
    """
    samples, dwell_s = grid
    times_s = (np.arange(samples) + 1 / 2) * dwell_s
    waves: dict[str, Waveform] = {}
    for k, offset_hz in bands(frame, rotations, grid).items():
        angle, phase = rotations[k]
        carrier = np.exp(1j * (2 * np.pi * offset_hz * times_s + phase))
        carrier /= np.sinc(offset_hz * dwell_s) if exact else 1
        wave = angle / (2 * np.pi * samples * dwell_s) * envelope(samples, angle) * carrier
        waves[frame.isotopes[k]] = waves.get(frame.isotopes[k], 0) + wave
    return np.array(list(waves.values()))


def bands(frame: RotatingFrame, rotations: Rotations, grid: SampleGrid) -> dict[int, float]:
    """The first spin and the centre of each band of shifts that one envelope covers."""
    found: list[list[int]] = []
    for k in sorted(rotations, key=lambda k: (frame.isotopes[k], frame.offsets_hz[k])):
        if found and _covers(frame, found[-1][0], k, grid):
            found[-1].append(k)
        else:
            found.append([k])
    centres_hz = {min(band): frame.offsets_hz[[band[0], band[-1]]].mean() for band in found}
    return dict(sorted(centres_hz.items()))


def _covers(frame: RotatingFrame, lowest: int, spin: int, grid: SampleGrid) -> bool:
    near = frame.separations_hz[lowest, spin] * grid.length_s < _BAND_CYCLES
    return bool(near or frame.group_of[lowest] == frame.group_of[spin])


def rephased(frame: RotatingFrame, known: ModelledPulse, phases: Mapping[int, float]) -> Waveform:
    """A known pulse, with each part of its spectrum turned as the nearest rotated spin must be."""
    frequencies_hz = np.fft.fftfreq(known.core.num_samples, known.core.dwell_s)
    waves = []
    for isotope, wave in known.core.channels.items():
        spins = [k for k in phases if frame.isotopes[k] == isotope]
        turns = np.array([phases[k] - known.rotations[k][1] for k in spins])
        nearest = abs(frequencies_hz[:, None] - frame.offsets_hz[spins]).argmin(1)
        waves.append(np.fft.ifft(np.fft.fft(wave) * np.exp(1j * turns[nearest])))
    return np.array(waves)
