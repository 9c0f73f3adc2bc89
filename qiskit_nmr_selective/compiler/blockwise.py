"""What the two compilers for `correction="optimal"` share. Each block becomes one waveform."""

from dataclasses import replace

import numpy as np

from ..basics.limits import MAX_OPTIMAL_SPINS
from ..circuit.blocks import Piece
from ..optimal.search import Design
from .interface import Compiler, Request, Settings
from .refined import RefinedCompiler


class BlockwiseCompiler(Compiler):
    """The refined compiler plays the pauses between blocks, and its schedule is the one to beat.

    It also plays a circuit as written, since a waveform has no pulse for each rotation.
    """

    starts_from_neighbours = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        molecule, chosen = settings.molecule, 'correction="optimal"'
        instead = 'Use correction="refined".'
        if molecule.num_spins > MAX_OPTIMAL_SPINS:
            raise ValueError(
                f"{chosen} works on up to {MAX_OPTIMAL_SPINS} spins, since its cost grows "
                f"exponentially, and {molecule.name} has {molecule.num_spins}. {instead}"
            )
        if any(settings.shapes):
            raise ValueError(f"{chosen} shapes its own waveforms, and takes no shapes. {instead}")
        self._refined = RefinedCompiler(replace(settings, correction="refined"))

    def _pauses(self, pieces: list[Piece]) -> dict[Piece, Design]:
        """Equal ones are compiled once."""
        return {piece: self._pause(piece) for piece in {p for p in pieces if p.kind == "pause"}}

    def _pause(self, piece: Piece) -> Design:
        schedule = self._refined.compile(Request(operations=list(piece.operations))).schedule
        return Design(schedule.events, np.array(schedule.final_z_rad))
