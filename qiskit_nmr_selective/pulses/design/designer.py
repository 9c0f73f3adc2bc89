"""Designs one pulse: which candidates to try, and which of them to keep.

A candidate is a length (`lengths`) and a first waveform (`guesses`), optimised (`free_shape`
on an `objective`, or `shape_fit`) and then measured (`pulse_model`). Of the candidates, the one
with the least error plus the penalty on its length is kept.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...basics.arrays import Waveform
from ...numerics.couplings import usual_coupling_s
from ...numerics.su2 import Rotations
from ...schedule import Pulse
from ..shapes import envelopes
from ..shapes.fixed_envelope import FixedEnvelope
from . import guesses, lengths
from .decoupling import Decoupler
from .design_setup import DesignSetup
from .free_shape import TOLERANCE, optimise
from .lengths import SampleGrid
from .objective import Objective
from .pulse_model import ModelledPulse, with_model
from .request import PulseRequest
from .shape_fit import fit_shape
from .terms import PulseGoal

# Lower errors and more steps give cleaner pulses, and a slower compilation.
_MAX_STEPS = 40
_GOOD_ENOUGH = 3e-5  # at this error, no other kind of pulse is tried
_GOOD_ENOUGH_SMOOTH = 2e-3  # the same for a plain pulse with a smooth envelope
_SMOOTH_EDGES = 0.7  # such a flip starts this much longer than a free shape, to be as selective
_MOST_SHAPED_HALF_TURNS = 4  # beyond this, a free shape is linear in too narrow a range of fields
_JOINT_PLAIN_FACTOR = 2.7  # on the length; a shorter pulse on several spins is not linear enough
# A composite pulse that lasts this many periods of a coupling may be worse than a plain one, the
# more so since the echoes that undo its couplings make it cost this many times its length.
_LONGEST_COMPOSITE_CYCLES, _ECHOED_LENGTHS = 0.5, 3

# Trying longer pulses.
_GROWTH = 1.3
_MOST_GROWTHS_THOROUGH, _MOST_GROWTHS_OTHERWISE = 5, 1
_CLEAN_ERROR = 3 * TOLERANCE  # more length would gain nothing
_CLEAN_PLAIN_ERROR = 1e-4  # a longer pulse would blur the delays beside it
# Nor is an error below this share of the penalty on the length.
_GROW_ABOVE_THOROUGH, _GROW_ABOVE_OTHERWISE = 0.5, 4
_STOP_ABOVE_BEST = 1.3  # once a pulse costs this many times the best, longer ones only lose

_FIXED_SHAPE_SAMPLES = 120  # a lab's envelope must stay recognisable
_HEADROOM = 0.9  # the most of the peak field that a guess may use; the optimiser needs the rest
_OVERSHOOT = 1.02  # in lengthening a guess that uses more, so that one try is usually enough

# A new pulse may take what coupling times suit it. Once echoes are planned around them, they hold.
_FREE_TIMING_WEIGHT, _PLANNED_TIMING_WEIGHT = 0.05, 3.0


@dataclass(frozen=True)
class PulseDesigner:
    setup: DesignSetup
    decoupler: Decoupler | None = None
    smooth: bool = False  # the first guess, a smooth envelope on resonance, is kept as it is

    def design(self, request: PulseRequest, shortest_s: float, thorough: bool) -> ModelledPulse:
        """A `thorough` design tries more lengths, for a pulse that others will be modelled on."""
        hard = None if self.setup.any_shares_channel(request.spins) else self._hard(request)
        if hard and (self.setup.plain or hard.error < _GOOD_ENOUGH):
            return hard
        if self.setup.plain:
            return self._plain(request, shortest_s, thorough)
        best = self._best_length(request, shortest_s, thorough)
        j_hz = abs(self.setup.frame.j_matrix_hz[request.spins]).max()
        if self.setup.inhomogeneity.rf_spread and best.length_s * j_hz > _LONGEST_COMPOSITE_CYCLES:
            penalty = _ECHOED_LENGTHS * self.setup.time_penalty_per_s
            best = min(
                best, self._made_robust(request), key=lambda p: p.error + penalty * p.length_s
            )
        return min(best, hard or best, key=self.cost)

    def rephase(
        self, nominal: ModelledPulse, phases: Mapping[int, float], locked: bool
    ) -> ModelledPulse:
        """`nominal` about these axes, with its length and, closely, its coupling times.

        If it is `locked`, it keeps its z rotations too.
        """
        frame = self.setup.frame
        if len({frame.isotopes[k] for k in phases}) == len(phases):
            return nominal.with_phases(phases, frame.isotopes)
        rotations = {k: (angle, phases[k]) for k, (angle, _) in nominal.rotations.items()}
        weights = np.full((2, len(frame.pairs)), _PLANNED_TIMING_WEIGHT)
        goal = PulseGoal(rotations, np.array([nominal.before_s, nominal.after_s]), weights)
        if locked:
            goal = replace(goal, post_z_rad=dict(enumerate(nominal.post_z_rad)))
        grid = SampleGrid(nominal.core.num_samples, nominal.core.dwell_s)
        shape = self.setup.fixed_shape(rotations)
        return self._optimised(goal, guesses.rephased(frame, nominal, phases), grid, shape)

    def cost(self, pulse: ModelledPulse) -> float:
        return pulse.error + self.setup.time_penalty_per_s * pulse.length_s

    def _hard(self, request: PulseRequest) -> ModelledPulse:
        rotations = guesses.first_rotations(request)
        grid = lengths.hard_grid(self.setup, rotations)
        waves = guesses.on_resonance(self.setup.frame, rotations, grid, envelopes.rectangle)
        goal = self._first_goal(request._replace(refocused=(False, False)), rotations, grid)
        return self._optimised(goal, waves, grid, None, max_steps=0)

    def _plain(self, request: PulseRequest, shortest_s: float, thorough: bool) -> ModelledPulse:
        """A smooth envelope on one spin is exactly linear in the field, so it is tried first."""
        if self.setup.fixed_shape(guesses.first_rotations(request)):
            return self._best_length(request, shortest_s, thorough)
        if len(request.spins) > 1:
            return self._best_length(request, _JOINT_PLAIN_FACTOR * shortest_s, thorough)
        kept = replace(self, smooth=True)
        half_turns = request.angles[0][1] / math.pi
        length_s = shortest_s * (1 + _SMOOTH_EDGES / max(1, half_turns))
        smooth = kept._best_length(request, length_s, thorough)
        if smooth.error < _GOOD_ENOUGH_SMOOTH or half_turns > _MOST_SHAPED_HALF_TURNS:
            return smooth
        return min(smooth, self._best_length(request, shortest_s, thorough), key=self.cost)

    def _made_robust(self, request: PulseRequest) -> ModelledPulse:
        """The short pulse for an exact field, optimised on for the RF spread."""
        exact = self.setup.with_rf_spread(0.0)
        shortest_s = lengths.shortest_s(exact, request)
        fragile = replace(self, setup=exact).design(request, shortest_s, thorough=False)
        grid = SampleGrid(fragile.core.num_samples, fragile.core.dwell_s)
        goal = self._first_goal(request, fragile.rotations, grid)
        waves = np.array(list(fragile.core.channels.values()))
        return self._optimised(goal, waves, grid, self.setup.fixed_shape(fragile.rotations))

    def _best_length(
        self, request: PulseRequest, shortest_s: float, thorough: bool
    ) -> ModelledPulse:
        """Start short, and lengthen the pulse for as long as that pays."""
        growths = _MOST_GROWTHS_THOROUGH if thorough else _MOST_GROWTHS_OTHERWISE
        grow_above = _GROW_ABOVE_THOROUGH if thorough else _GROW_ABOVE_OTHERWISE
        clean = _CLEAN_PLAIN_ERROR if self.setup.plain else _CLEAN_ERROR
        best = latest = self._at_length(request, shortest_s)
        for _ in range(growths):
            length_cost = self.setup.time_penalty_per_s * latest.length_s
            if best.error < max(clean, grow_above * length_cost):
                break
            latest = self._at_length(request, _GROWTH * latest.length_s)
            best = min(best, latest, key=self.cost)
            if self.cost(latest) > _STOP_ABOVE_BEST * self.cost(best):
                break
        return best

    def _at_length(self, request: PulseRequest, length_s: float) -> ModelledPulse:
        """The best pulse of that length, or a longer one if the amplifier demands it."""
        setup, rotations = self.setup, guesses.first_rotations(request)
        selective = lengths.is_selective(setup, request)
        shape = setup.fixed_shape(rotations) if selective else None
        swept = not selective and not request.in_phase and not setup.plain
        while True:
            samples = self.decoupler.fewest_samples(length_s) if self.decoupler else 0
            samples = max(samples, _FIXED_SHAPE_SAMPLES if shape or self.smooth else 0)
            grid = lengths.shaped_grid(setup, request.spins, length_s, samples)
            waves = guesses.shaped(setup, rotations, grid, shape)
            if swept:
                waves = guesses.swept(setup, rotations, grid, waves)
            excess = abs(waves).max() / (_HEADROOM * setup.spectrometer.max_rf_hz)
            if excess <= 1:
                goal = self._first_goal(request, rotations, grid)
                return self._optimised(goal, waves, grid, shape, 0 if self.smooth else _MAX_STEPS)
            length_s = _OVERSHOOT * excess * grid.length_s

    def _first_goal(
        self, request: PulseRequest, rotations: Rotations, grid: SampleGrid
    ) -> PulseGoal:
        pairs = self.setup.frame.pairs
        flipped = [k for k, angle in request.angles if angle == math.pi]
        half_s = usual_coupling_s(np.asarray(np.isin(pairs, flipped).all(1)), grid.length_s)
        if decoupler := self._decoupler_for(grid):
            half_s = decoupler.coupling_s(grid, half_s)
        refocused = np.outer(request.refocused, np.isin(pairs, request.spins).any(1))
        weights = np.where(refocused, _PLANNED_TIMING_WEIGHT, _FREE_TIMING_WEIGHT)
        precession_rad = 2 * np.pi * self.setup.frame.offsets_hz * grid.length_s
        post_z_rad = {k: precession_rad[k] for k in request.spins if request.locked}
        return PulseGoal(rotations, np.where(refocused, 0, half_s), weights, None, post_z_rad)

    def _decoupler_for(self, grid: SampleGrid) -> Decoupler | None:
        fits = self.decoupler and grid.length_s >= self.decoupler.shortest_s
        return self.decoupler if fits else None

    def _optimised(
        self,
        goal: PulseGoal,
        waves: Waveform,
        grid: SampleGrid,
        shape: FixedEnvelope | None,
        max_steps: int = _MAX_STEPS,
    ) -> ModelledPulse:
        setup, rotations, decoupler = self.setup, goal.rotations, self._decoupler_for(grid)
        if decoupler:
            goal = replace(goal, decoupled_signs=decoupler.signs(grid))
        # A lab's envelope answers a stronger field in its own way.
        objective = Objective(replace(setup, plain=False) if shape else setup, goal, grid)
        max_rf_hz = setup.spectrometer.max_rf_hz
        if shape:
            waves = fit_shape(shape, setup.frame, objective, rotations, grid)
            waves /= max(1, abs(waves).max() / max_rf_hz)
        else:
            waves = optimise(objective, waves, grid.dwell_s, max_rf_hz, max_steps)
        angles = tuple((k, angle) for k, (angle, _) in sorted(rotations.items()))
        core = Pulse(grid.dwell_s, dict(zip(objective.channels, waves, strict=True)), angles)
        pulse = decoupler.beside(core) if decoupler else core
        times_s = objective.coupling_times(waves)
        return with_model(setup, pulse, core, rotations, times_s)
