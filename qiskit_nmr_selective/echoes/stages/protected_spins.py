"""Chooses the spins that no echo may flip, in a circuit that is played as written.

A coupling is refocused by flipping either of its spins. So spins can be protected from flips if
they are not coupled to each other. Of such sets, the one with the highest priority is taken.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise

import numpy as np
import scipy

from ...basics.arrays import Pair
from ...circuit.operations import Operation
from ...molecule import Molecule
from ...molecule.equivalence import resolved_pairs_hz, spectators
from .layers import Layering
from .program import Program, Stage, build_program

_KEPT_CHOICES = 256  # a sweep or an echo train asks for the same few again and again


class _Priority(IntEnum):
    """Why a spin should be protected. One priority outweighs any number of lesser ones."""

    NONE = 0
    ROTATED = 1  # the circuit rotates it and never couples it, as in a Rabi experiment
    WAITING = 2
    WAITING_FLIPPED = 3  # after whole half turns alone, as in an inversion recovery
    WAITING_TIPPED = 4  # after any other rotation, as in a Ramsey experiment


def written_program(
    operations: Iterable[Operation],
    molecule: Molecule,
    *,
    layering: Layering | None = None,
    shortest_echo_s: float = 0.0,
) -> Program:
    """`build_program` for written gates and waits."""
    program = build_program(
        operations,
        molecule.num_spins,
        resolved_pairs_hz(molecule),
        layering=layering,
        shortest_echo_s=shortest_echo_s,
        as_written=True,
    )
    _protect_spins(program.stages, molecule)
    _mark_delays(program.stages)
    return program


def _mark_delays(stages: Sequence[Stage]) -> None:
    """The waits, and the empty stages that barriers put between them and the rotations."""
    for stage in stages:
        stage.in_delay = bool(stage.waiting)
    neighbours = [(earlier, later) for earlier, later in pairwise(stages) if not earlier.gates]
    for earlier, later in neighbours:
        later.in_delay |= earlier.in_delay and not later.expected_s
    for earlier, later in reversed(neighbours):
        earlier.in_delay |= later.in_delay and not earlier.expected_s


def _protect_spins(stages: Sequence[Stage], molecule: Molecule) -> None:
    """Set each stage's `protected`, and let those spins enter it with the circuit's own signs."""
    pairs, num_spins = tuple(resolved_pairs_hz(molecule)), molecule.num_spins
    coupled = {k for stage in stages for at in np.flatnonzero(stage.angles) for k in pairs[at]}
    resting = np.full(num_spins, _Priority.NONE)
    resting[list({k for stage in stages for k in stage.written} - coupled)] = _Priority.ROTATED
    waiting = np.full(num_spins, _Priority.WAITING)
    waiting[spectators(molecule)] = _Priority.NONE
    signs = np.ones(num_spins, int)
    for index, stage in enumerate(stages):
        priorities = np.where(np.isin(np.arange(num_spins), stage.waiting), waiting, resting)
        for spin, sign in stage.signs_before_rotations.items():
            priorities[spin] *= sign == signs[spin]  # the circuit may hold echoes of its own
        stage.protected = _heaviest_uncoupled(tuple(priorities.tolist()), pairs)
        if index:
            stages[index - 1].barrier_signs |= {spin: int(signs[spin]) for spin in stage.protected}
        signs[list(stage.barrier_signs)] = list(stage.barrier_signs.values())
        waiting[list(stage.written)] = waiting[list(stage.written)].clip(_Priority.WAITING_FLIPPED)
        waiting[stage.rotated(num_spins)] = _Priority.WAITING_TIPPED


@lru_cache(_KEPT_CHOICES)
def _heaviest_uncoupled(priorities: tuple[int, ...], pairs: tuple[Pair, ...]) -> tuple[int, ...]:
    """Of sets with equal priorities, the one with the first spins."""
    candidates, count = np.flatnonzero(priorities), len(priorities)
    rivals = [np.isin(candidates, pair) for pair in pairs if all(priorities[k] for k in pair)]
    if not rivals:
        return tuple(candidates.tolist())
    ranks = np.unique(np.array(priorities)[candidates], return_inverse=True)[1]
    weights = (len(candidates) + 1.0) ** ranks - candidates / (2 * count**2)
    chosen = scipy.optimize.milp(
        -weights,
        integrality=1,
        bounds=(0, 1),
        constraints=scipy.optimize.LinearConstraint(np.array(rivals, float), ub=1),
        options={"mip_rel_gap": 0},
    )
    return tuple(candidates[chosen.x > 1 / 2].tolist())
