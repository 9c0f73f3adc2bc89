import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from reference import HALF_PAULI
from scipy.linalg import expm
from scipy.stats import unitary_group

from qiskit_nmr_selective.numerics import su2

SEEDS = st.integers(0, 10**6)
X, Y, Z = (HALF_PAULI[axis] for axis in "xyz")


@given(SEEDS)
def test_decomposition_gives_the_unitary_back(seed):
    unitary = unitary_group.rvs(2, random_state=seed)
    angle, phase, z, global_phase = su2.decompose(unitary)
    rotation = expm(-1j * angle * (np.cos(phase) * X + np.sin(phase) * Y))
    np.testing.assert_allclose(np.exp(1j * global_phase) * expm(-1j * z * Z) @ rotation, unitary)


@given(st.integers(1, 9), SEEDS)
def test_products_of_steps_match_expm(count, seed):
    x, y, z = np.random.default_rng(seed).normal(0, 1e3, (3, count))
    steps, expected = su2.steps(x + 1j * y, z, 1e-4), np.eye(2)
    for index, running in enumerate(su2.matrices(*su2.running_products(*steps))):
        expected = (
            expm(-2j * np.pi * 1e-4 * (x[index] * X + y[index] * Y + z[index] * Z)) @ expected
        )
        np.testing.assert_allclose(running, expected, atol=1e-12)
    np.testing.assert_allclose(su2.matrices(*su2.product(*steps)), expected, atol=1e-12)
