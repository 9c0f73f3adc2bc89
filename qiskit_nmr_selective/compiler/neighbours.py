"""Matches the blocks of a sweep's circuits, so that each can start from its neighbour."""

from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from ..circuit.blocks import Piece, applied, cut_into_pieces
from ..numerics.frame import RotatingFrame
from ..numerics.operators import starting_states
from ..store.keys import key_of
from .interface import Request

_IDENTITY = Piece("block", ())
_LEAST_OVERLAP = 0.7  # that of two rotations whose angles differ by 90 degrees
_COMPARED_STATES = 16


def matched_pieces(requests: Sequence[Request], num_spins: int) -> list[list[Piece]]:
    """Each request's pieces. A block that has vanished, as at an angle of 0, is the identity."""
    points = [list(cut_into_pieces(request.operations, num_spins)) for request in requests]
    longest = max(points, key=len)
    return [own if len(own) == len(longest) else _filled(own, longest) for own in points]


def are_neighbours(first: Request, second: Request, frame: RotatingFrame) -> bool:
    """Whether each block of the one is close to the same block of the other."""
    spins = frame.num_spins
    ours, theirs = (
        [piece for piece in pieces if piece.kind == "block"]
        for pieces in matched_pieces([first, second], spins)
    )
    starts = starting_states(spins, _COMPARED_STATES, False, np.random.default_rng(0))
    return len(ours) == len(theirs) and all(
        abs(np.vdot(*(applied(block.operations, frame, starts) for block in pair)))
        > _LEAST_OVERLAP * starts.shape[1]
        for pair in zip(ours, theirs, strict=True)
    )


def _filled(pieces: list[Piece], longest: list[Piece]) -> list[Piece]:
    matcher = SequenceMatcher(None, [*map(_key, longest)], [*map(_key, pieces)], autojunk=False)
    filled = []
    for _, start, stop, own_start, own_stop in matcher.get_opcodes():
        lacking = longest[start + own_stop - own_start : stop]
        filled += pieces[own_start:own_stop]
        filled += [_IDENTITY for piece in lacking if piece.kind == "block"]
    return filled


def _key(piece: Piece) -> str:
    return key_of(piece.operations) if piece.kind == "block" else "pause"
