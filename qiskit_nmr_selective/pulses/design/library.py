"""Designs the refined compiler's pulses, and keeps them.

A design depends on its request alone, never on what was asked before, so a cached pulse is the
pulse that would have been made.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ...basics.arrays import Array
from ...echoes.search.flip_table import BOTH_FLIPPED
from ...physics.spectrometer import RotatingFrame, Spectrometer, ceil_ticks
from ...schedule import Pulse
from ...schedule.events import require_pulse_size
from ..shapes import envelopes
from ..shapes.fixed_envelope import FixedEnvelope, Shapes
from .calibration import CalibratedPulse, Rotations, calibrate
from .least_squares import optimise
from .objective import Objective
from .terms import Conditions, Goal

_CACHED_PULSES = 2048
_TOLERANCE = 1.5e-6  # for each spin that is rotated
_GOOD_ENOUGH = 3e-5  # at this error, no other kind of pulse is tried
_MAX_STEPS = 30
_MIN_SAMPLES = 40
_GROWTH = 1.3
_SLOW_CYCLES = 0.6
_LOOSE, _FIRM = 0.05, 3.0

Angles = tuple[tuple[int, float], ...]


class PulseLibrary:
    def __init__(
        self,
        frame: RotatingFrame,
        spectrometer: Spectrometer,
        conditions: Conditions,
        time_price: float,
        shapes: Shapes,
    ) -> None:
        """`time_price` is the infidelity that one second is worth."""
        self._arguments = (frame, spectrometer, conditions, time_price, shapes)
        self._shapes = shapes
        self._frame, self._conditions, self._time_price = frame, conditions, time_price
        self._max_rf_hz = spectrometer.max_rf_hz
        self._tick_s = frame.tick_s(spectrometer)
        self._nearest_hz = frame.separations_hz.min(1)
        self._cached: Callable[[Angles], CalibratedPulse] = lru_cache(_CACHED_PULSES)(self._design)
        self._plain: PulseLibrary | None = None
        if conditions.rf_spread:
            exact_rf = Conditions(conditions.isotropic)
            self._plain = PulseLibrary(frame, spectrometer, exact_rf, time_price, shapes)

    def __reduce__(self) -> tuple[Any, ...]:
        return PulseLibrary, self._arguments

    def pulse(self, angles: Mapping[int, float]) -> CalibratedPulse:
        """A pulse that turns each spin by its angle, about whichever axis suits the pulse."""
        return self._cached(tuple(sorted((k, _rounded(angle)) for k, angle in angles.items())))

    def flip(self, spins: tuple[int, ...]) -> CalibratedPulse:
        return self.pulse(dict.fromkeys(spins, math.pi))

    def groups(self) -> Array:
        """A label for each spin; spins with different labels are not pulsed together.

        A channel whose pulses last for much of a coupling period to another isotope stands alone:
        its pulses are far cleaner while that isotope keeps still.
        """
        frame, labels = self._frame, np.zeros(self._frame.num_spins, int)
        for label, spins in enumerate(frame.channels.values(), 1):
            foreign = np.isin(frame.pairs, spins).any(1) & ~frame.homonuclear
            length_s = max(self._shortest_s(k, math.pi) for k in spins)
            if length_s * abs(frame.j_hz[foreign]).max(initial=0) > _SLOW_CYCLES:
                labels[list(spins)] = label
        return labels

    def aimed(self, nominal: CalibratedPulse, phases: Mapping[int, float]) -> CalibratedPulse:
        """`nominal` about these axes, with its length and, closely, its coupling times."""
        isotopes = self._frame.isotopes
        if len({isotopes[k] for k in phases}) == len(phases):
            return nominal.with_phases(phases, isotopes)
        rotations = {k: (angle, phases[k]) for k, (angle, _) in nominal.rotations.items()}
        goal = Goal(rotations, nominal.before_s, nominal.after_s, _FIRM)
        best = self._optimised(goal, self._rephased(nominal, phases), nominal.pulse.dwell_s)
        if best.error > 3 * nominal.error + 10 * _TOLERANCE:
            guess = self._guess(rotations, nominal.pulse.num_samples, nominal.pulse.dwell_s)
            second = self._optimised(goal, guess, nominal.pulse.dwell_s)
            best = min(best, second, key=lambda candidate: candidate.error)
        return best

    def _design(self, key: Angles) -> CalibratedPulse:
        angles = dict(key)
        # Scattered phases keep the peak of a sum low.
        rotations = {k: (angle, 2.4 * rank**2) for rank, (k, angle) in enumerate(key)}
        hard = None
        if np.isinf(self._nearest_hz[list(angles)]).all():
            hard = self._rectangular(rotations)
            if hard.error < _GOOD_ENOUGH:
                return hard
        lengths_s = [self._shortest_s(k, angle) for k, angle in key]
        expected = 0.0
        if len(key) > 1:
            alone = [self.flip((k,)) for k in angles]
            lengths_s += [
                pulse.length_s * (0.5 + 0.5 * max(0.5, angle / math.pi))
                for pulse, angle in zip(alone, angles.values(), strict=True)
            ]
            expected = 5 * sum(pulse.error for pulse in alone)
        best = longer = self._at_length(rotations, max(lengths_s))
        for _ in range(5 if len(key) == 1 else 1):
            if best.error < max(expected, self._time_price * longer.length_s / 2, 3 * _TOLERANCE):
                break
            longer = self._at_length(rotations, _GROWTH * longer.length_s)
            best = min(best, longer, key=self._cost)
            if self._cost(longer) > 1.5 * self._cost(best):
                break
        if self._plain and best.error > _GOOD_ENOUGH:
            # A composite pulse can be so long that couplings spoil it. Harden a short one instead.
            short = self._plain.pulse(angles).pulse
            waves = np.array(list(short.channels.values()))
            goal = self._natural_goal(rotations, short.duration_s)
            best = min(best, self._optimised(goal, waves, short.dwell_s), key=self._cost)
        return min(best, hard or best, key=self._cost)

    def _cost(self, pulse: CalibratedPulse) -> float:
        return pulse.error + self._time_price * pulse.length_s

    def _shortest_s(self, spin: int, angle: float) -> float:
        """Below this length a clean pulse needs a great deal of power."""
        if shape := self._fixed_shape({spin: (angle, 0.0)}):
            return shape.time_bandwidth(angle) / self._nearest_hz[spin]
        size = max(angle / math.pi, 0.5)
        if self._conditions.rf_spread:
            return max(7 / self._nearest_hz[spin], 8 / self._max_rf_hz)
        return max((0.9 + 1.7 * size) / self._nearest_hz[spin], 3 * size**2 / self._max_rf_hz)

    def _fixed_shape(self, rotations: Rotations) -> FixedEnvelope | None:
        """The lab's envelope for this pulse, if it has one and the pulse must be selective."""
        if np.isinf(self._nearest_hz[list(rotations)]).all():
            return None
        flips = all(angle == math.pi for angle, _ in rotations.values())
        return self._shapes.flip if flips else self._shapes.rotation

    def _rectangular(self, rotations: Rotations) -> CalibratedPulse:
        largest = max(angle for angle, _ in rotations.values())
        samples = max(1, ceil_ticks(largest / (2 * np.pi * self._max_rf_hz), self._tick_s))
        require_pulse_size(samples)
        goal = self._natural_goal(rotations, samples * self._tick_s)
        waves = self._guess(rotations, samples, self._tick_s, lambda count, _: np.ones(count))
        return self._optimised(goal, waves, self._tick_s, max_steps=0)

    def _at_length(self, rotations: Rotations, length_s: float) -> CalibratedPulse:
        """The best pulse of that length, or a longer one if the amplifier demands it."""
        span_hz = max(self._frame.span_hz(self._frame.isotopes[k]) for k in rotations)
        least = _MIN_SAMPLES * (3 if self._fixed_shape(rotations) else 1)
        while True:
            longest_dwell_s = 1 / max(2 * span_hz, least / length_s)
            dwell_s = self._tick_s * max(1, int(longest_dwell_s / self._tick_s))
            samples = max(_MIN_SAMPLES // 2, ceil_ticks(length_s, dwell_s))
            require_pulse_size(samples * (self._frame.num_spins + len(self._frame.pairs)))
            waves = self._guess(rotations, samples, dwell_s)
            excess = abs(waves).max() / (0.9 * self._max_rf_hz)
            if excess <= 1:
                goal = self._natural_goal(rotations, samples * dwell_s)
                return self._optimised(goal, waves, dwell_s)
            length_s = 1.02 * excess * samples * dwell_s

    def _natural_goal(self, rotations: Rotations, length_s: float) -> Goal:
        flipped = [k for k, (angle, _) in rotations.items() if angle == math.pi]
        half_s = (
            np.where(np.isin(self._frame.pairs, flipped).all(1), BOTH_FLIPPED, 1) * length_s / 2
        )
        return Goal(rotations, half_s, half_s, _LOOSE)

    def _guess(
        self,
        rotations: Rotations,
        samples: int,
        dwell_s: float,
        envelope: Callable[[int, float], Array] | None = None,
    ) -> Array:
        frame = self._frame
        envelope = (
            envelope
            or self._fixed_shape(rotations)
            or (envelopes.composite if self._conditions.rf_spread else envelopes.smooth)
        )
        times_s = (np.arange(samples) + 0.5) * dwell_s
        waves: dict[str, Array] = {}
        for k, (angle, phase) in sorted(rotations.items()):
            carrier = np.exp(1j * (2 * np.pi * frame.offsets_hz[k] * times_s + phase))
            wave = angle / (2 * np.pi * samples * dwell_s) * envelope(samples, angle) * carrier
            waves[frame.isotopes[k]] = waves.get(frame.isotopes[k], 0) + wave
        return np.array(list(waves.values()))

    def _rephased(self, nominal: CalibratedPulse, phases: Mapping[int, float]) -> Array:
        """Turn each part of the spectrum with the rotated line nearest to it."""
        frame, pulse = self._frame, nominal.pulse
        frequencies_hz = np.fft.fftfreq(pulse.num_samples, pulse.dwell_s)
        waves = []
        for isotope, wave in pulse.channels.items():
            spins = [k for k in phases if frame.isotopes[k] == isotope]
            turns = np.array([phases[k] - nominal.rotations[k][1] for k in spins])
            nearest = abs(frequencies_hz[:, None] - frame.offsets_hz[spins]).argmin(1)
            waves.append(np.fft.ifft(np.fft.fft(wave) * np.exp(1j * turns[nearest])))
        return np.array(waves)

    def _optimised(
        self, goal: Goal, waves: Array, dwell_s: float, max_steps: int = _MAX_STEPS
    ) -> CalibratedPulse:
        objective = Objective(self._frame, goal, waves.shape[1], dwell_s, self._conditions)
        tolerance = _TOLERANCE * len(goal.rotations)
        if shape := self._fixed_shape(goal.rotations):
            waves = shape.fit(self._frame, objective, goal.rotations, waves.shape[1], dwell_s)
            waves /= max(1, abs(waves).max() / self._max_rf_hz)
        else:
            waves = optimise(objective, waves, dwell_s, self._max_rf_hz, tolerance, max_steps)
        angles = tuple((k, angle) for k, (angle, _) in sorted(goal.rotations.items()))
        pulse = Pulse(dwell_s, dict(zip(objective.channels, waves, strict=True)), angles)
        times_s = objective.coupling_times(waves)
        return calibrate(self._frame, pulse, goal.rotations, *times_s, self._conditions)


def _rounded(angle: float) -> float:
    """Angles that differ by floating-point noise share a pulse."""
    return angle if angle == math.pi else max(round(angle, 9), 1e-9)
