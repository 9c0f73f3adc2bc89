"""The propagator of a schedule, and its action on a state."""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import DensityMatrix, Operator, Statevector

from .. import limits
from ..arrays import Array
from ..schedule import Pulse, Schedule
from ..spectrometer import RotatingFrame
from .hamiltonian import Hamiltonian, diagonal_propagation, z_sum
from .splitting import SplitPulse


def propagator(schedule: Schedule) -> Operator:
    """The unitary on the spins, with the final z rotations and the global phase."""
    spins = schedule.molecule.num_spins
    limits.require_at_most(
        spins, limits.MAX_OPERATOR_SPINS, "The number of spins in a propagator", "Use evolve."
    )
    return Operator(_play(schedule, np.eye(2**spins, dtype=complex)))


def evolve(
    schedule: Schedule, state: Statevector | DensityMatrix | None = None
) -> Statevector | DensityMatrix:
    """The state of the spins after the schedule."""
    if isinstance(state, DensityMatrix):
        return state.evolve(propagator(schedule))
    if state is None:
        state = Statevector.from_int(0, 2**schedule.molecule.num_spins)
    return Statevector(_play(schedule, state.data[:, None])[:, 0])


def _play(schedule: Schedule, states: Array) -> Array:
    hamiltonian = Hamiltonian(RotatingFrame(schedule.molecule, schedule.carriers_hz))
    for event in schedule.events:
        if isinstance(event, Pulse):
            states = SplitPulse(hamiltonian, event).apply(states)
        else:
            states = hamiltonian.free(event.duration_s)(states)
    return diagonal_propagation(z_sum(schedule.final_z_rad) - schedule.global_phase_rad)(states)
