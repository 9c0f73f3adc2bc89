"""What the compilers take over from the ideal network."""

import io

import numpy as np
import pytest
from cases import FLUORINES, ghz, random_gates, random_molecule
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.converters import circuit_to_dag
from qiskit.quantum_info import Operator
from reference import fidelity

from qiskit_nmr_selective import JEvolution, NMRBackend, propagator
from qiskit_nmr_selective.circuit.blocks import unitary_of
from qiskit_nmr_selective.circuit.operations import Evolution, as_coupling_gates
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.transpiler import refocus
from qiskit_nmr_selective.transpiler.network import read_operations

BACKEND = NMRBackend(FLUORINES)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_the_gates_have_the_networks_unitary_and_only_its_raw_evolution(seed):
    molecule, circuit = random_molecule(3, seed), random_gates(3, 3, seed)
    circuit.append(JEvolution(molecule, 1e-3), range(3))
    network, frame = transpile(circuit, NMRBackend(molecule)), RotatingFrame(molecule)
    operations = read_operations(circuit_to_dag(network), molecule, None)
    gates = as_coupling_gates(operations, frame.pairs_hz)
    assert [gate for gate in gates if isinstance(gate, Evolution)] == [Evolution(1e-3, "raw")]
    unitary = np.exp(1j * network.global_phase) * unitary_of(gates, frame)
    np.testing.assert_allclose(unitary, Operator(network).data, atol=1e-12)


@pytest.mark.parametrize(("correction", "plans"), [("first", 1), ("refined", 0)])
def test_only_the_papers_compiler_needs_an_ideal_network(correction, plans, monkeypatch):
    backend, circuit = NMRBackend("chloroform", correction=correction), QuantumCircuit(2)
    circuit.rzz(Parameter("angle"), 0, 1)
    bound, calls, plan = (
        transpile(circuit, backend).assign_parameters([-1]),
        [],
        refocus.plan_ideal_network,
    )
    monkeypatch.setattr(
        refocus, "plan_ideal_network", lambda *given: calls.append(1) or plan(*given)
    )
    assert fidelity(propagator(backend.schedule(bound)).data, Operator(bound).data) > 0.9999
    assert len(calls) == plans


@pytest.mark.slow
def test_a_saved_network_with_the_earlier_label_compiles_alike():
    network, stream = transpile(ghz(2), BACKEND, seed_transpiler=1), io.BytesIO()
    assert "echo delay" in str(network.draw(fold=-1))
    earlier = network.copy_empty_like()
    for item in network.data:
        if item.name == "j_evolution":
            item = item.replace(operation=JEvolution(BACKEND.molecule, item.params[0], "planned"))
        earlier.append(item)
    qpy.dump(earlier, stream)
    (loaded,) = qpy.load(io.BytesIO(stream.getvalue()))
    assert BACKEND.schedule(loaded) == BACKEND.schedule(network)
