"""The refined compiler: cut the circuit into stages, plan echoes for real pulses, play them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..basics import progress
from ..basics.arrays import Indices, Mask
from ..echoes.search import cost
from ..echoes.search.flip_table import FlipTable
from ..echoes.search.planner import EchoPlanner, PlannedStage
from ..echoes.stages.program import Program, build_program
from ..physics.frame import RotatingFrame
from ..pulses.design.design_setup import DesignSetup
from ..pulses.design.lengths import slow_channels
from ..pulses.design.library import PulseLibrary
from ..pulses.design.terms import Conditions
from .interface import Compiled, Compiler, Request, Settings, refuse_offset_spread
from .player import Player

# A rotation waits this many flips' lengths to share a pulse. Waiting costs time, and saves a stage
# with its echoes.
_LONGEST_WAIT_IN_FLIPS = 4
_FLIPS_PER_ECHO = 2
_WIDEST_FIRST_LAYER = 12  # a layer on more spins has too many pairs to settle at once
_FEW_SPINS = 2
_STAND_IN_J_HZ = 50.0  # sets the price of time in a molecule without couplings


class RefinedCompiler(Compiler):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        refuse_offset_spread(settings)
        self._cz_s = _typical_cz_s(self.frame)
        self._isotropic = settings.coupling == "isotropic"
        setup = DesignSetup(
            frame=self.frame,
            max_rf_hz=settings.spectrometer.max_rf_hz,
            tick_s=self.tick_s,
            conditions=Conditions(self._isotropic, settings.rf_spread),
            shapes=settings.shapes,
            second_price=cost.highest_time_price(self._cz_s),
        )
        self._library = PulseLibrary(setup)
        self._slow_channels = slow_channels(setup)

    def compile(self, request: Request) -> Compiled:
        table = self._flip_table()
        program = self._program(request, table.typical_length_s)
        along_z, ignored = _needless_windows(program, self.frame.pairs, request)
        plans = self._planner(table).plan(program, ignored)
        return Compiled(self._play(program, plans, along_z, ignored).finish(program, request))

    def _flip_table(self) -> FlipTable:
        """A new one for each circuit, since the search favours the pulses that it holds."""
        with progress.bar("pulses", self.frame.num_spins) as step:
            for spin in range(self.frame.num_spins):
                self._library.flip((spin,))
                step()
        return FlipTable(self._library.flip, self.frame.num_spins, self.frame.pairs)

    def _program(self, request: Request, flip_s: float) -> Program:
        num_spins = self.frame.num_spins
        return build_program(
            request.operations,
            num_spins,
            self.frame.molecule.pairs_hz,
            longest_wait_s=_LONGEST_WAIT_IN_FLIPS * flip_s,
            late_start=request.ground_state or num_spins > _WIDEST_FIRST_LAYER,
            shortest_echo_s=_FLIPS_PER_ECHO * flip_s,
            # Spins of a slow channel are rotated one at a time.
            groups=np.where(self._slow_channels, 1 + np.arange(num_spins), 0),
        )

    def _planner(self, table: FlipTable) -> EchoPlanner:
        frame = self.frame
        # A large rotation is best played whole where it is a hard pulse, or where there are few
        # echoes to hide a flip among.
        whole_angle = ~frame.shares_channel
        whole_angle |= frame.num_spins <= _FEW_SPINS and not self.settings.shapes.rotation
        return EchoPlanner(
            pairs=frame.pairs,
            rates=np.pi * frame.j_hz,
            table=table,
            rotation_timing=self._library.pulse,
            groups=self._slow_channels,
            whole_angle=whole_angle,
            second_price=cost.time_price(self._cz_s, table.typical_error),
            tick_s=self.tick_s,
            gap_s=self.gap_ticks * self.tick_s,
        )

    def _play(
        self, program: Program, plans: Iterator[PlannedStage], along_z: Mask, ignored: Mask
    ) -> Player:
        """Planning keeps one stage ahead, since a rotation sets the next stage's signs."""
        player = Player(self.frame, self._library, self._isotropic)
        clock_s = self.settings.spectrometer.clock_s
        with progress.bar("stages", len(program.stages)) as step:
            plan = next(plans)
            for index, stage in enumerate(program.stages):
                following = next(plans, plan)
                player.play_stage(
                    stage, plan, following.start_signs, along_z[index], ignored[index]
                )
                if stage.raw_s:
                    player.wait_raw(round(stage.raw_s / clock_s) * clock_s)
                plan = following
                step()
        return player


def _typical_cz_s(frame: RotatingFrame) -> float:
    """1 / 2J, for the median of each spin's strongest coupling."""
    strongest_hz = abs(frame.molecule.j_matrix_hz).max(1)
    coupled_hz = strongest_hz[strongest_hz > 0]
    return 1 / (2 * float(np.median(coupled_hz) if len(coupled_hz) else _STAND_IN_J_HZ))


def _needless_windows(program: Program, pairs: Indices, request: Request) -> tuple[Mask, Mask]:
    """(stage, spin) still known to lie along z, and (stage, pair) whose angle does not matter.

    A coupling to a spin along z is a z rotation of the other, which is tracked. One between two
    spins that are never rotated again changes no population.
    """
    spins = range(program.num_spins)
    rotated = np.array([[spin in stage.gates for spin in spins] for stage in program.stages])
    along_z = (np.cumsum(rotated, 0) - rotated == 0) & request.ground_state
    finished = (np.cumsum(rotated[::-1], 0)[::-1] == 0) & request.z_readout
    return along_z, along_z[:, pairs].any(2) | finished[:, pairs].all(2)
