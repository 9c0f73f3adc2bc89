from math import pi

import numpy as np
import pytest
from toy_programs import HADAMARD
from toy_stages import (
    all_pairs,
    modulo_pi,
    pulses_of,
    random_problem,
    toy_problem,
    toy_table,
    walk,
)

from qiskit_nmr_selective.echoes.search.cost import stage_prices
from qiskit_nmr_selective.echoes.search.detours import detour_train
from qiskit_nmr_selective.echoes.search.strategy import best_train
from qiskit_nmr_selective.echoes.stages.operations import Coupling, Gate
from qiskit_nmr_selective.echoes.stages.program import build_program


def played(problem, train):
    angles, length_s, signs = walk(problem, train.flips[0], train.delays_s[0])
    return abs(modulo_pi(angles - problem.wanted)).max(), length_s, signs


def test_one_pair_of_three_takes_one_echo_and_half_a_period():
    problem = toy_problem(3, wanted=np.array([pi / 2, 0, 0]), rates=pi * np.array([50, 13, 31]))
    train = best_train(problem, toy_table(3), np.random.default_rng(0))
    miss, length_s, _ = played(problem, train)
    assert pulses_of(train.flips[0]) == [(2,)]
    assert miss < 2e-3
    assert length_s == pytest.approx(0.01, rel=0.01)


def test_a_coupling_too_weak_to_pay_for_an_echo_is_left_alone():
    problem = toy_problem(3, wanted=np.array([pi / 2, 0, 0]), rates=pi * np.array([50, 0.01, 0.01]))
    assert pulses_of(best_train(problem, toy_table(3), np.random.default_rng(0)).flips[0]) == []


@pytest.mark.parametrize(
    "find",
    [lambda *given: best_train(*given, np.random.default_rng(0)), detour_train],
    ids=["search", "detours"],
)
def test_random_angles_are_reached_with_designed_pulses(find):
    final_signs = np.array([1, -1, 0, 1])
    problem = random_problem(4, np.random.default_rng(1), final_signs=final_signs)
    table = toy_table(4)
    train = find(problem, table)
    miss, _, signs = played(problem, train)
    assert miss < 0.01
    assert (signs * final_signs >= 0).all()
    assert not table.look_up(train.flips[:, 1:]).undesigned.any()


def test_due_pairs_are_priced_at_their_infidelity_and_others_lower():
    pairs_hz = dict.fromkeys(map(tuple, all_pairs(3).tolist()), 50.0)
    stage = build_program([Coupling((0, 1), 1.0), Gate(0, HADAMARD)], 3, pairs_hz).stages[0]
    ignored = np.array([False, True, False])
    prices = stage_prices(stage, np.full(3, pi * 50), ignored, toy_table(3), 2e-3)
    due, unread, later = prices.miss * 0.01**2
    assert due == pytest.approx(np.sin(0.01 / 2) ** 2, rel=1e-4)
    assert unread == 0 < later < due
