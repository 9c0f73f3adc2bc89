"""Polishes all the samples of a seed by stochastic gradient descent.

Each step draws a starting state and a new pair of opposite isochromats. The waveform has far more
samples than one state has amplitudes, so on any fixed set of them it would learn only that set.

The method is Adam with Nesterov's momentum, on the waveform's short-time spectrum. The error is
most sensitive to a field on a resonance. It is much less so to one beside the resonance, although
that is what makes a pulse robust. In the spectrum, each gets a step of its own size.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ...basics import progress
from ...basics.arrays import Amplitudes, Reals, Waveform
from ...basics.tasks import submit
from ...circuit.blocks import Effect
from ...numerics.ensemble import Inhomogeneity
from ...numerics.operators import starting_states
from ...pulses.design.design_setup import DesignSetup
from ..goal import untracked_rad
from .model import Slope, StateModel
from .samples import SampledSchedule

# The field changes by about this many Hz in a step, divided by the root of the length in seconds.
# That turns the spins by a similar angle at any length. The rate falls to zero by the last step.
_FIELD_RATE = 25.0
_ANGLE_RATE_RAD = 3e-3
# Without their phases, two random states have a fidelity near 0.6. On five spins, a descent at the
# full rate often strays onto that plateau. From the ground state alone, the full rate does better.
_Z_READOUT_RATE = 0.5
# The momentum remembers this share of all the steps, within these bounds. At 0.9, a thousand steps
# leave over twice the error, and at 0.98 or at 0.995 a quarter more.
_REMEMBERED_SHARE, _MOMENTUM_BOUNDS = 0.1, (0.98, 0.99)
_SIZE_MEMORY = 0.95  # of the gradient's mean square, from step to step
# A component is divided by this power of its mean square, where Adam has 1/2. The floor is a share
# of the mean of all components. It keeps the field from growing far from every resonance.
_SIZE_POWER, _SIZE_FLOOR = 0.8, 0.01
_WINDOW_SAMPLES = 256  # a few milliseconds; from 128 to 512 it hardly matters

# The rate and the sample's spreads start at a small share, and grow in each step. Otherwise the two
# ends of the RF spread could settle a whole turn apart, with nothing right between them. Above a
# certain error the gradient is mostly noise, and the share shrinks again.
_LOST_ERROR, _SHRINKING, _GROWTH, _LEAST_SHARE = 0.4, 0.9, 1.15, 0.05
# Final z rotations that may not stay are taken away over this share of the steps. Taken at once,
# they leave too little of the seed for the gradient to find its way back.
_CLOSING_SHARE = 0.3
_JUDGING_DRAWS = 4
_SHOWN_STEPS = 20  # the progress bar shows the mean fidelity of so many

# The default number of steps. The work is steps x samples x spins x states: about two minutes.
_USUAL_STEPS, _FEWEST_STEPS, _MOST_WORK = 1000, 100, 8e10
_DRAWN_AMPLITUDES = 2**15  # in all the starting states from which the polish draws
# So a few spins get several bases. With one, each of its states could end in a phase of its own.
_FEWEST_STARTS = 32


def usual_steps(
    tries: Sequence[SampledSchedule], inhomogeneity: Inhomogeneity, most: int = _USUAL_STEPS
) -> int:
    """For each of them, if all are polished."""
    spins = tries[0].frame.num_spins
    work = sum(samples.count for samples in tries) * spins * 2**spins
    steps = max(_FEWEST_STEPS, min(most, int(_MOST_WORK / work)))
    return round(steps * inhomogeneity.polish_effort)


class Polished(NamedTuple):
    samples: SampledSchedule
    error: float  # the mean over a few more isochromats, to choose between lengths


@dataclass(frozen=True, kw_only=True)
class Polisher:
    """`starts` and `wanted` are (state, column): each starting state, and where it must go.

    `tracked` is as in a `Goal`. Any other final z rotation of the seed is taken away by degrees.
    """

    setup: DesignSetup
    starts: Amplitudes
    wanted: Amplitudes
    tracked: Reals
    z_readout: bool = False
    peaks_hz: Mapping[str, float] | None = None  # by channel, in place of the setup's one
    executor: Executor | None = None

    @classmethod
    def towards(
        cls, setup: DesignSetup, effect: Effect, ground_state: bool = False, **fields: Any
    ) -> "Polisher":
        spins = setup.frame.num_spins
        count, rng = _DRAWN_AMPLITUDES // 2**spins, np.random.default_rng(0)
        bases = range(1 if ground_state else max(1, _FEWEST_STARTS // 2**spins))
        starts = np.hstack([starting_states(spins, count, ground_state, rng) for _ in bases])
        return cls(setup=setup, starts=starts, wanted=effect(starts), **fields)

    def polish(self, samples: SampledSchedule, steps: int, top_rate: float = 1.0) -> Polished:
        """A `top_rate` below 1 suits samples that are nearly right already."""
        setup, rng = self.setup, np.random.default_rng(0)
        model = StateModel(setup.frame, setup.isotropic, samples.dwell_s, self.z_readout)
        peaks_hz = self.peaks_hz or dict.fromkeys(
            setup.frame.channels, setup.spectrometer.max_rf_hz
        )
        samples = samples.playable(peaks_hz)
        momentum = float(np.clip(1 - 1 / (_REMEMBERED_SHARE * steps), *_MOMENTUM_BOUNDS))
        fields, angles, share, errors = _Adam(momentum), _Adam(momentum), _LEAST_SHARE, []
        top_rate *= setup.inhomogeneity.polish_effort**0.5
        if self.z_readout and self.starts.shape[1] > 1:
            top_rate *= _Z_READOUT_RATE
        left_rad = untracked_rad(samples.final_z_rad, self.tracked)
        closing_steps = math.ceil(_CLOSING_SHARE * steps)
        with progress.bar("polish", steps) as step:
            for taken in range(steps):
                slope = self._slope(model, samples, rng, share)
                errors.append(slope.error)
                share *= _SHRINKING if slope.error > _LOST_ERROR else _GROWTH
                share = min(1.0, max(_LEAST_SHARE, share))
                rate = top_rate * share * (1 - taken / steps)
                change = _waveform(fields.step(_spectra(slope.by_field * samples.rf_on)))
                change_hz = rate * _FIELD_RATE / samples.length_s**0.5 * change[:, : samples.count]
                turns = angles.step(self.tracked @ slope.by_final_z[:, None])[:, 0].real
                turns_rad = rate * _ANGLE_RATE_RAD * turns @ self.tracked
                turns_rad += left_rad / closing_steps * (taken < closing_steps)
                samples = replace(
                    samples,
                    fields_hz=samples.fields_hz - change_hz,
                    final_z_rad=samples.final_z_rad - turns_rad,
                ).playable(peaks_hz)
                step(f"fidelity {1 - np.mean(errors[-_SHOWN_STEPS:]):.4f}")
        rng = np.random.default_rng(1)  # the same draws for every polish, so that two compare well
        errors = [self._slope(model, samples, rng, 1.0).error for _ in range(_JUDGING_DRAWS)]
        return Polished(samples, float(np.mean(errors)))

    def _slope(
        self, model: StateModel, samples: SampledSchedule, rng: np.random.Generator, share: float
    ) -> Slope:
        """The pair shares its start, so that the gradients that are odd in the errors cancel."""
        column = rng.integers(self.starts.shape[1])
        states = self.starts[:, column], self.wanted[:, column]
        unknowns = samples.fields_hz, samples.final_z_rad
        pair = self.setup.inhomogeneity.random_pair(samples.frame.num_spins, rng, share)
        tasks = [submit(self.executor, model.slope, *unknowns, member, *states) for member in pair]
        errors, by_field, by_final_z = zip(*(task.result() for task in tasks), strict=True)
        return Slope(float(np.mean(errors)), np.mean(by_field, 0), np.mean(by_final_z, 0))


class _Adam:
    """Steps of about unit size, for each entry along the first axis of the gradients."""

    def __init__(self, momentum: float) -> None:
        self._momentum, self._count = momentum, 0
        self._mean: Amplitudes | Reals | float = 0.0
        self._square: Reals | float = 0.0

    def step(self, gradient: Amplitudes | Reals) -> Amplitudes:
        momentum, self._count = self._momentum, self._count + 1
        self._mean = momentum * self._mean + (1 - momentum) * gradient
        self._square = _SIZE_MEMORY * self._square + (1 - _SIZE_MEMORY) * abs(gradient) ** 2
        ahead = momentum * self._mean + (1 - momentum) * gradient
        square = self._square / (1 - _SIZE_MEMORY**self._count)
        usual = square.mean(tuple(range(1, square.ndim)), keepdims=True) + np.finfo(np.float32).tiny
        size = np.sqrt(usual) * (square / usual + _SIZE_FLOOR) ** _SIZE_POWER
        return ahead / ((1 - momentum**self._count) * size)


_HOP = _WINDOW_SAMPLES // 2
# The squares of two such windows add up to 1 where they overlap, so the transform can be undone.
_WINDOW = np.sin(np.pi * (np.arange(_WINDOW_SAMPLES) + 0.5) / _WINDOW_SAMPLES).astype(np.float32)


def _spectra(waves: Waveform) -> Amplitudes:
    """From (channel, sample) to (channel, window, frequency)."""
    padded = np.pad(waves, ((0, 0), (_HOP, _HOP + -waves.shape[1] % _HOP)))
    return scipy.fft.fft(
        sliding_window_view(padded, _WINDOW_SAMPLES, 1)[:, ::_HOP] * _WINDOW, norm="ortho"
    )


def _waveform(spectra: Amplitudes) -> Waveform:
    """The inverse of `_spectra`, with some more samples at the end."""
    windows = scipy.fft.ifft(spectra, norm="ortho") * _WINDOW
    return (windows[:, 1:, :_HOP] + windows[:, :-1, _HOP:]).reshape(len(spectra), -1)
