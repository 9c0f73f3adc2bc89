from math import pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_programs import random_couplings
from toy_stages import ToySpins

from qiskit_nmr_selective.circuit.operations import Coupling
from qiskit_nmr_selective.echoes.search.horizon import PlannedStage
from qiskit_nmr_selective.echoes.search.moves import Move, Neighbourhood, apply_move
from qiskit_nmr_selective.echoes.search.scoring import Scorer

A, B, C = (0,), (1,), (2,)
CHAIN = ToySpins(3, {(0, 1): 50.0, (1, 2): 70.0})


def pulses_of(train):
    return [tuple(np.flatnonzero(row).tolist()) for row in train.flips[1:-1]]


@pytest.mark.parametrize(
    ("spins", "sites", "pulses", "delays_ms"),
    [
        (A, (2, 6), [B, B], [3, 7, 5]),  # an echo cancels
        (A, (2, 4), [(0, 1), A, B], [3, 3, 4, 5]),  # a flip joins the next pulse
        (C, (3, 7), [A, C, B, A, C, B], [1, 1, 1, 3, 2, 2, 5]),  # a new echo
        (C, (5, 5), [A, B, C, C, A, B], [1, 2, 0, 1.5, 1.5, 4, 5]),  # within one delay
    ],
)
def test_a_move_toggles_its_spins_at_two_sites(spins, sites, pulses, delays_ms):
    _, train = CHAIN.one_stage([], [A, B, A, B])
    train.delays_s[:-1, 0] = 1e-3 * np.arange(1, 6)
    moved = apply_move(train, Move(np.isin(range(3), spins), *sites))
    assert pulses_of(moved) == pulses
    assert 1e3 * moved.delays_s[:-1, 0] == pytest.approx(delays_ms)
    assert pulses_of(train) == [A, B, A, B]


@given(st.integers(0, 10**6))
def test_with_rigid_delays_an_estimate_is_the_true_change_of_cost(seed):
    rng = np.random.default_rng(seed)
    spins = ToySpins(3, {pair: hz / 20 for pair, hz in random_couplings(3, rng).items()})
    operations = [Coupling(pair, rng.uniform(-0.1, 0.1)) for pair in spins.pairs_hz]
    problem, start = spins.one_stage(operations, [A, B, A, B])
    sets = np.eye(3, dtype=bool)
    problem.table.design(np.vstack([sets[0] | sets, sets[1] | sets]))
    now = Scorer(problem)(start)

    def cost(train):
        pulses = pulses_of(train)
        plan = PlannedStage(np.ones(3), pulses, train.delays_s[:-1, 0], {})
        residuals, _, (length_s,) = spins.walk(spins.program(operations)[0], [plan])
        flips = sum(spins.timing(s).error + problem.weights.flip[0, list(s)].sum() for s in pulses)
        return residuals @ residuals / 4 + problem.weights.per_s[0] * length_s + flips

    sites = np.arange(2 * len(start.flips))
    near = Neighbourhood(problem, now, np.float64)
    changes, lasts = near.estimate(sets, sites, near.whitening(stiffness=1e12, reach_s=0), False)
    allowed = np.argwhere(np.isfinite(changes))
    for at in map(tuple, rng.choice(allowed, 10)):
        moved = apply_move(now.train, Move(sets[at[0]], at[1], lasts[at]))
        assert changes[at] == pytest.approx(cost(moved) - now.cost, abs=1e-9)


def test_the_best_move_is_the_hahn_echo_that_is_missing():
    problem, start = CHAIN.one_stage([Coupling((0, 1), pi / 4)], [])
    start.delays_s[0] = 5e-3
    now, sets = Scorer(problem)(start), np.eye(3, dtype=bool)
    near = Neighbourhood(problem, now)
    changes, lasts = near.estimate(sets, np.arange(4), near.whitening(1e-5, 1e-4), False)
    at = np.unravel_index(changes.argmin(), changes.shape)
    moved = Scorer(problem)(apply_move(now.train, Move(sets[at[0]], at[1], lasts[at])))
    assert pulses_of(moved.train) == [C, C]
    assert moved.cost < 1e-4 < 0.01 < now.cost
