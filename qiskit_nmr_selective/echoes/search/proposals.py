"""Picks the sets of spins and the sites among which one step of the search looks for a move.

While windows are badly missed, most steps are *guided*: they look at the spins and the stages of
windows drawn by their cost. The others look anywhere, and so find trains that are shorter.
"""

from __future__ import annotations

import numpy as np

from ...basics.arrays import Indices, Mask
from .means import Means
from .problem import Problem
from .scoring import Scored

# More of either rates more moves in a step, and makes it slower.
_SETS, _SITES = 6, 48

_MOST_GUIDED_SHARE = 0.8  # of the steps; it is half that when the misses cost this many flips:
_HALF_GUIDED_COST = 3
_BLAMED_SHARE = 0.5  # of a guided step's sets, which are lines of the missed windows

# The odds of the other sets: one line; a wide set; a pulse of the train that is near the sites;
# any pulse that has been designed; and two lines, from which larger sets grow.
_KIND_ODDS = (0.45, 0.08, 0.25, 0.07, 0.15)


class Proposer:
    def __init__(self, means: Means, rng: np.random.Generator) -> None:
        self._means, self._rng = means, rng

    def propose(self, problem: Problem, now: Scored) -> tuple[Mask, Indices]:
        """Different (set, spin), and rising sites that end with the open end; see `moves`."""
        rng, lines, train = self._rng, self._means.lines, now.train
        windows = self._missed_windows(now)
        rows = np.flatnonzero(problem.rates[train.stages][:, windows[:1]].any(1))
        centre = 2 * rng.choice(rows) if len(rows) else rng.integers(2 * len(train.flips))
        sites = self._sites_near(int(centre), 2 * len(train.flips))

        ends = problem.ends[windows, rng.integers(2, size=len(windows))]
        blamed = ends[(ends < lines.shape[1]) & (rng.random(len(ends)) < _BLAMED_SHARE)]
        nearby = train.flips[sites[sites % 2 == 0] // 2]
        sets = [
            *lines[lines[:, blamed].argmax(0)],
            *self._any_sets(_SETS - len(blamed), nearby[nearby.any(1)]),
        ]
        return np.array(list({spins.tobytes(): spins for spins in sets}.values())), sites

    def _missed_windows(self, now: Scored) -> Indices:
        """One for each set in a guided step, and none in any other."""
        costs = now.excess**2
        share = costs.sum() / (costs.sum() + _HALF_GUIDED_COST * self._means.tariff.typical_flip)
        if self._rng.random() >= _MOST_GUIDED_SHARE * share:
            return np.zeros(0, int)
        return self._rng.choice(len(costs), _SETS, p=costs / costs.sum())

    def _sites_near(self, centre: int, count: int) -> Indices:
        """Mostly near it, with a few far away."""
        distances = abs(np.arange(count) - centre) * self._rng.exponential(size=count)
        distances[-1] = -1
        return np.sort(np.argsort(distances)[:_SITES])

    def _any_sets(self, count: int, nearby: Mask) -> list[Mask]:
        rng, means = self._rng, self._means
        pools = means.lines, means.wide_sets, nearby, means.table.designed

        def draw(pool: Mask) -> Mask:
            return pool[rng.integers(len(pool))] if len(pool) else draw(means.lines)

        return [
            draw(pools[kind]) if kind < len(pools) else draw(means.lines) | draw(means.lines)
            for kind in np.searchsorted(np.cumsum(_KIND_ODDS), rng.random(count))
        ]
