"""The paper's drawn 25-operation QFT network, with the fidelity after each operation.

The paper's fluorine table and pulse lengths are not available. This uses the built-in
iodotrifluoroethylene, measured on another spectrometer, and the compiler's own lengths.
"""

import warnings
from math import pi

from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, process_fidelity

from qiskit_nmr_selective import JEvolution, Molecule, NMRBackend, NMRWarning, propagator

FLUORINES = Molecule.builtin("iodotrifluoroethylene")
# Each row: rotations as {spin: (angle, phase)}; then the pair that evolves, for so many 1 / 2|J|.
DRAWING = (
    ({0: (3 * pi / 4, pi)}, (0, 1), 1),
    ({0: (pi / 4, pi / 2)}, (0, 1), 1),
    ({0: (pi / 8, pi)}, (0, 2), 1),
    ({0: (pi / 8, 3 * pi / 2)}, (0, 2), 1),
    ({0: (pi / 2, 3 * pi / 2), 1: (3 * pi / 4, 7 * pi / 4)}, (1, 2), 3),
    ({1: (pi / 4, 7 * pi / 4)}, (1, 2), 3),
    ({1: (pi / 2, 5 * pi / 4), 2: (pi / 2, 9 * pi / 8)}, None, 0),
)


def networks() -> list[QuantumCircuit]:
    """The network up to each of its operations. The last has the final z rotations too."""
    circuit, parts = QuantumCircuit(3), []
    for rotations, pair, periods in DRAWING:
        for spin, (angle, phase) in rotations.items():
            circuit.r(angle, phase, spin)
        parts.append(circuit.copy())
        if pair:
            quarter = JEvolution(FLUORINES, periods / (8 * abs(FLUORINES.pairs_hz[pair])))
            idle = 3 - sum(pair)
            for flipped in (idle, list(pair), idle):
                circuit.append(quarter, range(3))
                circuit.r(pi, 0, flipped)
                parts.append(circuit.copy())
            circuit.append(quarter, range(3))
    parts[-1].rz(9 * pi / 4, 1)
    parts[-1].rz(11 * pi / 8, 2)
    return parts


def fidelities(correction: str) -> list[float]:
    backend = NMRBackend(FLUORINES, correction=correction)
    return [process_fidelity(propagator(backend.schedule(c)), Operator(c)) for c in networks()]


def main() -> None:
    schedule = NMRBackend(FLUORINES, correction="first").schedule(networks()[-1])
    rows = list(zip(schedule.pulses, *map(fidelities, ("none", "zeroth", "first")), strict=True))
    print("operation  length    none  zeroth   first")
    for index, (pulse, *values) in enumerate(rows, 1):
        figures = "".join(f"{value:8.4f}" for value in values)
        print(f"{index:9} {1e6 * pulse.duration_s:4.0f} us{figures}")
    print(f"ends at {rows[-1][-1]:.4f} after {1e3 * schedule.duration:.0f} ms (paper: 0.9735)")


if __name__ == "__main__":
    warnings.simplefilter("ignore", NMRWarning)  # the table shows how poor a level is
    main()
