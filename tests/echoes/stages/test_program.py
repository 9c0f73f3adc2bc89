from itertools import pairwise
from math import pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_programs import (
    CHAIN_HZ,
    FLIP,
    GHZ,
    random_couplings,
    random_operations,
    unitary_of,
)

from qiskit_nmr_selective.circuit.operations import Barrier, Coupling, Gate
from qiskit_nmr_selective.echoes.stages.layers import Layering
from qiskit_nmr_selective.echoes.stages.program import build_program


@st.composite
def programs(draw):
    count, rng = draw(st.integers(2, 5)), np.random.default_rng(draw(st.integers(0, 10**6)))
    pairs_hz = random_couplings(count, rng)
    operations = random_operations(count, pairs_hz, rng)
    layering = Layering(
        pulse_labels=rng.integers(2, size=count),
        slow=rng.random(count) < 0.3,
        late_start=draw(st.booleans()),
    )
    options = {"layering": layering, "shortest_echo_s": draw(st.sampled_from([0, 1e-2]))}
    return build_program(operations, count, pairs_hz, **options), operations, pairs_hz, options


@given(programs())
def test_stages_make_the_circuits_unitary(case):
    program, operations, pairs_hz, _ = case
    replayed = []
    for stage in program.stages:
        replayed += map(Coupling, pairs_hz, stage.angles * stage.required)
        replayed += map(Gate, stage.gates, stage.gates.values())
        if stage.raw_s:
            signs = stage.barrier_signs
            replayed += [
                Coupling((k, j), pi * hz * stage.raw_s * signs[k] * signs[j])
                for (k, j), hz in pairs_hz.items()
            ]
    replayed += map(Gate, range(program.num_spins), program.trailing)
    np.testing.assert_allclose(
        np.exp(1j * program.global_phase) * unitary_of(replayed, program.num_spins, pairs_hz),
        unitary_of(operations, program.num_spins, pairs_hz),
        atol=1e-8,
    )


@given(programs())
def test_windows(case):
    program, _, pairs_hz, options = case
    assert program.stages[-1].required.all()
    for stage in program.stages:
        assert all(stage.required[i] for i, pair in enumerate(pairs_hz) if {*pair} & {*stage.gates})
        assert abs(stage.angles).max() <= pi / 2 + 1e-9
        assert not stage.slack_s[stage.required].any()
        assert len({options["layering"].pulse_labels[spin] for spin in stage.gates}) <= 1
        assert not (stage.gates and stage.barrier_signs)
    for stage, following in pairwise(program.stages):
        assert (stage.angles == following.angles)[~stage.required].all()


def test_three_spin_ghz_as_docs_architecture_tells_it():
    stages = build_program(GHZ, 3, CHAIN_HZ).stages
    assert [sorted(stage.gates) for stage in stages] == [[0, 1, 2], [1], [2], []]
    assert [1e3 * stage.expected_s for stage in stages] == pytest.approx([0, 10, 5, 0])
    assert stages[2].required.tolist() == [False, True]
    np.testing.assert_allclose([stage.angles for stage in stages[1:3]], np.eye(2) * pi / 2)


def test_late_start_keeps_a_spin_along_z_until_it_is_needed():
    layering = Layering(pulse_labels=np.zeros(3, int), slow=np.zeros(3, bool), late_start=True)
    stages = build_program(GHZ, 3, CHAIN_HZ, layering=layering).stages
    assert [sorted(stage.gates) for stage in stages] == [[0, 1], [1, 2], [2], []]


def test_flips_and_whole_turns_need_no_stage():
    operations = [Coupling((0, 1), 0.4), Gate(0, FLIP), Coupling((0, 1), 0.1 + pi)]
    (stage,) = build_program(operations, 3, CHAIN_HZ).stages
    assert stage.angles == pytest.approx([0.3, 0])
    assert stage.barrier_signs == {0: -1, 1: 1, 2: 1}


def test_idles_on_different_spins_overlap():
    operations = [Barrier((k,), idle_s) for k in (0, 2) for idle_s in (0, 1e-3 * (1 + k))]
    idles = [stage for stage in build_program(operations, 3, CHAIN_HZ).stages if stage.idle_s]
    assert [(stage.idle_s, sorted(stage.idling_spins)) for stage in idles] == [(3e-3, [0, 2])]
