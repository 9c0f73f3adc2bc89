"""Plays a channel's later rotations by broadband pulses too, as in INEPT.

After a broadband pulse the spins of a channel stay in phase if they only flip together, and if
their shifts are refocused. The test of `broadband` then holds for the product of each spin's gates
so far. Meanwhile, the couplings among those spins cannot be refocused.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...basics.arrays import Mask, Matrices
from ...numerics import su2
from .broadband import ROUNDING, axis_taken_to_z, left_flipped
from .program import Program, Stage


def kept_in_phase(
    program: Program, channels: Iterable[Sequence[int]], ground_state: bool
) -> Program | None:
    """With these channels in phase for as long as their gates allow. None if that is not at all."""
    stages = [replace(stage) for stage in program.stages]
    for channel in channels:
        _keep_in_phase(stages, list(channel), ground_state)
    return replace(program, stages=stages) if any(stage.in_phase for stage in stages) else None


def _keep_in_phase(stages: list[Stage], spins: list[int], ground_state: bool) -> None:
    turns = [at for at, stage in enumerate(stages) if not set(stage.gates).isdisjoint(spins)]
    if len(turns) < 2 or not all(set(spins) <= set(stages[at].gates) for at in turns[:2]):
        return
    first = stages[turns[0]]
    if first.broadband_flips:
        products = _gates(first, spins)
        flipped = np.array([first.broadband_flips[k] for k in spins])
    elif ground_state and len(first.gates) == len(spins) and _all_square(_gates(first, spins)):
        wanted = np.array([stages[-1].barrier_signs[k] < 0 and len(turns) == 2 for k in spins])
        products, flipped = _from_z(_gates(first, spins), _gates(stages[turns[1]], spins), wanted)
    else:
        return
    first_changes = dict(zip(spins, flipped.tolist(), strict=True))
    for earlier, later in pairwise(turns):
        stage, between = stages[later], stages[earlier + 1 : later + 1]
        if set(stage.gates) != set(spins) or any(set(spins) & {*s.barrier_signs} for s in between):
            return
        products = _gates(stage, spins) @ products
        if (outcome := left_flipped(products)) is None:
            return
        changes = outcome ^ flipped
        # Changing every sign as well is the same pulse by pi less its angle. Take the smaller.
        changes ^= changes[0] != (su2.tilt(stage.gates[spins[0]]) > math.pi / 2)
        flipped = flipped ^ changes
        first.broadband_flips = first.broadband_flips | first_changes
        stage.broadband_flips = dict(zip(spins, changes.tolist(), strict=True))
        for passed in between:
            passed.in_phase = (*passed.in_phase, *spins)


def _from_z(firsts: Matrices, seconds: Matrices, wanted: Mask) -> tuple[Matrices, Mask]:
    """First gates that do the same to |0>, about one axis, and which of them leave a flip.

    Those flips are free, so they are chosen to leave the spins as `wanted` after the second gates.
    """
    alike = np.array([gate @ su2.rz(su2.decompose(gate).phase) for gate in firsts])
    outcome = left_flipped(seconds @ alike)
    if outcome is None or abs(axis_taken_to_z(seconds[0] @ alike[0])[2]) > ROUNDING:
        return alike, np.zeros_like(wanted)
    flipped = outcome ^ wanted
    return np.where(flipped[:, None, None], alike @ su2.PAULI_Z, alike), flipped


def _gates(stage: Stage, spins: list[int]) -> Matrices:
    return np.array([stage.gates[spin] for spin in spins])


def _all_square(gates: Matrices) -> bool:
    return all(abs(su2.tilt(gate) - math.pi / 2) < ROUNDING for gate in gates)
