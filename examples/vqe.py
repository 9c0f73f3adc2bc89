"""A variational search for the ground state of two Ising spins, measured on chloroform.

Each step of the optimiser is one experiment on a simulated spectrometer. The steps share their
references, which each would otherwise repeat.
"""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.primitives import DataBin
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmr_selective import NMRBackend, NMREstimator
from qiskit_nmr_selective.devices import SimulatedDevice

HAMILTONIAN = SparsePauliOp(["ZZ", "XI", "IX"], [-1.0, -0.7, -0.7])


def lowest_energy(backend: NMRBackend, rounds: int = 6) -> tuple[float, float]:
    """With its standard error."""
    angles, ansatz = ParameterVector("angle", 3), QuantumCircuit(2)
    ansatz.ry(angles[0], 0)
    ansatz.cx(0, 1)
    ansatz.ry(angles[1], 0)
    ansatz.ry(angles[2], 1)

    network = transpile(ansatz, backend)  # once; each step only binds it
    observable = HAMILTONIAN.apply_layout(network.layout)
    estimator = NMREstimator(backend)

    def measured(values: np.ndarray) -> DataBin:
        return estimator.run([(network, observable, values)]).result()[0].data

    values, quarter_turns = np.array([0.5, 1.0, 1.0]), np.array([0, 1, -1]) * np.pi / 2
    with backend.shared_references():
        for direction in np.tile(np.eye(3), (rounds, 1)):
            # The energy is a sinusoid in each angle, so three points give its minimum. Unlike a
            # search with ever smaller steps, this does not stall in the noise.
            here, ahead, behind = measured(values + np.outer(quarter_turns, direction)).evs
            values += direction * np.arctan2(behind - ahead, ahead + behind - 2 * here)
        best = measured(values)
    return float(best.evs), float(best.stds)


def main() -> None:
    with SimulatedDevice(seed=1) as device:
        found, error = lowest_energy(NMRBackend.for_lab("chloroform", device=device))
    exact = np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0]
    print(f"lowest energy found {found:.3f} +/- {error:.3f}, exact {exact:.3f}")


if __name__ == "__main__":
    main()
