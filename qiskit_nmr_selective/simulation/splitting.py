"""One pulse as exact one-spin rotations with the couplings applied between them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .. import su2
from ..arrays import Array
from ..schedule import Pulse
from .hamiltonian import Hamiltonian

_SPINS_PER_BLOCK = 4
_STEPS_PER_CHUNK = 512
_MAX_CYCLES_PER_STEP = 0.5
_AMPLITUDE_TOLERANCE = 2e-5  # of one pulse; an infidelity is the square of such an amplitude


class SplitPulse:
    """Strang splitting. A step is a part of a sample or a few whole ones, as accuracy allows."""

    def __init__(self, hamiltonian: Hamiltonian, pulse: Pulse) -> None:
        self._hamiltonian = hamiltonian
        self._pulse = pulse
        longest_s = _longest_step_s(hamiltonian, pulse)
        self._parts = math.ceil(pulse.dwell_s / longest_s - 1e-9)
        self._group = _samples_per_step(hamiltonian, pulse, int(longest_s / pulse.dwell_s))
        self.num_steps = -(-pulse.num_samples * self._parts // self._group)

    def apply(self, states: Array, first: int = 0, last: int | None = None) -> Array:
        """Play the steps from `first` up to `last` on the columns of `states`."""
        last = self.num_steps if last is None else last
        lengths_s = self.step_lengths_s[first:last]
        kicks_s = (np.append(0, lengths_s) + np.append(lengths_s, 0)) / 2
        kicks = {length: self._hamiltonian.coupling(length) for length in set(kicks_s.tolist())}
        size, columns = states.shape
        states = kicks[kicks_s[0]](states)
        for blocks, kick_s in zip(self._blocks(first, last), kicks_s[1:].tolist(), strict=True):
            for block in blocks:
                # Each product also moves its spins to the back, which brings the next ones up.
                states = states.reshape(len(block), -1).T.dot(block)
            states = kicks[kick_s](states.reshape(columns, size).T)
        return states

    @cached_property
    def step_lengths_s(self) -> Array:
        slices = self._pulse.num_samples * self._parts
        counts = np.minimum(self._group, slices - np.arange(0, slices, self._group))
        return counts * (self._pulse.dwell_s / self._parts)

    def _blocks(self, first: int, last: int) -> Iterator[tuple[Array, ...]]:
        """For each step, the transposed rotations of a few spins at a time, the top ones first."""
        spins = np.arange(self._hamiltonian.frame.num_spins)[::-1]
        groups = np.array_split(spins, -(-len(spins) // _SPINS_PER_BLOCK))
        for start in range(first, last, _STEPS_PER_CHUNK):
            rotations = self._rotations(start, min(last, start + _STEPS_PER_CHUNK))
            transposed = np.ascontiguousarray(rotations.transpose(1, 3, 2, 0))
            yield from zip(*(_kron(transposed[group]) for group in groups), strict=True)

    def _rotations(self, first: int, last: int) -> Array:
        frame, pulse = self._hamiltonian.frame, self._pulse
        stop = min(last * self._group, pulse.num_samples * self._parts)
        samples = np.arange(first * self._group, stop) // self._parts
        drive = frame.drives({name: wave[samples] for name, wave in pulse.channels.items()})
        a, b = su2.steps(drive, frame.offsets_hz, pulse.dwell_s / self._parts)
        padding = np.ones((-len(a) % self._group, frame.num_spins))
        shape = (-1, self._group, frame.num_spins)
        a, b = np.vstack([a, padding]).reshape(shape), np.vstack([b, 0 * padding]).reshape(shape)
        return su2.matrices(*su2.product(a.swapaxes(0, 1), b.swapaxes(0, 1)))


def _kron(factors: Array) -> Array:
    """(spins, 2, 2, steps) to (steps, 2^spins, 2^spins). Steps stay innermost while it grows."""
    out = factors[0]
    for factor in factors[1:]:
        out = (out[:, None, :, None] * factor[None, :, None]).reshape(
            2 * len(out), 2 * len(out), -1
        )
    return np.ascontiguousarray(out.transpose(2, 0, 1))


def _longest_step_s(hamiltonian: Hamiltonian, pulse: Pulse) -> float:
    frame = hamiltonian.frame
    if not len(frame.pairs) or not pulse.peak_hz:
        return pulse.duration_s
    # The splitting is a trapezoid rule, whose error is h^2 / 12 times the integrand's slope.
    slope = np.pi * np.linalg.norm(frame.j_hz) / 2 * 2 * np.pi * pulse.peak_hz
    fastest_hz = max(map(frame.span_hz, pulse.channels)) + pulse.peak_hz
    return min(math.sqrt(12 * _AMPLITUDE_TOLERANCE / slope), _MAX_CYCLES_PER_STEP / fastest_hz)


def _samples_per_step(hamiltonian: Hamiltonian, pulse: Pulse, most: int) -> int:
    """The most samples in a step at which no part of the drive beats with the steps."""
    frame = hamiltonian.frame
    if most <= 1 or not len(frame.pairs):
        return max(1, min(most, 64))
    drive = frame.drives(pulse.channels)
    times = pulse.dwell_s * np.arange(len(drive))
    seen = drive * np.exp(-2j * np.pi * np.outer(times, frame.offsets_hz))
    strengths = np.pi / 2 * np.linalg.norm(frame.molecule.j_matrix_hz, axis=1)
    for group in range(min(most, 16), 1, -1):
        beats_hz = np.array([-1, 1]) / (group * pulse.dwell_s)
        wobble = (
            np.exp(-2j * np.pi * np.outer(beats_hz, times)) @ seen * pulse.dwell_s / beats_hz[1]
        )
        if np.linalg.norm(wobble * strengths) < _AMPLITUDE_TOLERANCE:
            return group
    return 1
