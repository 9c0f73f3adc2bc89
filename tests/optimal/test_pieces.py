import numpy as np
import pytest
from cases import FLUORINES, random_gates
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import transpile
from qiskit.converters import circuit_to_dag
from qiskit.quantum_info import Operator
from toy_programs import HADAMARD

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.circuit.blocks import cut_into_pieces, unitary_of
from qiskit_nmr_selective.circuit.operations import Barrier, Coupling, Evolution, Gate
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.transpiler.network import read_operations

A, B = Gate(0, HADAMARD), Gate(1, HADAMARD)
BOTH, RAW = Barrier((0, 1)), Evolution(7, "raw")


def idle(spin, length):
    return Barrier((spin,)), Barrier((spin,), length)


@pytest.mark.parametrize(
    ("operations", "outline"),
    [
        ([Barrier((0,)), A, Coupling((0, 1), 1), B, BOTH], ["3 gates"]),
        ([A, BOTH, BOTH, A], ["1 gates", "1 gates"]),
        ([A, Barrier((0,)), A, B, Barrier((1,)), B], ["2 gates", "2 gates"]),
        ([A, *idle(0, 2), *idle(1, 3), A], [3, "1 gates", 2, "1 gates"]),
        ([A, B, *idle(0, 2), *idle(1, 3), A], ["2 gates", 3, "1 gates"]),
        ([*idle(0, 2), *idle(0, 3)], [5]),
        ([*idle(0, 2), BOTH, *idle(1, 3)], [5]),
        ([A, RAW, RAW, Evolution(1, "echo delay"), B], ["1 gates", 7, 7, "2 gates"]),
    ],
)
def test_where_a_block_ends(operations, outline):
    def describe(kind, members):
        if kind == "block":
            return f"{len(members)} gates"
        return members[-1].idle_s if isinstance(members[-1], Barrier) else members[-1].duration_s

    assert [describe(*piece) for piece in cut_into_pieces(operations, 2)] == outline


@pytest.mark.slow
@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(["refined", "optimal"]))
def test_the_blocks_multiply_to_the_circuit(seed, correction):
    circuit = random_gates(3, 2, seed)
    circuit.barrier(seed % 3)
    circuit.compose(random_gates(3, 2, seed + 1), inplace=True)
    circuit.delay(2, seed // 3 % 3, "ms")
    circuit.compose(random_gates(3, 1, seed + 2), inplace=True)
    backend = NMRBackend(FLUORINES, correction=correction)
    network = transpile(circuit, backend, seed_transpiler=1)
    operations = read_operations(circuit_to_dag(network), backend.molecule, None)
    product = np.exp(1j * network.global_phase) * np.eye(8)
    for piece in cut_into_pieces(operations, 3):
        product = unitary_of(piece.operations, RotatingFrame(backend.molecule)) @ product
    np.testing.assert_allclose(product, Operator(network).data, atol=1e-8)
    np.testing.assert_allclose(
        Operator.from_circuit(network).data, Operator(circuit).data, atol=1e-7
    )
