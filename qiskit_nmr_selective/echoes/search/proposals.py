"""Picks the sets of spins and the sites among which one step of the search looks for a move.

While the residuals are large, most steps are guided: they look at the spins and the stages of
windows drawn by their cost. The others look anywhere, and so find trains that are shorter.
"""

import numpy as np

from ...basics.arrays import Indices, Mask, Reals
from .planner_setup import PlannerSetup
from .problem import Problem
from .scoring import Scored

# More of either estimates more moves in a step, and makes it slower.
_SETS, _SITES = 6, 64

_MOST_GUIDED_SHARE = 0.8  # of the steps; it is half that when the residuals cost this many flips:
_HALF_GUIDED_COST = 3
_TARGETED_SHARE = 0.5  # of a guided step's sets, which are groups in the costly windows

# The odds of the other sets: one group; a wide set; a pulse of the train that is near the sites;
# and two groups, from which larger sets grow.
_KIND_ODDS = np.array([0.48, 0.09, 0.27, 0.16])


def drawn(odds: Reals, uniform: Reals | float) -> Indices:
    """An index for each random number from 0 to 1. NumPy's `choice` takes ten times as long."""
    so_far = np.add.accumulate(odds)
    return so_far.searchsorted(uniform * so_far[-1], "right")


class Proposer:
    def __init__(self, setup: PlannerSetup, rng: np.random.Generator) -> None:
        self._setup, self._rng = setup, rng

    def propose(self, problem: Problem, now: Scored) -> tuple[Mask, Indices]:
        """Different (set, spin), and rising sites that end with the open end; see `moves`."""
        rng, groups, train = self._rng, self._setup.groups, now.train
        windows = self._costly_windows(now)
        rows = problem.rates[:, windows[:1]][train.stages].nonzero()[0]
        centre = (
            2 * rows[rng.integers(len(rows))] if len(rows) else rng.integers(2 * len(train.flips))
        )
        sites = self._sites_near(int(centre), 2 * len(train.flips))

        ends = problem.ends[windows, rng.integers(2, size=len(windows))]
        targeted = ends[(ends < groups.shape[1]) & (rng.random(len(ends)) < _TARGETED_SHARE)]
        nearby = train.flips[sites[sites % 2 == 0] // 2]
        sets = [
            *groups[groups[:, targeted].argmax(0)],
            *self._any_sets(_SETS - len(targeted), nearby[nearby.any(1)]),
        ]
        return np.array(list({spins.tobytes(): spins for spins in sets}.values())), sites

    def _costly_windows(self, now: Scored) -> Indices:
        """One for each set in a guided step, and none in any other."""
        costs, unit = now.residuals**2, self._setup.cost_model.typical_flip
        share = costs.sum() / (costs.sum() + _HALF_GUIDED_COST * unit)
        if self._rng.random() >= _MOST_GUIDED_SHARE * share:
            return np.zeros(0, int)
        return drawn(costs, self._rng.random(_SETS))

    def _sites_near(self, centre: int, count: int) -> Indices:
        """Mostly near it, with a few far away."""
        distances = abs(np.arange(count) - centre) * self._rng.exponential(size=count)
        distances[-1] = -1
        return np.sort(np.argsort(distances)[:_SITES])

    def _any_sets(self, count: int, nearby: Mask) -> list[Mask]:
        rng, setup = self._rng, self._setup
        kinds = setup.groups, setup.wide_sets, nearby

        def draw(sets: Mask) -> Mask:
            return sets[rng.integers(len(sets))] if len(sets) else draw(setup.groups)

        return [
            draw(kinds[kind]) if kind < len(kinds) else draw(setup.groups) | draw(setup.groups)
            for kind in drawn(_KIND_ODDS, rng.random(count)).tolist()
        ]
