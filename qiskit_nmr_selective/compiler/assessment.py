"""A small molecule's schedule, simulated over the whole sample, in place of an estimate."""

import cmath
import math
from dataclasses import replace

import numpy as np

from ..basics import progress
from ..circuit.blocks import unitary_of
from ..molecule.equivalence import without_equivalent_couplings
from ..numerics.frame import RotatingFrame
from ..optimal.goal import Goal
from ..schedule import ErrorBudget, ErrorTerm, Pulse, Schedule
from ..simulation import propagator
from .interface import Request, Settings

_LEAST_FIDELITY = 1e-6  # keeps the logarithm finite


def assessed(schedule: Schedule, request: Request, settings: Settings) -> Schedule:
    """With the circuit's global phase, and a budget whose fidelity is the worst in the sample.

    The budget charges the ideal sample's error to "pulse", what the worst RF scale adds to "rf",
    and what the worst corner adds to that to "offsets". The pulses share each by their lengths.
    """
    spins = settings.molecule.num_spins
    unitary = unitary_of(request.operations, RotatingFrame(settings.molecule))
    goal = Goal(
        cmath.exp(1j * request.global_phase) * unitary,
        tracked=np.zeros((0, spins)),
        ground_state=request.ground_state,
        z_readout=request.z_readout,
    )
    spread = settings.inhomogeneity
    schedule = replace(schedule, coupling=settings.coupling)
    resolved = replace(schedule, molecule=without_equivalent_couplings(schedule.molecule))
    nominal = propagator(resolved).data
    worst = goal.fidelity(nominal)
    errors = {"pulse": _as_error(worst)}
    checks = {"rf": spread.rf_checks(spins), "offsets": spread.corners(spins)}
    with progress.bar("corners", sum(map(len, checks.values()))) as step:
        for cause, isochromats in checks.items():
            for scale, errors_hz, _ in isochromats:
                played = propagator(resolved, rf_scale=scale, offset_errors_hz=list(errors_hz))
                worst = min(worst, goal.fidelity(played.data))
                step()
            errors[cause] = _as_error(worst) - sum(errors.values())
    overlap = np.vdot(nominal[:, : goal.wanted.shape[1]], goal.wanted)
    phase = math.remainder(schedule.global_phase_rad + cmath.phase(overlap), 2 * math.pi)
    budget = replace(schedule.error_budget or ErrorBudget(), terms=_terms(schedule, errors))
    return replace(schedule, global_phase_rad=phase, error_budget=budget)


def _as_error(fidelity: float) -> float:
    """A budget's terms add up to minus the logarithm of its fidelity."""
    return -math.log(min(1, max(_LEAST_FIDELITY, fidelity)))


def _terms(schedule: Schedule, errors: dict[str, float]) -> tuple[ErrorTerm, ...]:
    lengths_s = {k: e.duration_s for k, e in enumerate(schedule.events) if isinstance(e, Pulse)}
    total_s = sum(lengths_s.values())
    shares = {index: length_s / total_s for index, length_s in lengths_s.items()} or {0: 1.0}
    return tuple(
        ErrorTerm(index, cause, schedule.molecule.names, float(f"{share * error:.3g}"))
        for index, share in shares.items()
        for cause, error in errors.items()
        if error > 0
    )
