"""One pulse as exact one-spin rotations with the couplings applied between them.

The couplings are weak, so the splitting is a quadrature of their effect: the trapezoid rule where
a step may span whole samples, and Simpson's rule within a sample.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .. import limits, su2
from ..arrays import Array
from ..schedule import Pulse
from .hamiltonian import Hamiltonian

_SPINS_PER_BLOCK = 4
_STEPS_PER_CHUNK = 512
_AMPLITUDE_TOLERANCE = 2e-5  # of one pulse; an infidelity is the square of such an amplitude
_MAX_CYCLES_PER_STEP = 0.2
_MAX_FLIP_FLOP_CYCLES_PER_STEP = 0.05


class SplitPulse:
    def __init__(self, hamiltonian: Hamiltonian, pulse: Pulse, longest_s: float = math.inf) -> None:
        self._hamiltonian = hamiltonian
        self._drives = hamiltonian.frame.drives(pulse.channels)
        self._parts, self._group = _resolution(hamiltonian, pulse)
        if longest_s < pulse.dwell_s / self._parts:
            self._parts = 2 * math.ceil(pulse.dwell_s / longest_s / 2)
        self._group = int(max(1, min(self._group, longest_s / pulse.dwell_s)))
        self._slice_s = pulse.dwell_s / self._parts
        slices = pulse.num_samples * self._parts
        limits.require_at_most(
            slices,
            limits.MAX_SAMPLES,
            "The number of steps in a pulse",
            "Check that dwell_s is in seconds.",
        )
        counts = np.minimum(self._group, slices - np.arange(0, slices, self._group))
        self.step_lengths_s = counts * self._slice_s
        self.num_steps = len(counts)
        self._leading = np.resize([1 / 2] if self._parts == 1 else [1 / 3, 2 / 3], self.num_steps)
        self._kept: list[tuple[Array, ...]] | None = None

    def keep(self) -> None:
        """Hold on to the steps' matrices, for a pulse that will be played again."""
        self._kept = list(self._blocks(0, self.num_steps))

    def apply(self, states: Array, first: int = 0, last: int | None = None) -> Array:
        """Play the steps from `first` up to `last` on the columns of `states`."""
        last = self.num_steps if last is None else last
        lengths_s, leading = self.step_lengths_s[first:last], self._leading[first:last]
        kicks_s = np.append(leading * lengths_s, 0) + np.append(0, (1 - leading) * lengths_s)
        opening, *kicks = map(self._hamiltonian.coupling, kicks_s.round(16).tolist())
        steps = self._kept[first:last] if self._kept else self._blocks(first, last)
        size, columns = states.shape
        states = opening(states)
        for blocks, kick in zip(steps, kicks, strict=True):
            for block in blocks:
                # Each product also moves its spins to the back, which brings the next ones up.
                states = states.reshape(len(block), -1).T.dot(block)
            states = kick(states.reshape(columns, size).T)
        return states

    def _blocks(self, first: int, last: int) -> Iterator[tuple[Array, ...]]:
        """For each step, the transposed rotations of a few spins at a time, the top ones first."""
        spins = np.arange(self._hamiltonian.frame.num_spins)[::-1]
        groups = np.array_split(spins, -(-len(spins) // _SPINS_PER_BLOCK))
        for start in range(first, last, _STEPS_PER_CHUNK):
            # The parts of one sample share their matrices.
            wanted = np.arange(start, min(last, start + _STEPS_PER_CHUNK)) // self._parts
            rotations = self._rotations(wanted[0], wanted[-1] + 1)
            transposed = np.ascontiguousarray(rotations.transpose(1, 3, 2, 0))
            steps = list(zip(*(_kron(transposed[group]) for group in groups), strict=True))
            yield from map(steps.__getitem__, (wanted - wanted[0]).tolist())

    def _rotations(self, first: int, last: int) -> Array:
        drives = self._drives[first * self._group : last * self._group]
        a, b = su2.steps(drives, self._hamiltonian.frame.offsets_hz, self._slice_s)
        if self._group > 1:
            padding = np.ones((-len(a) % self._group, a.shape[1]))
            shape = (-1, self._group, a.shape[1])
            a, b = (
                np.vstack([a, padding]).reshape(shape),
                np.vstack([b, 0 * padding]).reshape(shape),
            )
            a, b = su2.product(a.swapaxes(0, 1), b.swapaxes(0, 1))
        return su2.matrices(a, b)


def _kron(factors: Array) -> Array:
    """(spins, 2, 2, steps) to (steps, 2^spins, 2^spins). Steps stay innermost while it grows."""
    out = factors[0]
    for factor in factors[1:]:
        out = (factor[None, :, None] * out[:, None, :, None]).reshape(
            2 * len(out), 2 * len(out), -1
        )
    return np.ascontiguousarray(out.transpose(2, 0, 1))


def _resolution(hamiltonian: Hamiltonian, pulse: Pulse) -> tuple[int, int]:
    """The steps in one sample, and the samples in one step. One of the two is 1."""
    frame = hamiltonian.frame
    if not len(frame.pairs):
        return 1, 1 + pulse.num_samples // 64
    strength = np.pi / 2 * float(np.linalg.norm(frame.j_hz))
    nutation = 2 * np.pi * max(pulse.peak_hz, 1.0)
    fastest_hz = max(map(frame.span_hz, pulse.channels)) / 2 + pulse.peak_hz + strength
    longest_s = _MAX_CYCLES_PER_STEP / fastest_hz
    if hamiltonian.has_flip_flops:
        fastest_hz += max(map(frame.span_hz, frame.channels))
        longest_s = _MAX_FLIP_FLOP_CYCLES_PER_STEP / fastest_hz
    # Terms of second order in the couplings, which Simpson's weights do not improve.
    second_order = strength**2 * nutation * pulse.duration_s
    longest_s = min(longest_s, math.sqrt(24 * _AMPLITUDE_TOLERANCE / second_order))
    # The trapezoid rule errs by h^2 / 12 times the integrand's slope.
    trapezoid_s = min(longest_s, math.sqrt(12 * _AMPLITUDE_TOLERANCE / (strength * nutation)))
    if pulse.dwell_s <= trapezoid_s:
        return 1, _samples_per_step(hamiltonian, pulse, int(trapezoid_s / pulse.dwell_s))
    simpson_s = (180 * _AMPLITUDE_TOLERANCE / (strength * nutation**3)) ** 0.25
    return 2 * math.ceil(pulse.dwell_s / min(longest_s, simpson_s) / 2), 1


def _samples_per_step(hamiltonian: Hamiltonian, pulse: Pulse, most: int) -> int:
    """The most samples in a step at which no part of the drive beats with the steps."""
    frame = hamiltonian.frame
    times = pulse.dwell_s * np.arange(pulse.num_samples)
    seen = frame.drives(pulse.channels) * np.exp(-2j * np.pi * np.outer(times, frame.offsets_hz))
    strengths = np.pi / 2 * np.linalg.norm(hamiltonian.j_matrix_hz, axis=1)
    for group in range(min(most, 16), 1, -1):
        beats_hz = np.array([-1, 1]) / (group * pulse.dwell_s)
        wobble = (
            np.exp(-2j * np.pi * np.outer(beats_hz, times)) @ seen * pulse.dwell_s / beats_hz[1]
        )
        if np.linalg.norm(wobble * strengths) < _AMPLITUDE_TOLERANCE:
            return group
    return 1
