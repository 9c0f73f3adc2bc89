"""Plan a whole program with pulses of real length, stage by stage."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Array
from ...physics import su2
from ..exact.linear_programme import flip_costs
from ..stages.program import Program, Stage, wrap
from .evolution import best_train
from .flip_table import FlipTable, Timing
from .trains import StageProblem, patterns_of

_LOOK_AHEAD = 1.0
_DESIGN_ALLOWANCE = 3000  # pulses times spins squared; past it, new pulses quickly become dear
_STAGE_TIME_WORTH = 3e-4  # a long stage is never cut short at a greater loss than this


@dataclass(frozen=True)
class PlannedStage:
    """Delay, flip, delay, ..., delay; then the stage's layer with these physical angles."""

    start_signs: Array
    flips: list[tuple[int, ...]]
    delays_s: Array
    angles: dict[int, float]


@dataclass(frozen=True)
class TimedPlanner:
    pairs: Array
    rates: Array  # pi J
    table: FlipTable
    layer: Callable[[Mapping[int, float]], Timing]
    groups: Array  # a label for each spin; a pulse flips spins of one label
    direct_spins: frozenset[int]  # these get their whole angle, rather than its supplement
    time_price: float
    tick_s: float
    gap_s: float

    def plan(self, program: Program, ignored: list[Array]) -> Iterator[PlannedStage]:
        """`ignored` marks, for each stage, the pairs whose present window does not matter."""
        num_spins = len(program.trailing)
        rng = np.random.default_rng(0)
        signs, free = np.ones(num_spins), np.zeros(num_spins, bool)
        turned = opening_s = np.zeros(len(self.pairs))
        flip_worth = self.table.worth(self.time_price)
        for index, stage in enumerate(program.stages):
            angles = self._physical_angles(program.stages, index, signs)
            layer = self.layer(angles) if angles else None
            time_price = min(self.time_price, _STAGE_TIME_WORTH / (stage.expected_s + 1e-12))
            avoided = list(stage.signs) if stage.idle_s else []
            problem = StageProblem(
                self.pairs,
                self.rates,
                wrap(stage.angles - turned),
                stage.due,
                self._weights(stage, time_price) * ~ignored[index],
                opening_s,
                layer.before_s + layer.after_s * ~stage.due if layer else 0 * opening_s,
                signs,
                free,
                np.array([stage.signs.get(spin, 0) for spin in range(num_spins)]),
                self.groups == np.unique(self.groups)[:, None],
                0.05 * flip_worth * flip_costs(num_spins, avoided) ** 2,
                time_price,
                self.gap_s,
                stage.idle_s,
            )
            designed = (len(self.table.sets) - num_spins) * num_spins**2 / _DESIGN_ALLOWANCE
            novelty_price = flip_worth * num_spins / 25 * min(1 + designed**4, 300)
            train = best_train(problem, self.table, novelty_price, rng)
            count = 1 + train.flips[0, 1:].any(1).sum()
            flips, exact_s = train.flips[0, :count], train.delays_s[0, :count]
            patterns = patterns_of(flips, signs)
            delays_s = np.diff(np.floor(np.cumsum([0, *exact_s]) / self.tick_s + 0.5)) * self.tick_s
            products = patterns[:, self.pairs[:, 0]] * patterns[:, self.pairs[:, 1]]
            missed = train.misses[0] + self.rates * ((exact_s - delays_s) @ products)
            turned = np.where(stage.due, 0.0, stage.angles - missed)
            sets = [tuple(np.flatnonzero(row).tolist()) for row in flips[1:]]
            yield PlannedStage(patterns[0], sets, delays_s, angles)

            signs, free = patterns[-1].copy(), np.zeros(num_spins, bool)
            for spin, angle in angles.items():
                free[spin] = abs(angle - math.pi / 2) < 1e-8
                signs[spin] *= 1 if angle == su2.tilt(stage.gates[spin]) else -1
            opening_s = layer.after_s * stage.due if layer else 0 * opening_s

    def _physical_angles(self, stages: list[Stage], index: int, signs: Array) -> dict[int, float]:
        """A rotation by a or by pi - a differ by a flip, which later echoes can take along."""
        angles = {}
        for spin, gate in stages[index].gates.items():
            angle = su2.tilt(gate)
            if spin in self.direct_spins:
                later = (stages[i] for i in range(index + 1, len(stages)))
                fence = next(s.signs for s in later if spin in s.signs or spin in s.gates)
                angles[spin] = angle if signs[spin] == fence.get(spin, 1) else math.pi - angle
            else:
                angles[spin] = min(angle, math.pi - angle)
        return angles

    def _weights(self, stage: Stage, time_price: float) -> Array:
        """A due pair pays its infidelity. Any other pays for the time that settling will take."""
        room_s = stage.slack_s + 2 * self.table.lengths_s.mean()
        later = _LOOK_AHEAD * time_price / (2 * room_s * self.rates**2)
        return np.where(stage.due, 0.25, np.minimum(later, 0.2))
