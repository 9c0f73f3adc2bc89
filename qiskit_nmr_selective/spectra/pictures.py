"""A run's spectrum and its fit, phased and scaled for a plot.

`schedule` is the run's. Its `final_z_rad` are the phases that bring its lines to absorption.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Reals
from ..molecule.isotopes import FREQUENCY_RATIOS
from ..schedule import Schedule
from .amplitudes.reading import Reading
from .fitting.lineshape_fit import FittedTrace


class Stretch(NamedTuple):
    """A piece of an absorption spectrum, with its fit. Shifts are on the molecule's scale."""

    shifts_hz: Reals
    measured: Reals
    fitted: Reals


class RunFit(NamedTuple):
    """Phased by the reference. The spectra of one isotope share a scale."""

    name: str
    isotope: str
    stretches: tuple[Stretch, ...]
    drift_hz: float  # since the reference
    width_hz: float  # of its widest line, at half height


def picture(
    name: str,
    schedule: Schedule,
    spins: Sequence[int],
    reference: FittedTrace,
    reading: Reading | None = None,
) -> RunFit:
    """Of the multiplets of `spins`: in the reference itself, or in a run that was read with it."""
    regions, left = (reading or reference).regions, (reading or reference).residual
    raw = reading.raw if reading else reference.transform[regions.bins]
    drift_hz, broadening_hz = (reading.drift_hz, reading.broadening_hz) if reading else (0.0, 0.0)
    lines = reference.trace.lines
    own = lines.of_spins(spins)
    response = reference.response.among(own)
    final_z_rad = np.take(schedule.final_z_rad, abs(lines.strengths[:, own]).argmax(0))
    gains = response.gains.sum(0) * np.exp(-1j * final_z_rad)
    lines_hz = response.frequencies_hz[0] + drift_hz
    nearest = abs(regions.offsets_hz[:, None] - lines_hz).argmin(1)
    # As in Signal.spectrum, a line's area is its amplitude: 1 for all of a thermal spin's.
    scale = 2 * regions.dwell_s * regions.points**0.5 / FREQUENCY_RATIOS[lines.isotope]
    measured, fitted = (scale * np.array([raw, raw - left]) / gains[nearest]).real
    shifts_hz = schedule.carriers_hz[lines.isotope] + regions.offsets_hz
    stretches = (Stretch(shifts_hz[k], measured[k], fitted[k]) for k in regions.stretches)
    width_hz = reference.width_hz + broadening_hz
    return RunFit(name, lines.isotope, tuple(stretches), drift_hz, width_hz)
