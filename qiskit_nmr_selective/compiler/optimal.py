"""The optimal-control compiler: each block of the circuit is one waveform.

The refined compiler plays the pauses between blocks, and stands by as the schedule to beat.
"""

from __future__ import annotations

import cmath
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..basics.limits import MAX_OPTIMAL_SPINS
from ..basics.messages import option
from ..optimal.attempts import Setup
from ..optimal.blocks import Piece, cut_into_pieces, unitary_of
from ..optimal.goal import Goal
from ..optimal.search import Design, design_waveform
from ..optimal.tube import Tube
from ..schedule import Schedule
from .assessment import assessed
from .interface import Compiled, Compiler, Request, Settings
from .refined import RefinedCompiler
from .splicing import Part, Splicer

# For each block. Below this error, the shorter of two schedules is the better.
_IDEAL_GOOD_ERROR, _TUBE_GOOD_ERROR = 1e-4, 5e-4
_KEPT_DESIGNS = 256  # each takes up to a megabyte, and seconds to make again


class OptimalCompiler(Compiler):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        molecule, chosen = settings.molecule, option("correction", "optimal")
        instead = f"Use {option('correction', 'refined')}."
        if molecule.num_spins > MAX_OPTIMAL_SPINS:
            raise ValueError(
                f"{chosen} works on up to {MAX_OPTIMAL_SPINS} spins, since its cost grows "
                f"exponentially, and {molecule.name} has {molecule.num_spins}. {instead}"
            )
        if any(settings.shapes):
            raise ValueError(f"{chosen} shapes its own waveforms, and takes no shapes. {instead}")
        self._tube = Tube(molecule.num_spins, settings.rf_spread, settings.offset_spread_hz)
        self._setup = Setup(
            frame=self.frame,
            spectrometer=settings.spectrometer,
            isotropic=settings.coupling == "isotropic",
            tube=self._tube,
        )
        self._refined = RefinedCompiler(replace(settings, correction="refined"))
        self._design = lru_cache(_KEPT_DESIGNS)(self._design_anew)

    def compile(self, request: Request) -> Compiled:
        parts = self._parts(request)
        goal = Goal(
            cmath.exp(1j * request.global_phase) * unitary_of(request.operations, self.frame),
            tracked=np.zeros((0, self.frame.num_spins)),
            ground_state=request.ground_state,
            z_readout=request.z_readout,
        )
        splicer = Splicer(self.frame, parts, request, self._design)
        if (spliced := splicer.schedule()) is None:
            refined = self._refined.compile(request).schedule
            reason = f"a waveform would be too long to optimise, or for {option('max_points')}"
            return _fallback(self._assessed(refined, goal), reason)
        optimised = self._assessed(spliced, goal)
        if splicer.blocks:
            # The refined compiler refuses lines that are too close for selective pulses.
            with suppress(ValueError):
                refined = self._refined.compile(request).schedule
                return self._better_of(optimised, refined, goal, len(splicer.blocks))
        return Compiled(optimised)

    def _parts(self, request: Request) -> list[Part]:
        pieces = list(cut_into_pieces(request.operations, self.frame.num_spins))
        pauses = {piece: self._pause(piece) for piece in {p for p in pieces if p.kind == "pause"}}
        return [
            pauses[piece] if piece.kind == "pause" else unitary_of(piece.operations, self.frame)
            for piece in pieces
        ]

    def _pause(self, piece: Piece) -> Design:
        alone = Request(
            operations=list(piece.operations), global_phase=0.0, ground_state=False, z_readout=False
        )
        schedule = self._refined.compile(alone).schedule
        return Design(schedule.events, np.array(schedule.final_z_rad))

    def _design_anew(self, goal: Goal, has_neighbours: bool) -> Design | None:
        gap_s = self.gap_ticks * self.tick_s
        return design_waveform(replace(self._setup, margin_s=gap_s * has_neighbours), goal)

    def _assessed(self, schedule: Schedule, goal: Goal) -> Schedule:
        return assessed(replace(schedule, coupling=self.settings.coupling), goal, self._tube)

    def _better_of(
        self, optimised: Schedule, refined: Schedule, goal: Goal, blocks: int
    ) -> Compiled:
        good = blocks * (_IDEAL_GOOD_ERROR if self._tube.is_ideal else _TUBE_GOOD_ERROR)

        def rank(schedule: Schedule) -> tuple[float, float]:
            return max(good, 1 - (schedule.estimated_fidelity or 0)), schedule.duration

        if rank(optimised) <= (good, refined.duration):  # no need to simulate the refined one
            return Compiled(optimised)
        refined = self._assessed(refined, goal)
        if rank(optimised) <= rank(refined):
            return Compiled(optimised)
        return _fallback(refined, f"the best waveform had {_figures(optimised)}")


def _fallback(refined: Schedule, reason: str) -> Compiled:
    return Compiled(
        refined,
        f"falling back on the refined schedule, with {_figures(refined)}: {reason}.",
    )


def _figures(schedule: Schedule) -> str:
    return f"a fidelity of {schedule.estimated_fidelity:.5f} in {1e3 * schedule.duration:.4g} ms"
