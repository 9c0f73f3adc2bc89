"""Plays a circuit's segments with the dephasing between them, and aims its readouts.

Each segment ends with the spins behind the circuit by z rotations, their frame phases. The next
part must make up for those of the spins whose coherence it uses. A phase shift of a channel does
that for one of its spins, so the part's own pulses only need the differences. Often there are none,
and all the points of a sweep, or all the steps of a phase cycle, share the part.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Reals
from ...circuit.blocks import time_in_delays_s
from ...circuit.operations import Coupling, Gate, Operation
from ...compiler.interface import Request
from ...molecule.equivalence import spectators
from ...numerics import su2
from ...numerics.frame import RotatingFrame
from ...schedule import Delay, Schedule
from ...schedule.events import Event
from ...schedule.joining import joined, with_common_phases
from .cuts import Cut
from .parts import PartCompiler, Subcircuit
from .readouts import Detection

_NEGLIGIBLE_RAD = 1e-9
_PHASE_DECIMALS = 9  # so that rounding noise does not make equal parts differ


class PlayedCircuit(NamedTuple):
    """One step of a circuit's phase cycle. The schedule's final z rotations are not played."""

    schedule: Schedule
    readouts: list[Schedule | None]  # one for each detection
    delay_s: float  # in the circuit's own delays


class _Aim(NamedTuple):
    """A part's request, and the frame phases (spin,) that are left to the channels' phases."""

    request: Request
    common_rad: Reals
    is_plain: bool  # the request is as it was


def play_sweep(
    parts: PartCompiler,
    segments: Sequence[Sequence[Request]],
    cuts: Sequence[Cut],
    detections: Sequence[Detection],
    gap_s: float,
) -> list[list[PlayedCircuit]]:
    """For circuits that differ little, with `segments` by circuit and then in the order of time.

    The result is by circuit, and then by step of the cycle. The readouts come `gap_s` after it.
    """
    frame = parts.frame
    steps = list(product(*(product((0, math.pi), repeat=len(cut.cycled)) for cut in cuts)))
    tracks = [[_Track(parts) for _ in segments] for _ in steps]  # by step, and then by circuit
    for index, requests in enumerate(zip(*segments, strict=True)):
        aims = [
            [
                track.cross(cuts[index - 1], step[index - 1], request)
                if index
                else _aimed(frame, request, {})
                for track, request in zip(own, requests, strict=True)
            ]
            for step, own in zip(steps, tracks, strict=True)
        ]
        schedules = _compiled(parts, aims)
        for track, schedule in zip(chain(*tracks), chain(*schedules), strict=True):
            track.play(schedule)
    delays_s = [sum(time_in_delays_s(r.operations, frame.num_spins) for r in c) for c in segments]
    played = [
        [PlayedCircuit(track.schedule(), [], s) for track, s in zip(own, delays_s, strict=True)]
        for own in tracks
    ]
    for detection in detections:
        lags_rad = [
            [track.lag_rad - 2 * np.pi * frame.offsets_hz * gap_s for track in own]
            for own in tracks
        ]
        readouts = _readouts(parts, detection, lags_rad)
        for circuit, readout in zip(chain(*played), chain(*readouts), strict=True):
            circuit.readouts.append(readout)
    return [list(cycle) for cycle in zip(*played, strict=True)]


class _Track:
    """One circuit in one step of the cycle, as far as it has been played."""

    def __init__(self, parts: PartCompiler) -> None:
        self._parts, self._frame = parts, parts.frame
        self._pieces: list[Schedule | Event] = []
        self.lag_rad: Reals = np.zeros(self._frame.num_spins)

    def play(self, segment: Schedule) -> None:
        self._pieces.append(segment)
        self.lag_rad = np.array(segment.final_z_rad)

    def schedule(self) -> Schedule:
        return joined(self._parts.blank, self._pieces, self.lag_rad)

    def cross(self, cut: Cut, turns_rad: Sequence[float], request: Request) -> _Aim:
        """Play the cut, and aim the next segment, which first undoes its flips and couplings."""
        frame, gap = self._frame, Delay(self._parts.timing.gap_s)
        signs, angles_rad = np.ones(frame.num_spins), np.zeros(len(frame.pairs))

        def wait(*events: Event) -> None:
            duration_s = sum(event.duration_s for event in events)
            self._pieces += events
            self.lag_rad = self.lag_rad - 2 * np.pi * frame.offsets_hz * duration_s
            angles_rad[:] += np.pi * frame.j_hz * duration_s * signs[frame.pairs].prod(1)

        for gradient, recovery, refocused, echo in cut.windings:
            period = Delay(self._parts.timing.wide_gap_s), gradient, recovery
            wait(*period)
            if flip := self._parts.shared(echo):
                signs[list(refocused)] *= -1
                self.lag_rad[list(refocused)] *= -1
                self.lag_rad += flip.final_z_rad
                self._pieces.append(flip)
                wait(*period)
        if not cut.windings:
            wait(gap)
        undoing: list[Operation] = [Gate(int(k), su2.PAULI_X) for k in np.flatnonzero(signs < 0)]
        unreachable = set(spectators(frame.molecule))
        undoing += [
            Coupling(pair, -angle)
            for pair, angle in zip(frame.pairs_hz, angles_rad.tolist(), strict=True)
            if abs(angle) > _NEGLIGIBLE_RAD
            and set(pair).intersection(cut.kept)
            and unreachable.isdisjoint(pair)
        ]
        # A cycled spin needs no phase of its own, so it takes that of another spin of its channel.
        phases = {spin: float(self.lag_rad[spin]) for spin in cut.kept + cut.cycled_before}
        common = _common_phases(frame, phases)
        phases |= {k: common[k] + turn for k, turn in zip(cut.cycled, turns_rad, strict=True)}
        return _aimed(frame, replace(request, operations=[*undoing, *request.operations]), phases)


def _common_phases(frame: RotatingFrame, phases: Mapping[int, float]) -> Reals:
    """(spin,): the first of these phases on each spin's channel, or else 0."""
    first = {frame.isotopes[spin]: phase for spin, phase in reversed(list(phases.items()))}
    return np.array([first.get(isotope, 0.0) for isotope in frame.isotopes])


def _aimed(frame: RotatingFrame, request: Request, phases: Mapping[int, float]) -> _Aim:
    """`phases` has the frame phase of each spin whose phase matters."""
    common = _common_phases(frame, phases)
    left = {
        spin: round(float(phase - common[spin]), _PHASE_DECIMALS) for spin, phase in phases.items()
    }
    turns: list[Operation] = [Gate(spin, su2.rz(angle)) for spin, angle in left.items() if angle]
    return _Aim(replace(request, operations=[*turns, *request.operations]), common, not turns)


def _compiled(
    parts: PartCompiler, aims: Sequence[Sequence[_Aim]], part: Subcircuit | None = None
) -> list[list[Schedule]]:
    sweeps = parts.sweeps([[aim.request for aim in own] for own in aims], part)
    return [
        [with_common_phases(s, aim.common_rad) for s, aim in zip(schedules, own, strict=True)]
        for schedules, own in zip(sweeps, aims, strict=True)
    ]


def _readouts(
    parts: PartCompiler, detection: Detection, lag_rad: Sequence[Sequence[Reals]]
) -> Sequence[Sequence[Schedule | None]]:
    """By step and then by circuit, as the frame phases are."""
    frame, part = parts.frame, detection.part
    if not detection.aimed:
        readout = parts.shared(part)
        return [[readout] * len(own) for own in lag_rad]
    aims = [
        [_aimed(frame, parts.request(part), {k: rad[k] for k in detection.aimed}) for rad in own]
        for own in lag_rad
    ]
    if all(aim.is_plain for own in aims for aim in own) and (readout := parts.shared(part)):
        return [[with_common_phases(readout, aim.common_rad) for aim in own] for own in aims]
    return _compiled(parts, aims, part)
