"""The inputs of a process tomography, as the sample had them.

Each is a permutation of the populations, followed by short pulses. Nearly all that relaxation and
the RF field take from an input is lost in the permutation. So its populations are measured, by the
input checks, and only the rest is simulated.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.quantum_info import DensityMatrix

from ...basics.arrays import Reals
from ...compiler.time_penalty import with_usual_times
from ...molecule.system import idling_fidelity
from ...numerics.operators import spin_z
from ...schedule import Schedule
from ...schedule.joining import cut
from ...simulation import Signal, propagator
from ..acquired import Data
from ..points import Qubits, z_strings
from ..runs import Run, permutation_of
from .estimate import Estimate
from .ideal import expectations_on, thermal_populations
from .known_states import KnownStates
from .references import References


class InputStates:
    """`runs` has one for each input, and `checks` holds the input checks.

    Attributes:
        values: (input, product), in units of the yield.
        estimates: Of the products of Z, one for each permutation.
        slopes: (permutation, input, product, product of Z): those of the values, by each estimate.
        setup_error: The infidelity to expect of the pulses around the circuit, which no run
            measures. It looks like the circuit's own.
    """

    def __init__(
        self,
        references: References,
        known: KnownStates,
        runs: Sequence[Run],
        checks: Data,
        qubits: Qubits,
    ) -> None:
        self._coupling, self._spins = references.coupling, qubits.initial_spins
        strings, molecule = z_strings(range(len(qubits)))[1:], references.molecule
        thermal = thermal_populations(molecule) / known.pure_yield
        is_down = spin_z(molecule.num_spins)[list(self._spins)] < 0
        bits = strings[:, None] >> np.arange(len(qubits)) & 1
        unit_strings = (-1.0) ** (bits @ is_down) / len(thermal)  # (product of Z, state)
        by_permutation: dict[int, list[tuple[Run, Signal]]] = defaultdict(list)
        for run, signal in checks:
            by_permutation[permutation_of(run, qubits)].append((run, signal))
        unmoved, numbers = replace(qubits, final_spins=self._spins), list(by_permutation)
        self.estimates = [
            Estimate(references, known, own, unmoved, strings) for own in by_permutation.values()
        ]
        permutations = [own[0][0].parts.preparation for own in by_permutation.values()]
        unforeseen = [
            estimate.values - self._after(permutation, [thermal])[0, strings - 1]
            for estimate, permutation in zip(self.estimates, permutations, strict=True)
        ]
        self.values = np.zeros((len(runs), 4 ** len(qubits) - 1))
        self.slopes = np.zeros((len(numbers), *self.values.shape, len(strings)))
        errors = []
        for index, run in enumerate(runs):
            place = numbers.index(permutation_of(run, qubits))
            _, pulses = cut(run.parts.preparation, [len(permutations[place].events)])
            slopes = self.slopes[place, index] = self._after(pulses, unit_strings).T
            self.values[index] = self._after(run.parts.preparation, [thermal])[0]
            self.values[index] += slopes @ unforeseen[place]
            errors.append(self._expected_error(run, pulses))
        self.setup_error = float(np.mean(errors))

    def _after(self, schedule: Schedule, populations: Sequence[Reals] | Reals) -> Reals:
        """(state, product), from each of these (state, basis state) of all the spins."""
        unitary = propagator(schedule, coupling=self._coupling).data
        states = (DensityMatrix(unitary * own @ unitary.conj().T) for own in populations)
        return np.array([expectations_on(state, self._spins)[1:] for state in states])

    def _expected_error(self, run: Run, pulses: Schedule) -> float:
        preparation, _, readout = run.parts
        spins = with_usual_times(run.schedule.molecule)
        kept = idling_fidelity([spins[k] for k in self._spins], pulses.duration + readout.duration)
        return 1 - kept * (preparation.estimated_fidelity or 1) * (readout.estimated_fidelity or 1)
