"""Free evolution under all the couplings of a molecule."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Gate, Instruction, ParameterExpression, QuantumCircuit

from ..basics import checks
from ..circuit.operations import EvolutionKind
from ..molecule import Molecule
from ..molecule.equivalence import resolved_pairs_hz
from ..numerics.frame import RotatingFrame

NAME = "j_evolution"
INVERSE_NAME = f"{NAME}_dg"  # as Qiskit names the inverse of any instruction
IDLE = "idle"  # labels an idle's evolution, and the barrier that ends it
# Inside the backend, an inverse is a j_evolution with one of these labels; see `folds`.
BACKWARDS, BACKWARDS_IDLE = BACKWARD_LABELS = ("played backwards", "idle played backwards")
# The labels of the evolution that the transpiler adds. A circuit that an earlier release
# transpiled, and that was then saved, has "planned" for an echo delay.
KIND_OF_LABEL: dict[str | None, EvolutionKind] = {
    "echo delay": "echo delay",
    "planned": "echo delay",
    IDLE: "idle",
    BACKWARDS: "echo delay",
    BACKWARDS_IDLE: "idle",
}


class JEvolution(Instruction):
    """Free evolution, exp(-2 pi i t sum J_kj Iz_k Iz_j), on all the spins in their order.

    Couplings among equivalent spins are left out, as everywhere in the weak-coupling model.

    It is no Gate, so that Qiskit's optimisers leave it alone. The transpiler labels its own
    evolution "echo delay" or "idle". Any other is played as it is, without refocusing.

    Args:
        molecule: Gives the couplings, and the number of qubits.
        duration_s: The time t, which may be a parameter.
        label: Shown when the circuit is drawn.
    """

    def __init__(
        self, molecule: Molecule, duration_s: float | ParameterExpression, label: str | None = None
    ) -> None:
        if not isinstance(duration_s, ParameterExpression):
            duration_s = checks.non_negative(duration_s, "duration_s")
        self.molecule = molecule
        super().__init__(NAME, molecule.num_spins, 0, [duration_s], label=label)

    def _define(self) -> None:
        self.definition = QuantumCircuit(self.num_qubits)
        for pair, hz in resolved_pairs_hz(self.molecule).items():
            self.definition.rzz(math.pi * hz * self.params[0], *pair)

    def inverse(self, annotated: bool = False) -> Any:
        """The gate `j_evolution_dg`. The backend plays it with echoes, as it does `rzz` gates."""
        return super().inverse(annotated) if annotated else _InverseEvolution(self)


class _InverseEvolution(Gate):
    """Unlike Qiskit's own inverse, it keeps the label."""

    def __init__(self, forwards: JEvolution) -> None:
        self._molecule = forwards.molecule
        super().__init__(INVERSE_NAME, forwards.num_qubits, forwards.params, forwards.label)

    def _define(self) -> None:
        self.definition = self.inverse().definition.inverse()

    def inverse(self, annotated: bool = False) -> Any:
        if annotated:
            return super().inverse(annotated)
        return JEvolution(self._molecule, self.params[0], self.label)


def is_native_evolution(operation: Any, spins: Sequence[int], molecule: Molecule) -> bool:
    """Whether this is j_evolution and, placed on `spins`, what the molecule does by itself."""
    if operation.name != NAME or len(spins) != molecule.num_spins:
        return False
    actual_hz = molecule.j_matrix_hz[np.ix_(spins, spins)]
    if isinstance(operation, JEvolution):
        return np.array_equal(operation.molecule.j_matrix_hz, actual_hz)
    # QPY gives back a plain instruction, which only its definition ties to a molecule.
    if operation.is_parameterized():
        return list(spins) == sorted(spins)
    actual_hz = RotatingFrame(molecule).j_matrix_hz[np.ix_(spins, spins)]
    angles = np.zeros_like(actual_hz)
    for item in operation.definition.data:
        k, j = (operation.definition.find_bit(qubit).index for qubit in item.qubits)
        angles[k, j] = angles[j, k] = float(item.params[0])
    return np.allclose(angles, math.pi * actual_hz * float(operation.params[0]), 1e-12, 1e-12)
