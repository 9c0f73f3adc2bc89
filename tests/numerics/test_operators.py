"""Against Kronecker products, Qiskit's bit order and `expm`."""

from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, random_hermitian, random_unitary
from reference import spin_operator
from scipy.linalg import expm

from qiskit_nmr_selective.numerics import operators

SPINS, SEEDS = st.integers(1, 4), st.integers(0, 10**6)


@given(SPINS, SEEDS)
def test_spin_operators(count, seed):
    x, y, z = (np.array([spin_operator(axis, k, count) for k in range(count)]) for axis in "xyz")
    angles = np.random.default_rng(seed).normal(size=count)
    generator = np.tensordot(angles, z, 1)
    np.testing.assert_array_equal(operators.spin_z(count), z.diagonal(axis1=1, axis2=2))
    np.testing.assert_array_equal(operators.raising(count), x + 1j * y)
    np.testing.assert_allclose(operators.z_sum(angles), generator.diagonal(), atol=1e-14)
    np.testing.assert_allclose(operators.z_rotation(angles), expm(-1j * generator), atol=1e-14)


@given(SPINS, SEEDS)
def test_tensor_product_has_qiskits_bit_order(count, seed):
    gates, circuit = [random_unitary(2, seed + k) for k in range(count)], QuantumCircuit(count)
    for qubit, gate in enumerate(gates):
        circuit.unitary(gate, qubit)
    (product,) = operators.tensor_product(np.array([gate.data for gate in gates])[..., None])
    np.testing.assert_allclose(product, Operator(circuit).data, atol=1e-14)


@given(st.integers(1, 7), SEEDS)
def test_products_are_in_the_order_of_time(count, seed):
    generators = np.array([random_hermitian(4, seed=seed + k).data for k in range(count)])
    steps = operators.exp_hermitian(generators)
    expected = reduce(lambda earlier, later: later @ earlier, map(expm, -1j * generators))
    np.testing.assert_allclose(operators.product(steps), expected, atol=1e-12)
    np.testing.assert_allclose(operators.running_products(steps)[-1], expected, atol=1e-12)
