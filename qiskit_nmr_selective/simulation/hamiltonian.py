"""The undriven Hamiltonian on all 2^n states, in rad/s. States are the columns of an array."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from ..basics.arrays import Amplitudes, Indices, Reals
from ..physics.frame import RotatingFrame
from ..schedule import Schedule
from .sample import Sample

Propagation = Callable[[Amplitudes], Amplitudes]
_DENSE_UP_TO_STATES = 128
_KEPT_DURATIONS = 8  # of the couplings' propagators; one pulse uses only a few
_SERIES_TOLERANCE = 1e-10


def z_sum(weights: Iterable[float]) -> Reals:
    """The diagonal of sum_k weights[k] Iz_k, built without a table of 2^n by n."""
    diagonal = np.zeros(1)
    for weight in weights:
        diagonal = np.concatenate([diagonal + weight / 2, diagonal - weight / 2])
    return diagonal


def diagonal_propagation(angles: Reals) -> Propagation:
    phases = np.exp(-1j * angles)[:, None]
    return phases.__mul__


class Hamiltonian:
    def __init__(self, schedule: Schedule, sample: Sample) -> None:
        self.frame = frame = RotatingFrame(schedule.molecule, schedule.carriers_hz)
        frame.offsets_hz = frame.offsets_hz + sample.offset_errors_hz
        # The zz part alone of a coupling within a line would split it, as the whole never does.
        self.j_matrix_hz = schedule.molecule.j_matrix_hz if sample.isotropic else frame.j_matrix_hz
        alike = np.array(frame.isotopes)[:, None] == np.array(frame.isotopes)
        self.flip_flops_hz = np.triu(self.j_matrix_hz) * alike * sample.isotropic
        self.has_flip_flops = bool(self.flip_flops_hz.any())
        self._zz = np.zeros(1)
        for k, row in enumerate(self.j_matrix_hz):
            field = z_sum(np.pi * row[:k])
            self._zz = np.concatenate([self._zz + field, self._zz - field])
        self.diagonal = self._zz + z_sum(2 * np.pi * frame.offsets_hz)
        self.coupling: Callable[[float], Propagation] = lru_cache(_KEPT_DURATIONS)(self._coupling)

    def free(self, duration_s: float) -> Propagation:
        """Exact evolution under offsets and couplings."""
        if not self.has_flip_flops:
            return diagonal_propagation(self.diagonal * duration_s)

        def propagate(states: Amplitudes) -> Amplitudes:
            out = np.empty_like(states)
            for members, energies, basis in self.eigenstates:
                phases = np.exp(-1j * energies * duration_s)[:, None]
                out[members] = basis @ (phases * (basis.T @ states[members]))
            return out

        return propagate

    @cached_property
    def eigenstates(self) -> list[tuple[Indices, Reals, Amplitudes]]:
        """For each set of basis states that flip-flops mix: members, energies, eigenvectors."""
        matrix = self._flip_flops + sparse.diags(self.diagonal)
        count, labels = connected_components(self._flip_flops)
        blocks = (np.flatnonzero(labels == label) for label in range(count))
        return [(block, *np.linalg.eigh(matrix[block][:, block].toarray())) for block in blocks]

    @cached_property
    def _flip_flops(self) -> sparse.csr_matrix:
        states = np.arange(len(self._zz))
        matrix = sparse.csr_matrix((len(states), len(states)))
        for k, j in np.argwhere(self.flip_flops_hz).tolist():
            rows = states[(states >> k ^ states >> j) & 1 == 1]
            entries = (
                np.full(len(rows), np.pi * self.flip_flops_hz[k, j]),
                (rows, rows ^ (1 << k | 1 << j)),
            )
            matrix += sparse.csr_matrix(entries, matrix.shape)
        return matrix

    def _coupling(self, duration_s: float) -> Propagation:
        """Evolution under the couplings alone, for one short step."""
        if not self.has_flip_flops:
            return diagonal_propagation(self._zz * duration_s)
        exponent = -1j * duration_s * (self._flip_flops + sparse.diags(self._zz))
        if len(self._zz) <= _DENSE_UP_TO_STATES:
            return expm(exponent.toarray()).dot
        norm, terms = abs(exponent).sum(1).max(), 2
        while norm ** (terms + 1) / np.prod(np.arange(1.0, terms + 2)) > _SERIES_TOLERANCE:
            terms += 1

        def series(states: Amplitudes) -> Amplitudes:
            out = states
            for order in range(terms, 0, -1):
                out = states + exponent @ out / order
            return out

        return series
