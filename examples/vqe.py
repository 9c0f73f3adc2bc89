"""A variational search for the ground state of two Ising spins, played on chloroform."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import minimize

from qiskit_nmr_selective import NMRBackend, NMREstimator

HAMILTONIAN = SparsePauliOp(["ZZ", "XI", "IX"], [-1.0, -0.7, -0.7])


def lowest_energy() -> float:
    angles, ansatz = ParameterVector("angle", 3), QuantumCircuit(2)
    ansatz.ry(angles[0], 0)
    ansatz.cx(0, 1)
    ansatz.ry(angles[1], 0)
    ansatz.ry(angles[2], 1)

    backend = NMRBackend("chloroform")
    network = transpile(ansatz, backend)  # once; each step only binds it
    observable = HAMILTONIAN.apply_layout(network.layout)
    estimator = NMREstimator(backend)

    def energy(values: np.ndarray) -> float:
        return float(estimator.run([(network, observable, values)]).result()[0].data.evs)

    return minimize(energy, [0.5, 1.0, 1.0], method="COBYLA", tol=1e-2).fun


def main() -> None:
    exact = np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0]
    print(f"lowest energy found {lowest_energy():.4f}, exact {exact:.4f}")


if __name__ == "__main__":
    main()
