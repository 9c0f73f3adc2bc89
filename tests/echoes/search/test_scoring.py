from math import pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_programs import random_couplings
from toy_stages import ToySpins

from qiskit_nmr_selective.circuit.operations import Barrier, Coupling
from qiskit_nmr_selective.echoes.search.horizon import PlannedStage
from qiskit_nmr_selective.echoes.search.scoring import Scorer

SEEDS = st.integers(0, 10**6)
PULSES = st.lists(st.sets(st.integers(0, 3), min_size=1).map(sorted).map(tuple), max_size=4)


def random_case(seed, pulses):
    """Each pulse comes twice, so that the spins end upright."""
    rng = np.random.default_rng(seed)
    spins = ToySpins(4, random_couplings(4, rng), offset_spread_hz=3.0)
    operations = [Coupling(pair, rng.uniform(-0.4, 0.4)) for pair in spins.pairs_hz]
    problem, start = spins.one_stage(operations, 2 * pulses)

    def cost_by_walking(delays_s):
        plan = PlannedStage(np.ones(4), 2 * pulses, delays_s, {})
        residuals, drifts_s, (length_s,) = spins.walk(spins.program(operations)[0], [plan])
        angles = np.append(residuals, 2 * pi * spins.offset_spread_hz * drifts_s)
        flips = sum(spins.timing(s).error + problem.weights.flip[0, list(s)].sum() for s in pulses)
        return angles @ angles / 4 + problem.weights.per_s[0] * length_s + 2 * flips

    return Scorer(problem)(start), cost_by_walking


@pytest.mark.slow
@given(SEEDS, PULSES)
def test_cost_is_that_of_the_played_train_and_no_nearby_delays_cost_less(seed, pulses):
    scored, cost_by_walking = random_case(seed, pulses)
    delays_s = scored.train.delays_s[:-1, 0]
    assert scored.cost == pytest.approx(cost_by_walking(delays_s), rel=1e-9)
    for change_s in 1e-6 * np.vstack([np.eye(len(delays_s)), -np.eye(len(delays_s))]):
        assert cost_by_walking(np.maximum(delays_s + change_s, 0)) >= scored.cost - 1e-11


def test_one_delay_stops_where_time_costs_more_than_the_residual():
    problem, start = ToySpins(2, {(0, 1): 2.0}).one_stage([Coupling((0, 1), 1.5)], [])
    # d/dt of (wanted - rate t)^2 / 4 + second t vanishes at a residual of 2 second / rate.
    residual = 2 * problem.weights.per_s[0] / (pi * 2.0)
    delay_s = Scorer(problem)(start).train.delays_s[0, 0]
    assert 1.5 - pi * 2.0 * delay_s == pytest.approx(residual, rel=1e-3)


def test_the_drafts_delays_pick_the_winding():
    problem, start = ToySpins(2, {(0, 1): 50.0}).one_stage([Coupling((0, 1), -0.5)], [])
    assert Scorer(problem)(start).train.delays_s[0, 0] == 0
    start.delays_s[0] = 0.02
    wound_s = Scorer(problem)(start).train.delays_s[0, 0]
    assert wound_s == pytest.approx((pi - 0.5) / (pi * 50), rel=3e-5)


def test_a_pulse_pays_for_its_design_once():
    spins = ToySpins(3, {(0, 1): 50.0, (1, 2): 70.0})
    problem, start = spins.one_stage([Barrier((0, 1, 2))], [(0,), (0,)])
    start.flips[1:3, 2] = True

    def surcharge():
        dear = Scorer(problem)(start).cost
        problem.weights.new_pulse[:] /= 2
        return dear - Scorer(problem)(start).cost

    assert surcharge() == pytest.approx(2 * problem.weights.new_pulse[0])
    assert (problem.table.design(start.flips), problem.table.design(start.flips)) == (1, 0)
    assert surcharge() == 0
    assert spins.designed.count((0, 2)) == 1
