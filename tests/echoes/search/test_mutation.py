from collections import Counter
from math import pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_stages import drafts_of, pulses_of, random_problem, toy_problem, toy_table

from qiskit_nmr_selective.echoes.search import mutation
from qiskit_nmr_selective.echoes.search.scoring import score

A, B, C = (0,), (1,), (2,)
PROBLEM, TABLE = toy_problem(3), toy_table(3)


def children(move, pulses, monkeypatch, problem=PROBLEM, count=400):
    """The distinct trains that one move makes of this parent."""
    others = [other._replace(share=float(other.make is move)) for other in mutation.MOVES]
    monkeypatch.setattr(mutation, "MOVES", others)
    # Row 0 is no pulse. Drawing it would bring in another move.
    monkeypatch.setattr(mutation, "_random_rows", rows_of_pulses)
    parents = score(problem, TABLE, drafts_of(problem, *[pulses] * count))
    flips = mutation.mutate(problem, TABLE, parents, np.random.default_rng(0)).flips
    return Counter(tuple(pulses_of(child)) for child in flips)


def rows_of_pulses(pulses, rng):
    return 3 * rng.integers(1, pulses + 1)


def test_merge_with_next(monkeypatch):
    merged = {((0, 1), C), (A, (1, 2)), (A, B, C)}
    deleted = {(B, C), (A, C), (A, B)}
    assert set(children(mutation.merge_with_next, [A, B, C], monkeypatch)) == merged | deleted


def test_move_pulse(monkeypatch):
    assert set(children(mutation.move_pulse, [A, B], monkeypatch)) == {
        (A, B),
        ((0, 1),),
        (A,),
        (B,),
    }


def test_cancel_echo(monkeypatch):
    assert set(children(mutation.cancel_echo, [A, B, A, B], monkeypatch)) == {(A, A), (B, B)}


def test_invert_stretch_changes_the_same_spins_at_both_ends(monkeypatch):
    made = children(mutation.invert_stretch, [(0, 1, 2)] * 2, monkeypatch)
    assert {((0, 1), (0, 1)), ((1, 2), (0, 1, 2)), ()} <= set(made)
    for train in made:
        changed = {pulse for pulse in train if pulse != (0, 1, 2)}
        assert len(changed) <= 1


def test_detours_mostly_reverse_the_pair_that_went_too_far(monkeypatch):
    # Flipping all spins leaves every pair's sign alone, so no delay can give pair (0, 1) its angle.
    problem = toy_problem(3, wanted=np.array([-1.0, 0, 0])).repriced(miss=np.array([0.25, 0, 0]))
    made = children(mutation.add_detour, [(0, 1, 2)], monkeypatch, problem)
    helpful = sum(n for train, n in made.items() if any((0 in p) != (1 in p) for p in train))
    assert helpful > 0.85 * made.total()


def test_moves_come_in_their_shares(monkeypatch):
    counts = Counter()

    def counted(move):
        def make(problem, draw, rng):
            counts[move.make] += len(draw.first)
            return move.make(problem, draw, rng)

        return move._replace(make=make)

    shares = {move.make: move.share for move in mutation.MOVES}
    monkeypatch.setattr(mutation, "MOVES", list(map(counted, mutation.MOVES)))
    monkeypatch.setattr(mutation, "_random_rows", rows_of_pulses)
    parents = score(PROBLEM, TABLE, drafts_of(PROBLEM, [A, B])).take(np.zeros(10_000, int))
    mutation.mutate(PROBLEM, TABLE, parents, np.random.default_rng(0))
    assert sum(shares.values()) == pytest.approx(1)
    assert {make: n / 10_000 for make, n in counts.items()} == pytest.approx(shares, abs=0.012)


def test_winding_moves_one_pair_by_pi_but_never_in_an_idle():
    rng, angles = np.random.default_rng(0), np.zeros((2000, 3))
    wound = mutation.wind_further(PROBLEM, angles, rng)
    assert set(wound.ravel()) == {-pi, 0, pi}
    assert (wound != 0).sum(1).max() == 1
    weakest, _, strongest = (wound != 0).sum(0)
    assert strongest > 1.5 * weakest
    assert not mutation.wind_further(toy_problem(3, idle_s=0.01), angles, rng).any()


@given(st.integers(2, 5), st.integers(0, 10**6))
def test_children_keep_the_stages_rules(count, seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(2, size=count)
    problem = random_problem(
        count,
        rng,
        final_signs=rng.choice([-1, 0, 1], count),
        groups=labels == np.unique(labels)[:, None],
    )
    table = toy_table(count)
    trains = score(problem, table, drafts_of(problem, *[[]] * 20))
    for _ in range(4):
        before = [field.copy() for field in trains]
        drafts = mutation.mutate(problem, table, trains, rng)
        assert all(map(np.array_equal, trains, before))
        for flips in drafts.flips:
            pulses = pulses_of(flips)
            assert not (flips[0] & ~problem.either_sign).any()
            assert not flips[1 + len(pulses) :].any()
            assert all(len(set(labels[list(spins)])) == 1 for spins in pulses)
            last_signs = problem.start_signs * (-1) ** flips.sum(0)
            assert (last_signs * problem.final_signs >= 0).all()
        trains = score(problem, table, drafts)
