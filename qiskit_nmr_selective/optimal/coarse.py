"""The coarse model: layers of instant one-spin rotations, with equal free evolutions between them.

It knows only the weak couplings, and a step costs about a millisecond. So it can afford many random
starts, and the shortest solutions become the initial guesses for a waveform. The length is one of
the unknowns, and the cost is infidelity + penalty (length / scale)^2. A high penalty first keeps a
start from settling on a long solution. Lowering it in steps then removes the last of the error.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Amplitudes, Matrices, Reals
from ..numerics import su2
from ..numerics.couplings import coupling_cycles
from ..numerics.frame import RotatingFrame
from ..numerics.least_squares import Point, descend, until_stalled
from ..numerics.operators import (
    adjoint,
    raising,
    running_products,
    simultaneous_rotations,
    zz_energies,
)
from .goal import Goal

_PENALTIES = (2e-2, 3e-3, 4e-4, 5e-5, 5e-6)
_SOLVED = 3e-5  # the infidelity at which the penalty need fall no further
_FIRST_LENGTH = 0.85  # times the estimate; a longer start finds longer solutions
_LENGTH_UNIT = 0.1  # a change of the length by this share is damped like a rotation by a radian
_DAMPING_PER_PENALTY = 3
_NO_LENGTH_DAMPING = 1e-2
_MOST_STEPS = 40  # at one penalty
_STALL_RATIO = 0.98  # it also ends when a few steps leave this share of the cost

# More slots give more freedom and slower steps. They double whenever a penalty leaves much error.
_SLOTS_PER_SPIN, _SLOTS_PER_COUPLING_CYCLE, _MOST_SLOTS = 3.5, 4, 128
_TOO_FEW_SLOTS_ABOVE = 1e-3
# The size of a start's random rotations. Large ones find short solutions among couplings that are
# alike. Over many cycles of a strong coupling they would average away the weak one that sets the
# length, so there they shrink.
_LARGE_RAD, _SMALL_RAD = 1.0, 0.1
_LARGE_UP_TO_CYCLES = 2
_CUT_NORM = 4  # between the sum of the cuts' lengths, at 1, and the longest of them
_NO_ENTANGLEMENT = 1e-4  # in bits; above the rounding of a canonical unitary


class InitialGuess(NamedTuple):
    """`a` and `b` are the rotations as Cayley-Klein pairs, (spin, layer)."""

    a: Amplitudes
    b: Amplitudes
    length_s: float
    final_z: Reals
    error: float = math.inf


def estimated_length_s(frame: RotatingFrame, wanted: Amplitudes) -> float:
    """From the entanglement that `wanted` (state, start) makes across each cut of the molecule.

    A coupling makes one bit in 1 / 2J. The cuts compete for the same time, so their lengths are
    joined by a norm that is a little above the longest.
    """
    spins, j_hz = range(frame.num_spins), abs(frame.j_matrix_hz)
    # One axis for each spin, that holds its final bit and, for a unitary, its starting bit.
    bits = wanted.reshape([2] * round(math.log2(wanted.size)))
    order = np.arange(bits.ndim).reshape(-1, len(spins)).T[::-1]
    lengths_s = []
    for size in range(1, len(spins)):
        for side in map(list, combinations(spins[1:], size)):
            rest = [k for k in spins if k not in side]
            across = bits.transpose(order[side + rest].ravel()).reshape(2 ** order[side].size, -1)
            weights = np.linalg.svd(across, compute_uv=False) / np.linalg.norm(wanted)
            if (entanglement := 2 * math.log2(weights.sum())) > _NO_ENTANGLEMENT:
                rate_hz = 2 * j_hz[np.ix_(side, rest)].sum()
                lengths_s.append(entanglement / rate_hz if rate_hz else math.inf)
    return float(np.linalg.norm(lengths_s or [0], _CUT_NORM))


def shortest_guess(
    frame: RotatingFrame, goal: Goal, seed: int, give_up_s: float = math.inf
) -> InitialGuess:
    """One random start, taken as far as it goes. It is left unsolved once beyond `give_up_s`."""
    first_s = _FIRST_LENGTH * estimated_length_s(frame, goal.wanted)
    if not first_s:  # no coupling is needed, and small rotations keep the power low
        start = _random_guess(frame, 0.0, seed, _SMALL_RAD)
        return _settled(_Layers(frame, goal, scale_s=0.0, penalty=0.0), start, _NO_LENGTH_DAMPING)
    size_rad = _LARGE_RAD * min(1, _LARGE_UP_TO_CYCLES / coupling_cycles(frame, first_s))
    guess = _random_guess(frame, first_s, seed, size_rad)
    for penalty in _PENALTIES:
        model = _Layers(frame, goal, max(first_s, guess.length_s), penalty)
        guess = _settled(model, guess, _DAMPING_PER_PENALTY * penalty)
        if guess.error < _SOLVED or guess.length_s > give_up_s:
            break
        if guess.error > _TOO_FEW_SLOTS_ABOVE and 2 * guess.a.shape[1] <= _MOST_SLOTS:
            guess = _with_slots_halved(guess)
    return guess


def is_solved(guess: InitialGuess) -> bool:
    return guess.error < _TOO_FEW_SLOTS_ABOVE


def _random_guess(
    frame: RotatingFrame, length_s: float, seed: int, size_rad: float
) -> InitialGuess:
    cycles = coupling_cycles(frame, length_s)
    slots = max(_SLOTS_PER_SPIN * frame.num_spins, _SLOTS_PER_COUPLING_CYCLE * cycles)
    shape = len(frame.equivalent_groups), 1 + int(min(slots, _MOST_SLOTS))
    x, y = np.random.default_rng(seed).normal(scale=size_rad, size=(2, *shape))[:, frame.group_of]
    return InitialGuess(*su2.about_axes(x + 1j * y), length_s, np.zeros(frame.num_spins))


def _with_slots_halved(guess: InitialGuess) -> InitialGuess:
    between = np.arange(1, guess.a.shape[1])
    return guess._replace(a=np.insert(guess.a, between, 1, 1), b=np.insert(guess.b, between, 0, 1))


def _settled(model: _Layers, guess: InitialGuess, damping: float) -> InitialGuess:
    for point in until_stalled(descend(model, guess, damping), _MOST_STEPS, _STALL_RATIO):
        if point.cost < _PENALTIES[-1] / 2:
            break
    return point.state


class _Layers:
    """The unknowns: the length, an x and a y rotation after each layer's, and the final z angles.

    Equivalent spins share their rotations. With `scale_s` at 0 the length is fixed.
    """

    def __init__(self, frame: RotatingFrame, goal: Goal, scale_s: float, penalty: float) -> None:
        # A guess fixes only where the z axes point, so its own z angles are always free.
        self._goal = replace(goal, tracked=np.eye(frame.num_spins))
        self._energies = zz_energies(frame.j_matrix_hz)
        self._group_of = frame.group_of
        self._raising = np.tensordot(frame.equivalent_groups, raising(frame.num_spins), 1).astype(
            np.complex64
        )
        self._unit_s = _LENGTH_UNIT * scale_s
        self._weight_per_s = math.sqrt(penalty) / scale_s if scale_s else 0.0

    def _propagators(self, guess: InitialGuess) -> Matrices:
        """Up to the end of each layer."""
        steps = simultaneous_rotations(guess.a, guess.b)
        steps[1:] *= np.exp(-1j * self._energies * guess.length_s / (len(steps) - 1))
        return running_products(steps)

    def evaluate(self, state: InitialGuess) -> Point[InitialGuess]:
        residuals, error = self._goal.compare(self._propagators(state)[-1], state.final_z)
        length_residual = self._weight_per_s * state.length_s
        return Point(
            state._replace(error=float(error)),
            np.concatenate([residuals, [length_residual]]),
            float(error) + length_residual**2,
        )

    def jacobian(self, state: InitialGuess) -> Reals:
        propagators = self._propagators(state).astype(np.complex64)
        back = adjoint(propagators)
        energies = (self._unit_s * self._energies[:, None]).astype(np.float32)
        longer = (back[:-1] @ (energies * propagators[:-1])).mean(0)
        turns = self._goal.quadratures(back @ (self._raising[:, None] @ propagators))
        controls = np.vstack([self._goal.coordinates(longer), turns.reshape(-1, turns.shape[-1])])
        rows = self._goal.jacobian(propagators[-1:], controls[:, None])[:, 0]
        length_slopes = np.zeros((len(rows), 1), rows.dtype)
        length_slopes[0] = self._weight_per_s * self._unit_s
        return np.hstack([rows, length_slopes]).T

    def moved(self, state: InitialGuess, step: Reals) -> InitialGuess:
        spins = len(state.final_z)
        longer, turns, final_z = step[0], step[1:-spins], step[-spins:]
        by_spin = turns.view(complex).reshape(len(self._raising), -1)[self._group_of]
        a, b = su2.after(*su2.about_axes(by_spin), state.a, state.b)
        return InitialGuess(
            a, b, abs(state.length_s + longer * self._unit_s), state.final_z + final_z
        )
