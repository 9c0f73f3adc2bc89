"""The stages that are still open to change, and what the final ones before them have left."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Indices, Mask, Reals, Signs
from ...numerics import su2
from ..stages.program import Program
from .means import Means
from .problem import Boundaries, Problem
from .trains import Train
from .windows import CLOCK, Needless, link_times_s, windows_of

_ROUNDING_RAD = 1e-8
_NO_PERIOD = 1e9
# An idle's length is held this much more stiffly than all the angles, and then made exact by
# scaling. A stiffer hold needs less scaling, but conditions the problem worse.
_IDLE_STIFFNESS = 25
_WATCHED_MISS_FACTOR = 10  # a signal is of first order in such a miss, and a fidelity of second
_LEAST_SCALABLE_S = 1e-15


@dataclass(frozen=True)
class PlannedStage:
    """Delay, flip, delay, ..., delay; then one pulse that turns each spin by its `angles`."""

    start_signs: Signs
    flips: list[tuple[int, ...]]
    delays_s: Reals
    angles: dict[int, float]


class Horizon:
    """It starts at stage `first`, and reaches as far as the train that it is given.

    Rotations by a and by pi - a differ by a flip, which later echoes can take along. So each is
    played by the smaller angle, unless the search has chosen the other. A written rotation keeps
    its angle.
    """

    def __init__(self, means: Means, program: Program, needless: Needless) -> None:
        self.first = 0
        self._means, self._stages = means, program.stages
        self._as_written = any(stage.written for stage in program.stages)
        self._windows = windows_of(program, means.links, needless, means.offsets_hz)
        self._turned = np.zeros(len(self._windows.links))  # in the final stages
        self._signs = np.ones(program.num_spins)  # before the first boundary
        self._ends_s = np.cumsum([stage.expected_s for stage in self._stages])
        self._tilts = np.zeros((len(self._stages), program.num_spins))  # (stage, spin)
        for tilts, stage in zip(self._tilts, self._stages, strict=True):
            tilts[list(stage.gates)] = list(map(su2.tilt, stage.gates.values()))
        self._square = abs(self._tilts - math.pi / 2) < _ROUNDING_RAD
        self._inverted = (self._tilts > math.pi / 2) & ~self._square
        self._either_sign = self._square | (means.whole_angle & (self._tilts > 0))
        masks = np.zeros((3, len(self._stages) + 1, program.num_spins), bool)
        self._in_step, self._spared, self._precessing = masks
        for index, stage in enumerate(self._stages):
            self._inverted[index, list(stage.upside_down)] = list(stage.upside_down.values())
            self._either_sign[index, list(stage.upside_down)] = False
            self._in_step[index, list(stage.in_step)] = True
            for spin in stage.written:
                self._inverted[index, spin] = spin in stage.written_flips
                self._either_sign[index, spin] = False
            self._spared[index, list(stage.spared)] = True
            self._precessing[index, stage.spared_waiting] = True

    def problem(self, train: Train, plain_stages: int = 0) -> Problem:
        """The first `plain_stages` have their quick flips written out, and get no more."""
        means, windows, count = self._means, self._windows, int(train.stages[-1])
        met, scales = self._met(count)
        numbers = np.append(self.first + np.arange(count + 1), -1)[:, None]
        inside = (windows.first_stages[met] <= numbers) & (numbers <= windows.last_stages[met])
        links = windows.links[met]
        ends = means.links.ends[links]
        way_signs = np.pad(1.0 - 2 * means.way_flips, ((0, 0), (0, 1)), constant_values=1)
        spared = self._spared[self.first : self.first + count + 1]
        open_ways = ~(spared @ means.way_flips.T)
        open_ways[-1], open_ways[:plain_stages, 1:] = False, False
        stages = self._stages[self.first : self.first + count]
        return Problem(
            windows=met,
            links=links,
            ends=ends,
            wanted=scales * (windows.angles - self._turned)[met],
            periods=np.where(windows.winds[met], np.pi * scales, _NO_PERIOD),
            winds=windows.winds[met],
            closes=windows.last_stages[met] < self.first + count,
            timed=windows.timed[met],
            rates=inside * windows.rates[met] * scales,
            start_signs=self._signs,
            boundaries=self._boundaries(count),
            in_step=self._in_step[self.first : self.first + count + 1],
            spared=spared,
            precessing=self._precessing[self.first : self.first + count + 1],
            as_written=self._as_written,
            way_signs=way_signs[:, ends].prod(2),
            open_ways=open_ways,
            table=means.table,
            gap_s=means.gap_s,
            prices=means.tariff.prices(
                [*stages, stages[-1]], len(means.table.designed), self._as_written
            ),
        )

    def fix_angles(self, train: Train, count: int) -> Train:
        """Adopt the train's choice of angles for the first `count` stages' rotations."""
        rows, stages = np.flatnonzero(train.is_boundary)[1:][:count], self.first + np.arange(count)
        flips = train.flips.copy()
        self._inverted[stages] ^= flips[rows] & ~self._square[stages]
        self._either_sign[stages] &= self._square[stages]
        flips[rows] &= self._square[stages]
        return train._replace(flips=flips)

    def commit(self, train: Train, count: int) -> tuple[list[PlannedStage], Train]:
        """Make the first `count` stages final. Returns them, and the rest of the train."""
        problem, stages = self.problem(train), train.stages
        patterns, cut = problem.patterns(train), int(np.flatnonzero(train.is_boundary)[count])
        planned, added_s = [], np.zeros(len(stages))
        for number in range(count):
            rows, index = np.flatnonzero(stages == number), self.first + number
            gaps_s = np.where((rows > 0) | (index > 0), self._means.gap_s, 0.0)
            added_s[rows] = self._on_ticks(
                train.take(rows), self._stages[index].idle_s - sum(gaps_s)
            )
            sets = [tuple(np.flatnonzero(flips).tolist()) for flips in train.flips[rows[1:]]]
            delays_s = added_s[rows] + gaps_s
            planned.append(PlannedStage(patterns[rows[0]], sets, delays_s, self._angles(index)))

        entering, leaving = problem.signed_rates(train)
        events = problem.events(train.flips, train.is_boundary, stages)
        turned = (events.before_s * entering)[: cut + 1].sum(0)
        turned += ((events.after_s + added_s[:, None]) * leaving)[:cut].sum(0)
        met, scales = self._met(int(stages[-1]))
        self._turned[met] += turned / scales
        self._signs, self.first = patterns[cut - 1], self.first + count
        return planned, train.take(slice(cut, None))

    def _on_ticks(self, stage: Train, least_s: float) -> Reals:
        """One stage's delays, lengthened so that it lasts `least_s`, and rounded."""
        tick_s, exact_s = self._means.tick_s, stage.delays_s[:, 0] + _LEAST_SCALABLE_S
        unfilled_s = least_s - self._means.table.look_up(stage.flips[1:]).lengths_s.sum()
        exact_s *= max(1, unfilled_s / exact_s.sum())
        # Rounding the running total keeps the errors from adding up.
        return np.diff(np.floor(np.cumsum([0, *exact_s]) / tick_s + 1 / 2)) * tick_s

    def _met(self, count: int) -> tuple[Indices, Reals]:
        """The windows that so many stages meet, and the square roots of their prices."""
        windows, last, rates = self._windows, self.first + count - 1, self._means.links.rates
        # The last rotation's coupling reaches into the next stage, but its length is no idle's.
        reach = last + ~windows.timed
        met = np.flatnonzero((windows.last_stages >= self.first) & (windows.first_stages <= reach))
        closing = windows.last_stages[met]
        later_s = self._ends_s[closing] - self._ends_s[last]
        prices = self._means.tariff.miss_prices(windows.rates[met], closing <= last, later_s)
        prices[windows.watched[met]] *= _WATCHED_MISS_FACTOR
        prices[windows.timed[met]] = _IDLE_STIFFNESS * (rates**2).sum()
        return met, np.sqrt(prices)

    def _boundaries(self, count: int) -> Boundaries:
        """Boundary b ends the stage before the horizon's b-th. The program's start ends none."""
        means = self._means
        times_s = np.zeros((count + 1, 2, len(means.links.rates)))
        masks: Mask = np.zeros((3, count + 1, len(self._signs)), bool)
        inverted, either_sign, locked = masks
        for at, index in enumerate(range(self.first - 1, self.first + count)):
            if index < 0:
                continue
            inverted[at], either_sign[at] = self._inverted[index], self._either_sign[index]
            locked[at, list(self._stages[index].barrier_signs)] = True
            if angles := self._angles(index):
                times_s[at] = link_times_s(means.rotation(index, angles))
                times_s[at, :, CLOCK] = 0
            times_s[at, 1] += means.gap_s
        return Boundaries(times_s, inverted, either_sign, locked)

    def _angles(self, index: int) -> dict[int, float]:
        tilts = self._tilts[index]
        angles = np.where(self._inverted[index], math.pi - tilts, tilts)
        stage = self._stages[index]
        written = {spin: angle for spin, (angle, _) in stage.written.items()}
        return {spin: float(angles[spin]) for spin in stage.gates} | written
