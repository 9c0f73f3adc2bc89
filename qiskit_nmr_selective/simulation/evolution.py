"""The propagator of a schedule, and its action on a state."""

from concurrent.futures import Executor
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from qiskit.quantum_info import DensityMatrix, Operator, Statevector

from ..basics import checks
from ..basics.arrays import Amplitudes, Matrices
from ..basics.tasks import submit
from ..numerics.hamiltonian import Propagation, diagonal_propagation
from ..numerics.operators import z_sum
from ..schedule import Pulse, Schedule
from ..schedule.events import Event
from .dynamics import Dynamics, OffsetErrors, RFScale, ensemble, require_operator_size
from .gradients import play_with_gradients
from .relaxation import Relaxation, conjugate
from .repeats import pulse_propagations, with_shared_superoperators

State: TypeAlias = Statevector | DensityMatrix


def propagator(
    schedule: Schedule,
    *,
    coupling: str | None = None,
    rf_scale: float = 1.0,
    offset_errors_hz: OffsetErrors = None,
) -> Operator:
    """The unitary on the spins, with the final z rotations and the global phase.

    The arguments are those of `evolve`, but one RF scale only.
    """
    molecule = _checked_schedule(schedule).molecule
    if schedule.gradients:
        raise ValueError("a schedule with gradients has no single propagator; use evolve")
    require_operator_size(molecule.num_spins)
    rf_scale = checks.finite(rf_scale, "rf_scale of a propagator")
    (dynamics,) = ensemble(molecule, coupling or schedule.coupling, rf_scale, offset_errors_hz)
    return Operator(play(schedule, dynamics, np.eye(2**molecule.num_spins, dtype=complex)))


def evolve(
    schedule: Schedule,
    state: State | None = None,
    *,
    coupling: str | None = None,
    rf_scale: RFScale = 1.0,
    offset_errors_hz: OffsetErrors = None,
    relaxation: bool = False,
    polarization: float = 0.0,
    executor: Executor | None = None,
) -> State:
    """The state of the spins after the schedule, final z rotations included.

    A Statevector stays one, unless relaxation, a gradient or several RF scales mix it.

    Args:
        schedule: What to play.
        state: Of the spins, in their order; |0...0> by default.
        coupling: "weak" or "isotropic"; by default the model that the schedule was compiled for.
        rf_scale: A factor on every field; a list to average over; or {factor: weight}.
        offset_errors_hz: Added to the shifts: one value, one for each spin, or {name: value}.
        relaxation: Apply the molecule's T1 and T2.
        polarization: T1 leads to `thermal_state(molecule, polarization)`.
        executor: Runs the RF scales side by side.
    """
    molecule = _checked_schedule(schedule).molecule
    members = ensemble(
        molecule,
        coupling or schedule.coupling,
        rf_scale,
        offset_errors_hz,
        relaxation,
        polarization,
    )
    state = _checked_state(state, molecule.num_spins)
    if len(members) > 1 or isinstance(state, DensityMatrix) or schedule.gradients:
        require_operator_size(molecule.num_spins)
    if len(members) == 1:
        return final_state(schedule, members[0], state)
    tasks = [submit(executor, final_state, schedule, dynamics, state) for dynamics in members]
    weighted = zip(members, tasks, strict=True)
    shares = (m.isochromat.weight * DensityMatrix(task.result()).data for m, task in weighted)
    return DensityMatrix(sum(shares))


def final_state(schedule: Schedule, dynamics: Dynamics, state: State | None = None) -> State:
    size = 2**schedule.molecule.num_spins
    state = Statevector.from_int(0, size) if state is None else state
    if dynamics.relaxation or schedule.gradients or isinstance(state, DensityMatrix):
        return DensityMatrix(final_density(schedule, dynamics, DensityMatrix(state).data))
    return Statevector(play(schedule, dynamics, state.data[:, None])[:, 0])


def final_density(schedule: Schedule, dynamics: Dynamics, rho: Matrices) -> Matrices:
    """Of one density matrix, or of each in a stack."""
    if schedule.gradients:
        rho = play_with_gradients(schedule, partial(final_density, dynamics=dynamics), rho)
        return conjugate(_final_rotation(schedule), rho)
    if dynamics.relaxation:
        return _play_relaxing(schedule, dynamics, rho)
    return conjugate(play(schedule, dynamics, np.eye(rho.shape[-1]) + 0j).dot, rho)


def play(schedule: Schedule, dynamics: Dynamics, states: Amplitudes) -> Amplitudes:
    """On the columns of `states`, for a schedule without gradients."""
    hamiltonian = dynamics.hamiltonian(schedule)
    scaled = [dynamics.felt(pulse, schedule.molecule) for pulse in schedule.pulses]
    pulses = pulse_propagations(hamiltonian, scaled, states.shape[1])
    for event in schedule.events:
        propagate = next(pulses) if isinstance(event, Pulse) else hamiltonian.free(event.duration_s)
        states = propagate(states)
    return _final_rotation(schedule)(states)


def _play_relaxing(schedule: Schedule, dynamics: Dynamics, rho: Matrices) -> Matrices:
    hamiltonian = dynamics.hamiltonian(schedule)
    relaxation = Relaxation(hamiltonian, dynamics.polarization, dynamics.rough)

    def played(event: Event, rho: Matrices) -> Matrices:
        if isinstance(event, Pulse):
            return relaxation.during_pulse(rho, dynamics.felt(event, schedule.molecule))
        return relaxation.during_delay(rho, event.duration_s)

    rho = with_shared_superoperators(schedule.events, hamiltonian.frame.isotopes, played, rho)
    return conjugate(_final_rotation(schedule), rho)


def _final_rotation(schedule: Schedule) -> Propagation:
    return diagonal_propagation(z_sum(schedule.final_z_rad) - schedule.global_phase_rad)


def _checked_schedule(schedule: Schedule) -> Schedule:
    if not isinstance(schedule, Schedule):
        raise TypeError(
            f"expected a Schedule, not {type(schedule).__name__}; backend.schedule(...) makes one"
        )
    return schedule


def _checked_state(state: Any, spins: int) -> State | None:
    if state is None:
        return None
    if not isinstance(state, Statevector | DensityMatrix):
        state = DensityMatrix(state) if np.ndim(state) == 2 else Statevector(state)
    if state.dim != 2**spins:
        raise ValueError(
            f"state has {state.num_qubits} qubits but the molecule has {spins} spins. "
            "Give a state of all the spins."
        )
    return state
