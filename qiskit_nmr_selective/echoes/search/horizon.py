"""The receding horizon: the stages that may still change, and the angles reached before them."""

import math
from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Indices, Mask, Reals, Signs
from ...numerics import su2
from ..stages.program import Program
from .planner_setup import PlannerSetup
from .problem import Boundaries, Problem
from .trains import Train
from .windows import CLOCK, IrrelevantWindows, term_times_s, windows_of

_ROUNDING_RAD = 1e-8
_NO_PERIOD = 1e9
# An idle's length is held this much more stiffly than all the angles, and then made exact by
# scaling. A stiffer hold needs less scaling, but conditions the problem worse.
_IDLE_STIFFNESS = 25
_RAMSEY_FACTOR = 10  # on the weight; a fringe is of first order in the residual, not of second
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

    Rotations by a and by pi - a differ by a flip, which later echoes can absorb. So each is played
    by the smaller angle, and one by 90 degrees may leave either sign. A written rotation keeps its
    angle, and so does that of a spin in the setup's `whole_angle`.
    """

    def __init__(
        self, setup: PlannerSetup, program: Program, irrelevant: IrrelevantWindows
    ) -> None:
        self.first = 0
        self._setup, self._stages = setup, program.stages
        self._as_written = any(stage.written for stage in program.stages)
        self._windows = windows_of(program, setup.terms, irrelevant, setup.offsets_hz)
        self._turned = np.zeros(len(self._windows.terms))  # in the final stages
        self._signs = np.ones(program.num_spins)  # before the first boundary
        self._ends_s = np.cumsum([stage.expected_s for stage in self._stages])
        self._tilts = np.zeros((len(self._stages), program.num_spins))  # (stage, spin)
        for tilts, stage in zip(self._tilts, self._stages, strict=True):
            tilts[list(stage.gates)] = list(map(su2.tilt, stage.gates.values()))
        self._either_sign = abs(self._tilts - math.pi / 2) < _ROUNDING_RAD
        self._inverted = (self._tilts > math.pi / 2) & ~self._either_sign & ~setup.whole_angle
        masks = np.zeros((3, len(self._stages) + 1, program.num_spins), bool)
        self._in_phase, self._protected, self._precessing = masks
        for index, stage in enumerate(self._stages):
            written = {spin: spin in stage.written_flips for spin in stage.written}
            for spin, inverts in (stage.broadband_flips | written).items():
                self._inverted[index, spin], self._either_sign[index, spin] = inverts, False
            self._in_phase[index, list(stage.in_phase)] = True
            self._protected[index, list(stage.protected)] = True
            self._precessing[index, stage.protected_waiting] = True

    def problem(self, train: Train, plain_stages: int = 0) -> Problem:
        """The first `plain_stages` have only plain delays; see `trains`."""
        setup, windows, count = self._setup, self._windows, int(train.stages[-1])
        active, scales = self._active_windows(count)
        numbers = np.append(self.first + np.arange(count + 1), -1)[:, None]
        firsts, lasts = windows.first_stages[active], windows.last_stages[active]
        inside = (firsts <= numbers) & (numbers <= lasts)
        terms = windows.terms[active]
        ends = setup.terms.ends[terms]
        mode_signs = np.pad(1.0 - 2 * setup.mode_flips, ((0, 0), (0, 1)), constant_values=1)
        protected = self._protected[self.first : self.first + count + 1]
        allowed_modes = ~(protected @ setup.mode_flips.T)
        allowed_modes[-1], allowed_modes[:plain_stages, 1:] = False, False
        stages = self._stages[self.first : self.first + count]
        return Problem(
            windows=active,
            terms=terms,
            ends=ends,
            wanted=scales * (windows.angles - self._turned)[active],
            periods=np.where(windows.modulo_pi[active], np.pi * scales, _NO_PERIOD),
            modulo_pi=windows.modulo_pi[active],
            closes=lasts < self.first + count,
            timed=windows.timed[active],
            rates=inside * windows.rates[active] * scales,
            start_signs=self._signs,
            boundaries=self._boundaries(count),
            in_phase=self._in_phase[self.first : self.first + count + 1],
            protected=protected,
            precessing=self._precessing[self.first : self.first + count + 1],
            mode_signs=np.ascontiguousarray(mode_signs[:, ends].prod(2)),
            allowed_modes=allowed_modes,
            table=setup.table,
            gap_s=setup.gap_s,
            weights=setup.cost_model.weights(
                [*stages, stages[-1]], len(setup.table.designed), self._as_written
            ),
        )

    def commit(self, train: Train, count: int) -> tuple[list[PlannedStage], Train]:
        """Make the first `count` stages final. Returns them, and the rest of the train."""
        problem, stages = self.problem(train), train.stages
        patterns, cut = problem.patterns(train), int(np.flatnonzero(train.is_boundary)[count])
        planned, added_s = [], np.zeros(len(stages))
        for number in range(count):
            rows, index = np.flatnonzero(stages == number), self.first + number
            gaps_s = np.where((rows > 0) | (index > 0), self._setup.gap_s, 0.0)
            added_s[rows] = self._on_ticks(
                train.take(rows), self._stages[index].idle_s - sum(gaps_s)
            )
            sets = [tuple(np.flatnonzero(flips).tolist()) for flips in train.flips[rows[1:]]]
            delays_s = added_s[rows] + gaps_s
            planned.append(PlannedStage(patterns[rows[0]], sets, delays_s, self._angles(index)))

        times_s = problem.events(train.flips, train.is_boundary, stages).times_s
        times_s[:, 1] += added_s[:, None]
        angles = times_s * problem.signed_rates(train)
        turned = angles[: cut + 1, 0].sum(0) + angles[:cut, 1].sum(0)
        active, scales = self._active_windows(int(stages[-1]))
        self._turned[active] += turned / scales
        self._signs, self.first = patterns[cut - 1], self.first + count
        return planned, train.take(slice(cut, None))

    def _on_ticks(self, stage: Train, least_s: float) -> Reals:
        """One stage's delays, lengthened so that it lasts `least_s`, and rounded."""
        tick_s, exact_s = self._setup.tick_s, stage.delays_s[:, 0] + _LEAST_SCALABLE_S
        unfilled_s = least_s - self._setup.table.look_up(stage.flips[1:]).lengths_s.sum()
        exact_s *= max(1, unfilled_s / exact_s.sum())
        # Rounding the running total keeps the errors from adding up.
        return np.diff(np.floor(np.cumsum([0, *exact_s]) / tick_s + 1 / 2)) * tick_s

    def _active_windows(self, count: int) -> tuple[Indices, Reals]:
        """The windows that so many stages meet, and the square roots of their weights."""
        windows, last, rates = self._windows, self.first + count - 1, self._setup.terms.rates
        # The last rotation's coupling reaches into the next stage, but its length is no idle's.
        reach = last + ~windows.timed
        active = np.flatnonzero(
            (windows.last_stages >= self.first) & (windows.first_stages <= reach)
        )
        closing = windows.last_stages[active]
        later_s = self._ends_s[closing] - self._ends_s[last]
        weights = self._setup.cost_model.residual_weights(
            windows.rates[active], windows.angles[active], closing <= last, later_s
        )
        weights[windows.ramsey[active]] *= _RAMSEY_FACTOR
        weights[windows.timed[active]] = _IDLE_STIFFNESS * (rates**2).sum()
        return active, np.sqrt(weights)

    def _boundaries(self, count: int) -> Boundaries:
        """Boundary b ends the stage before the horizon's b-th. The program's start ends none."""
        setup = self._setup
        times_s = np.zeros((count + 1, 2, len(setup.terms.rates)))
        masks: Mask = np.zeros((3, count + 1, len(self._signs)), bool)
        inverted, either_sign, locked = masks
        for at, index in enumerate(range(self.first - 1, self.first + count)):
            if index < 0:
                continue
            inverted[at], either_sign[at] = self._inverted[index], self._either_sign[index]
            locked[at, list(self._stages[index].barrier_signs)] = True
            if angles := self._angles(index):
                times_s[at] = term_times_s(setup.rotation(index, angles))
                times_s[at, :, CLOCK] = 0
            times_s[at, 1] += setup.gap_s
        return Boundaries(times_s, inverted, either_sign, locked)

    def _angles(self, index: int) -> dict[int, float]:
        tilts = self._tilts[index]
        angles = np.where(self._inverted[index], math.pi - tilts, tilts)
        stage = self._stages[index]
        written = {spin: angle for spin, (angle, _) in stage.written.items()}
        return {spin: float(angles[spin]) for spin in stage.gates} | written
