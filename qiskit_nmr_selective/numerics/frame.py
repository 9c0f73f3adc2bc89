"""A molecule's Hamiltonian in the rotating frame; docs/conventions.md has the signs."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import combinations

import numpy as np

from ..basics.arrays import Indices, Mask, Reals, Waveform
from ..molecule import Molecule
from ..molecule.equivalence import equivalence_labels, resolved_pairs_hz

COUPLING_MODELS = ("weak", "isotropic")


class RotatingFrame:
    """The spins as seen from the carriers, which lie midway between each isotope's outer shifts.

    Attributes:
        offsets_hz: (spin,), from the spin's carrier.
        pairs: (pair, 2), the spins of each coupled pair. Every array over pairs has this order.
            Couplings between equivalent spins are left out; see `molecule.equivalence`.
        j_hz: (pair,), signed.
        homonuclear: (pair,).
        group_of: (spin,), the index of its group of equivalent spins.
        equivalent_groups: (group, spin). No pulse tells the spins of a group apart. Most groups
            are single spins.
    """

    def __init__(self, molecule: Molecule, carriers_hz: Mapping[str, float] | None = None) -> None:
        self.molecule = molecule
        self.channels = molecule.channels
        self.isotopes = [spin.isotope for spin in molecule.spins]
        shifts = np.array([spin.shift_hz for spin in molecule.spins])
        self.carriers_hz = dict(carriers_hz or {}) or {
            isotope: float(shifts[list(spins)].min() + shifts[list(spins)].max()) / 2
            for isotope, spins in self.channels.items()
        }
        self.offsets_hz = shifts - [self.carriers_hz[isotope] for isotope in self.isotopes]
        self.group_of = equivalence_labels(molecule)
        self.equivalent_groups = self.group_of == np.unique(self.group_of)[:, None]
        self.pairs_hz = resolved_pairs_hz(molecule)
        self.pairs = np.array(list(self.pairs_hz), int).reshape(-1, 2)
        self.j_hz = np.array(list(self.pairs_hz.values()), float)
        self.homonuclear = self.same_isotope[tuple(self.pairs.T)]

    @property
    def num_spins(self) -> int:
        return len(self.isotopes)

    @cached_property
    def j_matrix_hz(self) -> Reals:
        return self.molecule.j_matrix_hz * (self.group_of[:, None] != self.group_of)

    @cached_property
    def on_channel(self) -> Mask:
        """(channel, spin)."""
        return np.array(self.isotopes) == np.array(list(self.channels))[:, None]

    @cached_property
    def same_isotope(self) -> Mask:
        """(spin, spin)."""
        return np.equal.outer(self.isotopes, self.isotopes)

    @cached_property
    def channel_leaders(self) -> Indices:
        """(spin,), the first spin of its channel."""
        return np.asarray(self.same_isotope.argmax(1))

    @cached_property
    def separations_hz(self) -> Reals:
        """(spin, spin) differences of shift; infinite for equivalent spins and unlike isotopes."""
        distances = abs(self.offsets_hz[:, None] - self.offsets_hz)
        distances[~self.same_isotope] = np.inf
        distances[self.group_of[:, None] == self.group_of] = np.inf
        return distances

    @cached_property
    def shares_channel(self) -> Mask:
        """The spins that need selective pulses, since their isotope has other resonances."""
        return np.asarray(np.isfinite(self.separations_hz).any(1))

    @cached_property
    def pair_index(self) -> Indices:
        """Where two spins stand in `pairs`, in either order; -1 if they are not coupled."""
        index = np.full((self.num_spins, self.num_spins), -1)
        index[tuple(self.pairs.T)] = index[tuple(self.pairs.T[::-1])] = np.arange(len(self.pairs))
        return index

    def strongest_chains(self, middles: Iterable[int], least_hz: float, most: int) -> Indices:
        """Rows (k, j, l), with k coupled to j and l by a geometric mean of at least `least_hz`."""
        j_hz = abs(self.j_matrix_hz)
        chains = [
            (k, *ends)
            for k in middles
            for ends in combinations(np.flatnonzero(j_hz[k]).tolist(), 2)
            if j_hz[k, ends[0]] * j_hz[k, ends[1]] >= least_hz**2
        ]
        chains.sort(key=lambda chain: -j_hz[chain[0], chain[1]] * j_hz[chain[0], chain[2]])
        return np.array(chains[:most], int).reshape(-1, 3)

    @cached_property
    def mixing_angles(self) -> Reals:
        """By how much isotropic coupling mixes |01> and |10> of each pair."""
        differences_hz = -np.diff(self.offsets_hz[self.pairs])[:, 0]
        return np.arctan(self.j_hz / np.where(self.homonuclear, differences_hz, np.inf)) / 2

    @cached_property
    def mixed_offsets_hz(self) -> Reals:
        """The offsets with which the spins precess once that mixing has pushed them apart."""
        offsets_hz = self.offsets_hz.copy()
        np.add.at(
            offsets_hz, self.pairs, np.outer(self.j_hz * np.tan(self.mixing_angles), [0.5, -0.5])
        )
        return offsets_hz

    def span_hz(self, isotope: str) -> float:
        """The width of the band around the carrier that holds the isotope's resonances."""
        return 2 * float(abs(self.offsets_hz[list(self.channels[isotope])]).max())

    def drives(self, channels: Mapping[str, Waveform]) -> Waveform:
        """The field on each spin, shape (samples, spins)."""
        drive = np.zeros((len(next(iter(channels.values()))), self.num_spins), complex)
        for isotope, wave in channels.items():
            drive[:, self.channels[isotope]] = wave[:, None]
        return drive
