"""What time costs: the compilers trade a schedule's length against its errors by T1 and T2.

An analysis can partly undo decay, but not a wrong unitary. So relaxation never buys much control
error. Within a search it counts far less than control error does. Among finished schedules it
counts in full, but only for those above a floor on the fidelity before relaxation.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..molecule import Molecule, Spin
from ..molecule.system import idling_fidelity
from ..numerics.frame import RotatingFrame
from ..schedule import Schedule

DEFAULT_T1_S, _DEFAULT_T2_S = 5.0, 1.0  # for a spin with neither: a small molecule in solution
# A control error counts this many times a loss to relaxation. At half that, refined schedules are
# about a tenth shorter at best, and some err four times as much.
_CONTROL_ERROR_WEIGHT = 100
# The penalty for the time of one CZ stays between these, times the square of the number of
# resonances. The least stands for drift. The most keeps a search from giving up on fidelity.
_LEAST_PER_CZ_TIME, _MOST_PER_CZ_TIME = 1e-6, 1e-4
_MOST_RESONANCES = 8  # beyond this, a higher penalty mostly leaves couplings unrefocused
_STAND_IN_J_HZ = 50.0  # for a molecule without couplings
_FLOOR_FACTOR = 4  # a shorter schedule may have this many times the error of the most exact one


def time_penalty_per_s(frame: RotatingFrame) -> float:
    """The control error that one second counts as, within a search."""
    scale = min(len(frame.equivalent_groups), _MOST_RESONANCES) ** 2 / _typical_cz_s(frame)
    bounds = _LEAST_PER_CZ_TIME * scale, _MOST_PER_CZ_TIME * scale
    return float(np.clip(loss_per_s(frame.molecule) / _CONTROL_ERROR_WEIGHT, *bounds))


def loss_per_s(molecule: Molecule) -> float:
    """The first slope of `idling_fidelity`, with default times where the molecule has none."""
    rates = np.array([spin.relaxation_rates for spin in with_usual_times(molecule)])
    return float(rates.sum(0) @ [1, 2] / 4)


def survival(schedule: Schedule) -> float:
    """The fidelity that relaxation leaves, with default times where the molecule has none."""
    return idling_fidelity(with_usual_times(schedule.molecule), schedule.duration)


def control_error(schedule: Schedule) -> float:
    return 1 - (schedule.estimated_fidelity or 0)


def index_of_best(schedules: Sequence[Schedule], harmless_error: float = 0.0) -> int:
    """The best after relaxation, of those above the floor. A harmless error is always above it."""
    most = max(harmless_error, _FLOOR_FACTOR * min(map(control_error, schedules)))
    ranks = [(control_error(s) <= most, (1 - control_error(s)) * survival(s)) for s in schedules]
    return ranks.index(max(ranks))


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
