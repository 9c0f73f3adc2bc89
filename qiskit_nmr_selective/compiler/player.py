"""Plays planned stages onto a timeline, and tracks each spin's frame."""

import cmath
import math
from collections.abc import Iterator

import numpy as np
import scipy

from ..basics import progress
from ..basics.arrays import Amplitudes, Mask, Matrices, Reals, Signs
from ..echoes.search.horizon import PlannedStage
from ..echoes.search.windows import IrrelevantWindows
from ..echoes.stages.program import Program, Stage
from ..numerics import su2
from ..numerics.couplings import pair_signs, shortest_angles
from ..pulses.design.design_setup import DesignSetup
from ..pulses.design.library import PulseLibrary
from ..pulses.design.pulse_model import ModelledPulse
from ..schedule import Schedule
from .interface import Request
from .rotations import RotationChoice
from .timeline import Timeline
from .written_rotations import Echoes


class Player:
    """The spins hold the program's state turned by `frames`, each a z rotation or a flip.

    `library` is for the backend's conditions, and the flips come from `echoes`. The errors are
    those in that sample too, unless they are to be `estimated_for` another. `turns_rad` is (spin,),
    and turns the axes of any closing flips.
    """

    def __init__(
        self,
        library: PulseLibrary,
        echoes: PulseLibrary,
        rotations: RotationChoice,
        irrelevant: IrrelevantWindows,
        turns_rad: Reals,
        estimated_for: DesignSetup | None = None,
    ) -> None:
        self._library, self._rotations, self._irrelevant = library, rotations, irrelevant
        self._echoes, self._turns_rad = echoes, turns_rad
        self._setup = estimated_for or library.setup
        self._frame = frame = library.setup.frame
        self._timeline = Timeline(frame)
        offsets_hz = frame.mixed_offsets_hz if library.setup.isotropic else frame.offsets_hz
        self._precession = 2 * np.pi * offsets_hz
        self._frames = np.tile(su2.IDENTITY, (frame.num_spins, 1, 1))
        self._turned = np.zeros(len(frame.pairs))  # each pair's angle so far in its window
        self._drifted_s = np.zeros(frame.num_spins)  # each spin's signed time since its rotation
        self._global_phase = 0.0
        self._rf_errors = np.zeros(len(self._setup.rf_levels[1]))  # (level,), of all the pulses

    def play(self, program: Program, plans: Iterator[PlannedStage]) -> list[Echoes]:
        """Planning keeps one stage ahead, since a rotation sets the next stage's signs."""
        clock_s, played = self._library.setup.spectrometer.clock_s, []
        with progress.bar("stages", len(program.stages)) as step:
            plan = next(plans)
            for index, stage in enumerate(program.stages):
                following = next(plans, plan)
                played.append(self._play_stage(index, stage, plan, following.start_signs))
                if stage.raw_s:
                    self._wait_raw(round(stage.raw_s / clock_s) * clock_s)
                plan = following
                step()
        return played

    def finish(self, program: Program, request: Request) -> Schedule:
        self._close_offset_windows(-1, np.ones(self._frame.num_spins, bool))
        if self._setup.isotropic:
            self._timeline.add_mixing_errors()
        if self._rf_errors.size:
            # A weak tail is lost in the first pulses, and cannot be lost again in the others.
            mean = scipy.special.logsumexp(-self._rf_errors, b=self._setup.rf_levels[1])
            self._timeline.rescale("rf", -float(mean))
        rests = [
            gate @ frame.conj().T
            for gate, frame in zip(program.trailing, self._frames, strict=True)
        ]
        final_z = np.array([cmath.phase(rest[1, 1] / rest[0, 0]) for rest in rests])
        global_phase = request.global_phase
        global_phase += program.global_phase + self._global_phase + final_z.sum() / 2
        global_phase += sum(cmath.phase(rest[0, 0]) for rest in rests)
        return self._timeline.finish(final_z * (not request.z_readout), global_phase)

    def _play_stage(
        self, index: int, stage: Stage, plan: PlannedStage, next_signs: Signs
    ) -> Echoes:
        flips = list(map(self._echoes.flip, plan.flips))
        if self._echoes is not self._library:
            flips = [flip.measured_in(self._library.setup) for flip in flips]
        self._wait(plan.delays_s[0])
        for pulse, delay_s in zip(flips, plan.delays_s[1:], strict=True):
            self._evolve(pulse.before_s, pulse.offset_times_s[0])
            self._play_pulse(pulse)
            self._evolve(pulse.after_s, pulse.offset_times_s[1])
            self._wait(delay_s)
        if stage.gates:
            self._play_rotations(index, stage, plan, next_signs)
        else:
            self._timeline.add_timing_errors(self._settle(index, stage))
        length_s = plan.delays_s.sum() + sum(pulse.length_s for pulse in flips)
        return Echoes(set().union(*plan.flips), length_s)

    def _play_rotations(
        self, index: int, stage: Stage, plan: PlannedStage, next_signs: Signs
    ) -> None:
        nominal = self._rotations.pulse(index, plan.angles)
        self._evolve(nominal.before_s, 0.0)
        residuals = self._settle(index, stage)
        # The pulse must turn the present frame into gate and next frame, up to a z rotation after.
        flips = {k: su2.PAULI_X if next_signs[k] < 0 else su2.IDENTITY for k in stage.gates}
        wanted = {k: flips[k] @ gate for k, gate in stage.gates.items()}
        along_z = self._irrelevant.along_z[index]
        if stage.written:
            pulse, along_z = self._as_written(index, nominal, stage), np.zeros_like(along_z)
        elif along_z[list(wanted)].all():
            pulse = nominal
        else:
            pulse = self._aimed(index, nominal, stage, wanted)
        self._evolve(pulse.before_s - nominal.before_s, pulse.offset_times_s[0])
        residuals += self._turned * (stage.required & ~self._irrelevant.pairs[index])
        self._turned[stage.required] = 0
        self._play_pulse(pulse)
        self._timeline.add_timing_errors(residuals)
        self._close_offset_windows(index, stage.rotated(self._frame.num_spins))
        for k, unitary in wanted.items():
            overlaps = _row_overlaps(unitary, self._frames[k], along_z[k])
            self._frames[k] = np.diag(overlaps / abs(overlaps)) @ flips[k]
            if k in stage.in_phase:
                self._timeline.add_phase_error(k, 1 - abs(overlaps).mean() ** 2)
        self._evolve(pulse.after_s, pulse.offset_times_s[1])

    def _aimed(
        self, index: int, nominal: ModelledPulse, stage: Stage, wanted: dict[int, Matrices]
    ) -> ModelledPulse:
        phases = {k: su2.decompose(u @ self._frames[k].conj().T).phase for k, u in wanted.items()}
        if stage.broadband_flips:  # the phases within a channel agree
            return nominal.with_phases(phases, self._frame.isotopes)
        return self._rotations.about_axes(index, nominal, phases)

    def _as_written(self, index: int, nominal: ModelledPulse, stage: Stage) -> ModelledPulse:
        phases = {
            k: su2.phase_after(self._frames[k], phase) + stage.closing * self._turns_rad[k]
            for k, (_, phase) in stage.written.items()
        }
        return self._rotations.about_axes(index, nominal, phases).measured_in(self._library.setup)

    def _play_pulse(self, pulse: ModelledPulse) -> None:
        own = self._setup is self._library.setup
        measured = pulse if own else pulse.measured_in(self._setup)
        self._timeline.play(pulse.pulse, measured.causes)
        self._rf_errors += measured.rf_errors
        self._frames = su2.rotations_then_rz(pulse.rotations, pulse.post_z_rad) @ self._frames

    def _wait(self, duration_s: float) -> None:
        self._wait_raw(duration_s)
        self._evolve(duration_s, 0.0)

    def _wait_raw(self, duration_s: float) -> None:
        """Evolution that the circuit itself asks for: its couplings need no tracking."""
        self._timeline.wait(duration_s)
        self._frames = np.array([su2.rz(z) for z in self._precession * duration_s]) @ self._frames
        self._evolve(0.0, duration_s)

    def _evolve(self, pairs_s: Reals | float, spins_s: Reals | float) -> None:
        """Let each coupling act for a time, and each offset's error."""
        signs = np.where(abs(self._frames[:, 0, 0]) > abs(self._frames[:, 1, 0]), 1.0, -1.0)
        self._turned += np.pi * self._frame.j_hz * pair_signs(signs, self._frame.pairs) * pairs_s
        self._drifted_s += signs * spins_s

    def _close_offset_windows(self, index: int, closing: Mask) -> None:
        """Close these spins' offset windows, at the worst error of their offsets."""
        angles = 2 * np.pi * self._setup.inhomogeneity.offset_spread_hz * self._drifted_s
        self._timeline.add_offset_errors(angles * (closing & ~self._irrelevant.offsets[index]))
        self._drifted_s[closing] = 0

    def _settle(self, index: int, stage: Stage) -> Reals:
        """Close the stage's windows. The z rotations go into the frames; the residuals remain."""
        along_z = self._irrelevant.along_z[index]
        residuals = (self._turned - stage.angles) * stage.required
        self._turned[stage.required] = 0
        for pair in np.flatnonzero(stage.required):
            k, j = self._frame.pairs[pair]
            if along_z[k] or along_z[j]:  # the coupling to a spin in |0> is a z rotation
                other = j if along_z[k] else k
                self._frames[other] = self._frames[other] @ su2.rz(residuals[pair])
                continue
            turns = round(residuals[pair] / math.pi)
            self._global_phase += turns % 4 * math.pi / 2  # rzz(pi) is -i ZZ
            if turns % 2:
                self._frames[[k, j]] = self._frames[[k, j]] @ su2.PAULI_Z
        return shortest_angles(residuals) * ~self._irrelevant.pairs[index]


def _row_overlaps(wanted: Matrices, played: Matrices, along_z: bool) -> Amplitudes:
    """The diagonal D that best fits played = D wanted. From |0>, one column is enough."""
    return (played * wanted.conj())[:, : 1 if along_z else 2].sum(1)
