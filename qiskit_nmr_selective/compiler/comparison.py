"""Every choice between finished schedules, and the words that tell the user of it.

An analysis can partly undo decay, but not a wrong unitary. So relaxation counts in full, but only
among the schedules that are above a floor on the fidelity before relaxation.
"""

from collections.abc import Sequence

from ..molecule.system import idling_fidelity
from ..schedule import ErrorBudget, Schedule
from .interface import POOR_FIDELITY, Compiled
from .time_penalty import with_usual_times

_FLOOR_FACTOR = 4  # a shorter schedule may have this many times the error of the most exact one
_HOPELESS_SHARE = 0.8  # of a fidelity; another calibration or echo search would not make that up


def control_error(schedule: Schedule) -> float:
    return 1 - (schedule.estimated_fidelity or 0)


def survival(schedule: Schedule) -> float:
    """The fidelity that relaxation leaves, with default times where the molecule has none."""
    return idling_fidelity(with_usual_times(schedule.molecule), schedule.duration)


def index_of_best(schedules: Sequence[Schedule], harmless_error: float = 0.0) -> int:
    """The best after relaxation, of those above the floor. A harmless error is always above it."""
    most = max(harmless_error, _FLOOR_FACTOR * min(map(control_error, schedules)))
    ranks = [(control_error(s) <= most, (1 - control_error(s)) * survival(s)) for s in schedules]
    return ranks.index(max(ranks))


def optimised_or_refined(optimised: Schedule, refined: Schedule, harmless_error: float) -> Compiled:
    """Both have been simulated."""
    if index_of_best([optimised, refined], harmless_error) == 0:
        return Compiled(optimised)
    return fallback(refined, f"the best waveform had {_figures(optimised)}")


def fallback(refined: Schedule, reason: str) -> Compiled:
    return Compiled(
        refined, f"falling back on the refined schedule, with {_figures(refined)}: {reason}."
    )


def plain_if_better(plain: Schedule, robust: Schedule) -> Compiled | None:
    """Both have budgets for the lab's sample.

    There is no floor here, so only the molecule's own T1 and T2 count: no robustness is given up
    for a guess.
    """
    if fidelity_in_sample(plain) <= fidelity_in_sample(robust):
        return None
    caution = (
        "the pulses are plain ones, since with relaxation they give a fidelity of "
        f"{fidelity_in_sample(plain):.3f}, and robust ones {fidelity_in_sample(robust):.3f}. For "
        "robust ones in any case, give rf_spread and offset_spread_hz without the lab's defaults."
    )
    return Compiled(plain, caution if (plain.estimated_fidelity or 0) < POOR_FIDELITY else None)


def is_hopeless(plain_figures: tuple[float, float], robust: Schedule) -> bool:
    """Whether pulses with this fidelity before relaxation, and this length, lose by far."""
    fidelity, duration_s = plain_figures
    relaxed = fidelity * idling_fidelity(robust.molecule.spins, duration_s)
    return relaxed < _HOPELESS_SHARE * fidelity_in_sample(robust)


def fidelity_in_sample(schedule: Schedule) -> float:
    """With relaxation, if the molecule has T1 or T2."""
    budget = schedule.error_budget or ErrorBudget()
    relaxed = budget.fidelity_with_relaxation
    return budget.fidelity if relaxed is None else relaxed


def _figures(schedule: Schedule) -> str:
    return f"a fidelity of {schedule.estimated_fidelity:.5f} in {1e3 * schedule.duration:.4g} ms"
