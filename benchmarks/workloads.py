"""Circuits and molecules that the benchmarks share."""

import numpy as np
from qiskit import QuantumCircuit

from qiskit_nmr_selective import Molecule, Spin


def ghz(width: int) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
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
