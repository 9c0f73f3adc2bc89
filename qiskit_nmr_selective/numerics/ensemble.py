"""How the RF amplitude and the offsets vary over a sample, and isochromats that stand for it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from ..basics import checks
from ..basics.arrays import Indices, Reals
from .rf_profile import RFProfile, even_table

MAX_RF_SPREAD = 0.2
_THREE_SCALES_UP_TO = 0.05  # over a wider spread, the error could rise between three RF scales
_CHECKED_RF_SHARES = (-1, -0.7, 0.7, 1)  # of the spread: its ends, and two that no design uses
_ALL_CORNERS_UP_TO, _SAMPLED_PATTERNS = 4, 5  # spins, and patterns on more; each is a simulation
_BEYOND_CORNERS = 0.1  # of the spreads: how far random isochromats may lie outside them
_RF_POWER = 0.25  # of a uniform number: the ends matter most, yet the middle must not be forgotten

# With a profile. The levels of a design grow with its width, or the error would rise between them.
_FEWEST_LEVELS, _LEVELS_PER_DEVIATION, _MOST_LEVELS = 3, 50, 8
_AVERAGED_LEVELS = 14  # these follow a nutation of ten turns over a tube with a long tail
_FIELD_DRIFT = 0.01  # of each channel by itself, from one calibration to the next
_EASY_DEVIATION, _MOST_EFFORT = 0.05, 2.0
_LEAST_RF_SPREAD = 0.03  # for the compilers that need one range


class Isochromat(NamedTuple):
    """The molecules of a sample that all see the same fields."""

    rf_scale: float | Reals  # one for all the spins, or (spin,) with one for each isotope
    offset_errors_hz: Reals  # (spin,)
    weight: float = 1.0  # their share of the sample


@dataclass(frozen=True)
class Inhomogeneity:
    """The errors, either way, that pulses must withstand.

    Attributes:
        rf_spread: The RF (B1) inhomogeneity, as a fraction of the amplitude.
        offset_spread_hz: The error of each spin's offset, independent of the others'.
        profile: The RF field's distribution, if it is known. What counts is then the mean error
            over it, and not the worst. `rf_spread` is the range in which most of it lies.
    """

    rf_spread: float = 0.0
    offset_spread_hz: float = 0.0
    profile: RFProfile | None = None

    def __post_init__(self) -> None:
        checks.non_negative(self.offset_spread_hz, "offset_spread_hz")
        if checks.non_negative(self.rf_spread, "rf_spread") > MAX_RF_SPREAD:
            raise ValueError(
                f"rf_spread must be a fraction of at most {MAX_RF_SPREAD} (0.03 for 3 %), "
                f"not {self.rf_spread}"
            )

    def with_profile(self, profile: RFProfile) -> Inhomogeneity:
        around_nominal = np.hypot(profile.deviations, profile.means - 1).max()
        spread = np.clip(around_nominal, _LEAST_RF_SPREAD, MAX_RF_SPREAD)
        return Inhomogeneity(round(float(spread), 2), self.offset_spread_hz, profile)

    def with_rf_spread(self, rf_spread: float) -> Inhomogeneity:
        """In place of any profile."""
        return Inhomogeneity(rf_spread, self.offset_spread_hz)

    @property
    def is_ideal(self) -> bool:
        return not (self.rf_spread or self.offset_spread_hz)

    @property
    def polish_effort(self) -> float:
        """A wide profile is far from the seed's one field, and takes more and larger steps."""
        deviation = self.profile.deviations.max() if self.profile else 0
        return float(np.clip(deviation / _EASY_DEVIATION, 1, _MOST_EFFORT))

    @property
    def rf_scales(self) -> tuple[float, ...]:
        """The nominal amplitude, then the two extremes."""
        return (1.0, 1 - self.rf_spread, 1 + self.rf_spread) if self.rf_spread else (1.0,)

    def design_ensemble(self, channels: Indices) -> list[Isochromat]:
        """The few isochromats over which a waveform is optimised. Their weights add up to 1.

        The n + 1 offset patterns of a regular simplex give the same mean square as all 2^n corners
        for any error that is linear in the offsets. They stand at both ends of the RF spread, and
        so catch the terms that take both errors. `channels` is (spin,), each one's first spin.
        """
        num_spins = len(channels)
        exact, vertices = np.zeros(num_spins), num_spins + 1
        simplex = scipy.linalg.helmert(vertices).T * vertices**0.5
        if self.profile:
            return self._across_profile(self.profile, simplex, channels)
        inner = [0.0] if self.rf_spread <= _THREE_SCALES_UP_TO else [-1 / 2, 0.0, 1 / 2]
        ends = () if self.is_ideal else (-1, 1)
        patterns = simplex if self.offset_spread_hz else [exact]
        # An end counts twice as much as an inner scale: the worst case is usually there.
        weight = 1 / (len(inner) + 2 * len(ends))
        return [self._at(share, exact, weight) for share in inner] + [
            self._at(end, end * pattern, 2 * weight / len(patterns))
            for end in ends
            for pattern in patterns
        ]

    def _across_profile(
        self, profile: RFProfile, simplex: Reals, channels: Indices
    ) -> list[Isochromat]:
        """The patterns stand at the two fullest levels, and also drift each channel's field."""
        count = _FEWEST_LEVELS + int(_LEVELS_PER_DEVIATION * profile.deviations.max())
        scales, weights = profile.quadrature(min(count, _MOST_LEVELS))
        order, drifts = np.argsort(-weights), 1 + _FIELD_DRIFT * simplex[:, channels]
        return [
            Isochromat(
                scales[k] * drift, sign * self.offset_spread_hz * p, weights[k] / len(simplex)
            )
            for k, sign in zip(order, (1, -1), strict=False)
            for p, drift in zip(simplex, drifts, strict=True)
        ] + [Isochromat(scales[k], np.zeros(len(channels)), weights[k]) for k in order[2:]]

    def rf_checks(self, num_spins: int) -> list[Isochromat]:
        """With exact offsets, at RF scales across the spread, or at the levels of the profile."""
        if self.profile:
            return levels_of(self.profile, np.zeros(num_spins))
        shares = _CHECKED_RF_SHARES if self.rf_spread else ()
        return [self._at(share, np.zeros(num_spins)) for share in shares]

    def corners(self, num_spins: int, rng: np.random.Generator) -> list[Isochromat]:
        """Every offset at either end of its spread, at both ends of the RF's.

        On more than a few spins, the patterns of signs are the two uniform ones and random others.
        With a profile, the field is the nominal one.
        """
        if num_spins <= _ALL_CORNERS_UP_TO:
            patterns = np.array(list(product((-1, 1), repeat=num_spins)))
        else:
            patterns = rng.choice([-1, 1], (_SAMPLED_PATTERNS, num_spins))
            patterns[:2] = [[-1], [1]]
        ends = (-1, 1) if self.rf_spread and not self.profile else (0,)
        return [self._at(end, signs) for signs in patterns for end in ends if self.offset_spread_hz]

    def random_pair(
        self, num_spins: int, rng: np.random.Generator, share: float = 1.0
    ) -> list[Isochromat]:
        """Two with opposite errors, mostly near a corner of this share of the spreads.

        They never lie on a corner, so a check there is independent. An ideal sample has only one.
        With a profile, they come from its weaker and its stronger half.
        """
        rf_share = share * (1 + _BEYOND_CORNERS) * rng.random() ** _RF_POWER
        sizes = share * rng.uniform(1 - _BEYOND_CORNERS, 1 + _BEYOND_CORNERS, num_spins)
        offset_shares = sizes * rng.choice([-1, 1], num_spins)
        if self.profile:
            rank, errors_hz = rng.random() / 2, self.offset_spread_hz * offset_shares
            return [
                Isochromat(1 + share * (self.profile.at_rank(own) - 1), sign * errors_hz)
                for sign, own in ((1, rank), (-1, 1 - rank))
            ]
        signs = (1,) if self.is_ideal else (1, -1)
        return [self._at(sign * rf_share, sign * offset_shares) for sign in signs]

    def _at(self, rf_share: float, offset_shares: Reals, weight: float = 1.0) -> Isochromat:
        rf_scale = 1 + rf_share * self.rf_spread
        return Isochromat(rf_scale, self.offset_spread_hz * offset_shares, weight)


def levels_of(profile: RFProfile, offset_errors_hz: Reals) -> list[Isochromat]:
    """Enough for the mean of any schedule over the profile."""
    levels = zip(*profile.quadrature(_AVERAGED_LEVELS), strict=True)
    return [Isochromat(scales, offset_errors_hz, float(weight)) for scales, weight in levels]


LAB_INHOMOGENEITY = Inhomogeneity(0.03, 1.0)  # of an ordinary sample in an ordinary probe
LAB_PROFILE = even_table(LAB_INHOMOGENEITY.rf_scales)
