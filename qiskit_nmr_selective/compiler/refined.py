"""The refined compiler: cut the circuit into stages, plan echoes for real pulses, play them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ..basics.arrays import Reals
from ..basics.limits import MAX_SEARCHED_SPINS
from ..circuit.operations import Barrier, Gate, as_coupling_gates, written_gates
from ..echoes.search.flip_table import FlipTable
from ..echoes.search.horizon import PlannedStage
from ..echoes.search.planner import plan_echoes
from ..echoes.search.planner_setup import PlannerSetup
from ..echoes.search.windows import ZTerms, irrelevant_windows
from ..echoes.stages.in_phase import kept_in_phase
from ..echoes.stages.layers import Layering
from ..echoes.stages.program import Program, build_program
from ..echoes.stages.protected_spins import written_program
from ..pulses.design.design_setup import DesignSetup
from ..pulses.design.library import PulseLibrary
from .assessment import assessed
from .closing import closed, closing_flips, closing_spins, owes_only, with_closing_marked
from .comparison import index_of_best
from .flip_forecast import FlipForecast
from .interface import Compiled, Compiler, Request, Settings
from .length_forecast import FLIPS_PER_ECHO
from .player import Player
from .rotations import RotationChoice
from .written_rotations import delay_caution, in_pieces

_WIDEST_FIRST_LAYER = 12  # a layer on more spins has too many pairs to settle at once


class RefinedCompiler(Compiler):
    """It may also serve another compiler.

    Args:
        time_weight: Multiplies the cost of time.
        harmless_error: Up to this, the shorter of two plans may win however exact the other is.
        estimated_for: The sample for the error budget, if not that for which pulses are designed.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        time_weight: float = 1.0,
        harmless_error: float = 0.0,
        estimated_for: DesignSetup | None = None,
    ) -> None:
        super().__init__(settings, time_weight)
        self._library = PulseLibrary(self.setup)
        self._harmless_error, self._estimated_for = harmless_error, estimated_for

    def compile(self, request: Request) -> Compiled:
        # The ideal network's echoes are for instant pulses, so only its gates are taken over.
        gates = as_coupling_gates(request.operations, self.frame.pairs_hz)
        request = replace(request, operations=gates)
        flips, spins = FlipForecast(self._echo_library(request)), self.frame.num_spins
        closing = self._closing_spins(request, flips)
        if closing:
            request = replace(request, operations=gates + closing_flips(closing, np.zeros(spins)))
        if request.as_written:
            program = with_closing_marked(self._written_program(request, flips), closing)
            schedule, caution = self._schedule(program, request, flips)
            # The errors of equal pulses add up coherently, which the estimate does not allow for.
            small = spins <= MAX_SEARCHED_SPINS
            return Compiled(
                assessed(schedule, request, self.settings) if small else schedule, caution
            )
        plain = with_closing_marked(self._program(request, flips), closing)
        # Staying in phase leaves some couplings to act. Only planning both ways shows if it pays.
        slow = [own for own in self.frame.channels.values() if flips.slow[own[0]]]
        programs = filter(None, (plain, kept_in_phase(plain, slow, request.ground_state)))
        results = [self._schedule(program, request, flips) for program in programs]
        return results[index_of_best([result.schedule for result in results], self._harmless_error)]

    def _closing_spins(self, request: Request, flips: FlipForecast) -> list[int]:
        """None if the circuit needs no pulse, and owes no more than it may."""
        tracked = request.tracked(self.frame.num_spins)
        spins = closing_spins(self.frame, tracked)
        if spins and len((program := self._program(request, flips)).stages) == 1:
            unclosed = self._schedule(program, replace(request, may_owe=None), flips).schedule
            return [] if owes_only(unclosed.final_z_rad, tracked) else spins
        return spins

    def _echo_library(self, request: Request) -> PulseLibrary:
        """Beside written rotations alone, selective echoes withstand a wrong field in any case.

        Otherwise they would tip the other spins there, and spoil a Rabi curve.
        """
        operations = request.operations
        selective = any(self.frame.shares_channel[gate.spin] for gate in written_gates(operations))
        alone = all(isinstance(operation, Gate | Barrier) for operation in operations)
        return self._library.robust if selective and alone else self._library

    def _schedule(self, program: Program, request: Request, flips: FlipForecast) -> Compiled:
        irrelevant = irrelevant_windows(
            program, self.frame.pairs, request.ground_state, request.z_readout
        )
        library = self._library.plain if request.as_written else self._library
        rotations = RotationChoice(
            library, program, irrelevant, FLIPS_PER_ECHO * flips.cost_model.typical_flip
        )
        setup = self._planner_setup(flips, rotations, request.seed)
        plans = plan_echoes(setup, program, irrelevant)
        rounding_s = (1 + self.gap_ticks) * self.tick_s

        def play(stages: Iterable[PlannedStage], turns_rad: Reals) -> Compiled:
            player = Player(
                self._library, flips.library, rotations, irrelevant, turns_rad, self._estimated_for
            )
            played = player.play(program, iter(stages))
            caution = delay_caution(program.stages, played, self.frame.molecule.names, rounding_s)
            return Compiled(player.finish(program, request), caution)

        if request.may_owe is None:
            return play(plans, np.zeros(self.frame.num_spins))
        return closed(partial(play, list(plans)), request.tracked(self.frame.num_spins))

    def _program(self, request: Request, flips: FlipForecast) -> Program:
        frame, flip_s = self.frame, flips.cost_model.flip_s
        late_start = request.ground_state or frame.num_spins > _WIDEST_FIRST_LAYER
        layering = Layering(
            pulse_labels=flips.layer_labels(),
            slow=flips.slow,
            late_start=late_start,
            channels=() if late_start else tuple(frame.channels.values()),
        )
        return build_program(
            request.operations,
            frame.num_spins,
            frame.pairs_hz,
            layering=layering,
            shortest_echo_s=FLIPS_PER_ECHO * flip_s,
        )

    def _written_program(self, request: Request, flips: FlipForecast) -> Program:
        frame, flip_s = self.frame, flips.cost_model.flip_s
        shaped = frame.shares_channel & bool(self.settings.shapes.rotation)  # good to 90 degrees
        layering = Layering(
            pulse_labels=2 * flips.layer_labels() + frame.shares_channel,  # rectangles keep apart
            slow=flips.slow,
        )
        return written_program(
            in_pieces(request.operations, shaped, math.pi / 2),
            frame.molecule,
            layering=layering,
            shortest_echo_s=FLIPS_PER_ECHO * flip_s,
        )

    def _planner_setup(
        self, flips: FlipForecast, rotations: RotationChoice, seed: int
    ) -> PlannerSetup:
        frame, spread = self.frame, self.settings.inhomogeneity
        terms = ZTerms.of(frame.num_spins, frame.pairs, frame.j_hz, spread.offset_spread_hz)
        # A new table for each circuit, since the search favours the pulses that it holds.
        table = FlipTable(flips, frame.num_spins, len(terms.rates))
        table.design(flips.basic_sets)
        return PlannerSetup(
            terms=terms,
            offsets_hz=frame.offsets_hz,
            table=table,
            rotation=rotations.pulse,
            groups=frame.equivalent_groups,
            channels=frame.on_channel,
            wide_sets=flips.wide_sets,
            mode_flips=flips.mode_flips,
            whole_angle=~frame.shares_channel & (not spread.rf_spread),
            cost_model=flips.cost_model,
            tick_s=self.tick_s,
            gap_s=self.gap_ticks * self.tick_s,
            seed=seed,
        )
