from math import pi

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from toy_programs import CHAIN_HZ, GHZ, HADAMARD, random_couplings, random_operations
from toy_stages import ToySpins

from qiskit_nmr_selective.circuit.operations import Barrier, Coupling, Gate

CZ = [Coupling((0, 1), pi / 2)]


def flips_of(plans):
    return [spins for plan in plans for spins in plan.flips]


def test_one_pair_of_three_takes_one_echo_and_half_a_period():
    spins = ToySpins(3, {(0, 1): 50.0, (0, 2): 13.0, (1, 2): 31.0})
    program, plans = spins.plan(CZ)
    residuals, _, lengths_s = spins.walk(program, plans)
    assert flips_of(plans) == [(2,), (2,)]
    assert abs(residuals).max() < 2e-4
    assert sum(lengths_s) == pytest.approx(0.01, rel=0.01)


def test_a_coupling_too_weak_to_pay_for_an_echo_is_left_alone():
    assert not flips_of(ToySpins(3, {(0, 1): 50.0, (1, 2): 0.01}).plan(CZ)[1])


def test_offsets_are_refocused_by_flipping_all_spins_at_once():
    spins = ToySpins(2, {(0, 1): 50.0}, offset_spread_hz=1.0)
    program, plans = spins.plan(CZ)
    residuals, drifts_s, _ = spins.walk(program, plans)
    assert flips_of(plans) == [(0, 1), (0, 1)]
    assert abs(residuals).max() < 2e-4
    assert abs(drifts_s).max() < 1e-5


def test_an_idle_becomes_an_echo_of_its_length():
    spins = ToySpins(2, {(0, 1): 50.0})  # without an echo the pair would turn by pi
    program, plans = spins.plan([Barrier((0, 1)), Barrier((0, 1), 0.02)])
    residuals, _, lengths_s = spins.walk(program, plans)
    assert max(lengths_s) == pytest.approx(0.02, abs=1e-7)
    assert len(flips_of(plans)) == 2
    assert abs(residuals).max() < 2e-4


@pytest.mark.slow
def test_windows_that_cannot_matter_get_no_echo():
    spins, operations = ToySpins(3, CHAIN_HZ), [Gate(0, HADAMARD), Gate(1, HADAMARD), *CZ]
    assert spins.plan(operations)[1][-1].flips
    assert not flips_of(spins.plan(operations, ground_state=True)[1])
    assert not spins.plan(operations, z_readout=True)[1][-1].flips


@pytest.mark.slow
@settings(max_examples=6)
@example(3, 759818, 0)  # each of these two has a gate that turns against its coupling's sign
@example(4, 92, 0)
@given(st.integers(2, 4), st.integers(0, 10**6), st.sampled_from([0, 2e-5]))
def test_every_window_of_a_random_program_is_met_with_designed_pulses(count, seed, gap_s):
    rng = np.random.default_rng(seed)
    spins = ToySpins(count, random_couplings(count, rng), offset_spread_hz=2.0, gap_s=gap_s)
    program, plans = spins.plan(random_operations(count, spins.pairs_hz, rng))
    residuals, drifts_s, lengths_s = spins.walk(program, plans)
    assert residuals @ residuals / 4 + (2 * pi) ** 2 * drifts_s @ drifts_s < 1e-4
    assert set(flips_of(plans)) <= set(spins.designed)
    assert min(min(plan.delays_s[1:], default=gap_s) for plan in plans) >= gap_s
    assert all(np.array(lengths_s) > [stage.idle_s - 1e-7 for stage in program.stages])


@pytest.mark.slow
def test_a_program_longer_than_the_horizon_is_met_too():
    spins = ToySpins(3, CHAIN_HZ | {(0, 2): 9.0})
    program, plans = spins.plan(20 * GHZ)
    residuals = spins.walk(program, plans)[0]
    assert len(plans) + len(flips_of(plans)) > 80  # twice the horizon
    assert residuals @ residuals / 4 < 2e-6
