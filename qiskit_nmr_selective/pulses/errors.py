"""What a pulse really does to each spin and each coupled pair, from exact propagators."""

from __future__ import annotations

import math

import numpy as np

from .. import su2
from ..arrays import Array
from ..schedule import Pulse
from ..spectrometer import RotatingFrame

ZZ = np.array([1.0, -1.0, -1.0, 1.0])
_MAX_CYCLES_PER_STEP = 0.1


def spin_propagators(frame: RotatingFrame, pulse: Pulse) -> Array:
    """Each spin's 2x2 propagator with the couplings off."""
    steps = su2.steps(frame.drives(pulse.channels), frame.offsets_hz, pulse.dwell_s)
    return su2.matrices(*su2.product(*steps))


def pair_propagators(frame: RotatingFrame, pulse: Pulse, chosen: Array) -> Array:
    """The 4x4 propagator of each of the `chosen` pairs, as if it were alone."""
    fastest_hz = max(map(frame.span_hz, pulse.channels)) / 2 + pulse.peak_hz
    halvings = math.ceil(math.log2(max(1, fastest_hz * pulse.dwell_s / _MAX_CYCLES_PER_STEP)))
    step_s = pulse.dwell_s / 2**halvings
    spins = su2.matrices(*su2.steps(frame.drives(pulse.channels), frame.offsets_hz, step_s))
    half = rzz(np.pi * frame.j_hz[chosen] * step_s / 2)
    steps = half[:, :, None] * on_pairs(spins, frame.pairs[chosen]) * half[:, None, :]
    for _ in range(halvings):
        steps = steps @ steps
    while len(steps) > 1:
        even = len(steps) // 2 * 2
        steps = np.concatenate([steps[1:even:2] @ steps[0:even:2], steps[even:]])
    return steps[0]


def rzz(angles: Array) -> Array:
    """The diagonals of rzz gates."""
    return np.exp(-0.5j * angles[:, None] * ZZ)


def on_pairs(spins: Array, pairs: Array) -> Array:
    """Kronecker products of one-spin matrices; the spins are on the third axis from the end."""
    first, second = spins[..., pairs[:, 0], :, :], spins[..., pairs[:, 1], :, :]
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], 4, 4)


def infidelities(models: Array, actual: Array) -> Array:
    overlaps = np.einsum("kab,kab->k", models.conj(), actual) / models.shape[-1]
    return np.maximum(0, 1 - abs(overlaps) ** 2)


def pulse_errors(
    frame: RotatingFrame, pulse: Pulse, intended: Array, before: Array, after: Array
) -> tuple[Array, Array]:
    """The infidelity of each spin and each pair against rzz(after) `intended` rzz(before)."""
    spins = spin_propagators(frame, pulse)
    touched = np.isin(frame.isotopes, list(pulse.channels))[frame.pairs].any(1)
    models = on_pairs(spins, frame.pairs[touched])
    models = rzz(after[touched])[:, :, None] * models * rzz(before[touched])[:, None, :]
    pair_errors = np.zeros(len(frame.pairs))
    pair_errors[touched] = infidelities(models, pair_propagators(frame, pulse, touched))
    return infidelities(intended, spins), pair_errors
