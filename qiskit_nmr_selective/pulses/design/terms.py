"""What a pulse is asked to do, and which of its error terms are worth optimising."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Array
from ...physics.spectrometer import RotatingFrame

_NEAR_LINE_WIDTHS = 8  # beyond this many 1 / T from any driven line, a spin is hardly moved
_SPLITTING_CYCLES = 0.1  # the splitting times T from which a silent channel is treated exactly
_CHAIN_CYCLES = 0.1  # the J T from which three-spin terms are worth removing
_SECOND_ORDER_RAD2 = 0.05
_MAX_CHAINS = 8
_MAX_PAIRS = 45


@dataclass(frozen=True)
class Conditions:
    """What a pulse must withstand."""

    isotropic: bool = False
    rf_spread: float = 0.0

    @property
    def rf_scales(self) -> tuple[float, ...]:
        return (1.0, 1 - self.rf_spread, 1 + self.rf_spread) if self.rf_spread else (1.0,)


@dataclass(frozen=True)
class Goal:
    """Rotations as {spin: (angle, phase)}, and each pair's coupling time before and after them.

    `firmness` is how much a change of those times counts against a real error.
    """

    rotations: Mapping[int, tuple[float, float]]
    before_s: Array
    after_s: Array
    firmness: float


class Terms:
    """The spins, pairs and chains that count in one pulse, and their weights."""

    def __init__(
        self,
        frame: RotatingFrame,
        rotated: list[int],
        samples: int,
        dwell_s: float,
        conditions: Conditions,
    ) -> None:
        self.frame, self.dwell_s = frame, dwell_s
        self.channels = list(dict.fromkeys(frame.isotopes[k] for k in sorted(rotated)))
        self.on_channel = np.array(frame.isotopes) == np.array(self.channels)[:, None]
        self.driven = np.flatnonzero(self.on_channel.any(0))
        length_s = samples * dwell_s
        moved = frame.separations_hz[rotated].min(0) * length_s < _NEAR_LINE_WIDTHS
        moved[rotated] = True

        # Variants of the pulse, as (RF scale, shifts), must act as the first one does. Spins of a
        # silent channel only shift the lines, so variants can treat them exactly.
        self.variants = [(scale, 0 * frame.offsets_hz) for scale in conditions.rf_scales]
        silent = ~self.on_channel.any(0)
        splittings_hz = frame.splittings_hz(silent) * ~silent
        in_variants = silent & (splittings_hz[moved].max() * length_s > _SPLITTING_CYCLES)
        if in_variants.any():
            self.variants += [(1.0, splittings_hz), (1.0, -splittings_hz)]

        strengths = abs(frame.j_hz) * np.isin(frame.pairs, self.driven).any(1)
        strongest = np.argsort(-strengths, kind="stable")[: max(_MAX_PAIRS, frame.num_spins)]
        self.pairs = np.sort(strongest[strengths[strongest] > 0])
        self.k, self.j = frame.pairs[self.pairs].T
        self.flip_flops = np.flatnonzero(frame.homonuclear[self.pairs] & conditions.isotropic)
        weights = np.pi / 2 * abs(frame.j_hz[self.pairs])
        covered = in_variants[self.k] | in_variants[self.j]
        self.variant_weights = weights * ~covered / 2**0.5
        # First order overstates a large term, which the variants measure rightly.
        self.pair_weights = weights / np.maximum(1, 3 * weights * length_s * covered)

        # The field of the neighbours has the variance sum (pi J)^2, and about twice its square
        # as the fourth moment.
        variance = np.pi**2 * (frame.molecule.j_matrix_hz[:, ~in_variants] ** 2).sum(1)
        self.second = np.flatnonzero(~silent & (variance * length_s**2 > _SECOND_ORDER_RAD2))
        self.second_weights = variance[self.second] * np.sqrt(2) / 4

        # Where a neighbour moves too, that picture fails, and three spins are taken together.
        middles = np.flatnonzero(moved).tolist()
        chains = frame.strongest_chains(middles, _CHAIN_CYCLES / length_s, 4 * _MAX_CHAINS)
        linked = np.isin(frame.pair_index[chains[:, :1], chains[:, 1:]], self.pairs).all(1)
        self.chains = chains[linked & moved[chains[:, 1:]].any(1)][:_MAX_CHAINS].T
        self.links = np.searchsorted(self.pairs, frame.pair_index[self.chains[0], self.chains[1:]])
        self.chain_weights = self.pair_weights[self.links].prod(0)

    def along_chains(self, pairs: Array) -> Array:
        """From (3, 3, pair, ...) to (middle spin's 3, end spin's 3, which end, chain, ...)."""
        picked = pairs[:, :, self.links]
        backward = self.chains[0] > self.chains[1:]
        picked[:, :, backward] = picked[:, :, backward].swapaxes(0, 1)
        return picked
