"""A variational search for the ground state of two Ising spins, measured on chloroform.

Each step of the optimiser is one experiment on a simulated spectrometer. The steps share their
references, which would otherwise take about half of the runs.
"""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

from qiskit_nmr_selective import NMRBackend, NMREstimator
from qiskit_nmr_selective.devices import SimulatedDevice

HAMILTONIAN = SparsePauliOp(["ZZ", "XI", "IX"], [-1.0, -0.7, -0.7])


def lowest_energy(backend: NMRBackend) -> tuple[float, float]:
    """With its standard error."""
    angles, ansatz = ParameterVector("angle", 3), QuantumCircuit(2)
    ansatz.ry(angles[0], 0)
    ansatz.cx(0, 1)
    ansatz.ry(angles[1], 0)
    ansatz.ry(angles[2], 1)

    network = transpile(ansatz, backend)  # once; each step only binds it
    observable = HAMILTONIAN.apply_layout(network.layout)
    estimator = NMREstimator(backend)

    def energy(values: np.ndarray) -> tuple[float, float]:
        (result,) = estimator.run([(network, observable, values)]).result()
        return float(result.data.evs), float(result.data.stds)

    with backend.shared_references():
        best = minimize(lambda x: energy(x)[0], [0.5, 1.0, 1.0], method="COBYLA", tol=1e-2).x
        return energy(best)  # once more, since the lowest of many noisy values is too low


def main() -> None:
    with SimulatedDevice(seed=1) as device:
        found, error = lowest_energy(NMRBackend.for_lab("chloroform", device=device))
    exact = np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0]
    print(f"lowest energy found {found:.3f} +/- {error:.3f}, exact {exact:.3f}")


if __name__ == "__main__":
    main()
