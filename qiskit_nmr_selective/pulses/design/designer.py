"""Designs one pulse: which candidates to try, and which of them to keep.

A candidate is a length (`lengths`) and a first waveform (`guesses`), optimised (`least_squares`
on an `objective`, or `shape_fit`) and then measured (`calibration`). Of the candidates, the one
with the least error plus the price of its length is kept.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from ...basics.arrays import Waveform
from ...physics.couplings import usual_coupling_s
from ...physics.su2 import Rotations
from ...schedule import Pulse
from ..shapes import envelopes
from . import guesses, lengths
from .calibration import CalibratedPulse, calibrate
from .design_setup import DesignSetup
from .least_squares import optimise
from .lengths import Grid
from .objective import Objective
from .shape_fit import fit_shape
from .terms import Goal

# Lower errors and more steps give cleaner pulses, and a slower compilation.
_TOLERANCE = 1.5e-6  # where the optimiser stops, for each spin that is rotated
_MAX_STEPS = 30
_GOOD_ENOUGH = 3e-5  # at this error, no other kind of pulse is tried

# Trying longer pulses. A pulse on several spins starts from its spins' own lengths.
_GROWTH = 1.3
_MOST_GROWTHS_ALONE, _MOST_GROWTHS_TOGETHER = 5, 1
_CLEAN_ERROR = 3 * _TOLERANCE  # not worth any more length
_JOINT_ERROR_FACTOR = 5  # nor is a joint pulse with this many times the errors of its spins' flips
_GROWTH_PAYS_FROM = 0.5  # nor one whose error is below this share of the price of its length
_PAST_THE_BEST = 1.5  # once a longer pulse costs this many times the best, longer ones only lose

_HEADROOM = 0.9  # the most of the peak field that a guess may use; the optimiser needs the rest
_OVERSHOOT = 1.02  # in lengthening a guess that uses more, so that one try is usually enough

# A new pulse may take what coupling times suit it. Once echoes are planned around them, they hold.
_FREE_TIMING_WEIGHT, _PLANNED_TIMING_WEIGHT = 0.05, 3.0
# A pulse with new phases is tried afresh if its error exceeds this factor times the old, plus this.
_REPHASING_FACTOR, _REPHASING_ALLOWANCE = 3, 10 * _TOLERANCE

PulseSource = Callable[[Mapping[int, float]], CalibratedPulse]  # from {spin: angle}


class PulseDesigner:
    def __init__(self, setup: DesignSetup, known: PulseSource, fragile: PulseSource | None) -> None:
        """`known` gives this designer's own pulses, and `fragile` those for an exact RF field."""
        self._setup, self._known, self._fragile = setup, known, fragile

    def design(self, angles: Mapping[int, float]) -> CalibratedPulse:
        """A pulse that turns each spin by its angle, about whichever axis suits the pulse."""
        rotations = guesses.with_scattered_phases(angles)
        hard = None if self._setup.is_selective(angles) else self._hard(rotations)
        if hard and hard.error < _GOOD_ENOUGH:
            return hard
        best = self._best_length(rotations)
        if self._fragile and best.error > _GOOD_ENOUGH:
            # A composite pulse can be so long that couplings spoil it. Harden a short one instead.
            best = min(best, self._hardened(rotations, self._fragile(angles).pulse), key=self._cost)
        return min(best, hard or best, key=self._cost)

    def rephase(self, nominal: CalibratedPulse, phases: Mapping[int, float]) -> CalibratedPulse:
        """`nominal` about these axes, with its length and, closely, its coupling times."""
        frame = self._setup.frame
        if len({frame.isotopes[k] for k in phases}) == len(phases):
            return nominal.with_phases(phases, frame.isotopes)
        rotations = {k: (angle, phases[k]) for k, (angle, _) in nominal.rotations.items()}
        goal = Goal(rotations, nominal.before_s, nominal.after_s, _PLANNED_TIMING_WEIGHT)
        grid = Grid(nominal.pulse.num_samples, nominal.pulse.dwell_s)
        best = self._optimised(goal, guesses.rephased(frame, nominal, phases), grid)
        if best.error > _REPHASING_FACTOR * nominal.error + _REPHASING_ALLOWANCE:
            afresh = self._optimised(goal, guesses.shaped(self._setup, rotations, grid), grid)
            best = min(best, afresh, key=lambda candidate: candidate.error)
        return best

    def _cost(self, pulse: CalibratedPulse) -> float:
        return pulse.error + self._setup.second_price * pulse.length_s

    def _hard(self, rotations: Rotations) -> CalibratedPulse:
        grid = lengths.hard_grid(self._setup, rotations)
        waves = guesses.on_resonance(self._setup.frame, rotations, grid, envelopes.rectangle)
        return self._optimised(self._free_goal(rotations, grid), waves, grid, max_steps=0)

    def _hardened(self, rotations: Rotations, fragile: Pulse) -> CalibratedPulse:
        grid = Grid(fragile.num_samples, fragile.dwell_s)
        waves = np.array(list(fragile.channels.values()))
        return self._optimised(self._free_goal(rotations, grid), waves, grid)

    def _best_length(self, rotations: Rotations) -> CalibratedPulse:
        """Start short, and lengthen the pulse for as long as that pays."""
        lengths_s = [lengths.shortest_s(self._setup, k, a) for k, (a, _) in rotations.items()]
        clean_error, growths = _CLEAN_ERROR, _MOST_GROWTHS_ALONE
        if len(rotations) > 1:
            flips = [self._known({k: math.pi}) for k in rotations]
            lengths_s += [
                lengths.shortest_among_others_s(flip.length_s, angle)
                for flip, (angle, _) in zip(flips, rotations.values(), strict=True)
            ]
            clean_error = max(clean_error, _JOINT_ERROR_FACTOR * sum(flip.error for flip in flips))
            growths = _MOST_GROWTHS_TOGETHER
        best = latest = self._at_length(rotations, max(lengths_s))
        for _ in range(growths):
            length_price = self._setup.second_price * latest.length_s
            if best.error < max(clean_error, _GROWTH_PAYS_FROM * length_price):
                break
            latest = self._at_length(rotations, _GROWTH * latest.length_s)
            best = min(best, latest, key=self._cost)
            if self._cost(latest) > _PAST_THE_BEST * self._cost(best):
                break
        return best

    def _at_length(self, rotations: Rotations, length_s: float) -> CalibratedPulse:
        """The best pulse of that length, or a longer one if the amplifier demands it."""
        while True:
            grid = lengths.shaped_grid(self._setup, rotations, length_s)
            waves = guesses.shaped(self._setup, rotations, grid)
            excess = abs(waves).max() / (_HEADROOM * self._setup.max_rf_hz)
            if excess <= 1:
                return self._optimised(self._free_goal(rotations, grid), waves, grid)
            length_s = _OVERSHOOT * excess * grid.samples * grid.dwell_s

    def _free_goal(self, rotations: Rotations, grid: Grid) -> Goal:
        flipped = [k for k, (angle, _) in rotations.items() if angle == math.pi]
        both_flipped = np.asarray(np.isin(self._setup.frame.pairs, flipped).all(1))
        half_s = usual_coupling_s(both_flipped, grid.length_s)
        return Goal(rotations, half_s, half_s, _FREE_TIMING_WEIGHT)

    def _optimised(
        self, goal: Goal, waves: Waveform, grid: Grid, max_steps: int = _MAX_STEPS
    ) -> CalibratedPulse:
        setup, rotations = self._setup, goal.rotations
        objective = Objective(setup.frame, goal, grid.samples, grid.dwell_s, setup.conditions)
        if shape := setup.fixed_shape(rotations):
            waves = fit_shape(shape, setup.frame, objective, rotations, grid)
            waves /= max(1, abs(waves).max() / setup.max_rf_hz)
        else:
            waves = optimise(
                objective,
                waves,
                dwell_s=grid.dwell_s,
                max_rf_hz=setup.max_rf_hz,
                tolerance=_TOLERANCE * len(rotations),
                max_steps=max_steps,
            )
        angles = tuple((k, angle) for k, (angle, _) in sorted(rotations.items()))
        pulse = Pulse(grid.dwell_s, dict(zip(objective.channels, waves, strict=True)), angles)
        times_s = objective.coupling_times(waves)
        return calibrate(setup.frame, pulse, rotations, *times_s, setup.conditions)
