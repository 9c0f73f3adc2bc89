from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...basics.arrays import Indices, Mask, Reals
from .cost import T
from .means import Means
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
_GUIDE = T("GUIDE", 0.5)
_ROUND = int(T("ROUND", 10))
_FIRST = T("FIRST", 3)
_BOOST = T("BOOST", 2)
_RAMP = T("RAMP", 0.5)


class Annealer:
    def __init__(self, means: Means) -> None:
        self._means, self._unit = means, means.tariff.typical_flip
        self._rng = np.random.default_rng(int(T("SEED", 0)))

    def anneal(self, problem: Problem, draft: Train, steps: int) -> Train:
        best = now = score(problem, draft)
        rounds = max(2, steps // _ROUND)
        ramp = max(1, int(_RAMP * rounds))
        # Windows that are badly missed start light.
        first = np.minimum(1, _FIRST * self._unit / (now.excess**2 + 1e-30))
        first[problem.timed] = 1
        boost = np.ones(len(first))
        for number in range(rounds):
            if number < ramp:
                weights = first ** (1 - number / ramp)
            elif number < rounds - 1 - (rounds > 5):
                boost = np.where(now.excess**2 > T("BTH", 2) * self._unit, boost * _BOOST, boost ** T("DECAY", 0.5))
                weights = boost
            else:
                weights = np.ones(len(first))
            weighted = problem.weighted(weights)
            found, last = self._wander(weighted, score(weighted, now.train), _ROUND)
            now = score(problem, (last if T("LASTS", 0) else found).train)
            best = min(best, now, key=lambda s: s.cost)
        return best.train

    def polish(self, problem: Problem, draft: Train, steps: int) -> Train:
        return self._wander(problem, score(problem, draft), steps)[0].train

    def _wander(self, problem: Problem, start: Scored, steps: int):
        best = now = start
        rng, unit = self._rng, self._unit
        seen = {self._key(now.train)}
        near = None
        for step in range(steps):
            if near is None or step % 4 == 0:
                give = _GIVE * unit * 10 ** rng.uniform(-_GIVES, _GIVES)
                near = Neighbourhood(problem, now, give, _REACH * self._means.tariff.flip_s)
            sets, sites = self._choose(problem, now)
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
                    if T("STAT", 0): print("%.1f %.1f" % (values[index] / unit, (trials[-1].cost - now.cost) / unit), end=" | ")
                    if trials[-1].cost < now.cost - T("EARLY", 1e9) * unit: break
            if T("STAT", 0): print()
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
        return best, now

    def _key(self, train: Train) -> bytes:
        return train.flips.tobytes() + train.is_boundary.tobytes()

    def _choose(self, problem: Problem, now: Scored):
        rng, train, means = self._rng, now.train, self._means
        count = 2 * len(train.flips)
        odds = now.excess**2 + 1e-30
        guided = len(odds) and rng.random() < odds.sum() / (odds.sum() + T("GU", 3) * self._unit) * T("GP", 0.8)
        centre = rng.integers(count)
        blamed = np.zeros(0, int)
        if guided:
            windows = rng.choice(len(odds), _SETS, p=odds / odds.sum())
            rows = np.flatnonzero(problem.rates[train.stages, windows[0]])
            if len(rows): centre = 2 * rng.choice(rows)
            blamed = problem.ends[windows, rng.integers(2, size=_SETS)]
            blamed = blamed[(blamed < problem.start_signs.size) & (rng.random(_SETS) < _GUIDE)]
        distances = abs(np.arange(count) - centre) * rng.exponential(size=count)
        distances[-1] = -1
        sites = np.sort(np.argsort(distances)[:_SITES])

        pulses = train.flips[sites[sites % 2 == 0] // 2]
        pools = [means.lines, means.channels, pulses[pulses.any(1)], problem.table.designed]
        kinds = np.searchsorted(np.cumsum([0.45, 0.08, 0.25, 0.07]), rng.random(_SETS - len(blamed)))
        sets = list(means.lines[means.lines[:, blamed].argmax(0)])
        for kind, a, b in zip(kinds, rng.random(_SETS), rng.random(_SETS)):
            pool = pools[kind] if kind < 4 and len(pools[kind]) else means.lines
            chosen = pool[int(a * len(pool))]
            if kind == 4:
                chosen = chosen | pool[int(b * len(pool))]
            sets.append(chosen)
        return np.array(list({s.tobytes(): s for s in sets}.values())), sites
