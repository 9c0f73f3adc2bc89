"""The compiled kernel, against dense matrices."""

from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import random_statevector
from reference import spin_operator
from scipy.linalg import expm

from qiskit_nmr_selective.numerics.stepping import Stepper

pytestmark = pytest.mark.slow
STEP_S = 5e-6


def random_steps(spins, rows, seed):
    """Couplings, which of them are isotropic, and the rotations."""
    rng = np.random.default_rng(seed)
    j_hz, isotropic = (
        np.triu(rng.normal(0, 60, (spins, spins)), 1),
        rng.random((spins, spins)) < 0.5,
    )
    pairs = rng.normal(size=(2, rows, spins, 2)) @ [1, 1j]
    return j_hz + j_hz.T, isotropic | isotropic.T, *pairs / np.linalg.norm(pairs, axis=0)


def dense_steps(j_hz, isotropic, a, b):
    """The propagator up to just after each row of rotations."""
    spins = len(j_hz)
    hamiltonian = sum(
        2 * np.pi * j_hz[k, j] * spin_operator(axis, k, spins) @ spin_operator(axis, j, spins)
        for k, j in combinations(range(spins), 2)
        for axis in ("xyz" if isotropic[k, j] else "z")
    )
    half, so_far = expm(-0.5j * STEP_S * hamiltonian), [np.eye(2**spins)]
    for halves, row in zip([0, 1, *[2] * (len(a) - 3), 1], np.stack([a, b], -1), strict=True):
        turns = reduce(np.kron, [np.array([[p, -q.conj()], [q, p.conj()]]) for p, q in row[::-1]])
        so_far.append(turns @ np.linalg.matrix_power(half, halves) @ so_far[-1])
    return so_far[1:]


@given(
    st.integers(2, 6),
    st.integers(3, 7),
    st.sampled_from([complex, np.complex64]),
    st.integers(0, 999),
)
def test_steps_match_dense_expm(spins, rows, dtype, seed):
    j_hz, isotropic, a, b = random_steps(spins, rows, seed)
    played = Stepper(j_hz, isotropic, STEP_S, dtype).propagate(
        np.eye(2**spins, dtype=complex), a, b
    )
    # The couplings change the elements by 1e-3, and their commutators by the square of that.
    np.testing.assert_allclose(played, dense_steps(j_hz, isotropic, a, b)[-1], atol=1e-5)


@pytest.mark.parametrize("pair", list(combinations(range(6), 2)))
def test_each_isotropic_pair_is_exact_at_any_angle(pair):
    _, _, a, b = random_steps(6, 4, 0)
    j_hz = np.zeros((6, 6))
    j_hz[pair] = j_hz[pair[::-1]] = 61e3
    state = random_statevector(64, seed=1).data[:, None]
    played = Stepper(j_hz, j_hz > 0, STEP_S).propagate(state, a, b)
    np.testing.assert_allclose(played, dense_steps(j_hz, j_hz > 0, a, b)[-1] @ state, atol=1e-13)


def test_the_torques_are_those_of_dense_matrices():
    j_hz, isotropic, a, b = random_steps(5, 6, 2)
    so_far = dense_steps(j_hz, isotropic, a, b)
    start, target = (random_statevector(32, seed=seed).data for seed in (3, 4))
    paulis = np.array([[2 * spin_operator(axis, k, 5) for k in range(5)] for axis in "xyz"])
    expected = [(paulis @ (u @ start) @ (u @ target).conj()).imag for u in so_far]
    stepper = Stepper(j_hz, isotropic, STEP_S, np.complex64)
    torques = stepper.torques(so_far[-1] @ start, so_far[-1] @ target, a, b)
    np.testing.assert_allclose(torques, np.swapaxes(expected, 0, 1), atol=1e-5)


def test_the_loops_are_vectorised():
    import numba

    from qiskit_nmr_selective.kernel.loops import forward

    uncached = numba.njit(forward.py_func, _nrt=False)  # cached code cannot be inspected
    uncached.compile("(c8[:, ::1], c8[:, ::1], c8[:, ::1], c8[:, ::1], i8[:, ::1], c8[:, ::1])")
    (code,) = uncached.inspect_llvm().values()
    products = [line for line in code.splitlines() if " = fmul " in line]
    assert len(products) >= 8
    assert [line for line in products if "<16 x float>" not in line] == []
