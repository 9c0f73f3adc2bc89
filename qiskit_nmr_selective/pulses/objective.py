"""The errors of a pulse as residuals with a Jacobian. Their squares add up to its infidelity.

Each spin is propagated exactly, alone. With w_k(t) its z axis in the toggling frame:

- w_k(T) must be where the wanted rotation puts it; what is left is a z phase, which is tracked;
- for a pair, the integral of w_k (x) w_j must be a sum of its values at the two ends, which is
  coupling evolution before and after the rotation, for the planner to absorb;
- the second Magnus term of w_k, which couplings bring in at second order, must match that model.

A small change of the drive at time t turns everything later by a vector e, in the toggling frame.
That gives all the derivatives from running sums.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import su2
from ..arrays import Array
from ..spectrometer import RotatingFrame

_UP = np.array([0.0, 0.0, 1.0])
_FLIP_FLOP_INTEGRAL = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])
_NEAR_LINE_WIDTHS = 8  # beyond this many 1 / T from any driven line, a spin is hardly moved
_CHAIN_CYCLES = 0.1  # the J T from which three-spin terms are worth removing
_MAX_CHAINS = 8
_SPLITTING_CYCLES = 0.1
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


class Objective:
    """Arrays keep their vector axes first, then spins or pairs, and time last."""

    def __init__(
        self, frame: RotatingFrame, goal: Goal, samples: int, dwell_s: float, conditions: Conditions
    ) -> None:
        self.channels = list(dict.fromkeys(frame.isotopes[k] for k in sorted(goal.rotations)))
        self._frame, self._goal, self._dwell_s = frame, goal, dwell_s
        self._on_channel = np.array(frame.isotopes) == np.array(self.channels)[:, None]
        self._driven = np.flatnonzero(self._on_channel.any(0))
        self._ends = np.tile(_UP[:, None], frame.num_spins)
        for k, (angle, phase) in goal.rotations.items():
            self._ends[:, k] = su2.bloch_matrices(*su2.r(angle, phase)[:, 0])[2]

        length_s = samples * dwell_s
        moved = frame.separations_hz[list(goal.rotations)].min(0) * length_s < _NEAR_LINE_WIDTHS
        moved[list(goal.rotations)] = True
        # Variants of the pulse, as (RF scale, offsets), must act as the nominal one does.
        self._variants = [(scale, 0 * frame.offsets_hz) for scale in conditions.rf_scales]
        # Spins of a silent channel only shift the lines. Where that is no small effect, it is
        # treated exactly, by variants.
        still = ~self._on_channel.any(0)
        splittings_hz = frame.splittings_hz(still) * ~still
        split = splittings_hz[moved].max() * length_s > _SPLITTING_CYCLES
        if split:
            self._variants += [(1.0, splittings_hz), (1.0, -splittings_hz)]
        strengths = abs(frame.j_hz) * np.isin(frame.pairs, self._driven).any(1)
        strongest = np.argsort(-strengths, kind="stable")[: max(_MAX_PAIRS, frame.num_spins)]
        self.chosen_pairs = np.sort(strongest[strengths[strongest] > 0])
        self._k, self._j = frame.pairs[self.chosen_pairs].T
        self._pair_weights = np.pi / 2 * abs(frame.j_hz[self.chosen_pairs])
        to_still = still[self._k] | still[self._j]
        self._variant_weights = self._pair_weights * ~(to_still & split) / 2**0.5
        if split:
            self._pair_weights[to_still] /= np.maximum(
                1, self._pair_weights[to_still] * length_s * 3
            )
        self._flip_flop = np.flatnonzero(
            frame.homonuclear[self.chosen_pairs] & conditions.isotropic
        )
        self._prepare_pair_model()

        # The field of the neighbours has the variance sum (pi J)^2, and about twice its square
        # as the fourth moment.
        variance = np.pi**2 * (frame.molecule.j_matrix_hz[:, ~(still & split)] ** 2).sum(1)
        self._second = np.flatnonzero(~still & (variance * length_s**2 > 0.05))
        self._second_weights = variance[self._second] * np.sqrt(2) / 4

        # Where a neighbour moves too, that picture fails, and three spins are taken together.
        middles = np.flatnonzero(moved).tolist()
        chains = frame.strongest_chains(middles, _CHAIN_CYCLES / length_s, 4 * _MAX_CHAINS)
        linked = np.isin(frame.pair_index[chains[:, :1], chains[:, 1:]], self.chosen_pairs).all(1)
        self._chains = chains[linked & moved[chains[:, 1:]].any(1)][:_MAX_CHAINS].T
        links = frame.pair_index[self._chains[0], self._chains[1:]]
        self._links = np.searchsorted(self.chosen_pairs, links)
        self._chain_weights = self._pair_weights[self._links].prod(0)

    def _prepare_pair_model(self) -> None:
        goal, chosen = self._goal, self.chosen_pairs
        end = np.einsum("ap,bp->pab", self._ends[:, self._k], self._ends[:, self._j]).reshape(-1, 9)
        basis = np.stack([np.broadcast_to(np.outer(_UP, _UP).ravel(), end.shape), end], axis=2)
        self._times_s = np.stack([goal.before_s[chosen], goal.after_s[chosen]], axis=1)
        self._expected = np.einsum("pab,pb->pa", basis, self._times_s)
        gram = basis.swapaxes(1, 2) @ basis + goal.firmness**2 * np.eye(2)
        self._fit = np.linalg.solve(gram, basis.swapaxes(1, 2))
        # What the ridge fit leaves over, as a matrix whose square measures it.
        values, vectors = np.linalg.eigh(np.eye(9) - basis @ self._fit)
        scales = np.sqrt(np.maximum(values, 0)) * self._pair_weights[:, None]
        self._leftover = scales[:, :, None] * vectors.swapaxes(1, 2)

    def coupling_times(self, waves: Array) -> tuple[Array, Array]:
        """The times before and after that fit these waves best, for every pair."""
        integrals = Trajectory(self, waves, *self._variants[0]).pair_tails[..., 0].reshape(9, -1).T
        times = self._times_s + np.einsum("pab,pb->pa", self._fit, integrals - self._expected)
        before_s, after_s = self._goal.before_s.copy(), self._goal.after_s.copy()
        before_s[self.chosen_pairs], after_s[self.chosen_pairs] = times.T
        return before_s, after_s

    def trajectories(self, waves: Array) -> list[Trajectory]:
        """`waves` has one row for each of `channels`, in Hz."""
        return [Trajectory(self, waves, *variant) for variant in self._variants]

    def residuals(self, trajectories: list[Trajectory]) -> Array:
        nominal, *others = trajectories
        integrals = nominal.pair_tails[..., 0]
        parts = [
            (nominal.final[2] - self._ends)[:, self._driven] / 2,
            np.einsum("pab,pb->pa", self._leftover, integrals.reshape(9, -1).T - self._expected),
            (nominal.magnus_tails[..., 0] - self._magnus_model(nominal)) * self._second_weights,
            (nominal.chain_tails[..., 0] - self._chain_model(integrals)) * self._chain_weights,
        ]
        for other in others:
            turn = np.einsum("iak,ibk->abk", nominal.final, other.final)[..., self._driven]
            parts += [
                self._weigh_turns(_rotation_vectors(turn), other),
                (other.pair_tails[..., 0] - integrals) * self._variant_weights,
            ]
        return np.concatenate([part.ravel() for part in parts])

    def _weigh_turns(self, turns: Array, variant: Trajectory) -> Array:
        """A z phase that depends on a neighbour's state is a coupling, which can be planned for."""
        if variant.shifted:
            ends = self._ends[:, self._driven].reshape(3, -1, *[1] * (turns.ndim - 2))
            turns = turns - 0.95 * ends * (ends * turns).sum(0)
        return turns / 8**0.5

    def _magnus_model(self, nominal: Trajectory) -> Array:
        """For a time a along z and then b along the end, the term is a b (z x end)."""
        end, total = self._ends[:, self._second], nominal.axis_tails[..., 0]
        upright, ridge = end[2], 1 + 0.05**2
        half_s = nominal.axes.shape[-1] * self._dwell_s / 2
        rest = total - half_s * (_UP[:, None] + end)
        on_start, on_end = rest[2], (rest * end).sum(0)
        a = half_s + (ridge * on_start - upright * on_end) / (ridge**2 - upright**2)
        b = half_s + (ridge * on_end - upright * on_start) / (ridge**2 - upright**2)
        return a * b * _cross(_UP[:, None], end)

    def _chain_model(self, integrals: Array) -> Array:
        rest = integrals.reshape(9, -1).T - self._expected
        times = (self._times_s + np.einsum("pab,pb->pa", self._fit, rest))[self._links]
        ends = self._ends[:, self._chains]
        before = np.outer(_UP, _UP)[:, :, None, None] * times[..., 0]
        after = ends[:, None, :1] * ends[None, :, 1:] * times[..., 1]
        return _commutator(before, after)

    def _along_chains(self, pairs: Array) -> Array:
        """From (3, 3, pair, ...) to (middle spin's 3, end spin's 3, which end, chain, ...)."""
        picked = pairs[:, :, self._links]
        backward = self._chains[0] > self._chains[1:]
        picked[:, :, backward] = picked[:, :, backward].swapaxes(0, 1)
        return picked

    def _chain_derivatives(self, nominal: Trajectory, turns: Array, pairs: Array) -> Array:
        tails = self._along_chains(nominal.pair_tails)[..., None, None, :]
        out = _commutator(tails[..., :1] - tails, self._along_chains(pairs))
        for axis, spins in enumerate(self._chains):
            turned = nominal.chain_tails.swapaxes(0, axis)[..., None, None, :]
            out += _cross(turned, turns[:, None, None, spins]).swapaxes(0, axis)
        return out * self._chain_weights[:, None, None, None]

    def jacobian(self, trajectories: list[Trajectory]) -> Array:
        """Against each channel's x samples, then its y samples, channel by channel."""
        nominal, *others = trajectories
        turns = nominal.turns()
        pairs = self._pair_derivatives(nominal, turns)
        second = turns[:, self._second]
        tails = nominal.axis_tails[:, :, None, None, :]
        heads = tails[..., :1] - tails
        magnus = _cross(nominal.magnus_tails[:, :, None, None, :], second)
        magnus += _cross(heads, _cross(tails, second))
        columns = turns[0, 0].size
        parts = [
            _cross(nominal.final[2][:, self._driven, None, None, None], turns[:, self._driven]) / 2,
            self._leftover.astype(pairs.dtype) @ pairs.reshape(9, -1, columns).swapaxes(0, 1),
            magnus * self._second_weights[:, None, None, None],
            self._chain_derivatives(nominal, turns, pairs),
        ]
        for other in others:
            other_turns = other.turns()
            weights = self._variant_weights[:, None, None, None]
            parts += [
                self._weigh_turns((other_turns - turns)[:, self._driven], other),
                (self._pair_derivatives(other, other_turns) - pairs) * weights,
            ]
        return np.concatenate([part.reshape(-1, columns) for part in parts])

    def _pair_derivatives(self, trajectory: Trajectory, turns: Array) -> Array:
        tails = trajectory.pair_tails - trajectory.pair_steps / 2
        tails = tails[:, :, :, None, None, :]
        first = _cross(tails, turns[:, None, self._k])
        return first + _cross(tails.swapaxes(0, 1), turns[:, None, self._j]).swapaxes(0, 1)


class Trajectory:
    """The toggling frames at mid-sample, and their integrals from each sample to the end."""

    def __init__(
        self, objective: Objective, waves: Array, rf_scale: float, shifts_hz: Array
    ) -> None:
        self._objective, self._rf_scale = objective, rf_scale
        self.shifted = bool(shifts_hz.any())
        frame, dwell_s = objective._frame, objective._dwell_s
        half = su2.steps(
            rf_scale * waves.T @ objective._on_channel, frame.offsets_hz + shifts_hz, dwell_s / 2
        )
        a, b = su2.running_products(*su2.after(*half, *half))
        # A shift is meant to act for half the length before the rotation, and half after it.
        undo = np.exp(0.5j * np.pi * shifts_hz * dwell_s * len(a))
        a, b = a * undo, b * undo
        self.final = su2.bloch_matrices(a[-1] * undo, b[-1] / undo)
        a, b = su2.after(half[0].conj(), -half[1], a, b)
        self.frames = su2.bloch_matrices(a.T, b.T)
        self.axes = self.frames[2]

        k, j = objective._k, objective._j
        self.pair_steps = self.axes[:, None, k] * (self.axes[None, :, j] * dwell_s)
        isotropic = len(objective._flip_flop)
        self.pair_tails = self._with_flip_flops() if isotropic else _tails(self.pair_steps)
        steps = self.axes[:, objective._second] * dwell_s
        self.axis_tails = _tails(steps)
        self.magnus_tails = _tails(_cross(steps, self.axis_tails))
        steps = objective._along_chains(self.pair_steps)
        self.chain_tails = _tails(_commutator(steps, _tails(steps) - steps / 2))

    def _with_flip_flops(self) -> Array:
        """Add IxIx + IyIy, less the part that only mixes the free eigenstates at the two ends."""
        objective = self._objective
        frame, chosen, dwell_s = objective._frame, objective._flip_flop, objective._dwell_s
        k, j = objective._k[chosen], objective._j[chosen]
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

    def turns(self) -> Array:
        """The vector e for 1 Hz of each sample: (3, spins, channels, x or y, time)."""
        objective = self._objective
        dwell_s = objective._dwell_s
        gain = 2 * np.pi * dwell_s * self._rf_scale * np.sinc(objective._frame.offsets_hz * dwell_s)
        gains = (objective._on_channel * gain).T[:, :, None, None]
        return self.frames[:2].transpose(1, 2, 0, 3)[:, :, None] * gains


def _tails(steps: Array) -> Array:
    return np.cumsum(steps[..., ::-1], axis=-1)[..., ::-1]


def _cross(u: Array, v: Array) -> Array:
    """Along the first axis; several times faster than np.cross on these shapes."""
    return np.array(
        [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]]
    )


def _commutator(earlier: Array, later: Array) -> Array:
    """Of two couplings that share their first spin, each given for both ends of the chains."""
    one = _cross(earlier[:, :, None, 0], later[:, None, :, 1])
    return one + _cross(earlier[:, None, :, 1], later[:, :, None, 0])


def _rotation_vectors(rotations: Array) -> Array:
    """2 sin(angle / 2) times the axis."""
    skew = rotations - rotations.swapaxes(0, 1)
    cosines = np.sqrt(np.maximum(1 + np.trace(rotations), 1e-6))
    return np.array([skew[2, 1], skew[0, 2], skew[1, 0]]) / cosines
