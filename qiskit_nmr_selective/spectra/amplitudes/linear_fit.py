"""Linear least squares with a Gaussian prior, for real unknowns and a complex spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...basics.arrays import Amplitudes, Reals
from ..fitting.regions import real_parts


class LinearFit:
    """`data`, (point,), as a sum of the `columns`, (point, unknown).

    Each unknown is expected within its range of 0, and `noise` is that of one complex point.
    `gram` holds the columns' products with each other, if those are known.
    """

    def __init__(
        self,
        columns: Amplitudes,
        ranges: Reals,
        data: Amplitudes,
        noise: float,
        gram: Reals | None = None,
    ) -> None:
        self.data, self._columns, self._ranges, self._noise = data, columns, ranges, noise
        if gram is None:
            parts = real_parts(columns)
            gram = parts.T @ parts
        self._gram, scales = gram, np.outer(ranges, ranges)
        self.covariance = scales * np.linalg.inv(2 * scales * gram / noise**2 + np.eye(len(ranges)))
        self.values = self.solve(data)

    def solve(self, data: Amplitudes) -> Reals:
        """The unknowns for other data, which may have several columns."""
        return self.covariance @ (data.conj().T @ self._columns).real.T * (2 / self._noise**2)

    @cached_property
    def residual(self) -> Amplitudes:
        return np.asarray(self.data - self._columns @ self.values, complex)

    def extended(
        self, columns: Sequence[Amplitudes], ranges: Sequence[float], data: Amplitudes
    ) -> LinearFit:
        """With more unknowns."""
        whole = np.column_stack([self._columns, *columns])
        products = (np.conj(columns) @ whole).real
        gram = np.block([[self._gram, products[:, : len(self._gram)].T], [products]])
        return LinearFit(whole, np.append(self._ranges, ranges), data, self._noise, gram)

    def at_noise(self, noise: float) -> LinearFit:
        return LinearFit(self._columns, self._ranges, self.data, noise, self._gram)
