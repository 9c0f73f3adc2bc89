"""Optimal control beside the refined compiler. `--write` updates docs/results.md."""

import time
import warnings
from itertools import product

from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import random_unitary
from qiskit.synthesis import synth_qft_full as qft
from report import report
from results import process_fidelity
from workloads import DESKTOP_FLUORINES, THIOPHENE, ghz, toffoli

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning

FLUORINES, CARBONS = map(Molecule.builtin, ("iodotrifluoroethylene", "crotonic_acid"))
RANDOM = QuantumCircuit(3)
RANDOM.unitary(random_unitary(8, seed=0), range(3))
IDEAL = {"rf_spread": 0.0, "offset_spread_hz": 0.0}
REAL = {"rf_spread": 0.03, "offset_spread_hz": 1.0}
CASES = (
    ("QFT3", FLUORINES, qft(3), IDEAL),
    ("Toffoli", FLUORINES, toffoli(), IDEAL),
    ("random unitary", FLUORINES, RANDOM, IDEAL),
    ("QFT4", CARBONS, qft(4), IDEAL),
    ("Bell", THIOPHENE, ghz(2), IDEAL),
    ("Toffoli", DESKTOP_FLUORINES, toffoli(), IDEAL),
    ("QFT3", FLUORINES, qft(3), REAL),
    ("Toffoli", FLUORINES, toffoli(), REAL),
    ("QFT4", CARBONS, qft(4), REAL),
)


def compare(name: str, molecule: Molecule, circuit: QuantumCircuit, spreads: dict) -> list[str]:
    rf, hz = spreads.values()
    patterns = set(product((-hz, hz), repeat=molecule.num_spins))
    row = [name, molecule.name, "real" if rf else "ideal"]
    for correction in ("refined", "optimal"):
        start = time.perf_counter()
        backend = NMRBackend(molecule, correction=correction, coupling="isotropic", **spreads)
        network = transpile(circuit, backend, seed_transpiler=1)
        schedule = backend.schedule(network)
        seconds = time.perf_counter() - start
        worst = min(
            process_fidelity(schedule, network, rf_scale=scale, offset_errors_hz=errors_hz)
            for scale, errors_hz in product({1 - rf, 1, 1 + rf}, patterns)
        )
        row += [f"{worst:.5f}", f"{1e3 * schedule.duration:.1f}"]
    return [*row, f"{schedule.peak_rf_hz / 1e3:.1f}", f"{seconds:.0f}"]


def main() -> None:
    warnings.simplefilter("ignore", NMRWarning)
    columns = "circuit|molecule|sample|refined|ms|optimal|ms|peak kHz|compile s"
    report("optimal", columns, [compare(*case) for case in CASES])


if __name__ == "__main__":
    main()
