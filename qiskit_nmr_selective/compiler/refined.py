"""The refined compiler: cut the circuit into stages, plan echoes for real pulses, play them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from ..basics import progress
from ..basics.limits import MAX_OPTIMAL_SPINS
from ..circuit.operations import Barrier, Gate, as_coupling_gates, written_gates
from ..echoes.search.cost import Tariff
from ..echoes.search.flip_table import FlipTable
from ..echoes.search.horizon import PlannedStage
from ..echoes.search.means import Means
from ..echoes.search.planner import plan_echoes
from ..echoes.search.windows import Links, needless_windows
from ..echoes.stages.in_step import kept_in_step
from ..echoes.stages.layers import Layering
from ..echoes.stages.program import Program, build_program
from ..echoes.stages.sparing import written_program
from ..pulses.design.design_setup import DesignSetup
from ..pulses.design.library import PulseLibrary
from ..pulses.design.terms import Conditions
from ..schedule import ErrorBudget, Schedule
from .as_written import Echoes, delay_caution, in_pieces
from .assessment import assessed
from .interface import Compiled, Compiler, Request, Settings
from .player import Player
from .repertoire import Repertoire
from .rotations import RotationChoice
from .time_penalty import typical_cz_s

# A rotation waits this many flips' lengths to share a pulse. Waiting costs time, and saves a stage
# with its echoes.
_LONGEST_WAIT_IN_FLIPS = 4
_FLIPS_PER_ECHO = 2
_WIDEST_FIRST_LAYER = 12  # a layer on more spins has too many pairs to settle at once
_FEW_SPINS = 2


class RefinedCompiler(Compiler):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._cz_s = typical_cz_s(self.frame)
        isotropic = settings.coupling == "isotropic"
        setup = DesignSetup(
            frame=self.frame,
            max_rf_hz=settings.spectrometer.max_rf_hz,
            tick_s=self.tick_s,
            conditions=Conditions(isotropic, settings.inhomogeneity),
            shapes=settings.shapes,
            time_penalty_per_s=self.time_penalty_per_s,
        )
        self._library = PulseLibrary(setup)

    def compile(self, request: Request) -> Compiled:
        # The ideal network's echoes are for instant pulses, so only its gates are taken over.
        gates = as_coupling_gates(request.operations, self.frame.pairs_hz)
        request = replace(request, operations=gates)
        repertoire = Repertoire(self._echo_library(request))
        tariff = Tariff(
            cz_s=self._cz_s,
            flip_s=repertoire.typical_length_s,
            flip_error=repertoire.typical_error,
            num_spins=self.frame.num_spins,
            num_lines=len(self.frame.equivalent_groups),
        )
        if request.as_written:
            program = self._written_program(request, repertoire)
            schedule, caution = self._schedule(program, request, repertoire, tariff)
            # The errors of equal pulses add up coherently, which the forecast does not allow for.
            small = self.frame.num_spins <= MAX_OPTIMAL_SPINS
            return Compiled(
                assessed(schedule, request, self.settings) if small else schedule, caution
            )
        plain = self._program(request, repertoire)
        # Whether staying in step pays depends on the couplings that it leaves, so both are planned.
        slow = [spins for spins in self.frame.channels.values() if repertoire.slow[spins[0]]]
        programs = filter(None, (plain, kept_in_step(plain, slow, request.ground_state)))
        results = (self._schedule(program, request, repertoire, tariff) for program in programs)
        return min(results, key=lambda result: _cost(result.schedule, tariff))

    def _echo_library(self, request: Request) -> PulseLibrary:
        """Beside written rotations alone, selective echoes withstand a wrong field in any case.

        Otherwise they would tip the other lines there, and spoil a Rabi curve.
        """
        operations = request.operations
        selective = any(self.frame.shares_channel[gate.spin] for gate in written_gates(operations))
        alone = all(isinstance(operation, Gate | Barrier) for operation in operations)
        return self._library.robust if selective and alone else self._library

    def _schedule(
        self, program: Program, request: Request, repertoire: Repertoire, tariff: Tariff
    ) -> Compiled:
        needless = needless_windows(
            program, self.frame.pairs, request.ground_state, request.z_readout
        )
        library = self._library.plain if request.as_written else self._library
        rotations = RotationChoice(
            library, program, needless, _FLIPS_PER_ECHO * tariff.typical_flip
        )
        plans = plan_echoes(self._means(repertoire, rotations, tariff), program, needless)
        player = Player(self._library, repertoire.library, rotations, needless)
        played = self._play(player, program, plans)
        slack_s = (1 + self.gap_ticks) * self.tick_s
        caution = delay_caution(program.stages, played, self.frame.molecule.names, slack_s)
        return Compiled(player.finish(program, request), caution)

    def _program(self, request: Request, repertoire: Repertoire) -> Program:
        frame, flip_s = self.frame, repertoire.typical_length_s
        late_start = request.ground_state or frame.num_spins > _WIDEST_FIRST_LAYER
        layering = Layering(
            groups=repertoire.layer_groups(),
            slow=repertoire.slow,
            longest_wait_s=_LONGEST_WAIT_IN_FLIPS * flip_s,
            late_start=late_start,
            channels=() if late_start else tuple(frame.channels.values()),
        )
        return build_program(
            request.operations,
            frame.num_spins,
            frame.pairs_hz,
            layering=layering,
            shortest_echo_s=_FLIPS_PER_ECHO * flip_s,
        )

    def _written_program(self, request: Request, repertoire: Repertoire) -> Program:
        frame, flip_s = self.frame, repertoire.typical_length_s
        shaped = frame.shares_channel & bool(self.settings.shapes.rotation)  # good to 90 degrees
        layering = Layering(
            groups=2 * repertoire.layer_groups() + frame.shares_channel,  # rectangles keep apart
            slow=repertoire.slow,
            longest_wait_s=_LONGEST_WAIT_IN_FLIPS * flip_s,
        )
        return written_program(
            in_pieces(request.operations, shaped, math.pi / 2),
            frame.molecule,
            layering=layering,
            shortest_echo_s=_FLIPS_PER_ECHO * flip_s,
        )

    def _means(self, repertoire: Repertoire, rotations: RotationChoice, tariff: Tariff) -> Means:
        frame = self.frame
        spread_hz = self.settings.inhomogeneity.offset_spread_hz
        links = Links.of(frame.num_spins, frame.pairs, frame.j_hz, spread_hz)
        # A new table for each circuit, since the search favours the pulses that it holds.
        table = FlipTable(repertoire, frame.num_spins, len(links.rates))
        table.design(repertoire.basic_sets)
        # A large rotation is best played whole where it is a hard pulse, or where there are few
        # echoes to hide a flip among.
        whole_angle = ~frame.shares_channel
        whole_angle |= frame.num_spins <= _FEW_SPINS and not self.settings.shapes.rotation
        return Means(
            links=links,
            offsets_hz=frame.offsets_hz,
            table=table,
            rotation=rotations.pulse,
            lines=frame.equivalent_groups,
            channels=frame.on_channel,
            wide_sets=repertoire.wide_sets,
            way_flips=repertoire.way_flips,
            whole_angle=whole_angle,
            tariff=tariff,
            tick_s=self.tick_s,
            gap_s=self.gap_ticks * self.tick_s,
        )

    def _play(
        self, player: Player, program: Program, plans: Iterator[PlannedStage]
    ) -> list[Echoes]:
        """Planning keeps one stage ahead, since a rotation sets the next stage's signs."""
        clock_s, played = self.settings.spectrometer.clock_s, []
        with progress.bar("stages", len(program.stages)) as step:
            plan = next(plans)
            for index, stage in enumerate(program.stages):
                following = next(plans, plan)
                played.append(player.play_stage(index, stage, plan, following.start_signs))
                if stage.raw_s:
                    player.wait_raw(round(stage.raw_s / clock_s) * clock_s)
                plan = following
                step()
        return played


def _cost(schedule: Schedule, tariff: Tariff) -> float:
    """Time costs what relaxation does, where that is known."""
    budget = schedule.error_budget or ErrorBudget()
    return 1 - budget.fidelity + max(tariff.second * schedule.duration, budget.relaxation or 0)
