"""The drifts of a run that are worth a fit: those that bring most power onto the known lines."""

import math

import numpy as np
import scipy

from ...basics.arrays import Amplitudes, Reals
from ..fitting.multiplet_search import MOST_MOVE_HZ
from ..fitting.noise import beyond_noise, least_peak_power
from .readout_model import ReadoutModel

_NEAR_HZ = 5.0  # a farther drift is tried only if it explains more than any near one
_DRIFTS_TRIED = 3  # near ones, and as many far ones
_RIVAL_POWER = 0.8  # of the best near drift's, less noise, for another to be tried
_STEPS_PER_WIDTH, _MOST_ZERO_FILLING = 2, 4  # of the search for a drift


def likely_drifts_hz(readout: ReadoutModel, fid: Amplitudes, noise: float, largest: float) -> Reals:
    """`largest` bounds the norm of the run's signal. A stronger peak is foreign."""
    regions = readout.regions
    filling = math.ceil(_STEPS_PER_WIDTH * regions.step_hz / readout.reference.width_hz)
    filling = min(filling, _MOST_ZERO_FILLING)
    spectrum = scipy.fft.fft(fid, filling * regions.points) / regions.points**0.5
    step_hz = regions.step_hz / filling
    reach = math.ceil(min(MOST_MOVE_HZ, 1 / (4 * regions.dwell_s)) / step_hz)
    steps = np.arange(-reach, reach + 1)
    moved = spectrum[(filling * regions.bins + steps[:, None]) % len(spectrum)]
    powers = ((moved @ readout.basis.conj()).real ** 2).sum(1)

    tops = scipy.signal.find_peaks(powers)[0]
    tops = tops[np.argsort(-powers[tops])]
    is_near = abs(steps[tops]) * step_hz <= _NEAR_HZ
    near = tops[is_near][:_DRIFTS_TRIED] if is_near.any() else np.array([reach])
    best = powers[near[0]]
    is_possible = powers[tops] < largest**2
    far = [
        top
        for top in tops[~is_near & is_possible][:_DRIFTS_TRIED]
        if powers[top] > best + least_peak_power(noise, best**0.5)
        and beyond_noise(powers[top], noise, 2 * len(readout.design))
    ]
    least = _RIVAL_POWER * best - least_peak_power(noise, 0)
    tried = [*near[powers[near] >= least], *far]
    if regions.foreign:  # these tell the drift of a weak run, and mislead where they do not fit
        close = np.flatnonzero(abs(steps) * step_hz <= _NEAR_HZ)
        left = np.linalg.norm(regions.without_baseline(moved[close].T), axis=0) ** 2 - powers[close]
        tried.append(close[np.argmin(left)])
    return step_hz * np.array([steps[top] + _vertex(powers, top) for top in np.unique(tried)])


def _vertex(values: Reals, top: int) -> float:
    """Of the parabola through a maximum and its neighbours, in steps from it; 0 for no maximum."""
    before, here, after = values[top - 1 : top + 2]
    return (after - before) / (2 * (2 * here - before - after)) if here > max(before, after) else 0
