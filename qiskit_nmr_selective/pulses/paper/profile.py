"""Excitation profiles."""

import numpy as np
from numpy.typing import ArrayLike

from ...basics import checks
from ...basics.arrays import Reals
from ...numerics import su2
from ...schedule import Pulse

_SAMPLES_PER_CHUNK = 256  # bounds the memory, which goes as this times the offsets


def excitation_profile(pulse: Pulse, offsets_hz: ArrayLike, isotope: str | None = None) -> Reals:
    """M_x, M_y and M_z, one row for each offset, of a lone spin that starts along +z.

    `isotope` picks the channel of a pulse that drives several.
    """
    if isotope is None and len(pulse.channels) == 1:
        (isotope,) = pulse.channels
    wave = pulse.channels[checks.one_of(isotope, pulse.channels, "isotope")]
    offsets = np.atleast_1d(np.asarray(offsets_hz, float))
    a, b = np.ones(len(offsets), complex), np.zeros(len(offsets), complex)
    for start in range(0, len(wave), _SAMPLES_PER_CHUNK):
        chunk = su2.steps(wave[start : start + _SAMPLES_PER_CHUNK, None], offsets, pulse.dwell_s)
        a, b = su2.after(*su2.product(*chunk), a, b)
    transverse = 2 * a.conj() * b
    return np.stack([transverse.real, transverse.imag, abs(a) ** 2 - abs(b) ** 2], axis=1)
