"""Compiles the parts of an experiment's runs, each once."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...basics import progress
from ...compiler.compilation import compilation_of
from ...compiler.dispatch import Dispatcher, Task
from ...compiler.interface import Compiled, Compiler, Request
from ...compiler.own_pulses import has_own_pulses
from ...schedule import Schedule
from ...schedule.budget import SPREAD_OF_CAUSE
from ...schedule.joining import with_common_phases
from ...schedule.spectrometer import ceil_ticks, ticks_to_s
from ...transpiler import NMRTarget

# The delay that Bruker and Varian need between two shapes. With it, parts are shapes of their own.
_USUAL_GAP_S = 20e-6


@dataclass(frozen=True, eq=False)
class Subcircuit:
    """A part that many runs share. After a preparation, only the populations matter.

    An input starts from populations, and must leave its `tipped` spins in the right phase.
    """

    name: str
    circuit: QuantumCircuit
    kind: Literal["preparation", "input", "echo", "readout"]
    tipped: tuple[int, ...] = ()


class Timing(NamedTuple):
    """The console's time step and shortest delay, and the probe's strongest gradient."""

    tick_s: float
    gap_s: float  # a whole number of ticks
    max_gradient_t_per_m: float

    @classmethod
    def of(cls, compiler: Compiler) -> "Timing":
        gap_s = ticks_to_s(compiler.gap_ticks, compiler.tick_s)
        return cls(compiler.tick_s, gap_s, compiler.settings.spectrometer.max_gradient_t_per_m)

    @property
    def wide_gap_s(self) -> float:
        """For the places where a little more free evolution does no harm."""
        return max(self.gap_s, ticks_to_s(ceil_ticks(_USUAL_GAP_S, self.tick_s), self.tick_s))


class CompiledPart(NamedTuple):
    name: str  # for messages
    schedule: Schedule
    caution: str | None
    as_written: bool
    has_own_pulses: bool


class PartCompiler:
    """For one experiment. `blank` has no events, and `results` collects all that was asked for."""

    def __init__(self, target: NMRTarget, compiler: Compiler, executor: Executor | None) -> None:
        self.frame, self.timing = compiler.frame, Timing.of(compiler)
        self.blank = Schedule(
            self.frame.molecule, self.frame.carriers_hz, (), coupling=compiler.settings.coupling
        )
        self.results: list[CompiledPart] = []
        self.dispatcher = Dispatcher(compiler, executor)
        self._target, self._compiler = target, compiler
        self._requests: dict[Subcircuit, Request] = {}
        self._started: dict[Subcircuit, Task] = {}  # a long sweep may push them out of the memory
        self._shared: dict[Subcircuit, Schedule] = {}

    def request(self, part: Subcircuit) -> Request:
        if part not in self._requests:
            (read,) = compilation_of(self._target, self._compiler, part.circuit).requests
            self._requests[part] = replace(
                in_experiment(read),
                z_readout=part.kind == "preparation",
                auxiliary=True,
                may_owe=self._may_owe(part.tipped) if part.tipped else None,
            )
        return self._requests[part]

    def start(self, parts: Iterable[Subcircuit]) -> None:
        """Compile them, or hand them to the executor, before they are asked for."""
        progress.mapped("parts", self._task, [p for p in dict.fromkeys(parts) if p.circuit.data])

    def shared(self, part: Subcircuit) -> Schedule | None:
        """None for a part without gates."""
        if part.circuit.data and part not in self._shared:
            (compiled,) = self._task(part).result()
            self._shared[part] = self._noted(part, self.request(part), compiled)
        return self._shared.get(part)

    def sweeps(
        self, sweeps: Sequence[Sequence[Request]], part: Subcircuit | None = None
    ) -> list[list[Schedule]]:
        """Each holds requests that differ little, for this part or else for the user's circuit."""
        return [
            [self._noted(part, *pair) for pair in zip(sweep, results, strict=True)]
            for sweep, results in zip(sweeps, self.dispatcher.sweeps(sweeps), strict=True)
        ]

    def _may_owe(self, tipped: Sequence[int]) -> tuple[tuple[int, ...], ...]:
        """The tipped spins of a channel go together, and so do equivalent spins."""
        frame = self.frame
        is_tipped = np.isin(range(frame.num_spins), tipped)
        sets = np.vstack([frame.on_channel & is_tipped, frame.equivalent_groups & ~is_tipped])
        return tuple(tuple(np.flatnonzero(own).tolist()) for own in sets if own.any())

    def _task(self, part: Subcircuit) -> Task:
        if part not in self._started:
            self._started[part] = self.dispatcher.start([self.request(part)])
        return self._started[part]

    def _noted(self, part: Subcircuit | None, request: Request, compiled: Compiled) -> Schedule:
        """The analysis simulates a readout, so only its errors that vary over the sample count."""
        schedule, caution = compiled
        if part and part.kind == "readout" and (budget := schedule.error_budget):
            varying = tuple(term for term in budget.terms if term.cause in SPREAD_OF_CAUSE)
            schedule = replace(schedule, error_budget=replace(budget, terms=varying))
        if part and part.tipped:  # populations do not care about a shift of a channel's phase
            owed_rad = {self.frame.isotopes[k]: schedule.final_z_rad[k] for k in part.tipped}
            shifts_rad = [-owed_rad.get(isotope, 0.0) for isotope in self.frame.isotopes]
            schedule = with_common_phases(schedule, np.array(shifts_rad))
        name = part.name if part else "the circuit"
        facts = request.as_written, has_own_pulses(request)
        self.results.append(CompiledPart(name, schedule, caution, *facts))
        return schedule


def in_experiment(request: Request) -> Request:
    """A run shows no global phase, so parts that differ only in that are one."""
    return replace(request, averaged=True, global_phase=0.0)
