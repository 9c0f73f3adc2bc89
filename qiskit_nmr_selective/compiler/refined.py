"""The refined compiler: plan the echoes anew for real pulses, then play them, tracking frames."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable

import numpy as np

from .. import su2
from ..arrays import Array
from ..echoes.operations import Operation
from ..echoes.stages import Program, Stage, build_program, wrap
from ..echoes.timed import PlannedStage, TimedPlanner
from ..echoes.timing import FlipTable
from ..pulses.fixed_envelope import Shapes
from ..pulses.library import PulseLibrary
from ..pulses.objective import Conditions
from ..schedule import Schedule
from ..spectrometer import RotatingFrame, Spectrometer, ceil_ticks
from .progress import Progress
from .settings import Assumptions
from .timeline import Timeline

_WORTH_OF_A_CZ_TIME = 3e-4  # the infidelity that we would pay to save that much time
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
            frame, spectrometer, conditions, _WORTH_OF_A_CZ_TIME / self._cz_s, shapes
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
            alone = np.isinf(frame.separations_hz).all(1) | (
                frame.num_spins <= 2 and not self._shapes.rotation
            )
            planner = TimedPlanner(
                frame.pairs,
                np.pi * frame.j_hz,
                table,
                library.pulse,
                library.groups(),
                frozenset(np.flatnonzero(alone).tolist()),
                float(np.clip(20 * table.errors.mean(), 2e-5, _WORTH_OF_A_CZ_TIME)) / self._cz_s,
                self._tick_s,
                ceil_ticks(self._spectrometer.gap_s, self._tick_s) * self._tick_s,
            )
            known, unread = _needless_windows(program, frame.pairs, assumptions)
            ignored = [k[frame.pairs].any(1) | u for k, u in zip(known, unread, strict=True)]
            plans = planner.plan(program, ignored)
            player = _Player(frame, library, self._conditions.isotropic)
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


class _Player:
    """The spins hold the program's state turned by `frames`, each a z rotation or a flip."""

    def __init__(self, frame: RotatingFrame, library: PulseLibrary, isotropic: bool) -> None:
        self._frame, self._library, self._isotropic = frame, library, isotropic
        self._timeline = Timeline(frame)
        self._precession = 2 * np.pi * (frame.mixed_offsets_hz if isotropic else frame.offsets_hz)
        self._frames = np.tile(su2.IDENTITY, (frame.num_spins, 1, 1))
        self._turned = np.zeros(len(frame.pairs))
        self._global_phase = 0.0

    def play_stage(
        self, stage: Stage, plan: PlannedStage, next_signs: Array, known: Array, ignored: Array
    ) -> None:
        self._wait(plan.delays_s[0])
        for spins, delay_s in zip(plan.flips, plan.delays_s[1:], strict=True):
            pulse = self._library.flip(spins)
            self._couple(pulse.before_s)
            self._timeline.play(pulse.pulse, pulse.errors)
            self._frames = pulse.unitaries() @ self._frames
            self._couple(pulse.after_s)
            self._wait(delay_s)
        if not stage.gates:
            self._timeline.charge_timing(self._settle(stage, known, ignored))
            return
        nominal = self._library.pulse(plan.angles)
        self._couple(nominal.before_s)
        excess = self._settle(stage, known, ignored)
        # The pulse must turn the present frame into gate and next frame, up to a z rotation after.
        wanted = {
            k: (su2.PAULI_X if next_signs[k] < 0 else su2.IDENTITY)
            @ gate
            @ self._frames[k].conj().T
            for k, gate in stage.gates.items()
        }
        pulse = self._library.aimed(nominal, {k: su2.decompose(u).phase for k, u in wanted.items()})
        self._couple(pulse.before_s - nominal.before_s)
        excess += self._turned * (stage.due & ~ignored)
        self._turned[stage.due] = 0
        self._timeline.play(pulse.pulse, pulse.errors)
        self._timeline.charge_timing(excess)
        self._frames = pulse.unitaries() @ self._frames
        for k, gate in stage.gates.items():
            turned = self._frames[k] @ gate.conj().T
            kept = np.where(np.eye(2, dtype=bool) == (next_signs[k] > 0), turned, 0)
            self._frames[k] = kept / abs(kept).max()
        self._couple(pulse.after_s)

    def wait_raw(self, duration_s: float) -> None:
        """Evolution that the circuit itself asks for: only the precession needs tracking."""
        self._timeline.wait(duration_s)
        self._frames = np.array([su2.rz(z) for z in self._precession * duration_s]) @ self._frames

    def finish(self, program: Program, global_phase: float, assumptions: Assumptions) -> Schedule:
        if self._isotropic:
            self._timeline.charge_mixing()
        rests = [
            gate @ frame.conj().T
            for gate, frame in zip(program.trailing, self._frames, strict=True)
        ]
        final_z = np.array([cmath.phase(rest[1, 1] / rest[0, 0]) for rest in rests])
        global_phase += program.global_phase + self._global_phase + final_z.sum() / 2
        global_phase += sum(cmath.phase(rest[0, 0]) for rest in rests)
        return self._timeline.finish(final_z * (not assumptions.z_readout), global_phase)

    def _wait(self, duration_s: float) -> None:
        self.wait_raw(duration_s)
        self._couple(duration_s)

    def _couple(self, times_s: Array | float) -> None:
        signs = np.where(abs(self._frames[:, 0, 0]) > 0.5, 1, -1)
        self._turned += np.pi * self._frame.j_hz * signs[self._frame.pairs].prod(1) * times_s

    def _settle(self, stage: Stage, known: Array, ignored: Array) -> Array:
        """Close the due windows: move what is harmless into the frames, and return the rest."""
        excess = (self._turned - stage.angles) * stage.due
        self._turned[stage.due] = 0
        for index in np.flatnonzero(stage.due):
            k, j = self._frame.pairs[index]
            if known[k] or known[j]:  # the coupling to a spin in |0> is a z rotation
                other = j if known[k] else k
                self._frames[other] = self._frames[other] @ su2.rz(excess[index])
                continue
            turns = round(excess[index] / math.pi)
            self._global_phase += turns % 4 * math.pi / 2
            if turns % 2:
                self._frames[[k, j]] = self._frames[[k, j]] @ su2.PAULI_Z
        return wrap(excess) * ~ignored
