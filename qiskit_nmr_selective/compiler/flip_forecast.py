"""Forecasts the length and the error of any flip, so that the planner need not design them all."""

from collections.abc import Iterator
from statistics import median_low

import numpy as np
import scipy

from ..basics import progress
from ..basics.arrays import Indices, Mask, Reals
from ..echoes.search.cost import CostModel
from ..numerics.couplings import usual_coupling_s
from ..pulses.design.lengths import flip_lengths_s
from ..pulses.design.library import PulseLibrary
from ..pulses.design.pulse_model import ModelledPulse

# A channel is slow if its flips last this many periods of a coupling to another isotope.
_SLOW_CYCLES = 0.6
_IMPRACTICAL_ERROR = 0.5  # to expect of a flip that is too long to be worth designing
# Flips of several groups err about this many times the sum of the groups' own.
_JOINT_ERROR_FACTOR = 2
# A channel of this many groups gets two flips that each turn half of it. Any other flip there
# keeps to a few groups, since the forecast of a wide one is too rough to plan on.
_MANY_GROUPS, _HALVES, _MOST_GROUPS_AMONG_MANY = 8, 2, 3


class FlipForecast:
    """Making one designs the flip of each group of equivalent spins, for the forecasts.

    Attributes:
        wide_sets: (set, spin), each whole channel, and the halves of one with many groups.
        basic_sets: (set, spin), those and the single groups.
        cost_model: For the search. Its typical flip is the median of the groups' own.
        slow: (spin,). Their rotations are gathered into as few pulses as can be.
        pulse_labels: (spin,). A selective pulse keeps to one label. A slow or decoupled channel
            has its own, and the other channels share one.
        mode_flips: (mode, spin); see `echoes.search.trains`.
    """

    def __init__(self, library: PulseLibrary) -> None:
        self.library, self._frame = library, library.setup.frame
        frame, self.flip = self._frame, library.flip
        practical = frame.equivalent_groups[library.practical_groups]
        many = (frame.on_channel @ practical.T).sum(1) >= _MANY_GROUPS
        self._among_many = many @ frame.on_channel
        self.wide_sets = np.vstack([frame.on_channel, *self._halves(practical)])
        self.basic_sets = np.unique(np.vstack([practical, self.wide_sets]), axis=0)
        progress.mapped("pulses", self._flip_of, list(self.basic_sets))
        flips = [
            self._flip_of(spins) for spins in (practical if len(practical) else self.wide_sets)
        ]
        self.cost_model = CostModel(
            time_penalty_per_s=library.setup.time_penalty_per_s,
            flip_s=median_low(flip.length_s for flip in flips),
            flip_error=median_low(flip.error for flip in flips),
            num_spins=frame.num_spins,
            num_groups=len(frame.equivalent_groups),
        )
        self._errors = np.full(frame.num_spins, _IMPRACTICAL_ERROR)
        for spins in practical:
            self._errors[spins] = self._flip_of(spins).error

        from_s = np.array([library.decoupled_from_s(list(own)) for own in frame.channels.values()])
        self._decoupled_from_s = from_s[frame.on_channel.argmax(0)]
        decoupled = np.isfinite(from_s)
        slow = np.array([self._is_slow(spins) for spins in frame.on_channel])
        self._decoupled, self.slow = decoupled @ frame.on_channel, slow @ frame.on_channel
        self.pulse_labels: Indices = (
            (decoupled | slow) * (1 + np.arange(len(slow)))
        ) @ frame.on_channel
        # Inverting every channel but one is as good as inverting that one.
        quickest = sorted(frame.on_channel, key=lambda spins: self._flip_of(spins).length_s)[:-1]
        self.mode_flips = np.array([0 * self.slow, *(quickest if decoupled.any() else [])], bool)

    def layer_labels(self) -> Indices:
        """Without decoupling, the spins of a slow channel are rotated one at a time."""
        return np.where(self.slow & ~self._decoupled, -1 - self._frame.group_of, self.pulse_labels)

    def forecast(self, sets: Mask) -> tuple[Reals, Reals, Reals]:
        """See `FlipSource`."""
        pairs, lengths_s = self._frame.pairs, flip_lengths_s(self.library.setup, sets)
        own_labels = self.pulse_labels[sets.argmax(1), None]
        decouples = lengths_s >= self._decoupled_from_s[sets.argmax(1)]
        idle = (self.pulse_labels != own_labels) & decouples[:, None]
        pairs_s = usual_coupling_s(np.asarray(sets[:, pairs].all(2)), lengths_s[:, None])
        pairs_s[idle[:, pairs].sum(2) == 1] = 0
        half_s = lengths_s[:, None] / 2
        return lengths_s, self._expected_errors(sets), np.hstack([pairs_s, half_s * ~idle, half_s])

    def _expected_errors(self, sets: Mask) -> Reals:
        """From those of the groups' own flips. Under decoupling they are one and the same error."""
        frame, firsts = self._frame, sets.argmax(1)
        # Groups too close to flip alone are no trouble while they flip together.
        relieved = sets[:, frame.separations_hz.argmin(1)] & (self._errors == _IMPRACTICAL_ERROR)
        own = sets * np.where(relieved, self.cost_model.flip_error, self._errors)
        errors = np.where(self._decoupled[firsts], own.max(1), _JOINT_ERROR_FACTOR * own.sum(1))
        mixed = (sets & (self.pulse_labels != self.pulse_labels[firsts, None])).any(1)
        widths = ((sets & self._among_many) @ frame.equivalent_groups.T).sum(1)
        return np.where(mixed | (widths > _MOST_GROUPS_AMONG_MANY), np.inf, errors)

    def _halves(self, groups: Mask) -> Iterator[Mask]:
        """On a channel of many groups, flips that each reverse the strongest couplings left."""
        for channel in self._frame.on_channel[self._frame.on_channel @ self._among_many]:
            own = groups[groups[:, channel].any(1)]
            weights_hz = own @ abs(self._frame.j_matrix_hz) @ own.T
            for _ in range(_HALVES):
                if (half := _alternate(weights_hz)).any():
                    weights_hz = weights_hz * (half[:, None] == half)
                    yield half @ own

    def _flip_of(self, spins: Mask) -> ModelledPulse:
        return self.flip(tuple(np.flatnonzero(spins).tolist()))

    def _is_slow(self, channel: Mask) -> bool:
        frame, setup = self._frame, self.library.setup
        own = frame.equivalent_groups[:, channel].any(1) & self.library.practical_groups
        length_s = flip_lengths_s(setup, frame.equivalent_groups[own]).max(initial=0)
        heteronuclear_hz = abs(frame.j_matrix_hz[channel][:, ~channel]).max(initial=0)
        return bool(length_s * heteronuclear_hz > _SLOW_CYCLES)


def _alternate(weights: Reals) -> Mask:
    """Every other node along the forest of the heaviest edges."""
    forest = scipy.sparse.csgraph.minimum_spanning_tree(-weights)
    trees = scipy.sparse.csgraph.connected_components(forest, directed=False)[1]
    roots = np.unique(trees, return_index=True)[1]
    depths = scipy.sparse.csgraph.shortest_path(
        forest != 0, directed=False, unweighted=True, indices=roots
    ).min(0)
    return np.asarray(depths % 2 == 1)
