"""The noise of an FID, and what stands out from it."""

import math

import numpy as np
import scipy

from ...basics.arrays import Amplitudes

_CERTAIN = 5  # standard deviations, for a power to count as more than noise
# Of a point's noise power. Noise alone fits one peak so well in a million tries.
_CERTAIN_PEAK = 14
_LEAST_PEAK = 0.005  # of the signal; imperfect pulses leave as much
# A misfit is not spread evenly over the points as noise is. What shows of it is taken to lie in
# this many directions, and as much again in each direction that the fit can follow.
_MISFIT_DIRECTIONS = 4
_ROUNDING = 1e-9  # of an FID's norm


def noise_level(fid: Amplitudes, order: int = 2) -> float:
    """The root mean square of a point's noise, from the roughness of the spectrum between lines."""
    roughness = abs(np.diff(scipy.fft.fft(fid, norm="ortho"), order))
    # A difference multiplies the variance by this binomial, and a Rayleigh median is root ln 2.
    return float(np.median(roughness) / np.sqrt(math.comb(2 * order, order) * np.log(2)))


def has_noise(fid: Amplitudes) -> bool:
    """False for a simulation without any: the tails of lines vanish from higher differences."""
    return noise_level(fid, 4) > max(noise_level(fid) / 2, _ROUNDING * float(np.linalg.norm(fid)))


def power_of(values: Amplitudes) -> float:
    return float(np.vdot(values, values).real)


def beyond_noise(power: float, noise: float, count: float) -> float:
    """The root of what is surely left of a power once `count` real numbers' noise is taken off."""
    expected = noise**2 / 2 * (count + _CERTAIN * np.sqrt(2 * count))
    return float(np.sqrt(max(0.0, power - expected)))


def least_peak_power(noise: float, signal: float) -> float:
    """What a further peak must explain, beside a signal of that norm, to be worth fitting."""
    return _CERTAIN_PEAK * noise**2 + (_LEAST_PEAK * signal) ** 2


def with_misfit(noise: float, misfit: float) -> float:
    """The noise that would do as much harm to a fit as this noise and a misfit of that norm."""
    return math.sqrt(noise**2 + 2 * misfit**2 / _MISFIT_DIRECTIONS)
