"""The echo search's solver, against SciPy's and against the conditions of a minimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from qiskit_nmr_selective import kernel

pytestmark = pytest.mark.slow
SIZES = {
    "seed": st.integers(0, 10**6),
    "unknowns": st.integers(0, 40),
    "windows": st.integers(0, 25),
}


def minimised(rows, target, prices, start):
    x, residuals, count = start.copy(), np.empty(len(target)), len(start)
    room = np.empty(count, np.intp), np.empty((count + 2, count))
    kernel.nonnegative.minimise(rows, target, prices, x, residuals, *room)
    np.testing.assert_allclose(residuals, x @ rows - target, atol=1e-9)
    assert (x >= 0).all()
    return x, residuals


def like_echoes(rng, unknowns, windows):
    """Rates from 0.5 to 5,000 rad/s with random signs, and many delays that repeat another."""
    signs = rng.choice([-1.0, 1.0], (max(1, unknowns // 2), windows))
    rows = signs[rng.integers(len(signs), size=unknowns)] * 10 ** rng.uniform(-0.3, 3.7, windows)
    start = rng.exponential(1e-3, unknowns) * (rng.random(unknowns) < 0.6)
    return rows, rng.normal(0, 3, windows), rng.choice([0.01, 0.04, 2.0], unknowns), start


@settings(max_examples=200)
@given(**SIZES)
def test_no_unknown_can_lower_the_cost_whatever_the_start(seed, unknowns, windows):
    rows, target, prices, start = like_echoes(np.random.default_rng(seed), unknowns, windows)
    costs = []
    for first in (start, 0 * start):
        x, residuals = minimised(rows, target, prices, first)
        slopes = 2 * rows @ residuals + prices
        assert (slopes > -1e-4).all()
        assert (slopes[x > 0] < 1e-4).all()
        costs.append(residuals @ residuals + prices @ x)
    assert costs[0] == pytest.approx(costs[1], abs=1e-9)


@given(**SIZES)
def test_with_almost_no_prices_it_is_scipy_s_nnls(seed, unknowns, windows):
    rng = np.random.default_rng(seed)
    rows, target = rng.normal(size=(unknowns + 1, windows + 1)), rng.normal(size=windows + 1)
    _, residuals = minimised(rows, target, np.full(len(rows), 1e-9), rng.random(len(rows)))
    assert residuals @ residuals == pytest.approx(nnls(rows.T, target)[1] ** 2, abs=1e-7)


def test_of_two_equal_delays_the_cheaper_one_takes_all_the_time():
    rows, prices = np.full((2, 1), 100.0), np.array([2.0, 0.5])
    x, _ = minimised(rows, np.ones(1), prices, np.array([0.01, 0.0]))
    assert x == pytest.approx([0, 0.01 - 0.5 / 2e4], abs=1e-12)
