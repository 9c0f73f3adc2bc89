"""Each spin's toggling frame through a pulse, the integrals made from it, and their derivatives."""

from __future__ import annotations

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ... import kernel
from ...basics.arrays import Reals, Waveform
from .terms import Terms


class Integrals(NamedTuple):
    """Over the whole pulse, of the z axes w. Their derivatives have one more axis in front.

    An isotropic pair adds IxIx + IyIy, less the part that only mixes the free eigenstates at the
    two ends.
    """

    turns: Reals  # (spin, 3): only the derivative, which is the vector e
    pairs: Reals  # (pair, 9), of w_k (x) w_j, in s
    axes: Reals  # (second-order spin, 3), in s
    magnus: Reals  # its second Magnus term, in s^2
    chains: Reals  # (chain, 27), of the commutators along it, in s^2
    fields: Reals  # (field and driven spin, 3), of w times the field's profile, in s


class Trajectory(NamedTuple):
    rf_scale: float
    frames: Reals  # (sample + 1, spin, 9), at the middle of each sample and at the end
    integrals: Integrals

    @property
    def final(self) -> Reals:
        """(spin, 3, 3); row i is the lab's axis i as the spin sees it at the end."""
        return self.frames[-1].reshape(-1, 3, 3)


class Tracer:
    """For one pulse's terms. With `pairs_only`, the other integrals are empty."""

    def __init__(self, terms: Terms, pairs_only: bool = False) -> None:
        self._terms, kept = terms, slice(0 if pairs_only else None)
        profiles = terms.field_profiles[kept]
        second, chains = terms.second[kept], np.vstack([terms.chains, terms.chain_pairs]).T[kept]
        field_spins = np.tile(terms.driven, len(profiles))
        sizes = 3 * terms.frame.num_spins, 9 * len(terms.pairs), 6 * len(second), 27 * len(chains)
        starts = tuple(accumulate(sizes))
        self._size = starts[-1] + 3 * len(field_spins)
        flip_flop_steps_s = np.zeros(len(terms.pairs))
        flip_flop_steps_s[terms.flip_flops] = terms.flip_flop_steps_s
        self._layout = kernel.toggling.Layout(
            pairs=terms.frame.pairs[terms.pairs],
            second=second,
            chains=np.ascontiguousarray(chains),
            field_spins=field_spins,
            field_steps_s=profiles.reshape(len(field_spins), profiles.shape[2]) * terms.dwell_s,
            flip_flop_steps_s=flip_flop_steps_s,
            dwell_s=terms.dwell_s,
            starts=starts,  # type: ignore[arg-type]
        )
        self._rad_per_hz = 2 * np.pi * terms.dwell_s * terms.on_channel.T.astype(complex)
        self._offsets_rad = 2 * np.pi * terms.dwell_s * terms.frame.offsets_hz
        self._mixing_at_start = self._mixing(np.tile(np.eye(3).ravel(), (terms.frame.num_spins, 1)))

    def trace(self, waves: Waveform, rf_scale: float) -> Trajectory:
        frames = np.empty((waves.shape[1] + 1, len(self._offsets_rad), 9))
        kernel.toggling.trace_frames(rf_scale * self._rad_per_hz @ waves, self._offsets_rad, frames)
        totals, _ = self._integrated(frames, kept_tails=1)
        totals += self._mixing(frames[-1]) - self._mixing_at_start
        return Trajectory(rf_scale, frames, self._parts(totals))

    def slopes(self, trajectory: Trajectory) -> Integrals:
        """For 1 Hz of each sample: channel by channel, its x samples and then its y samples."""
        terms, frames = self._terms, trajectory.frames
        totals, tails = self._integrated(frames, kept_tails=len(frames) - 1)
        felt = trajectory.rf_scale * np.sinc(terms.frame.offsets_hz * terms.dwell_s)
        gains = 2 * np.pi * terms.dwell_s * felt * terms.on_channel
        slopes = np.zeros((len(gains), 2, *tails.shape))
        heads, ends = totals - tails, self._mixing(frames[-1])
        kernel.toggling.differentiate(self._layout, frames, gains, tails, heads, ends, slopes)
        return self._parts(slopes.reshape(-1, self._size))

    def _integrated(self, frames: Reals, kept_tails: int) -> tuple[Reals, Reals]:
        totals, tails = np.zeros(self._size), np.zeros((kept_tails, self._size))
        kernel.toggling.integrate(self._layout, frames, totals, tails, np.empty(self._size))
        return totals, tails

    def _mixing(self, frame: Reals) -> Reals:
        """What the flip-flops add to the flat integrals at a moment with this `frame` (spin, 9)."""
        terms, flat = self._terms, np.zeros(self._size)
        if len(terms.flip_flops):
            k, j = frame[self._layout.pairs[terms.flip_flops].T]
            mixing = k[:, :3, None] * j[:, None, 3:6] - k[:, 3:6, None] * j[:, None, :3]
            rates = terms.flip_flop_rates[:, None]
            self._parts(flat).pairs[terms.flip_flops] = mixing.reshape(-1, 9) / rates
        return flat

    def _parts(self, flat: Reals) -> Integrals:
        """Views into the kernel's flat array."""
        front, (pairs, second, chains, fields) = flat.shape[:-1], self._layout.starts
        both = flat[..., second:chains].reshape(*front, -1, 6)
        return Integrals(
            turns=flat[..., :pairs].reshape(*front, -1, 3),
            pairs=flat[..., pairs:second].reshape(*front, -1, 9),
            axes=both[..., :3],
            magnus=both[..., 3:],
            chains=flat[..., chains:fields].reshape(*front, -1, 27),
            fields=flat[..., fields:].reshape(*front, -1, 3),
        )
