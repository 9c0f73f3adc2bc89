"""Whole experiments for a real tube: their size, the time to make them, and their errors."""

import time

from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit.synthesis import synth_qft_full
from report import report
from workloads import ghz

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.experiment import Outcome

FLUORINES = "iodotrifluoroethylene"
CASES = [
    ("Bell", ghz(2), "chloroform", "populations", "temporal"),
    ("Bell", ghz(2), "dimethylphosphite", "tomography", "spatial"),
    ("QFT3", synth_qft_full(3), FLUORINES, "populations", "spatial"),
    ("QFT3", synth_qft_full(3), FLUORINES, "populations", "temporal"),
    ("QFT3", synth_qft_full(3), FLUORINES, "tomography", "spatial"),
    ("GHZ4", ghz(4), "crotonic_acid", "populations", "spatial"),
    ("QFT4", synth_qft_full(4), "crotonic_acid", "tomography", "spatial"),
]
TUBE = {"rf_scale": {0.97: 1, 1.0: 2, 1.03: 1}, "offset_errors_hz": 0.5, "noise": 1e-4, "seed": 1}


def after_uneven_input(circuit: QuantumCircuit) -> QuantumCircuit:
    whole = QuantumCircuit(circuit.num_qubits)
    for qubit in range(circuit.num_qubits):
        whole.r(0.7 + 0.5 * qubit, 1.0 + qubit, qubit)
    return whole.compose(circuit)


def error(outcome: Outcome, circuit: QuantumCircuit) -> str:
    ideal = Statevector(circuit)
    if outcome.state is not None:
        return f"{1 - state_fidelity(outcome.state, ideal):.4f}"
    return f"{abs(ideal.probabilities() - list(outcome.probabilities.values())).sum() / 2:.4f}"


def main() -> None:
    rows = []
    for name, gates, molecule, readout, preparation in CASES:
        circuit, start = after_uneven_input(gates), time.perf_counter()
        backend = NMRBackend.for_lab(molecule)
        network = transpile(circuit, backend, seed_transpiler=1)
        experiment = backend.experiment(network, readout, preparation)
        seconds, relaxed = time.perf_counter() - start, "no T2"
        if all(spin.t2_s for spin in backend.molecule.spins):
            relaxed = error(
                experiment.analyse(experiment.simulate(relaxation=True, **TUBE)), circuit
            )
        rows.append(
            [
                *(name, molecule, readout, preparation),
                str(len(experiment.runs)),
                str(max(len(run.schedule.gradients) for run in experiment.runs)),
                f"{experiment.pure_yield:.3f}",
                f"{1e3 * max(run.schedule.duration for run in experiment.runs):.1f}",
                f"{seconds:.0f}",
                error(experiment.analyse(experiment.simulate(**TUBE)), circuit),
                relaxed,
            ]
        )
    columns = "circuit|molecule|readout|preparation|runs|gradients|yield|longest ms|build s|error"
    report("experiments", f"{columns}|with relaxation", rows)


if __name__ == "__main__":
    main()
