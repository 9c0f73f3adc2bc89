"""One pulse as exact one-spin rotations with the couplings applied between them.

The couplings are weak, so the splitting is a quadrature of their effect: the trapezoid rule. Its
leading error is h^2 / 12 times each jump in the integrand's slope (Euler-Maclaurin). Turning the
spins a little before each kick of the couplings, and back after it, removes that error for free.

Isotropic coupling adds flip-flops, which turn at the difference D of two shifts. They commute with
the field, so they add no jumps between samples. In second order they push the two lines apart by
J^2 / 4D each, of which the rule misses the share 1 - x cot x, with x = pi D h. The offsets make up
for that.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..basics import limits
from ..basics.arrays import Amplitudes, Indices, Matrices, Reals, Waveform
from ..numerics import su2
from ..numerics.hamiltonian import Hamiltonian, Propagation
from ..numerics.operators import tensor_product
from ..schedule import Pulse

_SPINS_PER_BLOCK = 4
_STEPS_PER_CHUNK = 512
_ROWS_PER_PRODUCT = 64  # BLAS threads a larger product, which crawls when the cores are busy
_AMPLITUDE_TOLERANCE = 2e-5  # of one pulse; an infidelity is the square of such an amplitude
_MAX_CYCLES_PER_STEP = 0.35
_MAX_FLIP_FLOP_CYCLES_PER_STEP = 0.5  # well short of 1, where the steps would alias one
_FLIP_FLOP_TOLERANCE_FACTOR = 4  # their errors arise at a pulse's ends only, and do not add in step
_MOST_SAMPLES_PER_STEP = 16  # more could save steps, but each size costs a check for beats
# Without couplings any step is exact, so these only keep the arrays of a handy size.
_UNCOUPLED_STEPS, _MOST_UNCOUPLED_SAMPLES_PER_STEP = 64, 256


class SplitPulse:
    def __init__(self, hamiltonian: Hamiltonian, pulse: Pulse, longest_s: float = math.inf) -> None:
        self._hamiltonian = hamiltonian
        self._drives = hamiltonian.frame.drives(pulse.channels)
        self._slices_per_sample, self._slices_per_step = _resolution(hamiltonian, pulse)
        if longest_s < pulse.dwell_s / self._slices_per_sample:
            self._slices_per_sample = math.ceil(pulse.dwell_s / longest_s)
        self._slices_per_step = int(max(1, min(self._slices_per_step, longest_s / pulse.dwell_s)))
        self._slice_s = pulse.dwell_s / self._slices_per_sample
        self._offsets_hz = _corrected_offsets_hz(hamiltonian, self._slice_s)
        slices = pulse.num_samples * self._slices_per_sample
        limits.require_at_most(
            slices,
            limits.MAX_SAMPLES,
            "The number of steps in a pulse",
            f"It lasts {pulse.duration_s:.3g} s: check for shifts that almost coincide, and in a "
            "schedule file that times are in seconds.",
        )
        counts = np.minimum(
            self._slices_per_step, slices - np.arange(0, slices, self._slices_per_step)
        )
        # The first and last steps take no time: they hold the turns around the outermost kicks.
        self.step_lengths_s = np.concatenate([[0], counts * self._slice_s, [0]])
        self.num_steps = len(self.step_lengths_s)
        self._num_blocks = -(-hamiltonian.frame.num_spins // _SPINS_PER_BLOCK)
        self._kept: list[tuple[Matrices, ...]] | None = None

    def keep(self) -> None:
        """Hold on to the steps' matrices, for a pulse that will be played again."""
        self._kept = list(self._blocks(0, self.num_steps))

    def apply(self, states: Amplitudes, first: int = 0, last: int | None = None) -> Amplitudes:
        """Play the steps from `first` up to `last` on the columns of `states`."""
        last = self.num_steps if last is None else last
        halves_s = self.step_lengths_s[first:last] / 2
        kicks_s = np.append(halves_s, 0) + np.append(0, halves_s)
        steps = self._kept[first:last] if self._kept else self._blocks(first, last)
        size, columns = states.shape
        lengths, which = np.unique(kicks_s.round(16), return_inverse=True)
        couplings = list(map(self._hamiltonian.coupling, lengths.tolist()))
        opening, *kicks = map(couplings.__getitem__, which.tolist())
        states = opening(states)
        if columns == 1 and self._num_blocks == 2:
            return _play_as_matrix(states, steps, kicks)
        for blocks, kick in zip(steps, kicks, strict=True):
            for block in blocks:
                # Each product also moves its spins to the back, which brings the next ones up.
                rows = min(_ROWS_PER_PRODUCT, size * columns // len(block))
                states = states.reshape(len(block), -1, rows).transpose(1, 2, 0) @ block.T
            states = kick(states.reshape(columns, size).T)
        return states

    def _blocks(self, first: int, last: int) -> Iterator[tuple[Matrices, ...]]:
        """For each step, the rotations of a few spins at a time, the top ones first."""
        spins = np.arange(self._hamiltonian.frame.num_spins)[::-1]
        groups = np.array_split(spins, self._num_blocks)
        for start in range(first, last, _STEPS_PER_CHUNK):
            rotations = self._rotations(np.arange(start, min(last, start + _STEPS_PER_CHUNK)))
            by_spin = np.ascontiguousarray(rotations.transpose(1, 2, 3, 0))
            yield from zip(*(tensor_product(by_spin[group[::-1]]) for group in groups), strict=True)

    def _rotations(self, steps: Indices) -> Matrices:
        slices = (steps - 1) * self._slices_per_step + np.arange(self._slices_per_step)[:, None]
        a, b = su2.product(*su2.steps(*self._fields(slices), self._slice_s))
        if self._slices_per_step == 1:
            drives, offsets = self._fields(np.arange(steps[0] - 2, steps[-1] + 1))
            edges = np.arange(steps[0] - 1, steps[-1] + 1)[:, None]
            # At the two ends a kick has half the weight, and so needs twice the turn.
            gain = np.where((edges == 0) | (edges == self.num_steps - 2), 2, 1)
            # The next term of the series, for a slope that turns with the spin's offset.
            gain = gain * (1 + (2 * np.pi * self._offsets_hz * self._slice_s) ** 2 / 60)
            jumps = gain * np.diff(drives, axis=0), gain * np.diff(offsets, axis=0)
            turn_a, turn_b = su2.steps(*jumps, self._slice_s / 12)
            a, b = su2.after(a, b, turn_a[:-1].conj(), -turn_b[:-1])
            a, b = su2.after(turn_a[1:], turn_b[1:], a, b)
        return su2.matrices(a, b)

    def _fields(self, slices: Indices) -> tuple[Waveform, Reals]:
        """Each spin's drive and offset in these slices; both are 0 outside the pulse."""
        samples = slices // self._slices_per_sample
        inside = ((samples >= 0) & (samples < len(self._drives)))[..., None]
        drives = self._drives.take(samples, axis=0, mode="clip")
        return drives * inside, self._offsets_hz * inside


def _play_as_matrix(
    state: Amplitudes, steps: Iterable[tuple[Matrices, ...]], kicks: list[Propagation]
) -> Amplitudes:
    """One state of two blocks is a matrix, turned from both sides. Call overhead rules here."""
    low_spins = (len(state).bit_length() - 1) // 2
    turned = np.empty_like(state)
    matrix = turned.reshape(-1, 2**low_spins)
    scratch, shape = np.empty_like(matrix), matrix.shape
    for (high, low), kick in zip(steps, kicks, strict=True):
        high.dot(state.reshape(shape), scratch)
        scratch.dot(low.T, matrix)
        state = kick(turned)
    return state


def _corrected_offsets_hz(hamiltonian: Hamiltonian, step_s: float) -> Reals:
    offsets_hz, j_hz = hamiltonian.offsets_hz, hamiltonian.flip_flops_hz
    x = np.pi * step_s * (offsets_hz[:, None] - offsets_hz)
    missed_hz = j_hz**2 * np.pi * step_s / 4 * (x / 3 + x**3 / 45)
    return offsets_hz + missed_hz.sum(1) - missed_hz.sum(0)


def _longest_for_flip_flops_s(hamiltonian: Hamiltonian, pulse: Pulse) -> float:
    """Each is resolved, and the next term of the series, J w^3 h^4 / 720, is small at both ends."""
    k, j = np.nonzero(hamiltonian.flip_flops_hz)
    offsets_hz = hamiltonian.offsets_hz
    beats_hz = np.hypot(offsets_hz[k] - offsets_hz[j], max(pulse.peak_hz, 1.0))
    size = np.linalg.norm(np.pi * hamiltonian.flip_flops_hz[k, j] * (2 * np.pi * beats_hz) ** 3)
    exact_s = (720 * _FLIP_FLOP_TOLERANCE_FACTOR * _AMPLITUDE_TOLERANCE / size) ** 0.25
    return min(_MAX_FLIP_FLOP_CYCLES_PER_STEP / beats_hz.max(), exact_s)


def _resolution(hamiltonian: Hamiltonian, pulse: Pulse) -> tuple[int, int]:
    """The steps in one sample, and the samples in one step. One of the two is 1."""
    frame = hamiltonian.frame
    if not hamiltonian.j_matrix_hz.any():
        return 1, min(_MOST_UNCOUPLED_SAMPLES_PER_STEP, 1 + pulse.num_samples // _UNCOUPLED_STEPS)
    strength = np.pi / 2 * float(np.linalg.norm(np.triu(hamiltonian.j_matrix_hz)))
    nutation = 2 * np.pi * max(pulse.peak_hz, 1.0)
    driven = np.isin(frame.isotopes, list(pulse.channels))
    fastest_hz = abs(hamiltonian.offsets_hz[driven]).max() + pulse.peak_hz + strength
    longest_s = _MAX_CYCLES_PER_STEP / fastest_hz
    if hamiltonian.has_flip_flops:
        longest_s = min(longest_s, _longest_for_flip_flops_s(hamiltonian, pulse))
    second_order = strength**2 * nutation * pulse.duration_s
    longest_s = min(longest_s, math.sqrt(24 * _AMPLITUDE_TOLERANCE / second_order))
    # A step of several samples gets the plain trapezoid rule.
    plain_s = min(longest_s, math.sqrt(12 * _AMPLITUDE_TOLERANCE / (strength * nutation)))
    if 2 * pulse.dwell_s <= plain_s and not hamiltonian.has_flip_flops:
        return 1, _samples_per_step(hamiltonian, pulse, int(plain_s / pulse.dwell_s))
    corrected_s = (720 * _AMPLITUDE_TOLERANCE / (strength * nutation**3)) ** 0.25
    return math.ceil(pulse.dwell_s / min(longest_s, corrected_s)), 1


def _samples_per_step(hamiltonian: Hamiltonian, pulse: Pulse, most: int) -> int:
    """The most samples in a step at which no part of the drive beats with the steps."""
    frame, offsets_hz = hamiltonian.frame, hamiltonian.offsets_hz
    times = pulse.dwell_s * np.arange(pulse.num_samples)
    seen = frame.drives(pulse.channels) * np.exp(-2j * np.pi * np.outer(times, offsets_hz))
    strengths = np.pi / 2 * np.linalg.norm(hamiltonian.j_matrix_hz, axis=1)
    for group in range(min(most, _MOST_SAMPLES_PER_STEP), 1, -1):
        beats_hz = np.array([-1, 1]) / (group * pulse.dwell_s)
        wobble = (
            np.exp(-2j * np.pi * np.outer(beats_hz, times)) @ seen * pulse.dwell_s / beats_hz[1]
        )
        if np.linalg.norm(wobble * strengths) < _AMPLITUDE_TOLERANCE:
            return group
    return 1
