"""What time costs: the compilers trade a schedule's length against its errors by T1 and T2.

Within a search, relaxation counts far less than control error does. `comparison` says why, and
chooses between finished schedules.
"""

from dataclasses import replace

import numpy as np

from ..molecule import Molecule, Spin
from ..numerics.frame import RotatingFrame

DEFAULT_T1_S, _DEFAULT_T2_S = 5.0, 1.0  # for a spin with neither: a small molecule in solution
# A control error counts this many times a loss to relaxation. At half that, refined schedules are
# about a tenth shorter at best, and some err four times as much.
_CONTROL_ERROR_WEIGHT = 100
# The penalty for the time of one CZ stays between these, times the square of the number of
# resonances. The least stands for drift. The most keeps a search from giving up on fidelity.
_LEAST_PER_CZ_TIME, _MOST_PER_CZ_TIME = 1e-6, 1e-4
_MOST_RESONANCES = 8  # beyond this, a higher penalty mostly leaves couplings unrefocused
_STAND_IN_J_HZ = 50.0  # for a molecule without couplings


def time_penalty_per_s(frame: RotatingFrame) -> float:
    """The control error that one second counts as, within a search."""
    scale = min(len(frame.equivalent_groups), _MOST_RESONANCES) ** 2 / _typical_cz_s(frame)
    bounds = _LEAST_PER_CZ_TIME * scale, _MOST_PER_CZ_TIME * scale
    return float(np.clip(loss_per_s(frame.molecule) / _CONTROL_ERROR_WEIGHT, *bounds))


def loss_per_s(molecule: Molecule) -> float:
    """The first slope of `idling_fidelity`, with default times where the molecule has none."""
    rates = np.array([spin.relaxation_rates for spin in with_usual_times(molecule)])
    return float(rates.sum(0) @ [1, 2] / 4)


def with_usual_times(molecule: Molecule) -> list[Spin]:
    return [
        spin if spin.t1_s or spin.t2_s else replace(spin, t1_s=DEFAULT_T1_S, t2_s=_DEFAULT_T2_S)
        for spin in molecule.spins
    ]


def _typical_cz_s(frame: RotatingFrame) -> float:
    """1 / 2J, for the median of each spin's strongest coupling."""
    strongest_hz = abs(frame.j_matrix_hz).max(1)
    coupled_hz = strongest_hz[strongest_hz > 0]
    return 1 / (2 * float(np.median(coupled_hz) if len(coupled_hz) else _STAND_IN_J_HZ))
