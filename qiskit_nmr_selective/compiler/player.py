"""Plays planned stages onto a timeline, and tracks each spin's frame."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..basics.arrays import Mask, Reals, Signs
from ..echoes.search.planner import PlannedStage
from ..echoes.stages.program import Program, Stage
from ..physics import su2
from ..physics.couplings import pair_signs, shortest_angles
from ..physics.frame import RotatingFrame
from ..pulses.design.library import PulseLibrary
from ..schedule import Schedule
from .interface import Request
from .timeline import Timeline


class Player:
    """The spins hold the program's state turned by `frames`, each a z rotation or a flip."""

    def __init__(self, frame: RotatingFrame, library: PulseLibrary, isotropic: bool) -> None:
        self._frame, self._library, self._isotropic = frame, library, isotropic
        self._timeline = Timeline(frame)
        self._precession = 2 * np.pi * (frame.mixed_offsets_hz if isotropic else frame.offsets_hz)
        self._frames = np.tile(su2.IDENTITY, (frame.num_spins, 1, 1))
        self._turned = np.zeros(len(frame.pairs))  # each pair's angle so far in its window
        self._global_phase = 0.0

    def play_stage(
        self, stage: Stage, plan: PlannedStage, next_signs: Signs, along_z: Mask, ignored: Mask
    ) -> None:
        """`along_z` marks the spins known to be so, and `ignored` the pairs that do not matter."""
        self._play_echoes(plan)
        if stage.gates:
            self._play_rotations(stage, plan, next_signs, along_z, ignored)
        else:
            self._timeline.charge_timing(self._settle(stage, along_z, ignored))

    def _play_echoes(self, plan: PlannedStage) -> None:
        self._wait(plan.delays_s[0])
        for spins, delay_s in zip(plan.flips, plan.delays_s[1:], strict=True):
            pulse = self._library.flip(spins)
            self._couple(pulse.before_s)
            self._timeline.play(pulse.pulse, pulse.errors)
            self._frames = pulse.unitaries() @ self._frames
            self._couple(pulse.after_s)
            self._wait(delay_s)

    def _play_rotations(
        self, stage: Stage, plan: PlannedStage, next_signs: Signs, along_z: Mask, ignored: Mask
    ) -> None:
        nominal = self._library.pulse(plan.angles)
        self._couple(nominal.before_s)
        excess = self._settle(stage, along_z, ignored)
        # The pulse must turn the present frame into gate and next frame, up to a z rotation after.
        wanted = {
            k: (su2.PAULI_X if next_signs[k] < 0 else su2.IDENTITY)
            @ gate
            @ self._frames[k].conj().T
            for k, gate in stage.gates.items()
        }
        phases = {k: su2.decompose(unitary).phase for k, unitary in wanted.items()}
        pulse = self._library.about_axes(nominal, phases)
        self._couple(pulse.before_s - nominal.before_s)
        excess += self._turned * (stage.due & ~ignored)
        self._turned[stage.due] = 0
        self._timeline.play(pulse.pulse, pulse.errors)
        self._timeline.charge_timing(excess)
        self._frames = pulse.unitaries() @ self._frames
        for k, gate in stage.gates.items():
            # Up to the pulse's errors, what is left beside the gate is a z rotation or a flip.
            turned = self._frames[k] @ gate.conj().T
            kept = np.where(np.eye(2, dtype=bool) == (next_signs[k] > 0), turned, 0)
            self._frames[k] = kept / abs(kept).max()
        self._couple(pulse.after_s)

    def wait_raw(self, duration_s: float) -> None:
        """Evolution that the circuit itself asks for: only the precession needs tracking."""
        self._timeline.wait(duration_s)
        self._frames = np.array([su2.rz(z) for z in self._precession * duration_s]) @ self._frames

    def finish(self, program: Program, request: Request) -> Schedule:
        if self._isotropic:
            self._timeline.charge_mixing()
        rests = [
            gate @ frame.conj().T
            for gate, frame in zip(program.trailing, self._frames, strict=True)
        ]
        final_z = np.array([cmath.phase(rest[1, 1] / rest[0, 0]) for rest in rests])
        global_phase = request.global_phase
        global_phase += program.global_phase + self._global_phase + final_z.sum() / 2
        global_phase += sum(cmath.phase(rest[0, 0]) for rest in rests)
        return self._timeline.finish(final_z * (not request.z_readout), global_phase)

    def _wait(self, duration_s: float) -> None:
        self.wait_raw(duration_s)
        self._couple(duration_s)

    def _couple(self, times_s: Reals | float) -> None:
        signs = np.where(abs(self._frames[:, 0, 0]) > abs(self._frames[:, 1, 0]), 1.0, -1.0)
        self._turned += np.pi * self._frame.j_hz * pair_signs(signs, self._frame.pairs) * times_s

    def _settle(self, stage: Stage, along_z: Mask, ignored: Mask) -> Reals:
        """Close the due windows: move what is harmless into the frames, and return the rest."""
        excess = (self._turned - stage.angles) * stage.due
        self._turned[stage.due] = 0
        for index in np.flatnonzero(stage.due):
            k, j = self._frame.pairs[index]
            if along_z[k] or along_z[j]:  # the coupling to a spin in |0> is a z rotation
                other = j if along_z[k] else k
                self._frames[other] = self._frames[other] @ su2.rz(excess[index])
                continue
            turns = round(excess[index] / math.pi)
            self._global_phase += turns % 4 * math.pi / 2  # rzz(pi) is -i ZZ
            if turns % 2:
                self._frames[[k, j]] = self._frames[[k, j]] @ su2.PAULI_Z
        return shortest_angles(excess) * ~ignored
