"""What a pulse really does to one, two or three spins, from their exact propagators."""

import math
from functools import cache

import numpy as np

from ..basics.arrays import Indices, Matrices, Reals, Signs
from ..numerics import su2
from ..numerics.frame import RotatingFrame
from ..numerics.operators import adjoint, exp_hermitian, product, raising, spin_z, tensor_product
from ..schedule import Pulse

# A sample is split until a step holds no more than this of the fastest motion. Shorter steps
# measure smaller errors, and take longer.
_MAX_CYCLES_PER_STEP = 0.1
_MAX_FLIP_FLOP_CYCLES_PER_STEP = 0.02

Errors = dict[tuple[int, ...], float]  # the infidelity charged to each group of spins


def spin_propagators(
    frame: RotatingFrame, pulse: Pulse, rf_scale: float = 1.0, offset_error_hz: float = 0.0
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
    rf_scale: float = 1.0,
) -> Matrices:
    """Each cluster's propagator, as if it were alone, times the inverse of its model.

    A cluster is a row of rising spin indices. Its model is the spins' own propagators between
    coupling evolution for `times_s`, which is (before or after, pair). With `isotropic` coupling
    both are in the basis of the free eigenstates.
    """
    size = clusters.shape[1]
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
        actual[driven] = _propagators(
            frame, pulse, clusters[driven], coupling[driven], bool(mixing.any()), rf_scale
        )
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


def _propagators(
    frame: RotatingFrame,
    pulse: Pulse,
    clusters: Indices,
    coupling: Matrices,
    flip_flops: bool,
    rf_scale: float,
) -> Matrices:
    """By Strang splitting into one-spin rotations and the `coupling`, which is in rad/s."""
    fastest_hz = max(map(frame.span_hz, pulse.channels)) / 2 + pulse.peak_hz
    steps_per_s = fastest_hz / _MAX_CYCLES_PER_STEP
    if flip_flops:
        beat_hz = max(map(frame.span_hz, frame.channels))
        steps_per_s = max(steps_per_s, beat_hz / _MAX_FLIP_FLOP_CYCLES_PER_STEP)
    halvings = math.ceil(math.log2(max(1, steps_per_s * pulse.dwell_s)))
    step_s = pulse.dwell_s / 2**halvings
    drives = rf_scale * frame.drives(pulse.channels)
    half = exp_hermitian(coupling * step_s / 2)
    steps = _on_clusters(su2.matrices(*su2.steps(drives, frame.offsets_hz, step_s)), clusters)
    if flip_flops:
        steps = steps @ (half @ half)
    else:
        steps *= np.einsum("caa->ca", half)[:, None, :] ** 2
    for _ in range(halvings):
        steps = steps @ steps
    return half @ product(steps) @ adjoint(half)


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
