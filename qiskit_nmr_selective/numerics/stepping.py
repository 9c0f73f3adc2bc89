"""Carries states through equal steps, in which the spins turn and the couplings act by turns.

A weak coupling is a diagonal of phases. An isotropic one only gives a phase to its pair's singlet,
which makes it a partial swap:

    exp(-2 pi i J t I.S) = exp(-i pi J t / 2) (1 + share (SWAP - 1)),
    share = (1 - exp(2 pi i J t)) / 2.

So the compiled loops of `kernel/` never need a matrix on all the spins. On a few spins, such
matrices are quick enough, and they spare the wait for numba.
"""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from .. import kernel
from ..basics.arrays import Amplitudes, Mask, Matrices, Reals
from .frame import RotatingFrame
from .operators import (
    exp_hermitian,
    placed,
    product,
    running_products,
    simultaneous_rotations,
    zz_energies,
)

MOST_DENSE_SPINS = 4
_WHOLE_AND_HALF = np.array([[1.0], [0.5]])
_CACHE_LINE_BYTES = 64
_SHORTEST_ROW = 32  # amplitudes; see `kernel.loops`
# A pair whose J is a smaller share of its shift difference is taken as weakly coupled. That halves
# the work, and errs by the square of this share.
_LEAST_MIXING = 4e-4


class Stepper:
    """The couplings act for `step_s` between two rows of rotations, but half of that at both ends.

    The rotations are Cayley-Klein pairs `a` and `b`, each (row, spin), with at least three rows.

    Args:
        isotropic: (spin, spin), symmetric. The other couplings are weak.
        dtype: The precision of the compiled loops. In single precision they serve a few spins too.

    Attributes:
        pairs: (pair, 2), those that are isotropic.
        angles: (state,), the phase that the other couplings give in a step.
    """

    def __init__(
        self, j_matrix_hz: Reals, isotropic: Mask, step_s: float, dtype: DTypeLike = complex
    ) -> None:
        self._num_spins, self._dtype = len(j_matrix_hz), dtype
        self.pairs = np.ascontiguousarray(np.argwhere(np.triu(j_matrix_hz * isotropic)))
        self._singlet_angles = 2 * np.pi * step_s * j_matrix_hz[tuple(self.pairs.T)]
        weak_angles = step_s * zz_energies(j_matrix_hz * ~isotropic)
        self.angles = weak_angles + self._singlet_angles.sum() / 4

    def propagate(self, states: Amplitudes, a: Amplitudes, b: Amplitudes) -> Amplitudes:
        """`states` is (state, column)."""
        if self._num_spins <= MOST_DENSE_SPINS and self._dtype is complex:
            return self._propagator(a, b) @ states
        rows = self._rows(states.T)
        kernel.loops.forward(rows, *self._contiguous(a, b), self._phases, self.pairs, self.shares)
        return rows.T[: len(states)]

    def running_propagators(self, a: Amplitudes, b: Amplitudes) -> Matrices:
        """After each row but the outer two, on a few spins. The last includes the last row."""
        half, turns = self._half_step, simultaneous_rotations(a.T, b.T)
        steps = half @ turns[1:-1] @ half
        steps[0] = steps[0] @ turns[0]
        steps[-1] = turns[-1] @ steps[-1]
        return running_products(steps)

    def torques(self, final: Amplitudes, target: Amplitudes, a: Amplitudes, b: Amplitudes) -> Reals:
        """Im <target|sigma|state> just after each rotation: (axis, row, spin).

        Both vectors are given at the end, and are carried back to each row. A further turn there,
        by a small angle about an axis, adds half that angle times the torque to Re <target|final>.
        """
        torques = np.empty((3, *a.shape), self._phases.real.dtype)
        undoing = aligned(self._phases.conj(), self._dtype), self.pairs, self.shares.conj()
        kernel.loops.backward(
            self._rows(np.array([final, target])),
            *self._contiguous(a, b),
            *undoing,
            torques,
        )
        return torques

    @cached_property
    def _phases(self) -> Amplitudes:
        """(whole or half step, state)."""
        return self._rows(np.exp(-1j * _WHOLE_AND_HALF * self.angles))

    @cached_property
    def shares(self) -> Amplitudes:
        """(whole or half step, pair)."""
        return (-np.expm1(1j * _WHOLE_AND_HALF * self._singlet_angles) / 2).astype(self._dtype)

    @cached_property
    def _half_step(self) -> Matrices:
        spins, identity = np.arange(self._num_spins), np.eye(len(self.angles), dtype=complex)
        angles = identity * self.angles
        for pair, angle in zip(self.pairs, self._singlet_angles, strict=True):
            exchanged = spins.copy()
            exchanged[pair] = pair[::-1]
            angles += angle * (placed(identity, spins.tolist(), exchanged.tolist()) - identity) / 2
        return exp_hermitian(angles / 2)

    def _propagator(self, a: Amplitudes, b: Amplitudes) -> Matrices:
        half, turns = self._half_step, simultaneous_rotations(a.T, b.T)
        steps = (turns[2:-1].reshape(-1, len(half)) @ (half @ half)).reshape(-1, *half.shape)
        return turns[-1] @ half @ product(np.concatenate([turns[1:2], steps])) @ half @ turns[0]

    def _rows(self, rows: Amplitudes) -> Amplitudes:
        """As the kernel takes them. Zeros fill up the states of a few spins."""
        if (lacking := _SHORTEST_ROW - rows.shape[1]) > 0:
            rows = np.hstack([rows, np.zeros((len(rows), lacking))])
        return aligned(rows, self._dtype)

    def _contiguous(self, *arrays: Amplitudes) -> list[Amplitudes]:
        return [np.ascontiguousarray(array, self._dtype) for array in arrays]


def mixing_pairs(frame: RotatingFrame, isotropic: bool, least: float = _LEAST_MIXING) -> Mask:
    """(spin, spin): the couplings that an optimiser must take as isotropic."""
    return isotropic & (abs(frame.j_matrix_hz) > least * frame.separations_hz)


def aligned(values: Amplitudes | Reals, dtype: DTypeLike) -> Amplitudes:
    """A copy that starts on a cache line, so that no vector of the kernel straddles two."""
    size = values.size * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    copy: Amplitudes = memory[start : start + size].view(dtype).reshape(values.shape)
    copy[...] = values
    return copy
