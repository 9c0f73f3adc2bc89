"""Simulated annealing over the flips of an echo train.

In each step `proposals` picks some sets of spins and some sites, `moves` estimates every move among
them, and `scoring` finds the true cost of the few that look best. The best of those is accepted if
it lowers the cost, and by chance if it raises the cost a little.

A stage that has just joined leaves large residuals in many windows at once, and no single move
removes them without spoiling other windows. So those windows start with a small weight, which rises
to the full one over the first rounds. The cost then changes slowly, and the train can follow it.

A residual can also survive because any pulse that removes it would first spoil windows that are
right. A *focused* pass starts the other way round, with the full weight on the worst windows alone.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...basics.arrays import Reals
from .moves import Move, Neighbourhood, apply_move
from .planner_setup import PlannerSetup
from .problem import Problem
from .proposals import Proposer, drawn
from .scoring import Scored, Scorer
from .trains import Train

# Costs here are in units of `CostModel.typical_flip`. One unit is the temperature, and the most
# that any window costs in the first round.
_ESTIMATE_NOISE = 0.3  # so that a move with a slightly worse estimate is tried now and then
_RAMP_SHARE = 0.5  # of the rounds
_STEPS_PER_ROUND, _FEWEST_ROUNDS = 10, 6

_SCORED_MOVES = 4  # in each step; each takes a least-squares solution
_ESTIMATED_PER_SCORED = 3  # the surplus replaces the moves that lead to a train already seen
# The stiffness of the delays in an estimate is drawn again every so many steps, from this many
# decades either side of one unit. No one value suits both small and large moves.
_STEPS_PER_STIFFNESS, _STIFFNESS_DECADES = 4, 1
_REACH_IN_FLIPS = 0.3  # how far an empty delay is expected to grow
_ANY_BRANCH_CHANCE = 0.5  # of a step whose estimates take the angles modulo pi
_OTHER_BRANCH_CHANCE = 0.3  # of a step that also tries one window's angle plus or minus pi
_LEAST_GAIN = 1e-3  # of the cost; another branch that gains less has only found the same delays
_COST_OF_NESTED_ECHOES = 4  # an echo takes two flips, and usually needs a second echo beside it
_WORST_SHARE = 0.3  # of the worst window's cost; the windows above it count as the worst
_UNFOCUSED_WEIGHT = 0.01  # lighter windows give way more readily, and are harder to win back


class Annealer:
    """Its random numbers have a fixed seed, so a circuit always compiles alike."""

    def __init__(self, setup: PlannerSetup) -> None:
        self._unit, self._flip_s = setup.cost_model.typical_flip, setup.cost_model.flip_s
        self._groups = setup.groups
        self._rng = np.random.default_rng(setup.seed)
        self._proposer = Proposer(setup, self._rng)

    def anneal(self, problem: Problem, start: Train, steps: int, focused: bool = False) -> Scored:
        """The best train found from a start that may have large residuals."""
        score = Scorer(problem)
        best = now = score(start)
        rounds = max(_FEWEST_ROUNDS, steps // _STEPS_PER_ROUND)
        costs = now.residuals**2
        first_weights = self._unit / np.maximum(self._unit, costs)
        if focused:
            first_weights = np.where(costs > _WORST_SHARE * costs.max(), 1, _UNFOCUSED_WEIGHT)
        first_weights[problem.timed] = 1
        for number in range(rounds):
            power = max(0, 1 - number / (_RAMP_SHARE * rounds))
            weighted = problem.weighted(first_weights**power)
            walk = list(self._walk(weighted, now.train, math.ceil(steps / rounds)))
            now, found = (score(s.train) for s in (walk[-1], min(walk, key=_train_cost)))
            best = min(best, now, found, key=_train_cost)
        return best

    def polish(self, problem: Problem, start: Train, steps: int) -> Scored:
        """The best train found from a start that is nearly right."""
        return min(self._walk(problem, start, steps), key=_train_cost)

    def _walk(self, problem: Problem, start: Train, steps: int) -> Iterator[Scored]:
        """The start, and then each train that is accepted."""
        score, rng = Scorer(problem), self._rng
        now = score(start)
        yield now
        seen, near = {_flips_key(start)}, None
        for step in range(steps):
            if near is None or step % _STEPS_PER_STIFFNESS == 0:
                stiffness = self._unit * 10 ** rng.uniform(-_STIFFNESS_DECADES, _STIFFNESS_DECADES)
                near = near or Neighbourhood(problem, now)
                whitening = near.whitening(stiffness, _REACH_IN_FLIPS * self._flip_s)
            trains = [*islice(self._promising(problem, now, near, whitening, seen), _SCORED_MOVES)]
            trains += self._with_hahn_echo(problem, now.train) + self._nested_echoes(problem, now)
            trials = [*map(score, trains), *self._other_branch(problem, score, now)]
            trial = min(trials, key=_train_cost, default=None)
            if trial and trial.cost < now.cost + self._unit * rng.exponential():
                now, near = trial, None
                yield now

    def _promising(
        self, problem: Problem, now: Scored, near: Neighbourhood, whitening: Reals, seen: set[bytes]
    ) -> Iterator[Train]:
        """New trains, the best estimate first. There is one for each set and first site."""
        sets, sites = self._proposer.propose(problem, now)
        any_branch = self._rng.random() < _ANY_BRANCH_CHANCE
        changes, lasts = near.estimate(sets, sites, whitening, any_branch)
        noise = _ESTIMATE_NOISE * self._unit * self._rng.standard_normal(changes.shape)
        estimates = changes + noise
        for index in np.argsort(estimates, None)[: _ESTIMATED_PER_SCORED * _SCORED_MOVES].tolist():
            at = which, first = divmod(index, len(sites))
            if estimates[at] == np.inf:
                return
            train = apply_move(now.train, Move(sets[which], sites[first], sites[lasts[at]]))
            if (key := _flips_key(train)) not in seen:
                seen.add(key)
                yield train

    def _with_hahn_echo(self, problem: Problem, train: Train) -> list[Train]:
        """With an echo in a delay in which some window turns by over pi / 2, if there is one.

        An estimate cannot find this move, since it keeps a window on its branch within a delay.
        """
        stages, delays_s = train.stages, train.delays_s.sum(1)
        (long,) = (delays_s > problem.longest_delays_s[stages]).nonzero()
        if not len(long):
            return []
        angles = abs(problem.rates[stages[long]]) * delays_s[long, None]
        rows, windows = (problem.modulo_pi & (angles > problem.periods / 2)).nonzero()
        if not len(rows):
            return []
        chosen = self._rng.integers(len(rows))
        spin = problem.ends[windows[chosen], self._rng.integers(2)]
        site = 2 * int(long[rows[chosen]]) + 1
        return [apply_move(train, Move(self._groups[self._groups[:, spin].argmax()], site, site))]

    def _nested_echoes(self, problem: Problem, now: Scored) -> list[Train]:
        """With nested echoes of single groups, which reverse the worst windows in one delay.

        A delay of zero length stays empty if its coupling turns the wrong way. An estimate sees no
        gain in flips around it, since they change no angle until the delay grows.
        """
        costs = now.residuals**2 * ~problem.timed
        if costs.max(initial=0) < _COST_OF_NESTED_ECHOES * self._unit:
            return []
        train, worst = now.train, costs > _WORST_SHARE * costs.max()
        open_rows = problem.rates[train.stages[:-1]][:, worst].any(1)
        if not open_rows.any():
            return []
        row = int(self._rng.choice(np.flatnonzero(open_rows)))
        stage, reference_spin = train.stages[row], self._groups.shape[1]
        protected = np.flatnonzero(problem.protected[stage]).tolist()
        flipped = dict.fromkeys([reference_spin, *protected], False)
        for window in self._rng.permutation(np.flatnonzero(worst & (problem.rates[stage] != 0))):
            known, other = sorted(
                self._rng.permutation(problem.ends[window]).tolist(), key=lambda k: k not in flipped
            )
            flipped.setdefault(other, not flipped.setdefault(known, False))
        groups = self._groups[self._groups[:, [k for k in flipped if flipped[k]]].any(1)]
        for depth, group in enumerate(groups):
            site = 2 * (row + depth) + 1
            train = apply_move(train, Move(group, site, site))
        return [train]

    def _other_branch(self, problem: Problem, score: Scorer, now: Scored) -> list[Scored]:
        """The same flips with one window's angle changed by pi, if that helps.

        A strong coupling is the likeliest to be chosen, since it turns by pi in the least time.
        """
        if self._rng.random() >= _OTHER_BRANCH_CHANCE:
            return []
        odds = abs(problem.rates).max(0) * problem.modulo_pi
        if not odds.any():
            return []
        chosen = np.arange(len(odds)) == drawn(odds, self._rng.random())
        sign = (-1, 1)[self._rng.integers(2)]
        trial = score(now.train, sign * chosen * problem.periods)
        return [trial] if trial.cost < (1 - _LEAST_GAIN) * now.cost else []


def _train_cost(scored: Scored) -> float:
    return scored.cost


def _flips_key(train: Train) -> bytes:
    return train.flips.tobytes() + train.is_boundary.tobytes()
