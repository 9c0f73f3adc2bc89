"""The fidelity to expect of an experiment's state, without relaxation and with it.

The errors of the pulses are the compiler's estimate, which the runs carry. Relaxation acts on the
preparation, the circuit and the readouts. Its effect depends on the state, and T1 leads back to
the thermal state, which is larger than the pseudo-pure one. So the runs are simulated where that
is quick. Elsewhere, the qubits are taken to idle in a random state for as long as a run lasts.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import DensityMatrix, partial_trace

from ..basics.arrays import Matrices
from ..basics.blas import one_blas_thread
from ..molecule.system import has_relaxation_times, idling_fidelity
from ..schedule import Delay, Gradient, Schedule
from ..schedule.events import Event
from ..simulation import propagator, thermal_state
from ..simulation.dynamics import Dynamics, ensemble
from ..simulation.evolution import final_density
from .analysis.outcome import nearest_state
from .points import Qubits, SweepPoint
from .runs import CIRCUIT, PSEUDO_PURE, Run, fingerprint
from .simulate import POLARIZATION

# Within these, the simulation takes seconds at most. Flip-flop terms need 50 steps for each cycle.
_MOST_SIMULATED_SPINS = 4
_MOST_COUPLING_CYCLES = 200
_FAINT = 1e-3  # of the squared norm of a deviation, which is near 1 for a pure state


class ExpectedFidelity(NamedTuple):
    """Of the qubits' state after the circuit, as tomography would find it.

    For a state that is mixed on purpose, relaxation counts by the share of the signal that it
    takes.

    Attributes:
        without_relaxation: None if the runs carry no error budget, as in an older file.
        with_relaxation: None if no spin has a T1 or a T2. Without an error budget, it counts
            relaxation alone.
    """

    without_relaxation: float | None
    with_relaxation: float | None

    def __str__(self) -> str:
        without, relaxed = ("unknown" if value is None else f"{value:.4f}" for value in self)
        reason = " (the molecule has no T1 or T2)" * (self.with_relaxation is None)
        return f"{relaxed} with relaxation{reason}, {without} without"


@one_blas_thread()
def expected_fidelity(
    runs: Sequence[Run], circuits: Sequence[SweepPoint], thermal: bool
) -> ExpectedFidelity:
    """Of the longest circuit, and in it of the longest step of a phase cycle."""
    played = [run for run in runs if run.role == CIRCUIT]
    longest = max(played, key=lambda run: run.parts.circuit.duration)
    played = [
        r for r in played if (r.circuit, r.cycle_step) == (longest.circuit, longest.cycle_step)
    ]
    qubits, pure_yield = circuits[longest.circuit].qubits, circuits[longest.circuit].pure_yield
    budgets = [run.schedule.error_budget for run in played]
    control = None
    if fidelities := [budget.fidelity for budget in budgets if budget is not None]:
        control = float(np.mean(fidelities))
    schedule = played[0].schedule
    if not has_relaxation_times(schedule.molecule):
        return ExpectedFidelity(control, None)

    (dynamics,) = ensemble(schedule.molecule, schedule.coupling, polarization=POLARIZATION)
    is_yield_measured = any(run.role == PSEUDO_PURE for run in runs)
    if _is_quick_to_simulate(schedule, dynamics):
        ideal, relaxed = (
            _deviation_found(played, qubits, None if is_yield_measured else pure_yield, physics)
            for physics in (dynamics, replace(dynamics, relaxation=True))
        )
        if not (thermal or qubits.mixed or longest.parts.circuit.gradients):
            mixed = np.eye(len(ideal)) / len(ideal)
            ideal, relaxed = nearest_state(mixed + ideal), nearest_state(mixed + relaxed)
        # A state that is dephased to nothing has no signal to lose.
        overlap, size = (np.vdot(ideal, other).real + _FAINT for other in (relaxed, ideal))
        kept = min(1.0, float(overlap / size))
    else:
        kept = _mean_state_fidelity(played, qubits, is_yield_measured)
    return ExpectedFidelity(control, kept * (1.0 if control is None else control))


def expected_process_fidelity(
    runs: Sequence[Run], circuits: Sequence[SweepPoint]
) -> ExpectedFidelity:
    """Of the longest circuit alone, without its inputs and its readouts."""
    played = (run for run in runs if run.role == CIRCUIT)
    longest = max(played, key=lambda run: run.parts.circuit.duration)
    circuit, molecule = longest.parts.circuit, longest.schedule.molecule
    if not has_relaxation_times(molecule):
        return ExpectedFidelity(circuit.estimated_fidelity, None)
    spins = [molecule.spins[k] for k in circuits[longest.circuit].qubits.initial_spins]
    kept = idling_fidelity(spins, circuit.duration)
    return ExpectedFidelity(circuit.estimated_fidelity, kept * (circuit.estimated_fidelity or 1))


def _is_quick_to_simulate(schedule: Schedule, dynamics: Dynamics) -> bool:
    if schedule.molecule.num_spins > _MOST_SIMULATED_SPINS:
        return False
    cycles = schedule.duration * abs(schedule.molecule.j_matrix_hz).max()
    return cycles <= _MOST_COUPLING_CYCLES or not dynamics.hamiltonian(schedule).has_flip_flops


def _deviation_found(
    runs: Sequence[Run], qubits: Qubits, pure_yield: float | None, dynamics: Dynamics
) -> Matrices:
    """That of the qubits, scaled by this yield or else by the one that was prepared."""
    preparations = {fingerprint(run.parts.preparation): run for run in runs}.values()
    weights = np.array([run.weight for run in preparations])
    prepared = [_prepared(run.parts.preparation, dynamics) for run in preparations]
    rho = np.tensordot(weights / abs(weights).sum(), prepared, 1)
    if pure_yield is None:
        size = 2 ** len(qubits.clean_spins)
        pure_yield = _deviation(rho, qubits.clean_spins)[0, 0].real * size / (size - 1)
    rho = final_density(runs[0].parts.circuit, dynamics, rho)
    # The analysis undoes a readout's pulses, but not the relaxation during them. The readout
    # nearest to the mean length stands for them all.
    mean_s = np.mean([run.parts.readout.duration for run in runs])
    readout = min((run.parts.readout for run in runs), key=lambda r: abs(r.duration - mean_s))
    unitary = propagator(readout).data
    rho = unitary.conj().T @ final_density(readout, dynamics, rho) @ unitary
    return _deviation(rho, qubits.final_spins) / pure_yield


def _prepared(preparation: Schedule, dynamics: Dynamics) -> Matrices:
    """From thermal equilibrium, with gradients that leave only the populations."""
    rho, stage = thermal_state(preparation.molecule, POLARIZATION).data, list[Event]()
    for event in preparation.events:
        stage.append(Delay(event.duration_s) if isinstance(event, Gradient) else event)
        if isinstance(event, Gradient):
            rho = final_density(replace(preparation, events=tuple(stage)), dynamics, rho)
            rho, stage = np.diag(rho.diagonal()), []
    return final_density(replace(preparation, events=tuple(stage)), dynamics, rho)


def _deviation(rho: Matrices, spins: Sequence[int]) -> Matrices:
    """Of these spins. A pseudo-pure state's is its yield times (|0><0| - 1 / size)."""
    state = DensityMatrix(rho)
    own = partial_trace(state, [k for k in range(state.num_qubits) if k not in spins]).data
    return (own - np.eye(len(own)) * own.trace() / len(own)) / POLARIZATION


def _mean_state_fidelity(runs: Sequence[Run], qubits: Qubits, is_yield_measured: bool) -> float:
    """The mean over all pure states. A measured yield makes up for the preparation's loss."""
    duration_s = np.mean(
        [run.schedule.duration - is_yield_measured * run.parts.preparation.duration for run in runs]
    )
    spins = [runs[0].schedule.molecule.spins[k] for k in qubits.initial_spins]
    process_fidelity, size = idling_fidelity(spins, float(duration_s)), 2 ** len(qubits)
    return float((size * process_fidelity + 1) / (size + 1))
