"""What one stage asks of its echo train."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ...basics.arrays import Indices, Mask, Reals, Signs
from .cost import Prices


@dataclass(frozen=True, kw_only=True)
class StageProblem:
    # These run over the coupled pairs.
    pairs: Indices
    rates: Reals  # pi J, in rad/s
    wanted: Reals  # rzz angles, modulo pi
    due: Mask
    opening_s: Reals  # coupling time from the rotation before, which the first pattern gets anyway
    closing_s: Reals  # and from the rotation after, for the last pattern

    # These run over the spins.
    start_signs: Signs
    either_sign: Mask  # the rotation before can leave these flipped at no cost
    final_signs: Signs  # 0 where either will do
    groups: Mask  # (group, spin): a pulse keeps within one of these sets

    gap_s: float  # the least delay
    idle_s: float  # the least length
    prices: Prices

    @property
    def num_spins(self) -> int:
        return len(self.start_signs)

    def repriced(self, **prices: Any) -> StageProblem:
        return replace(self, prices=replace(self.prices, **prices))
