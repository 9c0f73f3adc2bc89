"""What a pulse is asked to do, and which of its error terms are worth optimising."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...basics.arrays import Mask, Reals
from ...numerics.su2 import Rotations
from .design_setup import DesignSetup
from .lengths import SampleGrid

# A term left out makes a design quicker. Its error is still measured afterwards.
_NEAR_BANDWIDTHS = 8  # beyond this many 1 / T from any rotated spin, a spin is hardly moved
_SECOND_ORDER_RAD2 = 0.05  # the variance of a spin's phase from which its second order counts
_CHAIN_CYCLES = 0.1  # the J T from which three-spin terms are worth removing
_MAX_PAIRS = 45  # all those of ten spins
_MAX_CHAINS = 8
_CHAIN_CANDIDATES = 4 * _MAX_CHAINS  # many of the strongest have no moving end

_PROBING_RAD = 0.1  # what a stronger field adds to a plain flip: that of the usual 3 % of RF error


@dataclass(frozen=True)
class PulseGoal:
    rotations: Rotations
    times_s: Reals  # (before or after the rotations, pair): for how long each coupling acts
    timing_weights: Reals  # how much a change of each time counts against a real error
    decoupled_signs: Reals | None = None  # (spin, sample), if the silent channels are flipped
    post_z_rad: Mapping[int, float] = field(default_factory=dict)  # by spin, where it is not free


class Terms:
    """The spins, pairs and chains that count in one pulse, and their weights.

    Attributes:
        channels: The isotopes that are driven.
        on_channel: (channel, spin).
        driven: The spins on those channels.
        rf_scales: The pulse must act at all of them as it does at the first.
        stronger: For a plain pulse, the RF scale at which the angles must have grown alike.
        rotated: The spins that the pulse is for.
        pairs: Indices into the frame's pairs; `k` and `j` are their spins.
        flip_flops: Those among `pairs` whose coupling is isotropic.
        flip_flop_rates: Their differences of shift, in rad/s.
        flip_flop_steps_s: The dwell, less what a flip-flop loses by turning within a sample.
        second: The spins whose terms of second order in the couplings count.
        chains: (3, chain): a middle spin and two of its partners.
        chain_pairs: (2, chain): where the chain's two couplings stand in `pairs`.
        field_profiles: (field, driven spin, sample): z fields of unknown size that the spins must
            withstand. One is their offset; the other comes from the decoupled spins.
        field_weights: (field, driven spin), in rad/s.
        steady_fields: Marks the offset, whose z phases the planner refocuses.
    """

    def __init__(self, setup: DesignSetup, goal: PulseGoal, grid: SampleGrid) -> None:
        self.frame = frame = setup.frame
        self.dwell_s, self._length_s = grid.dwell_s, grid.length_s
        self.rotated = rotated = sorted(goal.rotations)
        largest_rad = max(np.pi, *(angle for angle, _ in goal.rotations.values()))
        self.rf_scales = setup.inhomogeneity.rf_scales
        self.stronger = 1 + _PROBING_RAD / largest_rad if setup.plain else None
        self.channels = list(dict.fromkeys(frame.isotopes[k] for k in rotated))
        self.on_channel = np.array(frame.isotopes) == np.array(self.channels)[:, None]
        self.driven = np.flatnonzero(self.on_channel.any(0))
        silent = ~self.on_channel.any(0)
        moved = frame.separations_hz[rotated].min(0) * self._length_s < _NEAR_BANDWIDTHS
        moved[rotated] = True

        decoupled = silent & (goal.decoupled_signs is not None)
        self._choose_pairs(setup, decoupled)
        self._choose_second_order(silent, decoupled)
        self._choose_chains(moved)
        self._choose_fields(setup, decoupled, goal.decoupled_signs, grid.samples)

    def _choose_pairs(self, setup: DesignSetup, decoupled: Mask) -> None:
        frame = self.frame
        strengths = abs(frame.j_hz) * np.isin(frame.pairs, self.driven).any(1)
        strengths[decoupled[frame.pairs].any(1)] = 0
        strongest = np.argsort(-strengths, kind="stable")[: max(_MAX_PAIRS, frame.num_spins)]
        self.pairs = np.sort(strongest[strengths[strongest] > 0])
        self.k, self.j = frame.pairs[self.pairs].T
        self.flip_flops = np.flatnonzero(frame.homonuclear[self.pairs] & setup.isotropic)
        differences_hz = (frame.offsets_hz[self.k] - frame.offsets_hz[self.j])[self.flip_flops]
        self.flip_flop_rates = 2 * np.pi * differences_hz
        self.flip_flop_steps_s = self.dwell_s * np.sinc(differences_hz * self.dwell_s)
        self.pair_weights = np.pi / 2 * abs(frame.j_hz[self.pairs])

    def _choose_second_order(self, silent: Mask, decoupled: Mask) -> None:
        """The neighbours' field has the variance sum (pi J)^2.

        Its fourth moment, which weighs these terms, is about twice the square of that.
        """
        variance = np.pi**2 * (self.frame.j_matrix_hz[:, ~decoupled] ** 2).sum(1)
        self.second = np.flatnonzero(~silent & (variance * self._length_s**2 > _SECOND_ORDER_RAD2))
        self.second_weights = variance[self.second] * np.sqrt(2) / 4

    def _choose_chains(self, moved: Mask) -> None:
        """A neighbour that moves too is no static field, so three spins are taken together."""
        frame, middles = self.frame, np.flatnonzero(moved).tolist()
        chains = frame.strongest_chains(middles, _CHAIN_CYCLES / self._length_s, _CHAIN_CANDIDATES)
        coupled = np.isin(frame.pair_index[chains[:, :1], chains[:, 1:]], self.pairs).all(1)
        self.chains = chains[coupled & moved[chains[:, 1:]].any(1)][:_MAX_CHAINS].T
        self.chain_pairs = np.searchsorted(
            self.pairs, frame.pair_index[self.chains[0], self.chains[1:]]
        )
        self.chain_weights = self.pair_weights[self.chain_pairs].prod(0)

    def _choose_fields(
        self, setup: DesignSetup, decoupled: Mask, signs: Reals | None, samples: int
    ) -> None:
        """A field of f Hz, for the time t, costs the infidelity (pi f t)^2."""
        spread_hz = np.full(len(self.driven), setup.inhomogeneity.offset_spread_hz)
        coupled_hz = np.linalg.norm(self.frame.j_matrix_hz[self.driven][:, decoupled] / 2, axis=1)
        sizes_hz = np.array([spread_hz, coupled_hz])
        present = sizes_hz.any(1)
        profiles = np.ones((2, len(self.driven), samples))
        if signs is not None:
            profiles[1] = signs[self.driven]
        self.field_profiles, self.field_weights = profiles[present], np.pi * sizes_hz[present]
        self.steady_fields = np.array([True, False])[present]
