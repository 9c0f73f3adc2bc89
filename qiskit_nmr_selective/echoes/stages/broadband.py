"""Finds the rotations that one broadband pulse can play.

Before anything has precessed, two spins need the same pulse if their gates take the same axis to
z. If the axes are opposite, the pulse serves both as well, and leaves one of them flipped.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ...basics.arrays import Mask, Matrices, Reals
from ...numerics import su2
from .dependencies import Node

ROUNDING = 1e-8


def broadband_opening(nodes: list[Node], channels: Iterable[Sequence[int]]) -> dict[Node, bool]:
    """The first ones, and whether each spin is left flipped. Empty if no pulse is saved."""
    firsts = {
        node.spins[0]: (node, node.gate)
        for node in nodes
        if node.gate is not None and not node.after and not node.couplings
    }
    opening: dict[Node, bool] = {}
    saves = False
    for spins in (spins for spins in channels if set(spins) <= set(firsts)):
        own, gates = zip(*(firsts[spin] for spin in spins), strict=True)
        if (flipped := left_flipped(gates)) is not None:
            opening |= dict(zip(own, flipped.tolist(), strict=True))
            saves |= len(spins) > 1
    return opening if saves else {}


def left_flipped(gates: Iterable[Matrices]) -> Mask | None:
    """By the smaller of the two pulses that serve for all these gates. None if none does."""
    axes = np.array(list(map(axis_taken_to_z, gates)))
    common = -axes[0] if axes[0, 2] < -ROUNDING else axes[0]
    return axes @ common < 0 if abs(np.cross(axes, common)).max() < ROUNDING else None


def axis_taken_to_z(gate: Matrices) -> Reals:
    rotation = su2.decompose(gate)
    return su2.bloch_matrices(*su2.r(rotation.angle, rotation.phase)[:, 0])[2]
