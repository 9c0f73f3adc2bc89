"""A schedule on up to twelve spins, simulated over the whole sample, in place of an estimate."""

import cmath
import math
from dataclasses import replace

import numpy as np

from ..basics import progress
from ..basics.arrays import Amplitudes, Reals
from ..basics.tasks import submit
from ..circuit.blocks import applied
from ..molecule.equivalence import without_equivalent_couplings
from ..numerics.ensemble import Isochromat
from ..numerics.frame import RotatingFrame
from ..numerics.operators import starting_states
from ..schedule import ErrorBudget, ErrorTerm, Pulse, Schedule
from ..simulation.dynamics import Dynamics
from ..simulation.evolution import play
from .interface import Request, Settings

_LEAST_FIDELITY = 1e-6  # keeps the logarithm finite
_AMPLITUDES = 1024  # in all the starting states; random ones then give the error to some percent
_FEWEST_STARTS_FOR_POPULATIONS = 4  # free phases would hide half the error of a single state
_SEED = 1  # the polish draws from another


def assessed(schedule: Schedule, request: Request, settings: Settings) -> Schedule:
    """With the circuit's global phase, and a budget whose fidelity is the worst in the sample.

    The budget charges the ideal sample's error to "pulse", what the worst RF scale adds to "rf",
    and what the worst corner adds to that to "offsets". The pulses share each by their lengths.
    With an RF profile, "rf" completes the mean over it, and the corners have the nominal field.
    """
    spins, spread = settings.molecule.num_spins, settings.inhomogeneity
    rng = np.random.default_rng(_SEED)
    count = max(_AMPLITUDES // 2**spins, _FEWEST_STARTS_FOR_POPULATIONS if request.z_readout else 1)
    starts = starting_states(spins, count, request.ground_state, rng)
    wanted = applied(request.operations, RotatingFrame(settings.molecule), starts)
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
    phase = schedule.global_phase_rad + request.global_phase - cmath.phase(overlaps[0].sum())
    budget = replace(
        schedule.error_budget or ErrorBudget(), terms=_shared_among_pulses(schedule, errors)
    )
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
