"""Compiles a circuit around its `PulseGate`s, whose samples stay as they are.

The stretches between them are requests of their own. Each may leave the spins of a channel owing
one common z rotation, since a phase shift of all later pulses follows that. It starts by making up
for what the pulse before it owes, and for the console's gaps on either side of itself.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ..circuit.blocks import cut_at_own_pulses
from ..circuit.operations import Coupling, Gate, Operation, OwnPulse, z_gates
from ..molecule.equivalence import spectators
from ..numerics import su2
from ..schedule import Delay, ErrorBudget, Schedule
from ..schedule.events import Event
from ..schedule.joining import joined, with_common_phases
from ..schedule.spectrometer import ticks_to_s
from .assessment import assessed_if_small
from .interface import Compiled, Compiler, Request
from .timeline import relaxation_error

# From sweeps of requests without own pulses, to their results.
CompileSweeps = Callable[[Sequence[Sequence[Request]]], list[list[Compiled]]]


def has_own_pulses(request: Request) -> bool:
    return any(isinstance(operation, OwnPulse) for operation in request.operations)


def around_own_pulses(
    compiler: Compiler, requests: Sequence[Request], compile_sweeps: CompileSweeps
) -> list[Compiled]:
    """For one circuit, or for the points of a sweep, whose own pulses stand alike."""
    circuits = [_CutCircuit(compiler, request) for request in requests]
    stretches = [circuit.stretches(compile_sweeps) for circuit in circuits]
    by_circuit = zip(*compile_sweeps(list(zip(*stretches, strict=True))), strict=True)
    return [circuit.whole(own) for circuit, own in zip(circuits, by_circuit, strict=True)]


class _CutCircuit:
    def __init__(self, compiler: Compiler, request: Request) -> None:
        self._compiler, self._frame, self._request = compiler, compiler.frame, request
        self._operations, own = cut_at_own_pulses(request.operations)
        self._own = [pulse.schedule for pulse in own]
        self._gap_s = ticks_to_s(compiler.gap_ticks, compiler.tick_s)
        self._gaps_s: list[tuple[float, float]] = []  # before and after each stretch

    def stretches(self, compile_sweeps: CompileSweeps) -> list[Request]:
        """A stretch needs no gap where it has no events, or a delay of its own."""
        for index, operations in enumerate(self._operations):
            gaps_s = self._gap_s * (index > 0), self._gap_s * (index < len(self._own))
            if any(gaps_s) and not any(map(_needs_pulse, operations)):
                (((bare, _),),) = compile_sweeps([[self._stretch(index, 0.0, 0.0)]])
                before_s, after_s = (
                    gap_s * any(_is_tight(event, gap_s) for event in end)
                    for gap_s, end in zip(gaps_s, (bare.events[:1], bare.events[-1:]), strict=True)
                )
                gaps_s = gaps_s if before_s or after_s else (0.0, 0.0)
            self._gaps_s.append(gaps_s)
        return [self._stretch(index, *gaps_s) for index, gaps_s in enumerate(self._gaps_s)]

    def whole(self, stretches: Sequence[Compiled]) -> Compiled:
        pieces: list[Schedule | Event] = []
        owed_rad, global_phase = np.zeros(self._frame.num_spins), 0.0
        for index, (stretch, _) in enumerate(stretches):
            stretch = with_common_phases(stretch, owed_rad)
            before_s, after_s = self._gaps_s[index]
            owed_rad = np.array(stretch.final_z_rad)
            own = [with_common_phases(each, owed_rad) for each in self._own[index : index + 1]]
            pieces += Delay(before_s), stretch, Delay(after_s), *own
            global_phase += sum(each.global_phase_rad for each in (stretch, *own))
        schedule = joined(stretches[0].schedule, pieces, owed_rad)
        terms = (schedule.error_budget or ErrorBudget()).terms
        schedule = replace(
            schedule,
            global_phase_rad=math.remainder(global_phase, 2 * math.pi),
            error_budget=ErrorBudget(terms, relaxation_error(schedule.molecule, schedule.duration)),
        )
        cautions = dict.fromkeys(caution for _, caution in stretches if caution)
        schedule = assessed_if_small(schedule, self._request, self._compiler.settings)
        return Compiled(schedule, "\n".join(cautions) or None)

    def _stretch(self, index: int, before_s: float, after_s: float) -> Request:
        request, is_last = self._request, index == len(self._own)
        owed = z_gates(self._own[index - 1].final_z_rad) if index else []
        undoing = self._undoing(before_s), self._undoing(after_s)
        return replace(
            request,
            operations=list(chain(undoing[0], owed, self._operations[index], undoing[1])),
            global_phase=0.0 if index else request.global_phase,
            ground_state=request.ground_state and not index,
            z_readout=request.z_readout and is_last,
            may_owe=request.may_owe if is_last else request.shiftable_channels(self._frame),
        )

    def _undoing(self, gap_s: float) -> list[Operation]:
        """The inverse of free evolution for that time. No gate reaches a spectator's couplings."""
        frame, unreachable = self._frame, set(spectators(self._frame.molecule))
        couplings = [
            Coupling(pair, -math.pi * hz * gap_s)
            for pair, hz in frame.pairs_hz.items()
            if gap_s and unreachable.isdisjoint(pair)
        ]
        return [*z_gates(-2 * np.pi * frame.offsets_hz * gap_s), *couplings]


def _needs_pulse(operation: Operation) -> bool:
    is_rotation = isinstance(operation, Gate) and (operation.written or su2.tilt(operation.matrix))
    return bool(is_rotation) or isinstance(operation, Coupling)


def _is_tight(event: Event, gap_s: float) -> bool:
    return not isinstance(event, Delay) or event.duration_s < gap_s
