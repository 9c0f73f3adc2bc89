"""What a pulse really does to one, two or three spins, from their exact propagators."""

import math
from functools import cache
from typing import Any

import numpy as np

from .. import kernel
from ..basics.arrays import Amplitudes, Indices, Mask, Matrices, Reals, Signs
from ..numerics import su2
from ..numerics.frame import RotatingFrame
from ..numerics.operators import adjoint, exp_hermitian, raising, spin_z, tensor_product
from ..numerics.stepping import aligned
from ..schedule import Pulse

# A sample is split until a step holds no more than this of the fastest motion. Shorter steps
# measure smaller errors, and take longer.
_MAX_CYCLES_PER_STEP = 0.1
_MAX_FLIP_FLOP_CYCLES_PER_STEP = 0.02

Errors = dict[tuple[int, ...], float]  # the infidelity charged to each group of spins


def spin_propagators(
    frame: RotatingFrame, pulse: Pulse, rf_scale: float | Reals = 1.0, offset_error_hz: float = 0.0
) -> Matrices:
    """Each spin's 2x2 propagator with the couplings off."""
    offsets_hz = frame.offsets_hz + offset_error_hz
    steps = su2.steps(rf_scale * frame.drives(pulse.channels), offsets_hz, pulse.dwell_s)
    return su2.matrices(*su2.product(*steps))


def cluster_deviations(
    frame: RotatingFrame,
    pulse: Pulse,
    clusters: Indices,
    times_s: Reals,
    isotropic: bool = False,
    rf_scale: float | Reals = 1.0,
) -> Matrices:
    """Each cluster's propagator, as if it were alone, times the inverse of its model.

    A cluster is a row of rising spin indices. Its model is the spins' own propagators between
    coupling evolution for `times_s`, which is (before or after, pair). With `isotropic` coupling
    both are in the basis of the free eigenstates.
    """
    size = clusters.shape[1]
    if not len(clusters):
        return np.empty((0, 2**size, 2**size), complex)
    _, zz, flip_flop = _operators(size)
    first, second = np.triu_indices(size, 1)
    pairs = frame.pair_index[clusters[:, first], clusters[:, second]]  # -1 picks the appended 0
    rates = np.append(np.pi * frame.j_hz, 0)[pairs]
    mixing = np.append(frame.mixing_angles * isotropic, 0)[pairs]
    before, after = (np.exp(-0.5j * (rates * np.append(t, 0)[pairs]) @ zz) for t in times_s)
    spins = _on_clusters(spin_propagators(frame, pulse, rf_scale), clusters)

    coupling = ((rates @ zz / 2)[:, :, None] * np.eye(2**size)).astype(complex)
    coupling += np.tensordot(rates * (mixing != 0), flip_flop + flip_flop.swapaxes(1, 2), 1)
    driven = np.isin(frame.isotopes, list(pulse.channels))[clusters].any(1) | mixing.any(1)
    actual = exp_hermitian(coupling * pulse.duration_s) @ spins
    if driven.any():
        step_s = _step_s(frame, pulse, bool(mixing.any()))
        turns = su2.steps(rf_scale * frame.drives(pulse.channels), frame.offsets_hz, step_s)
        angles, is_isotropic = rates[driven] * step_s, mixing[driven] != 0
        played = _played(
            turns, round(pulse.dwell_s / step_s), clusters[driven], angles, is_isotropic
        )
        half = exp_hermitian(coupling[driven] * step_s / 2)
        actual[driven] = half @ played @ adjoint(half)
    if mixing.any():
        basis = exp_hermitian(-1j * np.tensordot(mixing, flip_flop - flip_flop.swapaxes(1, 2), 1))
        actual = adjoint(basis) @ actual @ basis
    return actual @ adjoint(after[:, :, None] * spins * before[:, None, :])


def split_diagonal(deviations: Matrices) -> tuple[Reals, Matrices]:
    """Each deviation's rz angles followed by its rzz angles, and the deviation without them."""
    z, zz, _ = _operators(deviations.shape[-1].bit_length() - 1)
    paulis = np.vstack([z, zz])
    angles = -2 * np.angle(np.einsum("caa->ca", deviations)) @ paulis.T / paulis.shape[1]
    return angles, np.exp(0.5j * angles @ paulis)[:, :, None] * deviations


def infidelities(deviations: Matrices) -> Reals:
    """How far each unitary is from the identity."""
    return np.maximum(0, 1 - abs(np.einsum("caa->c", deviations) / deviations.shape[-1]) ** 2)


def by_spins(clusters: Indices, errors: Reals) -> Errors:
    return dict(zip(map(tuple, clusters.tolist()), errors.tolist(), strict=True))


def _step_s(frame: RotatingFrame, pulse: Pulse, flip_flops: bool) -> float:
    """Of the Strang splitting into one-spin rotations and the couplings. It divides the dwell."""
    fastest_hz = max(map(frame.span_hz, pulse.channels)) / 2 + pulse.peak_hz
    steps_per_s = fastest_hz / _MAX_CYCLES_PER_STEP
    if flip_flops:
        beat_hz = max(map(frame.span_hz, frame.channels))
        steps_per_s = max(steps_per_s, beat_hz / _MAX_FLIP_FLOP_CYCLES_PER_STEP)
    return pulse.dwell_s / math.ceil(max(1, steps_per_s * pulse.dwell_s))


def _played(
    turns: su2.CayleyKlein, repeats: int, clusters: Indices, angles: Reals, is_isotropic: Mask
) -> Matrices:
    """The couplings and then the `turns` (sample, spin), so many times in each sample.

    The last two are (cluster, pair): pi J times the step, and whether that coupling is isotropic.
    """
    lanes, (count, size) = kernel.lanes.LANES, clusters.shape

    def by_lane(values: Amplitudes | Reals | Indices) -> Any:
        """From (cluster, item) to (batch, item, lane)."""
        batches = np.arange(-(-count // lanes) * lanes).reshape(-1, lanes)
        return np.ascontiguousarray(values.take(batches, 0, mode="clip").swapaxes(1, 2))

    # A partial swap leaves the triplet alone, which the coupling turns as it does |00>.
    _, zz, _ = _operators(size)
    phases = (angles * ~is_isotropic) @ zz + (angles * is_isotropic).sum(1, keepdims=True)
    swapped = is_isotropic.any(0)
    couplings = (
        by_lane(np.expm1(-0.5j * phases)),
        np.ascontiguousarray(np.transpose(np.triu_indices(size, 1))[swapped]),
        by_lane(-np.expm1(2j * angles * is_isotropic)[:, swapped] / 2),
    )
    identities = by_lane(np.broadcast_to(np.eye(2**size).ravel(), (count, 4**size)))
    matrices, room = aligned(identities, complex), np.empty(2 * size * lanes, complex)
    flat = matrices.reshape(len(matrices), -1)
    kernel.waveforms.play_clusters(*turns, repeats, by_lane(clusters), couplings, flat, room)
    return matrices.swapaxes(1, 2).reshape(-1, 2**size, 2**size)[:count]


@cache
def _operators(size: int) -> tuple[Signs, Signs, Reals]:
    """The diagonals of each Z and each ZZ, and each pair's I+ I-."""
    z, plus = 2 * spin_z(size), raising(size)
    first, second = np.triu_indices(size, 1)
    return z, z[first] * z[second], plus[first] @ plus[second].swapaxes(1, 2)


def _on_clusters(spins: Matrices, clusters: Indices) -> Matrices:
    """Tensor products: from (..., spin, 2, 2) to (..., cluster, state, state)."""
    members = np.moveaxis(spins[..., clusters, :, :], (-3, -2, -1), (0, 1, 2))
    size = 2 ** clusters.shape[1]
    products = tensor_product(members.reshape(*members.shape[:3], -1))
    return products.reshape(*members.shape[3:], size, size)
