"""First guesses for the optimiser. Each has a mean of 1 and turns a spin about x."""

import numpy as np

from ...basics.arrays import Array

_HERMITE = 0.973  # makes the integral of sin(angle so far) vanish for a pi pulse


def smooth(samples: int, angle: float) -> Array:
    """A Gaussian, which towards pi becomes the self-refocusing Hermite shape."""
    x = 5 * ((np.arange(samples) + 0.5) / samples - 0.5)
    envelope = np.exp(-x * x) * (1 - _HERMITE * x * x * max(0.0, 2 * angle / np.pi - 1))
    return envelope / envelope.mean()


def composite(samples: int, angle: float) -> Array:
    """Smooth lobes that withstand a wrong RF amplitude.

    SCROFULOUS for a flip (Cummins, Llewellyn and Jones, Phys. Rev. A 67, 042308), and otherwise
    BB1 (Wimperis, J. Magn. Reson. A 109, 221).
    """
    if angle == np.pi:
        angles, phases = np.full(3, np.pi), np.radians([60, 300, 60])
    else:
        angles = np.array([angle / 2, np.pi, 2 * np.pi, np.pi, angle / 2])
        phases = np.arccos(-angle / (4 * np.pi)) * np.array([0, 1, 3, 1, 0])
    edges = np.round(samples * np.cumsum([0, *(angles + 2)]) / (angles + 2).sum()).astype(int)
    lobes = [np.sin(np.pi * (np.arange(width) + 0.5) / width) for width in np.diff(edges)]
    return np.concatenate(
        [
            lobe * (samples * turn / angle / lobe.sum()) * np.exp(1j * phase)
            for lobe, turn, phase in zip(lobes, angles, phases, strict=True)
        ]
    )
