"""Optimal control on up to four spins: each block is one waveform, designed from its unitary."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..circuit.blocks import cut_into_pieces, unitary_of
from ..circuit.operations import Barrier, Gate, Operation, Wait, written_gates
from ..optimal.attempts import WORST_OVER_MEAN, target_error
from ..optimal.goal import Goal
from ..optimal.search import Design, design_waveform
from ..schedule import ErrorBudget, Schedule
from .as_written import in_pieces
from .assessment import assessed
from .blockwise import BlockwiseCompiler, better_of, fallback
from .interface import Compiled, Request, Settings
from .splicing import Segment, Splicer
from .time_penalty import control_error

_FAILED_PULSE_ERROR = 5e-3  # for each written rotation; selective pulses that work err far less
_KEPT_DESIGNS = 256  # each takes up to a megabyte, and seconds to make again


class OptimalCompiler(BlockwiseCompiler):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._design = lru_cache(_KEPT_DESIGNS)(self._design_anew)

    def compile(self, request: Request) -> Compiled:
        return self._as_written(request) if request.as_written else self._best(request)

    def _as_written(self, request: Request) -> Compiled:
        """Where plain pulses fail, as at low field, each rotation becomes a waveform.

        Not so in a circuit with delays, since a waveform would hide what they are meant to show.
        """
        has_delays = any(isinstance(operation, Wait) for operation in request.operations)
        try:
            schedule, caution = self._refined.compile(request)
        except ValueError:  # shifts too close for selective pulses
            if has_delays:
                raise
        else:
            error = (schedule.error_budget or ErrorBudget()).by_cause().get("pulse", 0.0)
            rotations = max(1, len(written_gates(request.operations)))
            if has_delays or error < _FAILED_PULSE_ERROR * rotations:
                return Compiled(schedule, caution)
        pieces = in_pieces(request.operations, np.ones(self.frame.num_spins, bool), math.pi)
        operations = [item for operation in pieces for item in _as_block(operation)]
        schedule, caution = self._best(replace(request, operations=operations, as_written=False))
        notice = (
            "plain pulses cannot tell this molecule's spins apart, so each rotation is played as "
            "a waveform, whose angle does not follow the RF amplitude."
        )
        return Compiled(schedule, "\n".join(filter(None, (notice, caution))))

    def _best(self, request: Request) -> Compiled:
        splicer = Splicer(self.frame, self._segments(request), request, self._design)
        if (spliced := splicer.schedule()) is None:
            refined = self._refined.compile(request).schedule
            reason = "a waveform would be too long to optimise, or for max_points"
            return fallback(assessed(refined, request, self.settings), reason)
        optimised = assessed(spliced, request, self.settings)
        if splicer.blocks:
            # The refined compiler refuses shifts that are too close for selective pulses.
            with suppress(ValueError):
                refined = self._refined.compile(request).schedule
                return self._better_of(optimised, refined, request, len(splicer.blocks))
        return Compiled(optimised)

    def _segments(self, request: Request) -> list[Segment]:
        pieces = list(cut_into_pieces(request.operations, self.frame.num_spins))
        pauses = self._pauses(pieces)
        return [
            pauses[piece] if piece.kind == "pause" else unitary_of(piece.operations, self.frame)
            for piece in pieces
        ]

    def _design_anew(self, goal: Goal, has_neighbours: bool) -> Design | None:
        gap_s = self.gap_ticks * self.tick_s
        return design_waveform(self.setup, goal, margin_s=gap_s * has_neighbours)

    def _better_of(
        self, optimised: Schedule, refined: Schedule, request: Request, blocks: int
    ) -> Compiled:
        harmless_error = blocks * WORST_OVER_MEAN * target_error(self.setup)
        # Simulating the refined schedule takes time, and is needed only if it could win.
        if control_error(optimised) <= harmless_error and optimised.duration <= refined.duration:
            return Compiled(optimised)
        return better_of(optimised, assessed(refined, request, self.settings), harmless_error)


def _as_block(operation: Operation) -> list[Operation]:
    if not (isinstance(operation, Gate) and operation.written):
        return [operation]
    return [operation._replace(written=None), Barrier((operation.spin,))]
