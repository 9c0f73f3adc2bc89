"""A molecule's pulses, as the echo planner sees them."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import median_low

import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree, shortest_path

from ..basics import progress
from ..basics.arrays import Indices, Mask, Reals
from ..numerics.couplings import usual_coupling_s
from ..pulses.design.calibration import CalibratedPulse
from ..pulses.design.library import PulseLibrary

# A channel is slow if its flips last this many periods of a coupling to another isotope.
_SLOW_CYCLES = 0.6
_IMPRACTICAL_ERROR = 0.5  # to expect of a flip that is too long to be worth designing
# Flips of several lines err about this many times the sum of the lines' own.
_JOINT_ERROR_FACTOR = 2
# A channel of this many lines gets two flips that each turn half of it. Any other flip there keeps
# to a few lines, since the forecast of a wide one is too rough to plan on.
_MANY_LINES, _HALVES, _MOST_LINES_AMONG_MANY = 8, 2, 3


class Repertoire:
    """Making one designs each line's flip, from which any other flip is forecast.

    Attributes:
        wide_sets: (set, spin), each whole channel, and the halves of one with many lines.
        basic_sets: (set, spin), those and the single lines.
        slow: (spin,). Their rotations are gathered into as few pulses as can be.
        groups: (spin,) labels. A selective pulse keeps to one group. A slow or decoupled channel
            is a group of its own, and the others share one.
        way_flips: (way, spin); see `echoes.search.trains`.
    """

    def __init__(self, library: PulseLibrary) -> None:
        self.library, self._frame = library, library.setup.frame
        frame, self.flip = self._frame, library.flip
        practical = frame.equivalent_groups[library.practical_lines]
        many = (frame.on_channel @ practical.T).sum(1) >= _MANY_LINES
        self._among_many = many @ frame.on_channel
        self.wide_sets = np.vstack([frame.on_channel, *self._halves(practical)])
        self.basic_sets = np.unique(np.vstack([practical, self.wide_sets]), axis=0)
        with progress.bar("pulses", len(self.basic_sets)) as step:
            for spins in self.basic_sets:
                self._flip_of(spins)
                step()
        flips = [
            self._flip_of(spins) for spins in (practical if len(practical) else self.wide_sets)
        ]
        self.typical_length_s = median_low(flip.length_s for flip in flips)
        self.typical_error = median_low(flip.error for flip in flips)
        self._errors = np.full(frame.num_spins, _IMPRACTICAL_ERROR)
        for spins in practical:
            self._errors[spins] = self._flip_of(spins).error

        from_s = np.array([library.decoupled_from_s(list(own)) for own in frame.channels.values()])
        self._decoupled_from_s = from_s[frame.on_channel.argmax(0)]
        decoupled = np.isfinite(from_s)
        slow = np.array([self._is_slow(spins) for spins in frame.on_channel])
        self._decoupled, self.slow = decoupled @ frame.on_channel, slow @ frame.on_channel
        self.groups: Indices = ((decoupled | slow) * (1 + np.arange(len(slow)))) @ frame.on_channel
        # Inverting every channel but one is as good as inverting that one.
        quickest = sorted(frame.on_channel, key=lambda spins: self._flip_of(spins).length_s)[:-1]
        self.way_flips = np.array([0 * self.slow, *(quickest if decoupled.any() else [])], bool)

    def layer_groups(self) -> Indices:
        """Without decoupling, the spins of a slow channel are rotated one at a time."""
        return np.where(self.slow & ~self._decoupled, -1 - self._frame.group_of, self.groups)

    def forecast(self, sets: Mask) -> tuple[Reals, Reals, Reals]:
        """See `FlipSource`."""
        pairs, lengths_s = self._frame.pairs, self.library.flip_lengths_s(sets)
        own_groups = self.groups[sets.argmax(1), None]
        decouples = lengths_s >= self._decoupled_from_s[sets.argmax(1)]
        idle = (self.groups != own_groups) & decouples[:, None]
        pairs_s = usual_coupling_s(np.asarray(sets[:, pairs].all(2)), lengths_s[:, None])
        pairs_s[idle[:, pairs].sum(2) == 1] = 0
        half_s = lengths_s[:, None] / 2
        return lengths_s, self._expected_errors(sets), np.hstack([pairs_s, half_s * ~idle, half_s])

    def _expected_errors(self, sets: Mask) -> Reals:
        """From those of the lines' own flips. Under decoupling they are one and the same error."""
        frame, firsts = self._frame, sets.argmax(1)
        # Lines too close to flip alone are no trouble while they flip together.
        relieved = sets[:, frame.separations_hz.argmin(1)] & (self._errors == _IMPRACTICAL_ERROR)
        own = sets * np.where(relieved, self.typical_error, self._errors)
        errors = np.where(self._decoupled[firsts], own.max(1), _JOINT_ERROR_FACTOR * own.sum(1))
        mixed = (sets & (self.groups != self.groups[firsts, None])).any(1)
        too_wide = ((sets & self._among_many) @ frame.equivalent_groups.T).sum(
            1
        ) > _MOST_LINES_AMONG_MANY
        return np.where(mixed | too_wide, np.inf, errors)

    def _halves(self, lines: Mask) -> Iterator[Mask]:
        """On a channel of many lines, flips that each reverse the strongest couplings left."""
        for channel in self._frame.on_channel[self._frame.on_channel @ self._among_many]:
            own = lines[lines[:, channel].any(1)]
            weights_hz = own @ abs(self._frame.j_matrix_hz) @ own.T
            for _ in range(_HALVES):
                if (half := _alternate(weights_hz)).any():
                    weights_hz = weights_hz * (half[:, None] == half)
                    yield half @ own

    def _flip_of(self, spins: Mask) -> CalibratedPulse:
        return self.flip(tuple(np.flatnonzero(spins).tolist()))

    def _is_slow(self, channel: Mask) -> bool:
        frame = self._frame
        lines = frame.equivalent_groups[
            frame.equivalent_groups[:, channel].any(1) & self.library.practical_lines
        ]
        length_s = self.library.flip_lengths_s(lines).max(initial=0)
        foreign_hz = abs(frame.j_matrix_hz[channel][:, ~channel]).max(initial=0)
        return bool(length_s * foreign_hz > _SLOW_CYCLES)


def _alternate(weights: Reals) -> Mask:
    """Every other node along the forest of the heaviest edges."""
    forest = minimum_spanning_tree(-weights)
    parts = connected_components(forest, directed=False)[1]
    roots = np.unique(parts, return_index=True)[1]
    depths = shortest_path(forest != 0, directed=False, unweighted=True, indices=roots).min(0)
    return np.asarray(depths % 2 == 1)
