"""Stages with made-up pulses, so that the search can be tested without designing any."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np

from qiskit_nmr_selective.echoes.search.cost import Prices
from qiskit_nmr_selective.echoes.search.flip_table import FlipTable
from qiskit_nmr_selective.echoes.search.problem import StageProblem
from qiskit_nmr_selective.echoes.search.trains import Drafts


def all_pairs(count):
    return np.array(list(combinations(range(count), 2)))


def toy_pulse(spins, count):
    """Lopsided, and different for each pair, so that no mix-up can cancel."""
    length_s = 1e-4 * (1 + 0.1 * sum(spins))
    shares = np.linspace(0.3, 0.6, len(all_pairs(count)))
    return SimpleNamespace(
        length_s=length_s,
        error=1e-6 * len(spins),
        before_s=shares * length_s,
        after_s=(0.9 - shares) * length_s,
    )


def toy_table(count):
    return FlipTable(lambda spins: toy_pulse(spins, count), count, all_pairs(count))


def toy_problem(count, **changes):
    """By default: leave every pair unturned, from upright spins."""
    pairs = all_pairs(count)
    fields = {
        "pairs": pairs,
        "rates": np.pi * np.linspace(50, 120, len(pairs)),
        "wanted": np.zeros(len(pairs)),
        "due": np.ones(len(pairs), bool),
        "opening_s": np.zeros(len(pairs)),
        "closing_s": np.zeros(len(pairs)),
        "start_signs": np.ones(count),
        "either_sign": np.zeros(count, bool),
        "final_signs": np.zeros(count),
        "groups": np.ones((1, count), bool),
        "gap_s": 0.0,
        "idle_s": 0.0,
        "prices": Prices(
            new_pulse=3e-6,
            flip=1e-7 * (1 + np.arange(count)),
            second=2e-3,
            miss=np.full(len(pairs), 0.25),
        ),
    }
    return StageProblem(**fields | changes)


def random_problem(count, rng, **changes):
    size = len(all_pairs(count))
    fields = {
        "wanted": rng.uniform(-1.5, 1.5, size),
        "opening_s": rng.uniform(0, 1e-4, size),
        "closing_s": rng.uniform(0, 1e-4, size),
        "start_signs": rng.choice([-1.0, 1.0], count),
        "either_sign": rng.random(count) < 0.5,
        "gap_s": 2e-5,
    }
    return toy_problem(count, **fields | changes)


def drafts_of(problem, *trains):
    """Each train is a list of pulses, and each pulse a tuple of spins."""
    flips = np.zeros((len(trains), 1 + max(map(len, trains)), problem.num_spins), bool)
    for index, train in enumerate(trains):
        for row, spins in enumerate(train, 1):
            flips[index, row, list(spins)] = True
    return Drafts(flips, np.tile(problem.wanted, (len(trains), 1)))


def pulses_of(flips):
    return [tuple(np.flatnonzero(row).tolist()) for row in flips[1:] if row.any()]


def walk(problem, flips, delays_s):
    """Play one train, event by event: each pair's angle, the length and the final signs."""
    signs = np.where(flips[0], -problem.start_signs, problem.start_signs)

    def turn(times_s):
        return problem.rates * times_s * np.array([signs[k] * signs[j] for k, j in problem.pairs])

    angles, length_s = turn(problem.opening_s + delays_s[0]), delays_s[0]
    for spins, delay_s in zip(pulses_of(flips), delays_s[1:], strict=False):
        pulse = toy_pulse(spins, problem.num_spins)
        angles += turn(pulse.before_s)
        signs[list(spins)] *= -1
        angles += turn(pulse.after_s + delay_s)
        length_s += pulse.length_s + delay_s
    return angles + turn(problem.closing_s), length_s, signs


def modulo_pi(angles):
    return np.angle(np.exp(2j * angles)) / 2
