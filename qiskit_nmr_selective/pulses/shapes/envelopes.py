"""First guesses for the optimiser. Each has a mean of 1 and turns a spin about x."""

import numpy as np

from ...basics.arrays import Waveform

_HERMITE = 0.973  # makes the integral of sin(angle so far) vanish for a pi pulse
_GAUSSIAN_SPAN = 5  # in 1/e half-widths; a wider span ends more gently, and is less selective
_FLAT_FROM_RAD = 3 * np.pi  # edges that are as long as this Gaussian leave other spins alone
_SCROFULOUS_PHASES_DEG = (60, 300, 60)
_BB1_PHASE_MULTIPLES = (0, 1, 3, 1, 0)
_LOBE_ALLOWANCE_RAD = 2  # a lobe's length goes as its angle plus this, so that none is too brief


def rectangle(samples: int, angle: float) -> Waveform:
    return np.ones(samples, complex)


def smooth(samples: int, angle: float) -> Waveform:
    """A Gaussian, which near pi becomes the self-refocusing Hermite shape.

    For many turns it has a flat top, which keeps its peak low and its edges short.
    """
    x = _GAUSSIAN_SPAN * ((np.arange(samples) + 0.5) / samples - 0.5)
    if angle > _FLAT_FROM_RAD:
        flat = 1 - _FLAT_FROM_RAD / angle  # of the length
        x = np.maximum(0, abs(x) - flat * _GAUSSIAN_SPAN / 2) / (1 - flat)
    nearness = max(0.0, min(2 * angle / np.pi - 1, 3 - 2 * angle / np.pi))
    envelope = np.exp(-x * x) * (1 - _HERMITE * x * x * nearness)
    return envelope / envelope.mean()


def composite(samples: int, angle: float) -> Waveform:
    """Smooth lobes that withstand a wrong RF amplitude.

    SCROFULOUS for a flip (Cummins, Llewellyn and Jones, Phys. Rev. A 67, 042308), and otherwise
    BB1 (Wimperis, J. Magn. Reson. A 109, 221).
    """
    if angle == np.pi:
        angles, phases = np.full(3, np.pi), np.radians(_SCROFULOUS_PHASES_DEG)
    else:
        angles = np.array([angle / 2, np.pi, 2 * np.pi, np.pi, angle / 2])
        phases = np.arccos(-angle / (4 * np.pi)) * np.array(_BB1_PHASE_MULTIPLES)
    lengths = angles + _LOBE_ALLOWANCE_RAD
    edges = np.round(samples * np.cumsum([0, *lengths]) / lengths.sum()).astype(int)
    lobes = [np.sin(np.pi * (np.arange(width) + 0.5) / width) for width in np.diff(edges)]
    return np.concatenate(
        [
            lobe * (samples * turn / angle / lobe.sum()) * np.exp(1j * phase)
            for lobe, turn, phase in zip(lobes, angles, phases, strict=True)
        ]
    )
