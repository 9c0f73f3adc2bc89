"""The refined compiler: plan the echoes anew for real pulses, then play them, tracking frames."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..basics.arrays import Array
from ..basics.progress import Progress
from ..echoes.search.flip_table import FlipTable
from ..echoes.search.planner import TimedPlanner
from ..echoes.stages.operations import Operation
from ..echoes.stages.program import Program, build_program
from ..physics.spectrometer import RotatingFrame, Spectrometer, ceil_ticks
from ..pulses.design.library import PulseLibrary
from ..pulses.design.terms import Conditions
from ..pulses.shapes.fixed_envelope import Shapes
from ..schedule import Schedule
from .player import Player
from .settings import Assumptions

_WORTH_OF_A_CZ_TIME = (2e-5, 3e-4)  # the least and most infidelity paid to save that much time
_WIDEST_FIRST_LAYER = 12  # a layer on more spins has too many pairs to settle at once


class RefinedCompiler:
    def __init__(
        self,
        frame: RotatingFrame,
        spectrometer: Spectrometer,
        conditions: Conditions,
        shapes: Shapes,
    ) -> None:
        self._frame, self._spectrometer, self._conditions = frame, spectrometer, conditions
        self._shapes = shapes
        self._tick_s = frame.tick_s(spectrometer)
        strongest_hz = abs(frame.molecule.j_matrix_hz).max(1)
        typical_hz = np.median(strongest_hz[strongest_hz > 0]) if strongest_hz.any() else 50.0
        self._cz_s = 0.5 / float(typical_hz)
        self._library = PulseLibrary(
            frame, spectrometer, conditions, _WORTH_OF_A_CZ_TIME[1] / self._cz_s, shapes
        )

    def compile(
        self, operations: Iterable[Operation], global_phase: float, assumptions: Assumptions
    ) -> Schedule:
        frame, library = self._frame, self._library
        with Progress() as progress:
            table = FlipTable(progress.counting(library.flip), frame.num_spins, frame.pairs)
            flip_s = float(table.lengths_s.mean())
            program = build_program(
                operations,
                frame.num_spins,
                frame.molecule.pairs_hz,
                patience_s=4 * flip_s,
                late_start=assumptions.ground_state or frame.num_spins > _WIDEST_FIRST_LAYER,
                shortest_echo_s=2 * flip_s,
                groups=np.where(library.groups(), 1 + np.arange(frame.num_spins), 0),
            )
            # With so few echoes to hide a flip among, a large rotation is best played whole.
            direct = np.isinf(frame.separations_hz).all(1)
            direct |= frame.num_spins <= 2 and not self._shapes.rotation
            # Where pulses are clean, time is worth spending on errors of their small size.
            worth = np.clip(20 * table.errors.mean(), *_WORTH_OF_A_CZ_TIME)
            planner = TimedPlanner(
                frame.pairs,
                np.pi * frame.j_hz,
                table,
                library.pulse,
                library.groups(),
                frozenset(np.flatnonzero(direct).tolist()),
                float(worth) / self._cz_s,
                self._tick_s,
                ceil_ticks(self._spectrometer.gap_s, self._tick_s) * self._tick_s,
            )
            known, unread = _needless_windows(program, frame.pairs, assumptions)
            ignored = [k[frame.pairs].any(1) | u for k, u in zip(known, unread, strict=True)]
            plans = planner.plan(program, ignored)
            player = Player(frame, library, self._conditions.isotropic)
            plan = next(plans)
            for index, stage in enumerate(program.stages):
                progress.stage(index, len(program.stages))
                following = next(plans, plan)
                player.play_stage(stage, plan, following.start_signs, known[index], ignored[index])
                if stage.raw_s:
                    clock_s = self._spectrometer.clock_s
                    player.wait_raw(round(stage.raw_s / clock_s) * clock_s)
                plan = following
        return player.finish(program, global_phase, assumptions)


def _needless_windows(
    program: Program, pairs: Array, assumptions: Assumptions
) -> tuple[Array, Array]:
    """For each stage: the spins still known to lie along z, and the pairs never read again."""
    spins = range(len(program.trailing))
    rotated = np.array([[spin in stage.gates for spin in spins] for stage in program.stages])
    known = (np.cumsum(rotated, 0) - rotated == 0) & assumptions.ground_state
    finished = np.cumsum(rotated[::-1], 0)[::-1] == 0
    return known, finished[:, pairs].all(2) & assumptions.z_readout
