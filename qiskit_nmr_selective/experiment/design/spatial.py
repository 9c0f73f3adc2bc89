"""Spatial averaging: stages of gates, each followed by a gradient, that end in a pseudo-pure state.

A gradient turns the populations p into those of U diag(p) U', but leaves the coherences between
levels of equal energy in the field. Their phase would hang on the console's timing, so each stage
must make none. A stage is layers of one-spin rotations with rzz gates between them, and all their
angles are fitted by Levenberg-Marquardt steps to the cost

    |surviving coherences|^2 + |what is not pseudo-pure|^2 + weight (lost signal^2 + time^2).

A high weight first finds quick stages with much signal. Lowering it then makes them exact.
"""

import math
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import RZZGate, UnitaryGate

from ...basics import progress
from ...basics.arrays import Amplitudes, Matrices, Reals
from ...numerics import su2
from ...numerics.least_squares import Point, descend, until_stalled
from ...numerics.operators import adjoint, raising, simultaneous_rotations, spin_z
from ...store.disk import PartStore
from ...store.keys import key_of
from ...store.shelf import Readings, Shelf
from .register import Register, Step

SURVIVING_ORDER = 0.03  # in units of 1H; a coherence of a lower order outlives an ordinary gradient
MOST_GRADIENTS = 5  # in one run; more can cost a spectrometer its lock

_WEIGHTS = (1.0, 0.1, 1e-2, 1e-3, 1e-5, 1e-8)
_MOST_STEPS, _STALL_RATIO = 60, 0.99  # at one weight
_FIRST_DAMPING = 0.1  # it falls with the root of the weight
_SIGNAL_OFFSET = 0.5  # the lost signal counts from this far above the most, so that it always pulls
_TIME_WEIGHT = 0.15  # of a CZ's time against all the signal, in the cost
_EXACT = 1e-6  # the squared error, over the square of the pseudo-pure state
_STARTS_PER_QUBIT, _START_RAD = 3, 0.7
_AGREEING, _AGREEING_SHARE = 3, 0.998  # no better start is sought once so many have the best merit
# Shares of the most yield. After the first no further gradient is tried, and after the second no
# further layer. A start that falls below the third is on its way to no signal at all.
_ENOUGH_SHARE, _WHOLE_SHARE, _LOST_SHARE = 0.9, 0.99, 0.15
# What a CZ's time, a layer's pulse and a gradient are taken to cost, as shares of the signal.
_CZ_LOSS, _LAYER_LOSS, _GRADIENT_LOSS = 0.08, 0.01, 0.05
_NEAR_SHARE = 0.1  # stages are planned anew if a CZ's time differs by more from that of stored ones


class PreparationStage(NamedTuple):
    steps: list[Step]
    unitary: Matrices


class SpatialPlan(NamedTuple):
    stages: list[PreparationStage]
    pure_yield: float


class _Angles(NamedTuple):
    """`a` and `b` are Cayley-Klein pairs (qubit, stage, layer); `zz` is (stage, layer, pair)."""

    a: Amplitudes
    b: Amplitudes
    zz: Reals


class _FittedStages(NamedTuple):
    merit: float
    share: float  # of the most yield
    angles: _Angles


def plan_spatial(register: Register, store: PartStore) -> SpatialPlan:
    """For two qubits or more. Stages are exact at any couplings, so stored ones need no change."""
    cz_s = register.cz_s[tuple(np.transpose(register.pairs))]
    key = key_of("preparation", register.gammas, register.pairs)
    shelf = Shelf(store, key, Readings(cz_s, _NEAR_SHARE * cz_s), (_FittedStages, _Angles))
    if (fitted := shelf.nearest()) is None:
        shelf.keep(fitted := _best_stages(register))
    _, share, angles = fitted
    unitaries = _StageModel(register, 0).propagators(angles)[:, -1]
    stages = [PreparationStage(_steps(register, angles, k), u) for k, u in enumerate(unitaries)]
    return SpatialPlan(stages, share * register.most_yield)


def _best_stages(register: Register) -> _FittedStages:
    found: list[_FittedStages] = []
    for stages in range(1, MOST_GRADIENTS + 1):
        for layers in (len(register) - 1, len(register)):
            if not any(attempt.share >= _WHOLE_SHARE for attempt in found):
                found += _exact_attempts(register, stages, layers)
        if any(attempt.share >= _ENOUGH_SHARE for attempt in found):
            break
    if not found:
        raise ValueError(
            f"no stages were found that prepare these spins with {MOST_GRADIENTS} gradients. "
            'Use preparation="temporal".'
        )
    return max(found, key=lambda attempt: attempt.merit)


def _exact_attempts(register: Register, stages: int, layers: int) -> list[_FittedStages]:
    """If the first start for each qubit fails, the stages or the layers count as too few."""
    found: list[_FittedStages] = []
    starts = _STARTS_PER_QUBIT * len(register)
    with progress.bar("preparations", starts) as step:
        for seed in range(starts):
            if seed == len(register) and not found and stages < MOST_GRADIENTS:
                break
            found += filter(None, [_attempt(register, stages, layers, seed)])
            merits = sorted(attempt.merit for attempt in found)[-_AGREEING:]
            if len(merits) == _AGREEING and merits[0] > _AGREEING_SHARE * merits[-1]:
                break
            step()
    return found


def _attempt(register: Register, stages: int, layers: int, seed: int) -> _FittedStages | None:
    """One random start, with so many layers of rzz in each stage. None if it stays inexact."""
    rng = np.random.default_rng(seed)
    turns = rng.normal(scale=_START_RAD, size=(len(register), stages, layers + 1, 2))
    zz = rng.normal(scale=_START_RAD, size=(stages, layers, len(register.pairs)))
    angles = _Angles(*su2.about_axes(turns @ np.array([1, 1j])), zz)
    for weight in _WEIGHTS:
        model = _StageModel(register, weight)
        points = descend(model, angles, _FIRST_DAMPING * weight**0.5)
        *_, point = until_stalled(
            points, _MOST_STEPS, _STALL_RATIO, floor=weight * _SIGNAL_OFFSET**2
        )
        angles = point.state
        share, errors = model.outcome(angles)
        if share < _LOST_SHARE:
            return None
    if errors @ errors > _EXACT * share**2:
        return None
    czs = (abs(angles.zz) * model.czs_per_rad).max(-1).sum()
    loss = _CZ_LOSS * czs + stages * (_GRADIENT_LOSS + layers * _LAYER_LOSS)
    return _FittedStages(share * math.exp(-loss), share, angles)


def _steps(register: Register, angles: _Angles, stage: int) -> list[Step]:
    steps: list[Step] = []
    layers = su2.matrices(angles.a[:, stage].T, angles.b[:, stage].T)
    for rotations, zz in zip_longest(layers, angles.zz[stage], fillvalue=()):
        steps += [(UnitaryGate(matrix), (qubit,)) for qubit, matrix in enumerate(rotations)]
        steps += [(RZZGate(angle), pair) for angle, pair in zip(zz, register.pairs, strict=False)]
    return steps


class _StageModel:
    """The unknowns of each stage: an x and a y turn after every rotation, then the rzz angles."""

    def __init__(self, register: Register, weight: float) -> None:
        qubits, z = len(register), spin_z(len(register))
        self._weight = math.sqrt(weight)
        levels = 2 * register.gammas @ z
        self._surviving = np.nonzero(
            np.triu(abs(levels[:, None] - levels) < 2 * SURVIVING_ORDER, 1)
        )
        # The pseudo-pure populations at a yield of 1, and the thermal ones on the scale where the
        # best possible result has the norm 1.
        pure = 2.0**qubits * np.eye(2**qubits)[0] - 1
        self._pure = pure / np.linalg.norm(pure)
        self._thermal = levels / (register.most_yield * np.linalg.norm(pure))
        pairs = np.array(register.pairs)
        self._zz = 2 * z[pairs].prod(1)
        plus = raising(qubits).astype(complex)
        self._axes = np.stack([plus + adjoint(plus), 1j * (adjoint(plus) - plus)], 1) / 2
        self._axes = self._axes.reshape(-1, *plus.shape[1:])
        cz_s = register.cz_s[tuple(pairs.T)]
        self.czs_per_rad = cz_s / cz_s.mean() / (np.pi / 2)

    def propagators(self, angles: _Angles) -> Matrices:
        """(stage, layer, state, state), from a stage's start to the end of each layer."""
        qubits, stages, layers = angles.a.shape
        steps = simultaneous_rotations(angles.a.reshape(qubits, -1), angles.b.reshape(qubits, -1))
        steps = steps.reshape(stages, layers, *steps.shape[1:])
        steps[:, 1:] *= np.exp(-1j * angles.zz @ self._zz)[:, :, None]
        for layer in range(1, layers):
            steps[:, layer] = steps[:, layer] @ steps[:, layer - 1]
        return steps

    def _after_gradient(self, rho: Matrices) -> tuple[Reals, Reals]:
        """The populations, and the surviving coherences as real numbers."""
        coherences = 2**0.5 * rho[..., self._surviving[0], self._surviving[1]]
        populations = rho.diagonal(0, -2, -1).real
        return populations, np.concatenate([coherences.real, coherences.imag], -1)

    def outcome(self, angles: _Angles) -> tuple[float, Reals]:
        """The share of the most yield, and the errors."""
        populations, errors = self._thermal, []
        for unitary in self.propagators(angles)[:, -1]:
            populations, surviving = self._after_gradient(unitary * populations @ adjoint(unitary))
            errors.append(surviving)
        share = float(populations @ self._pure)
        return share, np.concatenate([*errors, populations - share * self._pure])

    def evaluate(self, state: _Angles) -> Point[_Angles]:
        share, errors = self.outcome(state)
        times = self._weight * _TIME_WEIGHT * self.czs_per_rad * state.zz
        lost = self._weight * (1 + _SIGNAL_OFFSET - share)
        residuals = np.concatenate([errors, [lost], times.ravel()])
        return Point(state, residuals, float(residuals @ residuals))

    def jacobian(self, state: _Angles) -> Reals:
        """An angle changes rho by -i[G, rho], with its generator G seen from the stage's end."""
        populations, blocks, is_zz = self._thermal, [], []
        slopes = np.zeros((0, len(populations)))  # (unknown so far, state)
        for running in self.propagators(state):
            unitary = running[-1]
            onward = (unitary @ adjoint(running))[:, None]
            turns = onward @ self._axes @ adjoint(onward)
            couplings = onward[:-1] * self._zz[:, None] @ adjoint(onward[:-1])
            generators = np.concatenate([g.reshape(-1, *unitary.shape) for g in (turns, couplings)])
            rho = unitary * populations @ adjoint(unitary)
            half = (generators.reshape(-1, len(rho)) @ (-1j * rho)).reshape(generators.shape)
            own = self._after_gradient(half + adjoint(half))
            through = self._after_gradient(np.einsum("ac,bc->cab", unitary, unitary.conj()))
            blocks.append(np.vstack([slopes @ through[1], own[1]]))
            slopes = np.vstack([slopes @ through[0], own[0]])
            populations = rho.diagonal().real
            is_zz += [False] * turns[..., 0, 0].size + [True] * couplings[..., 0, 0].size
        coherences = np.zeros((len(slopes), len(blocks), blocks[0].shape[1]))
        for stage, block in enumerate(blocks):
            coherences[: len(block), stage] = block
        shares = slopes @ self._pure[:, None]
        times = np.eye(len(slopes))[:, is_zz] * np.resize(self.czs_per_rad, state.zz.size)
        losses = self._weight * np.hstack([-shares, _TIME_WEIGHT * times])
        return np.hstack(
            [coherences.reshape(len(slopes), -1), slopes - shares * self._pure, losses]
        ).T

    def moved(self, state: _Angles, step: Reals) -> _Angles:
        qubits, stages, layers = state.a.shape
        by_stage, count = step.reshape(stages, -1), 2 * qubits * layers
        xy, zz = by_stage[:, :count], by_stage[:, count:]
        turns = xy.astype(float).view(complex).reshape(stages, layers, qubits).transpose(2, 0, 1)
        a, b = su2.after(*su2.about_axes(turns), state.a, state.b)
        return _Angles(a, b, state.zz + zz.reshape(state.zz.shape))
