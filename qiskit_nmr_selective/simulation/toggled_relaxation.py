"""Relaxation during a pulse on a few spins, worked out in the pulse's own frame.

In that frame the state stands still, and each Lindblad operator A turns into U(t)' A U(t). The
state relaxes slowly, so it feels only the mean of the dissipator over a stretch of time (the first
term of the Magnus series). That mean is one matrix product, however many states it acts on. The
pulse's whole unitary then leads back to the rotating frame.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Indices, Matrices, Reals
from ..numerics.operators import adjoint, raising, spin_z
from .splitting import SplitPulse

_TAYLOR_TERMS = 4  # of the exponential of one stretch's dissipator


class Sampling(NamedTuple):
    """The dissipator is sampled after these steps, and averaged while it takes `most_decay`."""

    stops: Indices
    most_decay: float


def jump_operators(rates: Reals, polarizations: Reals) -> Matrices:
    """(jump, state, state), each times the root of its rate. `rates` is (spin, 1/T1 or 1/T2)."""
    (longitudinal, transverse), up = rates.T, raising(len(rates))
    along_z = 2 * spin_z(len(rates))[:, None] * np.eye(up.shape[-1])
    each = np.concatenate(
        [
            longitudinal * (1 + polarizations) / 2,
            longitudinal * (1 - polarizations) / 2,
            np.maximum(0, transverse - longitudinal / 2) / 2,
        ]
    )
    return each[:, None, None] ** 0.5 * np.concatenate([up, up.swapaxes(1, 2), along_z]) + 0j


def relaxing_pulse(
    split: SplitPulse, jumps: Matrices, sampling: Sampling, rho: Matrices
) -> Matrices:
    """`rho` is one density matrix, or a stack."""
    size = rho.shape[-1]
    rate = np.vdot(jumps, jumps).real / size
    flat = np.array(rho, complex).reshape(-1, size**2)
    total, so_far_s = np.zeros((size**2, size**2), complex), 0.0
    most_s = sampling.most_decay / rate if rate else np.inf
    for propagators, weights_s in _samples(split, sampling.stops, most_s):
        turned = adjoint(propagators)[:, None] @ jumps @ propagators[:, None]
        rows = (weights_s[:, None, None, None] ** 0.5 * turned).reshape(-1, size**2)
        total += rows.T @ rows.conj()
        if (so_far_s := so_far_s + weights_s.sum()) > most_s / 2:
            flat, total, so_far_s = _dissipated(flat, total), 0 * total, 0.0
    unitary = propagators[-1]
    return unitary @ _dissipated(flat, total).reshape(rho.shape) @ adjoint(unitary)


def _samples(split: SplitPulse, stops: Indices, most_s: float) -> Iterator[tuple[Matrices, Reals]]:
    """The propagators at the stops, with the trapezoid rule's weights, for at most `most_s`."""
    times_s = split.step_s * stops
    weights_s = np.convolve(np.diff(times_s), [0.5, 0.5])
    for places, propagators in split.running_propagators(stops):
        cuts = np.flatnonzero(np.diff(times_s[places] // most_s)) + 1
        yield from zip(np.split(propagators, cuts), np.split(weights_s[places], cuts), strict=True)


def _dissipated(flat: Matrices, products: Matrices) -> Matrices:
    """`products` is the integral of A[i, j] A*[k, l], as ((i, j), (k, l))."""
    size = round(len(products) ** 0.5)
    by_index = products.reshape((size,) * 4)
    gain = by_index.transpose(1, 3, 0, 2).reshape(products.shape)
    half_loss, term = np.einsum("ijil->lj", by_index) / 2, flat
    for order in range(1, _TAYLOR_TERMS + 1):
        square = term.reshape(-1, size, size)
        term = (term @ gain - (half_loss @ square + square @ half_loss).reshape(flat.shape)) / order
        flat = flat + term
    return flat
