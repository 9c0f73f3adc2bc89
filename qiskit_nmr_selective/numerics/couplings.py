"""How coupled pairs turn between pulses and during them.

In a time t, pair (k, j) turns by rzz(pi J s_k s_j t), where s is a spin's sign in the toggling
frame. `pairs` is always (pair, 2), and holds the two spins' indices.
"""

from typing import Protocol

import numpy as np

from ..basics.arrays import Indices, Mask, Reals, Signs
from .frame import RotatingFrame

# The usual share of a pulse for which two spins that it flips together stay coupled. It is only a
# first guess: each designed pulse has its own times.
_BOTH_FLIPPED_SHARE = 0.65


class PulseTiming(Protocol):
    """All that the echo search knows of a pulse.

    It acts as coupling evolution for `before_s`, an instant rotation, and evolution for `after_s`.
    Both run over the pairs. `error` is the infidelity that this model leaves out.
    """

    @property
    def length_s(self) -> float: ...
    @property
    def error(self) -> float: ...
    @property
    def before_s(self) -> Reals: ...
    @property
    def after_s(self) -> Reals: ...
    @property
    def offset_times_s(self) -> Reals: ...


def pair_signs(signs: Signs, pairs: Indices) -> Signs:
    """s_k s_j of each pair: from (..., spin) to (..., pair)."""
    return signs[..., pairs[:, 0]] * signs[..., pairs[:, 1]]


def shortest_angles(angles: Reals) -> Reals:
    """The equivalent rzz angles within pi/2 of zero: rzz(pi) is only a z rotation of both spins."""
    return angles - np.pi * np.round(angles / np.pi)


def coupling_cycles(frame: RotatingFrame, length_s: float) -> float:
    """The periods of the strongest coupling in that time."""
    return length_s * float(abs(frame.j_hz).max(initial=0))


def usual_coupling_s(both_flipped: Mask, length_s: Reals | float) -> Reals:
    """The `before_s`, and equally the `after_s`, to expect of a pulse not yet designed."""
    return np.where(both_flipped, _BOTH_FLIPPED_SHARE, 1) * length_s / 2
