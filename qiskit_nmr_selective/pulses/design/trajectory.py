"""Each spin's toggling frame through a pulse, and the running integrals made from it.

Arrays keep their vector axes first, then spins or pairs, and time last.
"""

from __future__ import annotations

import numpy as np

from ...basics.arrays import Reals, Waveform
from ...physics import su2
from .terms import Terms

_FLIP_FLOP_INTEGRAL = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])


class Trajectory:
    """The toggling frames at mid-sample, and their integrals from each sample to the end.

    Such an integral is a "tail", so its value at time index 0 is that over the whole pulse.

    Attributes:
        frames: (3, 3, spin, time); row i is the lab's axis i as the spin sees it.
        axes: (3, spin, time), the z axis among those.
        final: (3, 3, spin), the frames at the end.
        pair_steps: (3, 3, pair, time), each sample's share of the integral of w_k (x) w_j, in s.
        pair_tails: Their tails.
        axis_tails: (3, second-order spin, time), of the axes.
        magnus_tails: The same shape, of the second Magnus term, in s^2.
        chain_tails: (3, 3, 3, chain, time), of the commutators along a chain, in s^2.
    """

    def __init__(self, terms: Terms, waves: Waveform, rf_scale: float, shifts_hz: Reals) -> None:
        self._terms, self._rf_scale = terms, rf_scale
        self.shifted = bool(shifts_hz.any())
        frame, dwell_s = terms.frame, terms.dwell_s
        half = su2.steps(
            rf_scale * waves.T @ terms.on_channel, frame.offsets_hz + shifts_hz, dwell_s / 2
        )
        a, b = su2.running_products(*su2.after(*half, *half))
        # A shift is meant to act for half the length before the rotation, and half after it.
        undo = np.exp(0.5j * np.pi * shifts_hz * dwell_s * len(a))
        a, b = a * undo, b * undo
        self.final = su2.bloch_matrices(a[-1] * undo, b[-1] / undo)
        a, b = su2.after(half[0].conj(), -half[1], a, b)
        self.frames = su2.bloch_matrices(a.T, b.T)
        self.axes = self.frames[2]

        k, j = terms.k, terms.j
        self.pair_steps = self.axes[:, None, k] * (self.axes[None, :, j] * dwell_s)
        isotropic = len(terms.flip_flops)
        self.pair_tails = self._with_flip_flops() if isotropic else _tails(self.pair_steps)
        steps = self.axes[:, terms.second] * dwell_s
        self.axis_tails = _tails(steps)
        self.magnus_tails = _tails(cross(steps, self.axis_tails))
        steps = terms.along_chains(self.pair_steps)
        self.chain_tails = _tails(commutator(steps, _tails(steps) - steps / 2))

    def _with_flip_flops(self) -> Reals:
        """Add IxIx + IyIy, less the part that only mixes the free eigenstates at the two ends."""
        terms = self._terms
        frame, chosen, dwell_s = terms.frame, terms.flip_flops, terms.dwell_s
        k, j = terms.k[chosen], terms.j[chosen]
        difference_hz = frame.offsets_hz[k] - frame.offsets_hz[j]
        transverse = np.einsum("iapt,ibpt->abpt", self.frames[:2, :, k], self.frames[:2, :, j])
        self.pair_steps[:, :, chosen] += (
            transverse * (dwell_s * np.sinc(difference_hz * dwell_s))[:, None]
        )
        end = np.einsum(
            "iap,ij,jbp->abp", self.final[..., k], _FLIP_FLOP_INTEGRAL, self.final[..., j]
        )
        tails = _tails(self.pair_steps)
        tails[:, :, chosen] += (end / (2 * np.pi * difference_hz))[..., None]
        tails[:, :, chosen, 0] -= _FLIP_FLOP_INTEGRAL[..., None] / (2 * np.pi * difference_hz)
        return tails

    def turns(self) -> Reals:
        """The vector e for 1 Hz of each sample: (3, spins, channels, x or y, time)."""
        terms = self._terms
        dwell_s = terms.dwell_s
        gain = 2 * np.pi * dwell_s * self._rf_scale * np.sinc(terms.frame.offsets_hz * dwell_s)
        gains = (terms.on_channel * gain).T[:, :, None, None]
        return self.frames[:2].transpose(1, 2, 0, 3)[:, :, None] * gains


def _tails(steps: Reals) -> Reals:
    return np.cumsum(steps[..., ::-1], axis=-1)[..., ::-1]


def cross(u: Reals, v: Reals) -> Reals:
    """Along the first axis; several times faster than np.cross on these shapes."""
    return np.array(
        [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]]
    )


def commutator(earlier: Reals, later: Reals) -> Reals:
    """Of two couplings that share their first spin, each given for both ends of the chains."""
    one = cross(earlier[:, :, None, 0], later[:, None, :, 1])
    return one + cross(earlier[:, None, :, 1], later[:, :, None, 0])
