"""The FID behind a spectrum.

Programs differ in the sign of a spectrum's imaginary part. With one sign the inverse transform is
the FID, and with the other it is the FID's conjugate, running backwards from the last point. An
FID is causal: it starts at time zero and decays, which tells the two apart. The real part alone
gives the sum of both, and so the first half of the FID.
"""

import numpy as np

from ...basics.arrays import Amplitudes, Reals
from ...basics.warning import Warn

_ABOVE_NOISE = 5  # times the median magnitude; noise passes it at one point in 2^25
_CLEARLY_WEAKER = 0.5  # a line at the FID's end, over the same line at its start
_DECAYED = 0.05  # the same ratio, where the overlap of the two halves no longer matters
_WRAPPED_SHARE = 1 / 16  # of the points; phasing and cropping move some of the start to the end
_STEP_POINTS = 8  # the power before the zero filling is averaged over these
_STEP_DOWN = 100  # in power; no line decays so much within _STEP_POINTS


def fid_from_spectrum(values: Amplitudes, dwell_s: float, warn: Warn) -> Amplitudes:
    """The inverse of `Signal.spectrum`, for values on a rising axis, without any zero filling."""
    causal = _causal(values) if values.imag.any() else None
    if causal is None:
        fid = _transformed(2 * values.real + 0j)[: len(values) // 2]
        points = _acquired_points(2 * values.real + 0j, len(fid))
        if points == len(fid) and not _has_decayed(fid):
            warn(
                "its lines are too narrow for the real part alone to fix the FID, unless it was "
                "zero filled. Export the imaginary part too."
            )
    else:
        fid = _transformed(causal)
        points = _acquired_points(causal, len(fid))
        fid[0] *= 2  # a spectrum counts the first point half
    return fid[:points] / (2 * dwell_s)


def _transformed(values: Amplitudes) -> Amplitudes:
    return np.fft.ifft(np.fft.ifftshift(values))


def _magnitudes(stretch: Amplitudes) -> Reals:
    """The spectrum of a stretch of an FID, weighted towards its start."""
    return abs(np.fft.fft(stretch * np.linspace(1, 0, len(stretch)) ** 2, 2 * len(stretch)))


def _causal(values: Amplitudes) -> Amplitudes | None:
    """The values or their conjugates. None if no line is strong enough to tell."""
    candidates = values, values.conj()
    spectra = [_magnitudes(_transformed(each)[1 : len(values) // 2]) for each in candidates]
    strongest = np.hypot(*spectra).argmax()
    backward, forward = np.argsort([spectrum[strongest] for spectrum in spectra])
    start, end = spectra[forward][strongest], spectra[backward][strongest]
    noise = _ABOVE_NOISE * np.median(spectra[backward])
    if start > noise and end < _CLEARLY_WEAKER * start:
        return candidates[int(forward)]
    if end > noise:
        raise ValueError(
            "its real and imaginary parts do not belong to one decaying FID. Export both parts "
            "of one spectrum, zero filled to twice its points."
        )
    return None


def _acquired_points(values: Amplitudes, points: int) -> int:
    """How many of the first `points` precede the zero filling, which would pass for low noise."""
    # The taper removes the ringing that the edges of a cropped spectrum cause.
    power = abs(_transformed(values * np.hanning(len(values)))) ** 2
    power = power[: int(points * (1 - _WRAPPED_SHARE))]
    before = np.convolve(power, np.ones(_STEP_POINTS) / _STEP_POINTS)[: len(power)]
    after = np.maximum.accumulate(power[::-1])[::-1]
    last = np.arange(2 * _STEP_POINTS, len(power) - _STEP_POINTS)
    steps = last[before[last] > _STEP_DOWN * after[last + 2]]  # the taper spreads by one point
    return int(steps[0]) + 1 if len(steps) else points


def _has_decayed(fid: Amplitudes) -> bool:
    quarter = len(fid) // 4
    start, end = _magnitudes(fid[1 : quarter + 1]), _magnitudes(fid[::-1][:quarter].conj())
    return bool(end[start.argmax()] <= max(_DECAYED * start.max(), _ABOVE_NOISE * np.median(end)))
