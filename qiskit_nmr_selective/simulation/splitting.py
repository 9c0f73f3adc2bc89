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
from collections.abc import Iterator

import numpy as np

from ..basics import limits
from ..basics.arrays import Amplitudes, Indices, Matrices, Reals, Waveform
from ..numerics import su2
from ..numerics.hamiltonian import Hamiltonian
from ..schedule import Pulse

_STEPS_PER_CHUNK = 2048  # their rotations fit into a processor's cache
_AMPLITUDE_TOLERANCE = 2e-5  # of one pulse; an infidelity is the square of such an amplitude
_USUAL_PULSE_S = 1e-3
_LEAST_FIELD_HZ = 1.0  # keeps a silent pulse from dividing by zero
_MAX_CYCLES_PER_STEP = 0.35
_MAX_FLIP_FLOP_CYCLES_PER_STEP = 0.5  # well short of 1, where the steps would alias one
_FLIP_FLOP_TOLERANCE_FACTOR = 2  # their errors arise at a pulse's ends only, and do not add in step


class SplitPulse:
    def __init__(self, hamiltonian: Hamiltonian, pulse: Pulse, longest_s: float = math.inf) -> None:
        longest_s = min(longest_s, _longest_step_s(hamiltonian, pulse))
        self.steps_per_sample = max(1, math.ceil(pulse.dwell_s / longest_s))
        self.step_s = pulse.dwell_s / self.steps_per_sample
        self.num_steps = pulse.num_samples * self.steps_per_sample
        limits.require_at_most(
            self.num_steps,
            limits.MAX_SAMPLES,
            "The number of steps in a pulse",
            f"It lasts {pulse.duration_s:.3g} s: check for shifts that almost coincide, and in a "
            "schedule file that times are in seconds.",
        )
        self._drives = hamiltonian.frame.drives(pulse.channels)
        self._offsets_hz = _corrected_offsets_hz(hamiltonian, self.step_s)
        self._stepper = hamiltonian.stepper(self.step_s)
        self._latest: tuple[int, Amplitudes] | None = None

    def apply(self, states: Amplitudes, first: int = 0, last: int | None = None) -> Amplitudes:
        """Play the steps from `first` up to `last` on the columns of `states`."""
        for rows in self._chunks(first, self.num_steps if last is None else last):
            states = self._stepper.propagate(states, *rows)
        return states

    def running_propagators(self, stops: Indices) -> Iterator[tuple[Indices, Matrices]]:
        """After so many steps each, on a few spins: some places in `stops`, and their matrices."""
        so_far, done = np.eye(len(self._stepper.angles), dtype=complex), 0
        yield np.flatnonzero(stops == 0), so_far[None]
        for rows in self._chunks(0, self.num_steps):
            running = self._stepper.running_propagators(*rows)
            places = np.flatnonzero((stops > done) & (stops <= done + len(running)))
            if len(places):
                yield places, running[stops[places] - done - 1] @ so_far
            so_far, done = running[-1] @ so_far, done + len(running)

    def _chunks(self, first: int, last: int) -> Iterator[Amplitudes]:
        """(a or b, row, spin), the rotations of these steps."""
        for start in range(first - first % _STEPS_PER_CHUNK, last, _STEPS_PER_CHUNK):
            if self._latest is None or self._latest[0] != start:
                self._latest = start, np.array(self._rotations(start))
            low, high = max(first, start), min(last, start + _STEPS_PER_CHUNK)
            rows = self._latest[1][:, low - start : high - start + 2].copy()
            # The outer rows are played only where they are the turns at the pulse's ends.
            if low > 0:
                rows[:, 0] = [[1], [0]]
            if high < self.num_steps:
                rows[:, -1] = [[1], [0]]
            yield rows

    def _rotations(self, start: int) -> su2.CayleyKlein:
        """(step, spin), for a chunk and one more step on each side, with their turns."""
        steps = np.arange(start - 2, min(start + _STEPS_PER_CHUNK, self.num_steps) + 2)
        inside = ((steps >= 0) & (steps < self.num_steps))[:, None]
        drives = self._drives.take(steps // self.steps_per_sample, axis=0, mode="clip") * inside
        offsets = self._offsets_hz * inside
        a, b = su2.steps(drives[1:-1], offsets[1:-1], self.step_s)
        # At the two ends a kick has half the weight, and so needs twice the turn.
        gain = np.where(inside[1:] != inside[:-1], 2, 1)
        # The next term of the series, for a slope that turns with the spin's offset.
        gain = gain * (1 + (2 * np.pi * self._offsets_hz * self.step_s) ** 2 / 60)
        jumps = gain * np.diff(drives, axis=0), gain * np.diff(offsets, axis=0)
        turn_a, turn_b = _small_rotations(*jumps, self.step_s / 12)
        a, b = su2.after(a, b, turn_a[:-1].conj(), -turn_b[:-1])
        return su2.after(turn_a[1:], turn_b[1:], a, b)


def _small_rotations(drive_hz: Waveform, offsets_hz: Reals, duration_s: float) -> su2.CayleyKlein:
    """`su2.steps` without its sines. They are unitary, and their angles err in the fifth order."""
    xy, z = np.pi * duration_s * drive_hz, np.pi * duration_s * offsets_hz
    square = xy.real**2 + xy.imag**2 + z**2
    tangent = 1 + square / 3  # over the half angle
    cosine = 1 / np.sqrt(1 + tangent**2 * square)
    return cosine - 1j * (cosine * tangent * z), -1j * (cosine * tangent) * xy


def strongest_fields_hz(pulse: Pulse) -> Reals:
    """(sample,), over the channels."""
    return np.asarray(np.abs(list(pulse.channels.values())).max(0))


def _corrected_offsets_hz(hamiltonian: Hamiltonian, step_s: float) -> Reals:
    offsets_hz, j_hz = hamiltonian.offsets_hz, hamiltonian.flip_flops_hz
    if not hamiltonian.has_flip_flops:
        return offsets_hz
    x = np.pi * step_s * (offsets_hz[:, None] - offsets_hz)
    missed_hz = j_hz**2 * np.pi * step_s / 4 * (x / 3 + x**3 / 45)
    return offsets_hz + missed_hz.sum(1) - missed_hz.sum(0)


def _longest_for_flip_flops_s(hamiltonian: Hamiltonian, peak_hz: float) -> float:
    """Each is resolved, and the next term of the series, J w^3 h^4 / 720, is small at both ends."""
    k, j = np.nonzero(hamiltonian.flip_flops_hz)
    offsets_hz = hamiltonian.offsets_hz
    beats_hz = np.hypot(offsets_hz[k] - offsets_hz[j], peak_hz)
    size = np.linalg.norm(np.pi * hamiltonian.flip_flops_hz[k, j] * (2 * np.pi * beats_hz) ** 3)
    exact_s = (720 * _FLIP_FLOP_TOLERANCE_FACTOR * _AMPLITUDE_TOLERANCE / size) ** 0.25
    return min(_MAX_FLIP_FLOP_CYCLES_PER_STEP / beats_hz.max(), exact_s)


def _longest_step_s(hamiltonian: Hamiltonian, pulse: Pulse) -> float:
    """The fastest motion is resolved, and each remaining error is within the tolerance."""
    strength = np.pi / 2 * math.sqrt((hamiltonian.j_matrix_hz**2).sum() / 2)  # in rad/s
    if not strength:
        return math.inf
    fields_hz = np.maximum(strongest_fields_hz(pulse), _LEAST_FIELD_HZ)
    peak_hz, turned_rad = fields_hz.max(), 2 * np.pi * pulse.dwell_s * fields_hz.sum()
    driven = [isotope in pulse.channels for isotope in hamiltonian.frame.isotopes]
    fastest_hz = abs(hamiltonian.offsets_hz[driven]).max() + peak_hz + strength
    # A long waveform may err as much as the many pulses for which it stands.
    tolerance = _AMPLITUDE_TOLERANCE * math.sqrt(max(1, pulse.duration_s / _USUAL_PULSE_S))
    return min(
        _MAX_CYCLES_PER_STEP / fastest_hz,
        math.sqrt(24 * tolerance / (strength**2 * turned_rad)),  # of second order in the couplings
        (720 * _AMPLITUDE_TOLERANCE / (strength * (2 * np.pi * peak_hz) ** 3)) ** 0.25,
        _longest_for_flip_flops_s(hamiltonian, peak_hz) if hamiltonian.has_flip_flops else math.inf,
    )
