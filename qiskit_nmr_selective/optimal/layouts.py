"""Chooses the spins on which each qubit starts and ends, for the shortest waveform.

Four spins have 576 such placements. The entanglement that each must carry across the molecule
ranks them at once. The best few are solved in the coarse model, and the shortest get more starts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..basics import progress
from ..basics.arrays import Matrices
from ..molecule.equivalence import spectators
from ..numerics.frame import RotatingFrame
from ..numerics.operators import placed
from ..store.disk import PartStore
from ..store.keys import key_of
from ..store.shelf import Shelf, coupling_readings
from . import coarse
from .goal import Goal, canonical, roughly

# Each round's number of placements, and their seeds. More of either finds more, in more time.
_ROUNDS = ((14, range(2)), (4, range(2, 6)))
_DROP_ABOVE = 1.2  # a start is dropped once it is this many times as long as the best
_CHANGE_BELOW = 0.97  # the usual placement stays unless another takes at most this share
_TIE_DECIMALS = 9  # of seconds; equal estimates keep their order, whatever their rounding noise


class Placement(NamedTuple):
    """Each qubit's spin."""

    start: tuple[int, ...]
    end: tuple[int, ...]


@dataclass
class _Candidate:
    placement: Placement
    goal: Goal
    estimate_s: float
    shortest_s: float = math.inf


def shortest_placement(
    frame: RotatingFrame, unitary: Matrices, usual: Placement, keep_start: bool, store: PartStore
) -> Placement:
    """For a unitary on the qubits. `usual` is the placement that routing gate by gate gives.

    Any placement is right, so one that was stored for nearly these couplings serves as it is.
    """
    key = key_of("layout", roughly(unitary), spectators(frame.molecule), usual, keep_start)
    shelf = Shelf(store, key, coupling_readings(frame), [Placement])
    if (placement := shelf.nearest()) is None:
        shelf.keep(placement := _searched(frame, unitary, usual, keep_start))
    return placement


def _searched(
    frame: RotatingFrame, unitary: Matrices, usual: Placement, keep_start: bool
) -> Placement:
    parked = [(usual.start.index(spin), spin) for spin in spectators(frame.molecule)]
    layouts = [
        layout
        for layout in permutations(range(frame.num_spins))
        if all(layout[qubit] == spin for qubit, spin in parked)
    ]
    starts = [usual.start] if keep_start else layouts
    placements = [usual, *(Placement(start, end) for start in starts for end in layouts)]
    default, *others = _candidates(frame, unitary, placements)
    if not default.estimate_s or not others:
        return usual
    others.sort(key=lambda candidate: round(candidate.estimate_s, _TIE_DECIMALS))
    best_s = math.inf
    with progress.bar("layouts", sum(count + 1 for count, _ in _ROUNDS)) as step:
        for count, seeds in _ROUNDS:
            for candidate in (default, *others[:count]):
                for seed in seeds if candidate.estimate_s < best_s else ():
                    guess = coarse.shortest_guess(frame, candidate.goal, seed, _DROP_ABOVE * best_s)
                    if coarse.is_solved(guess):
                        candidate.shortest_s = min(candidate.shortest_s, guess.length_s)
                        best_s = min(best_s, guess.length_s)
                step()
            others.sort(key=lambda candidate: candidate.shortest_s)
    return others[0].placement if best_s < _CHANGE_BELOW * default.shortest_s else usual


def _candidates(
    frame: RotatingFrame, unitary: Matrices, placements: Sequence[Placement]
) -> list[_Candidate]:
    """One for each unitary on the spins: a symmetric circuit has many equal placements."""
    found: dict[bytes, _Candidate] = {}
    for placement in placements:
        on_spins = canonical(placed(unitary, *placement))
        if on_spins.tobytes() not in found:
            goal = Goal(on_spins, tracked=np.eye(frame.num_spins))
            estimate_s = coarse.estimated_length_s(frame, on_spins)
            found[on_spins.tobytes()] = _Candidate(placement, goal, estimate_s)
    return list(found.values())
