"""Each spin's toggling frame through a pulse, and the integrals made from it.

Arrays keep their vector axes first, then spins or pairs, and time last.
"""

from functools import cached_property

import numpy as np

from ...basics.arrays import Indices, Reals, Waveform
from ...numerics import su2
from .terms import Terms

_FLIP_FLOP_INTEGRAL = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])


class Trajectory:
    """The toggling frames at mid-sample, and their integrals.

    A "tail" is an integral from each sample to the end, so its value at time index 0 is that over
    the whole pulse. Most are needed only for a Jacobian, and are made on demand.

    Attributes:
        frames: (3, 3, spin, time); row i is the lab's axis i as the spin sees it.
        axes: (3, spin, time), the z axis among those.
        final: (3, 3, spin), the frames at the end.
    """

    def __init__(self, terms: Terms, waves: Waveform, rf_scale: float) -> None:
        self._terms, self._rf_scale = terms, rf_scale
        frame, dwell_s = terms.frame, terms.dwell_s
        half = su2.steps(rf_scale * waves.T @ terms.on_channel, frame.offsets_hz, dwell_s / 2)
        a, b = su2.running_products(*su2.after(*half, *half))
        self.final = su2.bloch_matrices(a[-1], b[-1])
        a, b = su2.after(half[0].conj(), -half[1], a, b)
        self.frames = su2.bloch_matrices(a.T, b.T)
        self.axes = self.frames[2]

    @cached_property
    def pair_integrals(self) -> Reals:
        """(3, 3, pair): the integral of w_k (x) w_j, in s.

        An isotropic pair adds IxIx + IyIy, less the part that only mixes the free eigenstates at
        the two ends.
        """
        terms, chosen = self._terms, self._terms.flip_flops
        integrals = _summed_products(self.axes, terms.k, terms.j) * terms.dwell_s
        if len(chosen):
            transverse = np.concatenate(self.frames[:2], axis=-1)
            sums = _summed_products(transverse, terms.k[chosen], terms.j[chosen])
            integrals[..., chosen] += sums * terms.flip_flop_steps_s + self._mixing_at_end()
            integrals[..., chosen] -= _FLIP_FLOP_INTEGRAL[..., None] / terms.flip_flop_rates
        return integrals

    @cached_property
    def pair_tails(self) -> Reals:
        """(3, 3, pair, time): the tails of `pair_integrals`, from the middle of each sample."""
        terms, chosen = self._terms, self._terms.flip_flops
        steps = self._pair_steps(np.arange(len(terms.pairs)))
        tails = _tails(steps) - steps / 2
        tails[:, :, chosen] += self._mixing_at_end()[..., None]
        return tails

    @cached_property
    def axis_tails(self) -> Reals:
        """(3, second-order spin, time)."""
        return _tails(self.axes[:, self._terms.second] * self._terms.dwell_s)

    @cached_property
    def magnus_tails(self) -> Reals:
        """Of the second Magnus term, in s^2, with the shape of `axis_tails`."""
        terms = self._terms
        return _tails(cross(self.axes[:, terms.second] * terms.dwell_s, self.axis_tails))

    @cached_property
    def chain_tails(self) -> Reals:
        """(3, 3, 3, chain, time): of the commutators along a chain, in s^2."""
        chain_pairs, at = np.unique(self._terms.chain_pairs, return_inverse=True)
        steps = self._terms.along_chains(self._pair_steps(chain_pairs), at.reshape(2, -1))
        return _tails(commutator(steps, _tails(steps) - steps / 2))

    @cached_property
    def field_tails(self) -> Reals:
        """(field, 3, driven spin, time): of the axes times each field's profile, in s."""
        terms = self._terms
        steps = self.axes[:, terms.driven] * terms.field_profiles[:, None] * terms.dwell_s
        return _tails(steps) - steps / 2

    @property
    def field_integrals(self) -> Reals:
        """(field, 3, driven spin)."""
        terms = self._terms
        axes = self.axes[:, terms.driven]
        return np.einsum("akt,fkt->fak", axes, terms.field_profiles) * terms.dwell_s

    def turns(self) -> Reals:
        """The vector e for 1 Hz of each sample: (3, spins, channels, x or y, time)."""
        terms = self._terms
        dwell_s = terms.dwell_s
        gain = 2 * np.pi * dwell_s * self._rf_scale * np.sinc(terms.frame.offsets_hz * dwell_s)
        gains = (terms.on_channel * gain).T[:, :, None, None]
        return self.frames[:2].transpose(1, 2, 0, 3)[:, :, None] * gains

    def _pair_steps(self, pairs: Indices) -> Reals:
        """(3, 3, pair, time): each sample's share of those pairs' integrals."""
        terms = self._terms
        k, j = terms.k[pairs], terms.j[pairs]
        steps = self.axes[:, None, k] * (self.axes[None, :, j] * terms.dwell_s)
        if len(terms.flip_flops):
            weights_s = np.zeros(len(terms.pairs))
            weights_s[terms.flip_flops] = terms.flip_flop_steps_s
            for axis in self.frames[:2]:
                steps += axis[:, None, k] * (axis[None, :, j] * weights_s[pairs, None])
        return steps

    def _mixing_at_end(self) -> Reals:
        terms = self._terms
        first, second = (self.final[..., spins[terms.flip_flops]] for spins in (terms.k, terms.j))
        return (
            first[0, :, None] * second[1] - first[1, :, None] * second[0]
        ) / terms.flip_flop_rates


def _tails(steps: Reals) -> Reals:
    return np.cumsum(steps[..., ::-1], axis=-1)[..., ::-1]


def _summed_products(vectors: Reals, k: Indices, j: Indices) -> Reals:
    """From (3, spin, time) to (3, 3, pair). One matrix product for all spins is quickest."""
    _, spins, samples = vectors.shape
    flat = vectors.reshape(-1, samples)
    return (flat @ flat.T).reshape(3, spins, 3, spins).swapaxes(1, 2)[:, :, k, j]


def cross(u: Reals, v: Reals) -> Reals:
    """Along the first axis; several times faster than np.cross on these shapes."""
    return np.array(
        [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]]
    )


def commutator(earlier: Reals, later: Reals) -> Reals:
    """Of two couplings that share their first spin, each given for both ends of the chains."""
    one = cross(earlier[:, :, None, 0], later[:, None, :, 1])
    return one + cross(earlier[:, None, :, 1], later[:, :, None, 0])
