"""What the played pulses would give in an ideal sample. It serves to warn, and never to answer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.quantum_info import DensityMatrix, partial_trace

from ...basics.arrays import Reals
from ...molecule import Molecule
from ...molecule.system import gammas_of
from ...numerics.operators import spin_z, z_sum
from ...schedule import Schedule
from ...simulation import evolve
from ...simulation.evolution import State
from ..points import Qubits, SweepPoint
from ..runs import Run
from .paulis import pauli_expectations


class Start:
    """The state before this circuit. The products' values count in units of its yield."""

    def __init__(self, point: SweepPoint, circuit: Schedule, thermal: bool) -> None:
        molecule = circuit.molecule
        self.qubits, self._spins = point.qubits, molecule.num_spins
        self.pure_yield, self.is_thermal = point.pure_yield, thermal
        self.is_pure = not (thermal or self.qubits.mixed)
        self.stays_pure = self.is_pure and not circuit.gradients
        self._gammas = gammas_of(molecule) / point.pure_yield if thermal else None
        # The trace, the factor on the values that are reported, and the largest that any can be.
        self.trace, self.scale, self.bound = 1.0, 1.0, 1.0
        if self._gammas is not None:
            levels = 2 * z_sum(self._gammas[list(self.qubits.initial_spins)])
            self.trace, self.scale, self.bound = 0.0, point.pure_yield, float(abs(levels).mean())

    def populations(self) -> Reals:
        """(state,), of all the spins."""
        z, own = spin_z(self._spins), list(self.qubits.clean_spins)
        if self._gammas is not None:
            return np.asarray(2 * self._gammas[own] @ z[own] / z.shape[1])
        is_ground = (z[own] > 0).all(0)
        return np.asarray(is_ground / is_ground.sum())


def thermal_populations(molecule: Molecule) -> Reals:
    """(state,), less their mean, and scaled so that Z of a proton is 1."""
    z = spin_z(molecule.num_spins)
    return np.asarray(2 * gammas_of(molecule) @ z / z.shape[1])


def ideal_expectations(run: Run, start: Start) -> Reals:
    """(product,), after this run's circuit."""
    before = None if start.is_pure else DensityMatrix(np.diag(start.populations()))
    return _after_circuit(run, start.qubits, before)


def ideal_polarisations(run: Run, start: Start) -> Reals:
    """(product,), in this one run of an average, but for its sign. A thermal proton has 1."""
    preparation = run.parts.preparation
    if preparation.gradients:
        return start.pure_yield * ideal_expectations(run, start)
    thermal = DensityMatrix(np.diag(thermal_populations(preparation.molecule)))
    return _after_circuit(run, start.qubits, DensityMatrix(evolve(preparation, thermal)))


def _after_circuit(run: Run, qubits: Qubits, before: DensityMatrix | None) -> Reals:
    final_spins, spins = qubits.final_spins, run.schedule.molecule.num_spins
    final_z_rad = np.zeros(spins)
    final_z_rad[list(final_spins)] = run.lag_rad
    after = evolve(replace(run.parts.circuit, final_z_rad=tuple(final_z_rad)), before)
    return expectations_on(after, final_spins)


def expectations_on(state: State, spins: Sequence[int]) -> Reals:
    """(product,), of the qubits on these spins."""
    rho = partial_trace(state, sorted(set(range(state.num_qubits)) - set(spins))).data
    # The trace leaves the spins in their own order, and the products count by qubit.
    ranks = np.argsort(np.argsort(spins))
    states = (np.arange(len(rho))[:, None] >> np.arange(len(ranks)) & 1) @ (1 << ranks)
    return pauli_expectations(rho[np.ix_(states, states)])
