"""The parts of a tube at which a waveform is optimised, and those at which it is checked."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from ..basics.arrays import Reals

_THREE_SCALES_UP_TO = 0.05  # over a wider spread, the error could rise between three RF scales
_CHECKED_RF_SHARES = (-1, -0.7, 0.7, 1)  # of the spread: its ends, and two that no design uses


class Part(NamedTuple):
    rf_scale: float
    offset_errors_hz: Reals  # (spin,)


@dataclass(frozen=True)
class Tube:
    num_spins: int
    rf_spread: float = 0.0
    offset_spread_hz: float = 0.0

    @property
    def is_ideal(self) -> bool:
        return not (self.rf_spread or self.offset_spread_hz)

    def design_parts(self) -> tuple[list[Part], Reals]:
        """Parts and their weights.

        The n + 1 offset patterns of a regular simplex give the same mean square as all 2^n corners
        for any error that is linear in the offsets. They stand at both ends of the RF spread, and
        so catch the terms that take both errors.
        """
        inner = [0.0] if self.rf_spread <= _THREE_SCALES_UP_TO else [-1 / 2, 0.0, 1 / 2]
        parts = [self._part(share, 0) for share in inner]
        if self.is_ideal:
            return parts, np.ones(1)
        vertices = self.num_spins + 1
        patterns = helmert(vertices).T * vertices**0.5 if self.offset_spread_hz else [0]
        ends = [self._part(end, end * pattern) for end in (-1, 1) for pattern in patterns]
        # An end counts twice as much as an inner scale: the worst case is usually there.
        weights = np.array([1] * len(parts) + [2 / len(patterns)] * len(ends))
        return parts + ends, weights / weights.sum()

    def rf_checks(self) -> list[Part]:
        return [self._part(share, 0) for share in _CHECKED_RF_SHARES] if self.rf_spread else []

    def corners(self) -> list[Part]:
        """Every line at either end of its spread, at both ends of the RF's."""
        patterns = product((-1, 1), repeat=self.num_spins) if self.offset_spread_hz else ()
        ends = (-1, 1) if self.rf_spread else (0,)
        return [self._part(end, np.array(pattern)) for pattern in patterns for end in ends]

    def _part(self, rf_share: float, offset_shares: Reals | float) -> Part:
        errors_hz = self.offset_spread_hz * offset_shares * np.ones(self.num_spins)
        return Part(1 + rf_share * self.rf_spread, errors_hz)
