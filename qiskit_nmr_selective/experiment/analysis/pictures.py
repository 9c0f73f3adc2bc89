"""A run's spectrum and its fit, phased and scaled for a plot.

`index` is that of the run's isotope among the calibration's traces.
"""

import numpy as np

from ...basics.arrays import Amplitudes
from ...molecule.isotopes import FREQUENCY_RATIOS
from ..runs import Run
from .calibration import LineCalibration
from .outcome import RunFit, Stretch
from .reading import Reading
from .regions import Regions


def reference_picture(calibration: LineCalibration, index: int, run: Run) -> RunFit:
    """Of the run that the calibration was fitted to."""
    regions, model = calibration.fitted[index]
    raw = calibration.transforms[index][regions.bins]
    return _picture(calibration, index, run, regions, raw, regions.without_baseline(raw) - model)


def run_picture(
    calibration: LineCalibration, index: int, run: Run, reading: Reading, left: Amplitudes
) -> RunFit:
    """Of any other run. `left` is what the fit leaves of its spectrum."""
    changes_hz = reading.drift_hz, reading.broadening_hz
    return _picture(calibration, index, run, reading.regions, reading.raw, left, *changes_hz)


def _picture(
    calibration: LineCalibration,
    index: int,
    run: Run,
    regions: Regions,
    raw: Amplitudes,
    left: Amplitudes,
    drift_hz: float = 0.0,
    broadening_hz: float = 0.0,
) -> RunFit:
    lines = calibration.traces[index].lines
    own = lines.of_spins(run.spins)
    response = calibration.response(index).among(own)
    final_z_rad = np.take(run.schedule.final_z_rad, abs(lines.strengths[:, own]).argmax(0))
    gains = response.gains.sum(0) * np.exp(-1j * final_z_rad)
    lines_hz = response.frequencies_hz[0] + drift_hz
    nearest = abs(regions.offsets_hz[:, None] - lines_hz).argmin(1)
    # As in Signal.spectrum, a line's area is its amplitude: 1 for all of a thermal spin's.
    scale = 2 * regions.dwell_s * regions.points**0.5 / FREQUENCY_RATIOS[run.observe]
    measured, fitted = (scale * np.array([raw, raw - left]) / gains[nearest]).real
    shifts_hz = run.schedule.carriers_hz[run.observe] + regions.offsets_hz
    stretches = (Stretch(shifts_hz[k], measured[k], fitted[k]) for k in regions.stretches)
    width_hz = calibration.width_hz(index) + broadening_hz
    return RunFit(run.name, run.observe, tuple(stretches), drift_hz, width_hz)
