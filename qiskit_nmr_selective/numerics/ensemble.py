"""How the RF amplitude and the offsets vary over a sample, and isochromats that stand for it."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from ..basics import checks
from ..basics.arrays import Reals

MAX_RF_SPREAD = 0.2
_THREE_SCALES_UP_TO = 0.05  # over a wider spread, the error could rise between three RF scales
_CHECKED_RF_SHARES = (-1, -0.7, 0.7, 1)  # of the spread: its ends, and two that no design uses
_ALL_CORNERS_UP_TO, _SAMPLED_PATTERNS = 4, 5  # spins, and patterns on more; each is a simulation
_BEYOND_CORNERS = 0.1  # of the spreads: how far random isochromats may lie outside them
_RF_POWER = 0.25  # of a uniform number: the ends matter most, yet the middle must not be forgotten


class Isochromat(NamedTuple):
    """The molecules of a sample that all see the same fields."""

    rf_scale: float
    offset_errors_hz: Reals  # (spin,)
    weight: float = 1.0  # their share of the sample


@dataclass(frozen=True)
class Inhomogeneity:
    """The errors, either way, that pulses must withstand.

    Attributes:
        rf_spread: The RF (B1) inhomogeneity, as a fraction of the amplitude.
        offset_spread_hz: The error of each spin's offset, independent of the others'.
    """

    rf_spread: float = 0.0
    offset_spread_hz: float = 0.0

    def __post_init__(self) -> None:
        checks.non_negative(self.offset_spread_hz, "offset_spread_hz")
        if checks.non_negative(self.rf_spread, "rf_spread") > MAX_RF_SPREAD:
            raise ValueError(
                f"rf_spread must be a fraction of at most {MAX_RF_SPREAD} (0.03 for 3 %), "
                f"not {self.rf_spread}"
            )

    @property
    def is_ideal(self) -> bool:
        return not (self.rf_spread or self.offset_spread_hz)

    @property
    def rf_scales(self) -> tuple[float, ...]:
        """The nominal amplitude, then the two extremes."""
        return (1.0, 1 - self.rf_spread, 1 + self.rf_spread) if self.rf_spread else (1.0,)

    def design_ensemble(self, num_spins: int) -> list[Isochromat]:
        """The few isochromats over which a waveform is optimised. Their weights add up to 1.

        The n + 1 offset patterns of a regular simplex give the same mean square as all 2^n corners
        for any error that is linear in the offsets. They stand at both ends of the RF spread, and
        so catch the terms that take both errors.
        """
        exact, vertices = np.zeros(num_spins), num_spins + 1
        inner = [0.0] if self.rf_spread <= _THREE_SCALES_UP_TO else [-1 / 2, 0.0, 1 / 2]
        ends = () if self.is_ideal else (-1, 1)
        patterns = (
            scipy.linalg.helmert(vertices).T * vertices**0.5 if self.offset_spread_hz else [exact]
        )
        # An end counts twice as much as an inner scale: the worst case is usually there.
        weight = 1 / (len(inner) + 2 * len(ends))
        return [self._at(share, exact, weight) for share in inner] + [
            self._at(end, end * pattern, 2 * weight / len(patterns))
            for end in ends
            for pattern in patterns
        ]

    def rf_checks(self, num_spins: int) -> list[Isochromat]:
        """With exact offsets, at RF scales across the spread."""
        shares = _CHECKED_RF_SHARES if self.rf_spread else ()
        return [self._at(share, np.zeros(num_spins)) for share in shares]

    def corners(self, num_spins: int, rng: np.random.Generator) -> list[Isochromat]:
        """Every offset at either end of its spread, at both ends of the RF's.

        On more than a few spins, the patterns of signs are the two uniform ones and random others.
        """
        if num_spins <= _ALL_CORNERS_UP_TO:
            patterns = np.array(list(product((-1, 1), repeat=num_spins)))
        else:
            patterns = rng.choice([-1, 1], (_SAMPLED_PATTERNS, num_spins))
            patterns[:2] = [[-1], [1]]
        ends = (-1, 1) if self.rf_spread else (0,)
        return [self._at(end, signs) for signs in patterns for end in ends if self.offset_spread_hz]

    def random_pair(
        self, num_spins: int, rng: np.random.Generator, share: float = 1.0
    ) -> list[Isochromat]:
        """Two with opposite errors, mostly near a corner of this share of the spreads.

        They never lie on a corner, so a check there is independent. An ideal sample has only one.
        """
        rf_share = share * (1 + _BEYOND_CORNERS) * rng.random() ** _RF_POWER
        sizes = share * rng.uniform(1 - _BEYOND_CORNERS, 1 + _BEYOND_CORNERS, num_spins)
        offset_shares = sizes * rng.choice([-1, 1], num_spins)
        signs = (1,) if self.is_ideal else (1, -1)
        return [self._at(sign * rf_share, sign * offset_shares) for sign in signs]

    def _at(self, rf_share: float, offset_shares: Reals, weight: float = 1.0) -> Isochromat:
        rf_scale = 1 + rf_share * self.rf_spread
        return Isochromat(rf_scale, self.offset_spread_hz * offset_shares, weight)


LAB_INHOMOGENEITY = Inhomogeneity(0.03, 1.0)  # of an ordinary sample in an ordinary probe
