"""Optimises a waveform of one length.

An attempt starts from an initial guess and takes steps in the fine model: first in an ideal sample,
which is cheap, and then over the isochromats of the real one. It is dropped as soon as its rate of
convergence shows that it will fail. The attempt that is kept is polished in a more exact model.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ..basics import progress
from ..numerics.ensemble import Inhomogeneity
from ..numerics.least_squares import Corrections, Point, descend, until_stalled
from ..pulses.design.design_setup import DesignSetup
from .basis import Basis
from .coarse import InitialGuess
from .fine import Controls, FineModel
from .goal import Goal
from .seed import seed_coefficients

_IDEAL_TARGET, _ROBUST_TARGET = 6e-5, 2.5e-4
_NARROW_DEVIATION = 0.025  # of an RF profile; a wider one is allowed more error in proportion
# The error of N equal blocks is up to N^2 times that of one, but the block's own rotation averages
# most of it out. Single precision does not reach far below the least target.
_COHERENCE_POWER, _LEAST_TARGET = 1.5, 1e-6
_ROUGH_ERROR = 1e-3  # in an ideal sample, before the real one is tried
WORST_OVER_MEAN = 2  # the error at the worst corner, over the mean error

MOST_STEPS = 70  # of one descent. More would let a shorter length succeed now and then.
_POLISH_STEPS, _RESCUE_STEPS = 10, 35  # after a success, and for an attempt that was dropped
_POLISH_STALL_RATIO = 0.9  # it also ends when a few steps leave this share of the error
_RATE_STEPS = 8  # the rate of convergence is the fall of the error's logarithm over this many
_RATE_ALLOWANCE = 1.5  # an attempt goes on if this many times its rate would reach the target
_FIRST_DAMPING, _POLISH_DAMPING = 2e-2, 1e-4
_CORRECTIONS = Corrections(4, 0.9)  # on more than two spins, a Jacobian costs many evaluations

# The polish takes two steps in each sample. The search takes one, or only as many in an interval
# as the splines and the span of the shifts need. That leaves the polish about 1e-5 to remove.
_EXACT_SUBSTEPS, _FEWEST_STEPS, _SPAN_CYCLES_PER_STEP = 2, 6, 0.02


def usual_error(setup: DesignSetup) -> float:
    """The mean error over the sample at which a waveform that is played once is long enough."""
    if profile := setup.inhomogeneity.profile:
        return _ROBUST_TARGET * max(1, float(profile.deviations.max()) / _NARROW_DEVIATION)
    return _IDEAL_TARGET if setup.inhomogeneity.is_ideal else _ROBUST_TARGET


def target_error(setup: DesignSetup, goal: Goal) -> float:
    """The same for this goal, which may be played many times."""
    return max(_LEAST_TARGET, usual_error(setup) / max(1, goal.repeats / 2) ** _COHERENCE_POWER)


class Attempt(NamedTuple):
    error: float  # the mean over the sample
    basis: Basis
    controls: Controls
    warm_started: bool = False  # it descends from a stored waveform


class Optimiser:
    """An attempt succeeds at the error `target`. `work` counts the matrix products so far."""

    def __init__(self, setup: DesignSetup, goal: Goal, target: float, margin_s: float) -> None:
        self._setup, self.goal, self.target, self._margin_s = setup, goal, target, margin_s
        self._corrections = _CORRECTIONS if setup.frame.num_spins > 2 else Corrections()
        self.work = 0

    def attempt(self, basis: Basis, guess: InitialGuess) -> Attempt:
        inhomogeneity = self._setup.inhomogeneity
        goal, target = self.goal, self.target
        if not inhomogeneity.is_ideal:  # then the first descent is only a rough start
            goal, target = replace(goal, averaged=False), _ROUGH_ERROR
        model = self._model(basis, goal, Inhomogeneity())
        start = model.with_best_angles(seed_coefficients(basis, guess))
        point = self._optimised(model, start, target)
        if not inhomogeneity.is_ideal:
            model = self._model(basis, self.goal, inhomogeneity)
            if point.cost <= target:
                point = self._optimised(model, point.state, self.target)
            else:
                point = model.evaluate(point.state)
        return Attempt(point.cost, basis, point.state)

    def attempt_from(self, neighbour: Attempt) -> Attempt:
        """From the waveform for a similar goal."""
        model = self._model(neighbour.basis, self.goal, self._setup.inhomogeneity)
        start = model.with_best_angles(neighbour.controls.coefficients)
        point = self._optimised(model, start, self.target)
        return neighbour._replace(error=point.cost, controls=point.state)

    def _optimised(self, model: FineModel, controls: Controls, target: float) -> Point[Controls]:
        costs: list[float] = []
        with progress.bar("steps", MOST_STEPS) as step:
            for point in descend(model, controls, _FIRST_DAMPING, self._corrections):
                costs.append(point.cost)
                self.work += model.work
                if point.cost <= target or _is_too_slow(costs, target):
                    break
                step()
        return point

    def polished(self, attempt: Attempt) -> Attempt:
        model = self._model(attempt.basis, self.goal, self._setup.inhomogeneity, exact=True)
        steps = _POLISH_STEPS if attempt.error <= self.target else _RESCUE_STEPS
        points = descend(model, attempt.controls, _POLISH_DAMPING, self._corrections)
        with progress.bar("polish", steps) as step:
            for point in until_stalled(points, steps, _POLISH_STALL_RATIO):
                if WORST_OVER_MEAN * point.cost <= self.target:
                    break
                step()
        return attempt._replace(error=point.cost, controls=point.state)

    def _model(
        self, basis: Basis, goal: Goal, over: Inhomogeneity, exact: bool = False
    ) -> FineModel:
        frame, grid = basis.frame, basis.grid
        cycles = max(map(frame.span_hz, frame.channels)) * grid.interval_s
        enough = max(_FEWEST_STEPS, math.ceil(cycles / _SPAN_CYCLES_PER_STEP))
        rough = min(grid.samples, enough)
        steps = (_EXACT_SUBSTEPS * grid.samples, rough) if exact else (rough, None)
        return FineModel(basis, goal, over, self._setup.isotropic, self._margin_s, *steps)


def _is_too_slow(costs: list[float], target: float) -> bool:
    if len(costs) <= _RATE_STEPS:
        return False
    rate = math.log(costs[-1 - _RATE_STEPS] / costs[-1]) / _RATE_STEPS
    steps_left = MOST_STEPS + 1 - len(costs)
    return _RATE_ALLOWANCE * rate * steps_left < math.log(costs[-1] / target)
