"""Compile time and memory against spins and depth. `--write` updates docs/results.md."""

import time
import warnings

import numpy as np
from isolation import with_peak_megabytes
from qiskit import QuantumCircuit, transpile
from report import report
from workloads import chain, ghz

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning


def layered(width: int, depth: int) -> QuantumCircuit:
    """Random rotations between CZ gates on alternate neighbours."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(width)
    for layer in range(depth):
        for qubit in range(width):
            circuit.r(*rng.uniform(0, np.pi, 2), qubit)
        for qubit in range(layer % 2, width - 1, 2):
            circuit.cz(qubit, qubit + 1)
    return circuit


def compile_once(molecule: Molecule, circuit: QuantumCircuit) -> tuple[float, float, float]:
    warnings.simplefilter("ignore", NMRWarning)
    start = time.perf_counter()
    backend = NMRBackend(molecule)
    schedule = backend.schedule(transpile(circuit, backend, seed_transpiler=1))
    return time.perf_counter() - start, schedule.duration, schedule.estimated_fidelity


def series(cases: list[tuple[str, Molecule, QuantumCircuit]]) -> list[list[str]]:
    rows = []
    for name, *case in cases:
        (seconds, duration_s, estimate), megabytes = with_peak_megabytes(compile_once, *case)
        figures = f"{seconds:.1f} {megabytes:.0f} {1e3 * duration_s:.0f}"
        rows.append([name, case[0].name, *figures.split(), f"{estimate:.4f}"])
    return rows


def main() -> None:
    molecules = map(chain, (5, 10, 20, 40, 100))
    rows = series([(f"GHZ{m.num_spins}", m, ghz(m.num_spins)) for m in molecules])
    crotonic = Molecule.builtin("crotonic_acid")
    rows += series([(f"{depth} layers", crotonic, layered(4, depth)) for depth in (10, 30, 100)])
    report("scaling", "circuit|molecule|compile s|peak MB|schedule ms|estimate", rows)


if __name__ == "__main__":
    main()
