"""Fidelity and duration at every correction level. `--write` updates docs/results.md."""

import time
import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector, hellinger_fidelity, random_statevector
from qiskit.synthesis import synth_qft_full as qft
from report import report
from workloads import ghz, toffoli

from qiskit_nmr_selective import NMRBackend, NMRWarning, Schedule, evolve, propagator

FLUORINES, CARBONS = "iodotrifluoroethylene", "dichlorocyclobutanone"
CASES = (
    ("Bell", "chloroform", ghz(2)),
    ("Bell", "dimethylphosphite", ghz(2)),
    ("QFT3", FLUORINES, qft(3)),
    ("Toffoli", FLUORINES, toffoli()),
    ("QFT4", "crotonic_acid", qft(4)),
    ("GHZ7", CARBONS, ghz(7)),
    ("QFT7", CARBONS, qft(7)),
    ("GHZ4", "crotonic_acid_9", ghz(4)),
    ("GHZ12", f"{CARBONS}_12", ghz(12)),
)


def process_fidelity(schedule: Schedule, network: QuantumCircuit, **physics: object) -> float:
    """Exact up to seven spins; beyond, from the mean overlap on two random states."""
    size = 2**network.num_qubits
    if size <= 128:
        return (
            abs(np.vdot(Operator(network).data, propagator(schedule, **physics).data) / size) ** 2
        )
    states = [random_statevector(size, seed=seed) for seed in range(2)]
    overlaps = [s.evolve(network).inner(evolve(schedule, s, **physics)) for s in states]
    return abs(np.mean(overlaps)) ** 2


def levels(name: str, molecule: str, circuit: QuantumCircuit) -> list[str]:
    row = [name, molecule]
    for correction in ("none", "zeroth", "first", "refined"):
        if circuit.num_qubits > 7 and correction != "refined":  # too slow to be worth simulating
            row += ["-"] * (2 if correction == "first" else 1)
            continue
        start = time.perf_counter()
        backend = NMRBackend(molecule, correction=correction)
        network = transpile(circuit, backend, seed_transpiler=1)
        schedule = backend.schedule(network)
        seconds = time.perf_counter() - start
        row.append(f"{process_fidelity(schedule, network):.5f}")
        if correction in ("first", "refined"):
            row.append(f"{1e3 * schedule.duration:.1f}")
    return [*row, str(len(schedule.pulses)), f"{schedule.estimated_fidelity:.5f}", f"{seconds:.1f}"]


def savings(name: str, circuit: QuantumCircuit) -> list[list[str]]:
    backend = NMRBackend(CARBONS)
    network = transpile(circuit, backend, seed_transpiler=1)
    ideal, rows = Statevector(network).probabilities_dict(), []
    for options in ((), ("ground_state",), ("z_readout",), ("ground_state", "z_readout")):
        schedule = backend.schedule(network, **dict.fromkeys(options, True))
        agreement = hellinger_fidelity(evolve(schedule).probabilities_dict(), ideal)
        figures = [f"{1e3 * schedule.duration:.1f}", str(len(schedule.pulses)), f"{agreement:.5f}"]
        rows.append([name, ", ".join(options) or "none", *figures])
    return rows


def main() -> None:
    warnings.simplefilter("ignore", NMRWarning)
    columns = "circuit|molecule|none|zeroth|first|ms|refined|ms|pulses|estimate|compile s"
    report("levels", columns, [levels(*case) for case in CASES])
    rows = savings("GHZ7", ghz(7)) + savings("Bell", ghz(2))
    report("assumptions", "circuit|options|ms|pulses|Hellinger fidelity", rows)


if __name__ == "__main__":
    main()
