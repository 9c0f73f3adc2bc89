"""Finds the first rotations that one broadband pulse can play.

Before anything has precessed, two spins need the same pulse if their gates take the same axis to
z. If the axes are opposite, the pulse serves both as well, and leaves one of them flipped.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ...basics.arrays import Matrices, Reals
from ...physics import su2
from .dependencies import Node

_ROUNDING = 1e-8


def broadband_opening(nodes: list[Node], channels: Iterable[Sequence[int]]) -> dict[Node, bool]:
    """Those rotations, and whether each spin is left flipped. Empty if no pulse is saved."""
    firsts = {
        node.spins[0]: (node, _axis_taken_to_z(node.gate))
        for node in nodes
        if node.gate is not None and not node.after and not node.links
    }
    opening, saves = {}, False
    for spins in (spins for spins in channels if set(spins) <= set(firsts)):
        axes = np.array([firsts[spin][1] for spin in spins])
        common = -axes[0] if axes[0, 2] < -_ROUNDING else axes[0]  # for the smaller angle
        if abs(np.cross(axes, common)).max() < _ROUNDING:
            flipped = (axes @ common < 0).tolist()
            opening |= {firsts[spin][0]: flip for spin, flip in zip(spins, flipped, strict=True)}
            saves |= len(spins) > 1
    return opening if saves else {}


def _axis_taken_to_z(gate: Matrices) -> Reals:
    rotation = su2.decompose(gate)
    return su2.bloch_matrices(*su2.r(rotation.angle, rotation.phase)[:, 0])[2]
