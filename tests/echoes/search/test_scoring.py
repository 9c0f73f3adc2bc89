from math import pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from toy_stages import (
    drafts_of,
    modulo_pi,
    random_problem,
    toy_problem,
    toy_pulse,
    toy_table,
    walk,
)

from qiskit_nmr_selective.echoes.search.non_negative import minimise_non_negative
from qiskit_nmr_selective.echoes.search.scoring import score

SEEDS = st.integers(0, 10**6)
PULSES = st.lists(st.sets(st.integers(0, 3), min_size=1).map(sorted).map(tuple), max_size=6)


def cost_by_walking(problem, pulses, flips, delays_s):
    angles, length_s, _ = walk(problem, flips, delays_s)
    prices = problem.prices
    cost = prices.second * length_s + modulo_pi(problem.wanted - angles) ** 2 @ prices.miss
    return cost + sum(toy_pulse(s, 4).error + prices.flip[list(s)].sum() for s in pulses)


@given(st.lists(PULSES, min_size=1, max_size=3), SEEDS)
def test_misses_and_cost_are_those_of_the_played_train(batch, seed):
    problem, table = random_problem(4, np.random.default_rng(seed)), toy_table(4)
    drafts = drafts_of(problem, *batch)
    table.add(drafts.flips.reshape(-1, 4))
    trains = score(problem, table, drafts)
    for pulses, flips, _, delays_s, misses, cost in zip(batch, *trains, strict=True):
        assert (delays_s[: 1 + len(pulses)] >= problem.gap_s).all()
        assert not delays_s[1 + len(pulses) :].any()
        angles = walk(problem, flips, delays_s)[0]
        np.testing.assert_allclose(misses, modulo_pi(problem.wanted - angles), atol=1e-9)
        assert cost == pytest.approx(cost_by_walking(problem, pulses, flips, delays_s), rel=1e-9)


@given(SEEDS)
def test_no_nearby_delays_cost_less(seed):
    rng, pulses = np.random.default_rng(seed), [(0,), (1,), (2,), (3,)]
    problem = random_problem(4, rng, wanted=rng.uniform(-0.4, 0.4, 6))
    (flips,), _, (delays_s,), _, (cost,) = score(problem, toy_table(4), drafts_of(problem, pulses))
    for change_s in 1e-6 * np.vstack([np.eye(5), -np.eye(5)]):
        changed_s = np.maximum(delays_s + change_s, problem.gap_s)
        assert cost_by_walking(problem, pulses, flips, changed_s) >= cost - 1e-12


def test_one_delay_stops_where_time_costs_more_than_the_miss():
    problem = toy_problem(2, wanted=np.array([pi / 2]), rates=np.array([pi * 2.0]))
    trains = score(problem, toy_table(2), drafts_of(problem, []))
    # d/dt of (wanted - rate t)^2 / 4 + second t vanishes at a miss of 2 second / rate.
    miss = 2 * problem.prices.second / (pi * 2.0)
    assert trains.misses[0] == pytest.approx([miss], rel=1e-4)
    assert trains.delays_s[0] == pytest.approx([(pi / 2 - miss) / (pi * 2.0)])


def test_delay_angles_pick_the_winding():
    problem = toy_problem(2, wanted=np.array([-0.5]))
    drafts = drafts_of(problem, [], [])
    drafts.delay_angles[1] += pi
    delays_s = score(problem, toy_table(2), drafts).delays_s[:, 0]
    assert delays_s == pytest.approx([0, (pi - 0.5) / problem.rates[0]], rel=1e-4)


def test_idle_becomes_a_hahn_echo_of_its_length():
    problem = toy_problem(2, idle_s=0.02)  # without an echo the pair would turn by pi
    trains = score(problem, toy_table(2), drafts_of(problem, [(0,)], []))
    angles, length_s, _ = walk(problem, trains.flips[0], trains.delays_s[0])
    assert length_s == pytest.approx(0.02, rel=1e-12)
    assert angles == pytest.approx([0], abs=1e-6)
    assert trains.misses[1] == pytest.approx([-pi])


def test_a_pulse_pays_for_its_design_once():
    problem, table = toy_problem(3), toy_table(3)
    drafts = drafts_of(problem, [(0, 2)])

    def surcharge():
        free = problem.repriced(new_pulse=0.0)
        return score(problem, table, drafts).costs - score(free, table, drafts).costs

    assert surcharge() == pytest.approx([problem.prices.new_pulse])
    assert (table.add(drafts.flips[0]), table.add(drafts.flips[0])) == (1, 0)
    assert surcharge() == [0]


@given(st.sampled_from([1, 3, 6, 20]), SEEDS)
def test_batched_solver_agrees_with_scipy(size, seed):
    rng = np.random.default_rng(seed)
    matrices, targets = rng.normal(size=(5, 30, size)), rng.normal(size=(5, 30))
    counts = rng.integers(1, size + 1, 5)
    found = minimise_non_negative(
        matrices.swapaxes(1, 2) @ matrices,
        np.einsum("brs,br->bs", matrices, targets),
        np.arange(size) < counts[:, None],
    )
    for matrix, target, count, solution in zip(matrices, targets, counts, found, strict=True):
        expected = np.pad(nnls(matrix[:, :count], target)[0], (0, size - count))
        np.testing.assert_allclose(solution, expected, atol=1e-6)
