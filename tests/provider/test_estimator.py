import numpy as np
import pytest
import vqe
from cases import FLUORINES, ghz
from qiskit import transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmr_selective import NMRBackend, NMREstimator


@pytest.mark.slow
def test_estimator_is_exact_and_broadcasts():
    circuit = ghz(2)
    circuit.ry(Parameter("angle"), 1)
    observables = [[SparsePauliOp("ZZ")], [SparsePauliOp(["XZ", "YY"], [1, 0.5])]]
    values = [[0.3], [1.0], [2.5]]
    backend = NMRBackend(FLUORINES)
    network = transpile(circuit, backend)
    placed = [[row[0].apply_layout(network.layout)] for row in observables]
    data = NMREstimator(backend).run([(network, placed, values)], precision=0.1).result()[0].data
    exact = StatevectorEstimator().run([(circuit, observables, values)]).result()[0].data.evs
    np.testing.assert_allclose(data.evs, exact, atol=0.002)
    assert not data.stds.any()


@pytest.mark.slow
def test_vqe_example():
    energy, _ = vqe.lowest_energy(NMRBackend("chloroform"))
    assert energy == pytest.approx(-np.sqrt(1 + 4 * 0.7**2), abs=0.003)
