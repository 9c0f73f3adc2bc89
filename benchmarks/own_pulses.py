"""The cost of self-contained gates, and the error bars of process tomography."""

import warnings
from dataclasses import replace

import numpy as np
from experiments import FLUORINES
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CXGate, HGate, TGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Operator, pauli_basis, process_fidelity
from report import report

from qiskit_nmr_selective import NMRBackend, evolve, propagator
from qiskit_nmr_selective.devices import SimulatedDevice
from qiskit_nmr_selective.experiment import Experiment

GATES = {"T": TGate(), "H": HGate(), "CNOT": CXGate()}
GATE_MOLECULES = ["chloroform", FLUORINES, "crotonic_acid", "dichlorocyclobutanone"]
PROCESSES = [("chloroform", 1), ("chloroform", 2), (FLUORINES, 2), (FLUORINES, 3)]
PROFILE = {0.85: 0.1, 0.95: 0.25, 1.0: 0.45, 1.03: 0.2}
CIRCUITS = 6


def gate_row(molecule: str, name: str) -> list[str]:
    backend, gate = NMRBackend.for_lab(molecule), GATES[name]
    spins = range(backend.num_qubits)
    circuit = QuantumCircuit(len(spins)).compose(gate, spins[: gate.num_qubits])
    network = transpile(circuit, backend, initial_layout=spins, seed_transpiler=1)
    usual, own = backend.schedule(network), backend.schedule(network, self_contained=True)
    worst = min(
        process_fidelity(propagator(own, rf_scale=scale), Operator(circuit))
        for scale in (0.97, 1, 1.03)
    )
    lengths_ms = 1e3 * usual.duration, 1e3 * own.duration, 1 + 1250 * usual.duration
    return [molecule, name, *(f"{ms:.2f}" for ms in lengths_ms), f"{worst:.5f}"]


def true_fidelity(experiment: Experiment, ideal: Operator) -> float:
    """Each Pauli product goes through the circuit's own pulses, in the device's sample."""
    run, qubits, count = experiment.runs[-1], experiment.qubits, experiment.molecule.num_spins
    lag_rad = np.zeros(count)
    lag_rad[list(qubits.final_spins)] = run.lag_rad
    pulses, identity = replace(run.parts.circuit, final_z_rad=lag_rad), Operator(np.eye(2**count))
    kept = [1.0]
    for product in map(Operator, pauli_basis(len(qubits))[1:]):
        before = DensityMatrix(identity.compose(product, list(qubits.initial_spins)).data)
        after = evolve(pulses, before, rf_scale=PROFILE, relaxation=True, coupling="isotropic")
        wanted = ideal @ product @ ideal.adjoint()
        kept.append(after.expectation_value(wanted, list(qubits.final_spins)).real / 2**count)
    return float(np.mean(kept))


def process_row(molecule: str, count: int) -> list[str]:
    runs, figures = [], []
    for seed in range(CIRCUITS):
        device = SimulatedDevice(rf_profile=PROFILE, seed=seed)
        backend = NMRBackend.for_lab(molecule, device=device)
        circuit = random_circuit(count, 3, min(count, 2), seed=seed)
        experiment = backend.experiment(transpile(circuit, backend, seed_transpiler=1), "process")
        (outcome,) = backend.run(experiment).outcomes()
        true = true_fidelity(experiment, Operator(circuit))
        runs.append(len(experiment.runs))
        figures.append((true, abs(outcome.process_fidelity - true), outcome.process_fidelity_error))
    means, (_, errors, bars) = np.mean(figures, 0), np.transpose(figures)
    cells = [molecule, str(count), str(max(runs)), *(f"{mean:.4f}" for mean in means)]
    return [*cells, f"{(errors / bars).max():.1f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [gate_row(molecule, name) for molecule in GATE_MOLECULES for name in GATES]
    report("self-contained", "molecule|gate|usual ms|self-contained ms|aim in ms|fidelity", rows)
    columns = "molecule|qubits|runs|true fidelity|mean error|mean standard error|worst deviation"
    report("process", columns, [process_row(*case) for case in PROCESSES])


if __name__ == "__main__":
    main()
