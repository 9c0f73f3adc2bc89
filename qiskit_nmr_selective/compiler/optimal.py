"""Optimal control on up to four spins: each block is one waveform, designed from its unitary."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np

from ..basics import progress
from ..circuit.blocks import unitary_of
from ..circuit.operations import Barrier, Gate, Operation, Wait, written_gates
from ..optimal.attempts import WORST_OVER_MEAN, target_error, usual_error
from ..optimal.continuation import design_sweep
from ..optimal.goal import Goal
from ..optimal.search import Design
from ..pulses.design.lengths import ShiftsTooCloseError
from ..schedule import ErrorBudget, Schedule
from ..store.keys import key_of
from .assessment import assessed
from .blockwise import BlockwiseCompiler
from .comparison import control_error, fallback, optimised_or_refined
from .interface import Compiled, Request
from .length_forecast import refined_length_s
from .neighbours import matched_pieces
from .splicing import Splicer, needs_closing_block, without_trivial_blocks
from .time_penalty import loss_per_s
from .written_rotations import in_pieces

_FAILED_PULSE_ERROR = 5e-3  # for each written rotation; selective pulses that work err far less
_NEGLIGIBLE_LOSS = 2e-3  # of fidelity; the refined schedule's own errors would take back much of it
# Refined pulses are about three times as strong, and suffer that much more from what a calibration
# misses. So on measured hardware, a waveform may take this many times as long.
_TIME_FOR_WEAKER_PULSES = 1.3


class OptimalCompiler(BlockwiseCompiler):
    def compile(self, request: Request) -> Compiled:
        return self._as_written(request) if request.as_written else self._best(request)

    def _as_written(self, request: Request) -> Compiled:
        """Where plain pulses fail, as at low field, each rotation becomes a waveform.

        Not so in a circuit with delays, since a waveform would hide what they are meant to show.
        """
        has_delays = any(isinstance(operation, Wait) for operation in request.operations)
        try:
            schedule, caution = self._refined.compile(request)
        except ShiftsTooCloseError:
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

    def compile_sweep(self, requests: Sequence[Request]) -> list[Compiled]:
        """Waveforms of one length, even where a refined schedule would be shorter."""
        if any(request.as_written for request in requests):
            return super().compile_sweep(requests)
        splicers = self._splicers(requests)
        margin_s = self._margin_s(any(splicer.has_neighbours for splicer in splicers))
        designs = self._designs_along([splicer.goals for splicer in splicers], margin_s)
        if designs is None:
            return super().compile_sweep(requests)
        return [
            Compiled(assessed(splicer.schedule(own), request, self.settings))
            for splicer, own, request in zip(splicers, designs, requests, strict=True)
        ]

    def _best(self, request: Request) -> Compiled:
        (splicer,) = self._splicers([request])
        designs = self._designs_along([splicer.goals], self._margin_s(splicer.has_neighbours))
        if designs is None:
            refined = self._refined.compile(request).schedule
            reason = "a waveform would be too long to optimise, or for max_points"
            return fallback(assessed(refined, request, self.settings), reason)
        optimised = assessed(splicer.schedule(designs[0]), request, self.settings)
        harmless_error = len(splicer.blocks) * WORST_OVER_MEAN * usual_error(self.setup)
        is_exact = control_error(optimised) <= harmless_error
        if not splicer.blocks or (is_exact and self._beats_composite_pulses(optimised, request)):
            return Compiled(optimised)
        try:
            refined = self._refined.compile(request).schedule
        except ShiftsTooCloseError:
            return Compiled(optimised)
        # Simulating the refined schedule takes time, and is needed only if it could win.
        allowance = _TIME_FOR_WEAKER_PULSES if self.settings.inhomogeneity.profile else 1
        if is_exact and optimised.duration <= allowance * refined.duration:
            return Compiled(optimised)
        refined = assessed(refined, request, self.settings)
        aimed_at = WORST_OVER_MEAN * sum(target_error(self.setup, g) for g in splicer.goals)
        return optimised_or_refined(optimised, refined, aimed_at)

    def _beats_composite_pulses(self, optimised: Schedule, request: Request) -> bool:
        """Whether a refined schedule could gain too little from relaxation to be worth making.

        Only under an RF spread are its pulses long enough for a forecast to tell.
        """
        if not self.settings.inhomogeneity.rf_spread:
            return False
        saved_s = optimised.duration - refined_length_s(self.setup, request)
        return saved_s * loss_per_s(self.settings.molecule) < _NEGLIGIBLE_LOSS

    def _splicers(self, requests: Sequence[Request]) -> list[Splicer]:
        """A block that needs pulses at one point of a sweep is played at all of them."""
        frame, points = self.frame, matched_pieces(requests, self.frame.num_spins)
        pauses = self._pauses([piece for pieces in points for piece in pieces])
        whole = [
            [pauses[p] if p.kind == "pause" else unitary_of(p.operations, frame) for p in pieces]
            for pieces in points
        ]
        reduced = [
            without_trivial_blocks(parts, request, frame.num_spins)
            for parts, request in zip(whole, requests, strict=True)
        ]
        played = {k for parts in reduced for k, p in enumerate(parts) if not isinstance(p, Design)}
        kept = [
            [(own if k in played else less)[k] for k in range(len(own))]
            for own, less in zip(whole, reduced, strict=True)
        ]
        pairs = list(zip(kept, requests, strict=True))
        is_open = any(needs_closing_block(*pair, frame.num_spins) for pair in pairs)
        closing = [unitary_of((), frame)] * is_open
        return [Splicer(frame, [*parts, *closing], request) for parts, request in pairs]

    def _designs_along(
        self, goals: Sequence[Sequence[Goal]], margin_s: float
    ) -> list[list[Design]] | None:
        """Both are by point, and then by block. None if some waveform cannot be made."""
        sweeps: dict[Hashable, dict[Goal, Design]] = {}
        designs: list[list[Design]] = [[] for _ in goals]
        with progress.bar("blocks", max(map(len, goals))) as step:
            for block in zip_longest(*goals):
                distinct = list(dict.fromkeys(filter(None, block)))
                found: dict[Goal, Design] = {}
                for assumptions in dict.fromkeys(goal.assumptions for goal in distinct):
                    alike = tuple(goal for goal in distinct if goal.assumptions == assumptions)
                    if alike not in sweeps:
                        if (made := self._design_all(alike, margin_s)) is None:
                            return None
                        sweeps[alike] = dict(zip(alike, made, strict=True))
                    found |= sweeps[alike]
                for own, goal in zip(designs, block, strict=True):
                    own += [found[goal]] if goal else []
                step()
        return designs

    def _design_all(self, goals: Sequence[Goal], margin_s: float) -> list[Design] | None:
        design = partial(design_sweep, self.setup, goals, margin_s)
        if len(goals) > 1:
            return design()
        key = key_of("waveform", self.settings.key, goals[0].wanted, goals[0].assumptions, margin_s)
        return self.memory.recall_or_make(key, design)

    def _margin_s(self, has_neighbours: bool) -> float:
        return self.gap_ticks * self.tick_s * has_neighbours


def _as_block(operation: Operation) -> list[Operation]:
    if not (isinstance(operation, Gate) and operation.written):
        return [operation]
    return [operation._replace(written=None), Barrier((operation.spin,))]
