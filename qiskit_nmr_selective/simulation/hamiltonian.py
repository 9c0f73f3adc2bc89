"""The undriven Hamiltonian on all 2^n states. States are the columns of an array."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..arrays import Array
from ..spectrometer import RotatingFrame

Propagation = Callable[[Array], Array]


def z_sum(weights: Iterable[float]) -> Array:
    """The diagonal of sum_k weights[k] Iz_k, built without a table of 2^n by n."""
    diagonal = np.zeros(1)
    for weight in weights:
        diagonal = np.concatenate([diagonal + weight / 2, diagonal - weight / 2])
    return diagonal


def diagonal_propagation(angles: Array) -> Propagation:
    phases = np.exp(-1j * angles)[:, None]
    return lambda states: phases * states


class Hamiltonian:
    def __init__(self, frame: RotatingFrame) -> None:
        self.frame = frame
        self.zeeman = z_sum(2 * np.pi * frame.offsets_hz)
        self.zz = np.zeros(1)
        for k, row in enumerate(frame.molecule.j_matrix_hz):
            field = z_sum(np.pi * row[:k])
            self.zz = np.concatenate([self.zz + field, self.zz - field])

    def free(self, duration_s: float) -> Propagation:
        """Exact evolution under offsets and couplings."""
        return diagonal_propagation((self.zeeman + self.zz) * duration_s)

    def coupling(self, duration_s: float) -> Propagation:
        """Evolution under the couplings alone, for one short step."""
        return diagonal_propagation(self.zz * duration_s)
