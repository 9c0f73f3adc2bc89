from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...basics.arrays import Indices, Mask
from .cost import T
from .moves import Move, Neighbourhood, apply_move
from .problem import Problem
from .scoring import Scored, score
from .trains import Train

_SETS = int(T("SETS", 6))
_SITES = int(T("SITES", 48))
_TRIED = int(T("TRIED", 4))
_TEMP = T("TEMP", 1)
_GIVE = T("GIVE", 1)
_GIVES = T("GIVES", 1)
_REACH = T("REACH", 0.3)
_NOISE = T("NOISE", 0.3)
_WIND = T("WIND", 0.3)


class Annealer:
    def __init__(self, means):
        self.units, self.channels, self.flip_cost, self.flip_s = means.lines, means.channels, means.tariff.typical_flip, means.tariff.flip_s
        self.rng = np.random.default_rng(int(T("SEED", 0)))

    def anneal(self, problem, draft, steps):
        return self.improve(problem, draft, steps, T("HEAT", 100)).train

    def polish(self, problem, draft, steps):
        return self.improve(problem, draft, steps).train

    def improve(self, problem: Problem, draft: Train, steps: int, heat: float = 1.0) -> Scored:
        rounds = 1 if heat == 1 else 5
        best = score(problem, draft)
        train = draft
        for scale in np.geomspace(heat, 1, rounds):
            heated = replace(problem, prices=replace(problem.prices, scale=scale))
            found = self._wander(heated, score(heated, train), steps // rounds, scale * self.flip_cost)
            train = found.train
        return min(best, found, key=lambda s: s.cost)

    def _wander(self, problem: Problem, start: Scored, steps: int, unit: float) -> Scored:
        best = now = start
        rng = self.rng
        seen = {self._key(now.train)}
        near = None
        for step in range(steps):
            if near is None or step % 4 == 0:
                give = _GIVE * unit * 10 ** rng.uniform(-_GIVES, _GIVES)
                near = Neighbourhood(problem, now, give, _REACH * self.flip_s)
            sets, sites = self._sets(problem, now.train), self._sites(now.train)
            changes, f, g = near.rate(sets, sites, rng.random() < 0.5)
            changes = changes + _NOISE * unit * rng.standard_normal(changes.shape[:2])[:, :, None]
            flat = changes.reshape(-1, len(sites))
            lasts = flat.argmin(1)
            values = flat[np.arange(len(flat)), lasts]
            trials = []
            for index in np.argsort(values)[: 3 * _TRIED].tolist():
                if len(trials) == _TRIED or values[index] == np.inf:
                    break
                at = (*divmod(index, len(sites)), lasts[index])
                move = Move(sets[at[0]], sites[at[1]], sites[at[2]], f[at], g[at])
                draft = apply_move(now.train, move)
                if (key := self._key(draft)) not in seen:
                    seen.add(key)
                    trials.append(score(problem, draft))
            if rng.random() < _WIND:
                odds = abs(problem.rates).max(0) * (problem.periods < 1e3)
                if odds.any():
                    w = rng.choice(len(odds), p=odds / odds.sum())
                    windings = np.zeros(len(odds))
                    windings[w] = problem.periods[w] * rng.choice([-1, 1])
                    wound = score(problem, now.train, windings)
                    if wound.cost < now.cost * 0.999: trials.append(wound)
            if not trials:
                continue
            trial = min(trials, key=lambda s: s.cost)
            if trial.cost < now.cost + _TEMP * unit * rng.exponential():
                now, near = trial, None
                if now.cost < best.cost:
                    best = now
        return best

    def _key(self, train: Train) -> bytes:
        return train.flips.tobytes() + train.is_boundary.tobytes()

    def _sets(self, problem: Problem, train: Train) -> Mask:
        rng = self.rng
        pulses = train.flips[train.flips.any(1)]
        pools = [self.units, self.channels, pulses, problem.table.designed]
        kinds = np.searchsorted(np.cumsum([0.45, 0.08, 0.25, 0.07]), rng.random(_SETS))
        sets = []
        for kind, a, b in zip(kinds, rng.random(_SETS), rng.random(_SETS)):
            pool = pools[kind] if kind < 4 and len(pools[kind]) else self.units
            chosen = pool[int(a * len(pool))]
            if kind == 4:
                chosen = chosen | pool[int(b * len(pool))]
            sets.append(chosen)
        return np.array(list({s.tobytes(): s for s in sets}.values()))

    def _sites(self, train: Train) -> Indices:
        count = 2 * len(train.flips)
        if count <= _SITES:
            return np.arange(count)
        centre = self.rng.integers(count)
        distances = abs(np.arange(count) - centre) * self.rng.exponential(size=count)
        distances[-1] = -1
        return np.sort(np.argsort(distances)[:_SITES])
