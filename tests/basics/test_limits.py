import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin, evolve, propagator


def silent(count):
    molecule = Molecule("many", [Spin(f"H{k}", "1H", 100.0 * k) for k in range(count)])
    return Schedule(molecule, {"1H": 0}, ())


def test_limits():
    with pytest.raises(ValueError, match="limited to 100"):
        silent(101)
    with pytest.raises(ValueError, match="limited to 12"):
        propagator(silent(13))
    with pytest.raises(ValueError, match="limited to 24"):
        evolve(silent(60))
    with pytest.raises(ValueError, match="limited to 24"):
        NMRBackend(silent(60).molecule).run(QuantumCircuit(1))
    with pytest.raises(ValueError, match=r"state has 2 .* 3 spins"):
        evolve(silent(3), Statevector.from_label("00"))
