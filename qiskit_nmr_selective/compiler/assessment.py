"""A schedule on up to twelve spins, simulated over the whole sample, in place of an estimate."""

import cmath
import math
from dataclasses import replace

import numpy as np

from ..basics import progress
from ..basics.arrays import Amplitudes, Reals
from ..basics.limits import MAX_OPTIMAL_SPINS
from ..basics.tasks import submit
from ..circuit.blocks import Effect, effect_of
from ..molecule.equivalence import without_equivalent_couplings
from ..numerics.ensemble import Isochromat
from ..numerics.frame import RotatingFrame
from ..numerics.operators import starting_states
from ..schedule import ErrorBudget, ErrorTerm, Pulse, Schedule
from ..simulation.dynamics import Dynamics
from ..simulation.evolution import play
from .interface import Request, Settings
from .timeline import relaxation_error

_LEAST_FIDELITY = 1e-6  # keeps the logarithm finite
_AMPLITUDES = 1024  # in all the starting states; random ones then give the error to some percent
_AMPLITUDES_TO_REPORT = 2**14  # a whole basis on up to seven spins
_FEWEST_STARTS_FOR_POPULATIONS = 4  # free phases would hide half the error of a single state
_SEED = 1  # the polish draws from another


def assessed(schedule: Schedule, request: Request, settings: Settings) -> Schedule:
    effect = effect_of(request.operations, RotatingFrame(settings.molecule), request.global_phase)
    return assessed_against(schedule, effect, settings, request)


def assessed_if_small(schedule: Schedule, request: Request, settings: Settings) -> Schedule:
    is_small = settings.molecule.num_spins <= MAX_OPTIMAL_SPINS
    return assessed(schedule, request, settings) if is_small else schedule


def assessed_against(
    schedule: Schedule, effect: Effect, settings: Settings, request: Request | None = None
) -> Schedule:
    """With the gate's global phase, and a budget whose fidelity is the worst in the sample.

    `request` has the assumptions, and the executor. Without one, more states are simulated.
    The budget charges the ideal sample's error to "pulse", what the worst RF scale adds to "rf",
    and what the worst corner adds to that to "offsets". The pulses share each by their lengths.
    With an RF profile, "rf" completes the mean over it, and the corners have the nominal field.
    """
    spins, spread = settings.molecule.num_spins, settings.inhomogeneity
    rng = np.random.default_rng(_SEED)
    amplitudes = _AMPLITUDES if request else _AMPLITUDES_TO_REPORT
    request = request or Request(operations=[])
    count = max(amplitudes // 2**spins, _FEWEST_STARTS_FOR_POPULATIONS if request.z_readout else 1)
    starts = starting_states(spins, count, request.ground_state, rng)
    wanted = effect(starts)
    schedule = replace(schedule, coupling=settings.coupling)
    resolved = replace(schedule, molecule=without_equivalent_couplings(schedule.molecule))
    checks = {
        "pulse": [Isochromat(1.0, np.zeros(spins))],
        "rf": spread.rf_checks(spins),
        "offsets": spread.corners(spins, rng),
    }
    overlaps, fidelities = [], dict[str, Reals]()
    with progress.bar("corners", len(checks)) as step:
        for cause, members in checks.items():
            tasks = [
                submit(request.executor, _overlaps, resolved, m, starts, wanted) for m in members
            ]
            overlaps += (own := [task.result() for task in tasks])
            sums = [abs(each).sum() if request.z_readout else abs(each.sum()) for each in own]
            fidelities[cause] = np.square(sums)
            step()
    ideal = in_rf = fidelities["pulse"][0]
    if spread.profile:
        mean = np.average(fidelities["rf"], weights=[member.weight for member in checks["rf"]])
        in_all = mean * fidelities["offsets"].min(initial=ideal) / ideal
        in_rf, ideal = mean, max(ideal, mean)
    else:
        in_rf = fidelities["rf"].min(initial=ideal)
        in_all = fidelities["offsets"].min(initial=in_rf)
    totals = [0.0, *map(_as_error, (ideal, in_rf, in_all))]
    errors = dict(zip(checks, np.diff(totals).tolist(), strict=True))
    phase = schedule.global_phase_rad - cmath.phase(overlaps[0].sum())
    relaxation = relaxation_error(schedule.molecule, schedule.duration)
    budget = ErrorBudget(_shared_among_pulses(schedule, errors), relaxation)
    return replace(
        schedule, global_phase_rad=math.remainder(phase, 2 * math.pi), error_budget=budget
    )


def _overlaps(
    schedule: Schedule, isochromat: Isochromat, starts: Amplitudes, wanted: Amplitudes
) -> Amplitudes:
    """(state,): each final basis state's share of the mean overlap with the wanted states."""
    dynamics = Dynamics(isochromat, schedule.coupling == "isotropic", False, 0.0)
    return np.asarray((play(schedule, dynamics, starts) * wanted.conj()).mean(1))


def _as_error(fidelity: float) -> float:
    """A budget's terms add up to minus the logarithm of its fidelity."""
    return -math.log(min(1, max(_LEAST_FIDELITY, fidelity)))


def _shared_among_pulses(schedule: Schedule, errors: dict[str, float]) -> tuple[ErrorTerm, ...]:
    lengths_s = {k: e.duration_s for k, e in enumerate(schedule.events) if isinstance(e, Pulse)}
    total_s = sum(lengths_s.values())
    shares = {index: length_s / total_s for index, length_s in lengths_s.items()} or {0: 1.0}
    return tuple(
        ErrorTerm(index, cause, schedule.molecule.names, float(f"{share * error:.3g}"))
        for index, share in shares.items()
        for cause, error in errors.items()
        if error > 0
    )
