"""Plans a whole program with pulses of real length.

The stages are taken in order, and none is revisited. Each becomes a `StageProblem`, gets its best
echo train, and hands on the signs and the unfinished angles that this train leaves.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Indices, Mask, Reals, Signs
from ...physics import su2
from ...physics.couplings import PulseTiming, pair_signs, shortest_angles
from ..stages.program import Program, Stage
from .cost import stage_prices
from .flip_table import FlipTable
from .problem import StageProblem
from .strategy import best_train
from .trains import Trains, patterns_of, pulse_counts

_ROUNDING_RAD = 1e-8


@dataclass(frozen=True)
class PlannedStage:
    """Delay, flip, delay, ..., delay; then one pulse that turns each spin by its `angles`."""

    start_signs: Signs
    flips: list[tuple[int, ...]]
    delays_s: Reals
    angles: dict[int, float]


@dataclass(frozen=True, kw_only=True)
class _Handover:
    """What a stage leaves to the next; see `StageProblem`."""

    signs: Signs
    either_sign: Mask
    opening_s: Reals
    turned: Reals  # each pair's angle so far in its window


@dataclass(frozen=True, kw_only=True)
class EchoPlanner:
    pairs: Indices
    rates: Reals  # pi J, in rad/s
    table: FlipTable
    rotation_timing: Callable[[Mapping[int, float]], PulseTiming]  # from {spin: angle}
    groups: Indices  # a label for each spin; a pulse flips spins of one label
    whole_angle: Mask  # the spins that are rotated by more than 90 degrees, if that saves a flip
    second_price: float
    tick_s: float
    gap_s: float

    def plan(self, program: Program, ignored: Mask) -> Iterator[PlannedStage]:
        """`ignored` is (stage, pair), and marks the windows whose angles do not matter."""
        rng = np.random.default_rng(0)
        state = _Handover(
            signs=np.ones(program.num_spins),
            either_sign=np.zeros(program.num_spins, bool),
            opening_s=np.zeros(len(self.pairs)),
            turned=np.zeros(len(self.pairs)),
        )
        for index, stage in enumerate(program.stages):
            angles = self._played_angles(program.stages, index, state.signs)
            before_s, after_s = self._coupling_times(angles)
            closing_s = before_s + after_s * ~stage.due  # a due pair's window ends at the rotation
            problem = self._problem(stage, state, closing_s, ignored[index])
            train = best_train(problem, self.table, rng)
            planned, last_signs, misses = self._on_ticks(train, state.signs, angles)
            yield planned
            state = self._handover(stage, angles, after_s, last_signs, misses)

    def _played_angles(self, stages: Sequence[Stage], index: int, signs: Signs) -> dict[int, float]:
        """Rotations by a and by pi - a differ by a flip, which later echoes can take along."""
        angles = {}
        for spin, gate in stages[index].gates.items():
            angle = su2.tilt(gate)
            if self.whole_angle[spin]:
                keeps_sign = signs[spin] == _next_demanded_sign(stages, index, spin)
                angles[spin] = angle if keeps_sign else math.pi - angle
            else:
                angles[spin] = min(angle, math.pi - angle)
        return angles

    def _problem(
        self, stage: Stage, state: _Handover, closing_s: Reals, ignored: Mask
    ) -> StageProblem:
        return StageProblem(
            pairs=self.pairs,
            rates=self.rates,
            wanted=shortest_angles(stage.angles - state.turned),
            due=stage.due,
            opening_s=state.opening_s,
            closing_s=closing_s,
            start_signs=state.signs,
            either_sign=state.either_sign,
            final_signs=np.array([stage.barrier_signs.get(k, 0) for k in range(len(state.signs))]),
            groups=self.groups == np.unique(self.groups)[:, None],
            gap_s=self.gap_s,
            idle_s=stage.idle_s,
            prices=stage_prices(stage, self.rates, ignored, self.table, self.second_price),
        )

    def _on_ticks(
        self, train: Trains, signs: Signs, angles: dict[int, float]
    ) -> tuple[PlannedStage, Signs, Reals]:
        """The train with its delays rounded, its last pattern, and what each pair then misses."""
        rows = 1 + pulse_counts(train.flips)[0]
        flips, exact_s = train.flips[0, :rows], train.delays_s[0, :rows]
        # Rounding the running total keeps the errors from adding up.
        delays_s = np.diff(np.floor(np.cumsum([0, *exact_s]) / self.tick_s + 1 / 2)) * self.tick_s
        patterns = patterns_of(flips, signs)
        lost_s = (exact_s - delays_s) @ pair_signs(patterns, self.pairs)
        sets = [tuple(np.flatnonzero(row).tolist()) for row in flips[1:]]
        planned = PlannedStage(patterns[0], sets, delays_s, angles)
        return planned, patterns[-1], train.misses[0] + self.rates * lost_s

    def _handover(
        self,
        stage: Stage,
        angles: dict[int, float],
        after_s: Reals,
        last_signs: Signs,
        misses: Reals,
    ) -> _Handover:
        signs, either_sign = last_signs.copy(), np.zeros(len(last_signs), bool)
        for spin, angle in angles.items():
            either_sign[spin] = abs(angle - math.pi / 2) < _ROUNDING_RAD  # then a = pi - a
            signs[spin] *= 1 if angle == su2.tilt(stage.gates[spin]) else -1
        return _Handover(
            signs=signs,
            either_sign=either_sign,
            opening_s=after_s * stage.due,
            turned=np.where(stage.due, 0.0, stage.angles - misses),
        )

    def _coupling_times(self, angles: dict[int, float]) -> tuple[Reals, Reals]:
        """Before and after the stage's rotation, if it has one."""
        if not angles:
            return np.zeros(len(self.pairs)), np.zeros(len(self.pairs))
        timing = self.rotation_timing(angles)
        return timing.before_s, timing.after_s


def _next_demanded_sign(stages: Sequence[Stage], index: int, spin: int) -> int:
    """At the spin's next barrier after stage `index`; upright if a rotation comes first."""
    later = (stages[at] for at in range(index + 1, len(stages)))
    stage = next(s for s in later if spin in s.barrier_signs or spin in s.gates)
    return stage.barrier_signs.get(spin, 1)
