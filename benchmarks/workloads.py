"""Circuits and molecules that the benchmarks share."""

import numpy as np
from qiskit import QuantumCircuit

from qiskit_nmr_selective import Molecule, Spin

# Illustrative low-field systems, whose lines lie a few couplings apart.
THIOPHENE = Molecule(
    "two protons at 60 MHz",
    (Spin("H4", "1H", 414.6), Spin("H5", "1H", 435.0)),
    (("H4", "H5", 5.7),),
)
DESKTOP_FLUORINES = Molecule(
    "the fluorines at 43 MHz",
    (Spin("F1", "19F", 1017.7), Spin("F2", "19F", 0.0), Spin("F3", "19F", -1489.9)),
    Molecule.builtin("iodotrifluoroethylene").couplings_hz,
)


def full_tube(tail: float = 0.41) -> dict[float, float]:
    """An RF profile with a narrow core, and that share in a tail of weak fields.

    By default it leaves 0.805 and 0.67 of the signal after 450 and 810 degrees, as the 1H channel
    of a 600 MHz probe does in OpenVnmrJ's src/autotest/history.example.
    """
    scales = np.arange(25, 54) / 50
    core, weak = np.exp(-(((scales - 1) / 0.02) ** 2) / 2), np.exp(scales / 0.13) * (scales < 1)
    shares = (1 - tail) * core / core.sum() + tail * weak / weak.sum()
    return dict(zip(scales.tolist(), shares.tolist(), strict=True))


def five_carbons() -> Molecule:
    """Dichlorocyclobutanone without C4 and C5."""
    whole, left_out = Molecule.builtin("dichlorocyclobutanone"), {"C4", "C5"}
    spins = tuple(spin for spin in whole.spins if spin.name not in left_out)
    couplings = tuple(pair for pair in whole.couplings_hz if left_out.isdisjoint(pair))
    return Molecule("five of the carbons", spins, couplings)


def one_pulse() -> QuantumCircuit:
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    return circuit


def toffoli() -> QuantumCircuit:
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    return circuit


def ghz(width: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
    return circuit


def ising_steps(width: int, steps: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.barrier()
        circuit.rzz(1.0, range(width - 1), range(1, width))
        circuit.rx(0.8, range(width))
    return circuit


def ghz_along_bonds() -> QuantumCircuit:
    """On dichlorocyclobutanone_12, from C7 through the carbons and then to the protons."""
    circuit = QuantumCircuit(12)
    circuit.h(6)
    circuit.cx([6, 6, 6, 6, 1, 1], [1, 3, 5, 4, 0, 2])
    circuit.cx([3, 2, 2, 1, 6], [7, 8, 9, 10, 11])
    return circuit


def chain(length: int) -> Molecule:
    """Carbons about 2 kHz apart in shuffled order; J is 35-70 Hz along the chain, 1-3 Hz across."""
    rng = np.random.default_rng(length)
    shifts_hz = rng.permutation(2000 * np.arange(length) + rng.uniform(-300, 300, length))
    spins = tuple(Spin(f"C{k + 1}", "13C", shift) for k, shift in enumerate(shifts_hz))
    couplings = tuple(
        (spins[k].name, spins[k + reach].name, rng.uniform(*range_hz))
        for reach, range_hz in ((1, (35, 70)), (2, (1, 3)))
        for k in range(length - reach)
    )
    return Molecule(f"chain of {length}", spins, couplings)
