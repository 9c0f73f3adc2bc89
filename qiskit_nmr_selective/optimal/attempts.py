"""Optimises a waveform of one length.

An *attempt* seeds it from a sketch and takes steps in the fine model: first in an ideal sample,
which is cheap, and then over the tube. It is dropped as soon as its pace shows that it will fall
short. The attempt that is kept gets a polish in a more exact model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..basics import progress
from ..numerics.ensemble import Inhomogeneity
from ..numerics.frame import RotatingFrame
from ..numerics.hamiltonian import coupling_hamiltonian
from ..numerics.least_squares import Point, descend
from ..schedule.spectrometer import Spectrometer
from . import coarse
from .basis import Basis
from .fine import Controls, FineModel
from .goal import Goal
from .seed import seed_turns

_ROUGH_ERROR = 1e-3  # in an ideal sample, before the tube is tried
_POLISHED_SHARE = 0.5  # of the error that is enough; the worst corner is above the mean

MOST_STEPS = 70  # of one stage. More would let a shorter length succeed now and then.
_POLISH_STEPS, _RESCUE_STEPS = 10, 35  # after a success, and for an attempt that was dropped
_PACE_STEPS = 8  # the pace is the fall of the error's logarithm over this many
_HOPE = 1.5  # an attempt goes on if this many times its pace would do
_FIRST_DAMPING, _POLISH_DAMPING = 2e-2, 1e-4
_POLISH_SUBSTEPS = 2


@dataclass(frozen=True, kw_only=True)
class Setup:
    frame: RotatingFrame
    spectrometer: Spectrometer
    isotropic: bool
    tube: Inhomogeneity
    margin_s: float = 0.0  # silence on both sides, for a waveform that has neighbours


class Attempt(NamedTuple):
    error: float  # the mean over the tube
    basis: Basis
    controls: Controls


class Optimiser:
    """`enough` is the error at which an attempt succeeds. `work` counts its matrix products."""

    def __init__(self, setup: Setup, goal: Goal, enough: float) -> None:
        self._setup, self._goal, self._enough = setup, goal, enough
        self._couplings = coupling_hamiltonian(setup.frame, setup.isotropic)
        self.work = 0

    def attempt(self, basis: Basis, sketch: coarse.Sketch) -> Attempt:
        frame, tube = self._setup.frame, self._setup.tube
        turns = seed_turns(basis, coarse.refitted(frame, self._goal, sketch, basis.grid.length_s))
        # The rough pass is only a start, so no part of its error needs more weight.
        goal = self._goal if tube.is_ideal else replace(self._goal, averaged=False)
        model = self._model(basis, Inhomogeneity(), goal=goal)
        ideal_enough = self._enough if tube.is_ideal else _ROUGH_ERROR
        point = self._optimised(model, model.with_best_angles(turns), ideal_enough)
        if not tube.is_ideal:
            model = self._model(basis, tube)
            if point.cost <= ideal_enough:
                point = self._optimised(model, point.state, self._enough)
            else:
                point = model.evaluate(point.state)
        return Attempt(point.cost, basis, point.state)

    def _optimised(self, model: FineModel, controls: Controls, enough: float) -> Point[Controls]:
        costs: list[float] = []
        with progress.bar("steps", MOST_STEPS) as step:
            for point in descend(model, controls, _FIRST_DAMPING):
                costs.append(point.cost)
                self.work += model.work
                if point.cost <= enough or _is_hopeless(costs, enough):
                    break
                step()
        return point

    def polished(self, attempt: Attempt) -> Attempt:
        model = self._model(attempt.basis, self._setup.tube, _POLISH_SUBSTEPS)
        steps = _POLISH_STEPS if attempt.error <= self._enough else _RESCUE_STEPS
        with progress.bar("polish", steps) as step:
            for taken, point in enumerate(descend(model, attempt.controls, _POLISH_DAMPING)):
                if taken == steps or point.cost <= _POLISHED_SHARE * self._enough:
                    break
                step()
        return Attempt(point.cost, attempt.basis, point.state)

    def _model(
        self, basis: Basis, tube: Inhomogeneity, substeps: int = 1, goal: Goal | None = None
    ) -> FineModel:
        return FineModel(
            basis, goal or self._goal, tube, self._couplings, self._setup.margin_s, substeps
        )


def _is_hopeless(costs: list[float], enough: float) -> bool:
    if len(costs) <= _PACE_STEPS:
        return False
    pace = math.log(costs[-1 - _PACE_STEPS] / costs[-1]) / _PACE_STEPS
    steps_left = MOST_STEPS + 1 - len(costs)
    return _HOPE * pace * steps_left < math.log(costs[-1] / enough)
