"""The cost of time follows T1 and T2, but never buys much control error."""

import numpy as np
import pytest
from cases import FLUORINES, with_t2
from qiskit import transpile
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full as qft
from reference import fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, propagator
from qiskit_nmr_selective.compiler.comparison import index_of_best
from qiskit_nmr_selective.compiler.time_penalty import time_penalty_per_s
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.schedule import Delay, ErrorBudget, ErrorTerm

CROTONIC = Molecule.builtin("crotonic_acid")


def penalty(t2_s):
    return time_penalty_per_s(RotatingFrame(with_t2(CROTONIC, t2_s)))


def test_the_penalty_is_a_hundredth_of_the_loss_to_relaxation_within_bounds():
    assert penalty(0.5) == pytest.approx(4 * (2 / 0.5 + 1 / 2.5) / 4 / 100)
    assert penalty(None) == penalty(1.0)
    assert penalty(1e-3) == penalty(1e-2) > penalty(0.5) > penalty(1e3) == penalty(1e4) > 0


@pytest.mark.slow
def test_quick_relaxation_gives_a_shorter_schedule_that_is_still_right():
    durations_s, errors = [], []
    for t2_s in (1e-3, 1e3):
        backend = NMRBackend(with_t2(CROTONIC, t2_s), rf_spread=0.03)
        schedule = backend.schedule(network := transpile(qft(3), backend, seed_transpiler=1))
        durations_s.append(schedule.duration)
        played = (propagator(schedule, rf_scale=scale).data for scale in (1, 1.03))
        nominal, at_edge = (1 - fidelity(unitary, Operator(network)) for unitary in played)
        assert at_edge < 0.0015
        errors.append(nominal)  # at one edge of the spread, chance decides which is better
    assert durations_s[0] < 0.9 * durations_s[1]
    assert errors[1] < errors[0]


@pytest.mark.parametrize(
    ("errors", "harmless", "best"),
    [((1e-3, 3e-3), 0, 1), ((1e-3, 5e-3), 0, 0), ((1e-3, 5e-3), 1e-2, 1), ((0.2, 0.5), 0, 0)],
)
def test_the_shorter_schedule_wins_only_above_the_floor(errors, harmless, best):
    molecule = Molecule.builtin(FLUORINES)  # 10 ms cost it 8 %
    budgets = [ErrorBudget((ErrorTerm(0, "pulse", (), -np.log1p(-error)),)) for error in errors]
    schedules = [
        Schedule(molecule, {"19F": 0}, (Delay(duration_s),), error_budget=budget)
        for duration_s, budget in zip((0.02, 0.01), budgets, strict=True)
    ]
    assert index_of_best(schedules, harmless) == best
