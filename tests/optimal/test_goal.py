import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import random_hermitian, random_unitary
from reference import fidelity, spin_operator
from scipy.linalg import expm

from qiskit_nmr_selective.numerics.ensemble import Inhomogeneity
from qiskit_nmr_selective.optimal.goal import Goal, canonical

NONE = np.zeros((0, 3))
quick = settings(max_examples=15, deadline=None, derandomize=True)


def about_z(angles):
    return expm(-1j * sum(a * spin_operator("z", k, 3) for k, a in enumerate(angles)))


@quick
@given(st.integers(0, 1000), st.booleans())
def test_cost_and_residual_are_the_infidelity(seed, ground_state):
    wanted = random_unitary(8, seed).data
    played = 1j * wanted @ expm(-0.005j * random_hermitian(8, seed=seed).data)
    columns = 1 if ground_state else 8
    error = 1 - fidelity(played[:, :columns], wanted[:, :columns])
    goal = Goal(wanted, NONE, ground_state)
    residuals, cost = goal.compare(played, np.zeros(0))
    assert [cost, residuals @ residuals] == pytest.approx([error] * 2, rel=3e-4)


@quick
@given(st.integers(0, 1000))
def test_only_the_stated_freedoms_are_free(seed):
    rng, wanted = np.random.default_rng(seed), random_unitary(8, seed).data
    angles = rng.uniform(-3, 3, 3)
    turned = about_z(angles) @ wanted
    dephased = np.exp(2j * np.pi * rng.random((8, 1))) * wanted
    tracking = Goal(wanted, np.eye(3))
    assert tracking.compare(turned, angles)[1] < 1e-12
    assert tracking.compare(turned, tracking.best_angles(turned))[1] < 5e-3
    assert tracking.compare(dephased, tracking.best_angles(dephased))[1] > 2e-2
    assert Goal(wanted, NONE, z_readout=True).compare(dephased, np.zeros(0))[1] < 1e-12


def test_a_flip_has_no_residual_but_the_whole_cost():
    residuals, cost = Goal(np.eye(8), NONE).compare(2 * spin_operator("x", 1, 3), np.zeros(0))
    assert (abs(residuals).max(), cost) == (0, 2)


def test_equal_unitaries_are_one_goal():
    wanted, other = (random_unitary(8, seed).data for seed in (1, 2))
    noisy = np.exp(0.4j) * wanted @ other @ other.conj().T
    goals = [Goal(canonical(unitary), NONE) for unitary in (wanted, noisy, other)]
    assert len({*goals, Goal(goals[0].unitary, np.eye(3))}) == 3
    assert goals[0] == goals[1]


@pytest.mark.parametrize("spins", [1, 2, 3, 4])
def test_a_real_sample_is_checked_where_it_was_not_designed(spins):
    inhomogeneity = Inhomogeneity(0.03, 2.0)
    parts = inhomogeneity.design_ensemble(np.zeros(spins, int))
    corners = {
        (part.rf_scale, *part.offset_errors_hz) for part in inhomogeneity.corners(spins, None)
    }
    assert len(corners) == 2 ** (spins + 1)
    assert {abs(value) for corner in corners for value in corner} == {0.97, 1.03, 2}
    checked = corners | {
        (part.rf_scale, *part.offset_errors_hz) for part in inhomogeneity.rf_checks(spins)
    }
    assert checked - {(part.rf_scale, *part.offset_errors_hz.round(9)) for part in parts}
    # At one end, the design's patterns have the corners' mean and covariance.
    errors_hz = np.array([part.offset_errors_hz for part in parts if part.rf_scale > 1])
    np.testing.assert_allclose(errors_hz.mean(0), 0, atol=1e-12)
    np.testing.assert_allclose(
        errors_hz.T @ errors_hz / len(errors_hz), 4 * np.eye(spins), atol=1e-12
    )
    assert sum(part.weight for part in parts) == pytest.approx(1)
