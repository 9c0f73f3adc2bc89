"""The one cost of time, by which every compiler trades a schedule's length against its errors."""

import numpy as np

from ..numerics.frame import RotatingFrame

# The penalty for the time of one CZ is this times the square of the number of resonances. One
# factor is for relaxation, which adds up over the spins. The other is for the pulses' errors, which
# are larger among more spins. A higher penalty gives shorter schedules with more control error.
_PENALTY_PER_CZ_TIME = 1e-5
_MOST_RESONANCES = 8  # beyond this, a higher penalty mostly leaves couplings unrefocused
_STAND_IN_J_HZ = 50.0  # for a molecule without couplings


def time_penalty_per_s(frame: RotatingFrame) -> float:
    """The infidelity that one second counts as."""
    resonances = min(len(frame.equivalent_groups), _MOST_RESONANCES)
    return _PENALTY_PER_CZ_TIME * resonances**2 / _typical_cz_s(frame)


def _typical_cz_s(frame: RotatingFrame) -> float:
    """1 / 2J, for the median of each spin's strongest coupling."""
    strongest_hz = abs(frame.j_matrix_hz).max(1)
    coupled_hz = strongest_hz[strongest_hz > 0]
    return 1 / (2 * float(np.median(coupled_hz) if len(coupled_hz) else _STAND_IN_J_HZ))
