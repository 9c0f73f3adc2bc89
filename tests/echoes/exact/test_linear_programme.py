from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from qiskit_nmr_selective.echoes.exact.linear_programme import solve_stage
from qiskit_nmr_selective.echoes.exact.ordering import flip_costs, order_patterns


def solve(count, wanted_s, required=True, slack_s=0.0, least_s=0.0):
    """On all pairs. Returns the times, and the signed time that each pair gets."""
    pairs = list(combinations(range(count), 2))
    patterns, times_s = solve_stage(
        np.array(pairs),
        np.array(wanted_s, float),
        required=np.full(len(pairs), required),
        slack_s=np.full(len(pairs), slack_s),
        signs=np.ones(count),
        least_s=least_s,
    )
    assert (abs(patterns) == 1).all()
    assert (times_s > 0).all()
    return times_s, np.array([times_s @ (patterns[:, k] * patterns[:, j]) for k, j in pairs])


def shortest_s(count, wanted_s, required):
    """The plain programme, over every pattern."""
    patterns = np.array(list(product([1, -1], repeat=count)))
    rows = np.array([patterns[:, k] * patterns[:, j] for k, j in combinations(range(count), 2)])
    return linprog(np.ones(len(patterns)), A_eq=rows[required], b_eq=wanted_s[required]).fun


@pytest.mark.parametrize(
    ("wanted_ms", "total_ms"),
    [([2, 2, 2], 2), ([2, 0, 0], 2), ([-2, -2, -2], 6), ([2, 2, 0], 4), ([0, 0, 0], 0)],
    ids=["free", "one pair", "frustrated", "two pairs", "nothing"],
)
def test_triangle_takes_its_known_time(wanted_ms, total_ms):
    times_s, reached_s = solve(3, 1e-3 * np.array(wanted_ms))
    assert 1e3 * times_s.sum() == pytest.approx(total_ms)
    assert 1e3 * reached_s == pytest.approx(wanted_ms, abs=1e-9)


@settings(max_examples=12)
@given(st.sampled_from([2, 4, 6, 9, 10]), st.integers(0, 10**6))
def test_due_pairs_are_exact_in_the_least_time(count, seed):
    rng, pairs = np.random.default_rng(seed), count * (count - 1) // 2
    wanted_s, required = rng.normal(0, 1e-2, pairs), np.append(True, rng.random(pairs - 1) < 0.6)
    times_s, reached_s = solve(count, wanted_s, required)
    np.testing.assert_allclose(reached_s[required], wanted_s[required], atol=1e-10)
    assert len(times_s) <= pairs + 1
    # Above eight spins the patterns come from a local search, which need not find the best.
    assert times_s.sum() <= shortest_s(count, wanted_s, required) * (1.001 if count <= 8 else 1.1)


def test_other_pairs_advance_only_where_that_is_free():
    times_s, reached_s = solve(3, [2e-3, 9e-3, 9e-3], required=[True, False, False])
    assert times_s.sum() == pytest.approx(2e-3)
    assert reached_s == pytest.approx([2e-3] * 3)


def test_idle_is_refocused():
    times_s, reached_s = solve(4, [0] * 6, least_s=0.02)
    assert times_s.sum() == pytest.approx(0.02)
    assert reached_s == pytest.approx([0] * 6, abs=1e-12)


def test_order_flips_the_cheaper_spins():
    patterns = np.array([[1.0, -1, -1], [1, 1, 1]])
    for idling, second in (([], [-1, 1, 1]), ([0], [1, -1, -1])):
        costs = flip_costs(3, idling)
        ordered, times_s = order_patterns(
            patterns, np.array([1.0, 2.0]), signs=np.ones(3), costs=costs
        )
        assert (ordered.tolist(), times_s.tolist()) == ([[1, 1, 1], second], [2, 1])
