"""The one cost of time, by which every compiler trades a schedule's length against its errors."""

import numpy as np

from ..numerics.frame import RotatingFrame

_PENALTY_PER_CZ_TIME = 3e-4
_STAND_IN_J_HZ = 50.0  # for a molecule without couplings


def time_penalty_per_s(frame: RotatingFrame) -> float:
    """The infidelity that one second counts as."""
    return _PENALTY_PER_CZ_TIME / typical_cz_s(frame)


def typical_cz_s(frame: RotatingFrame) -> float:
    """1 / 2J, for the median of each spin's strongest coupling."""
    strongest_hz = abs(frame.j_matrix_hz).max(1)
    coupled_hz = strongest_hz[strongest_hz > 0]
    return 1 / (2 * float(np.median(coupled_hz) if len(coupled_hz) else _STAND_IN_J_HZ))
