"""Joins a preparation, the compiled circuit and the readouts into runs.

Each part is compiled once, by itself. A preparation starts and ends in populations, which no z
rotation changes. The circuit's final z rotations only turn the axes of its readouts, so those
do not depend on the circuit, and the analysis turns the state back.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ...molecule import Molecule
from ...molecule.isotopes import FREQUENCY_RATIOS
from ...numerics.frame import RotatingFrame
from ...numerics.operators import z_sum
from ...schedule import Delay, ErrorBudget, Schedule
from ...schedule.events import Event, phase_shifted
from ...simulation.readout import line_widths_hz, points_to_record, spectral_width_hz
from ..analysis.response import REACH_HZ
from ..runs import CIRCUIT, PHASE_SENSE, PSEUDO_PURE, REFERENCE, Qubits, Run
from .crushers import plan_crushers
from .readouts import Readout, plan_readouts, tipping, visible_products
from .register import Register
from .spatial import plan_spatial
from .temporal import plan_temporal

# Lines that drift by d are 2d from their mirror image, and a fit follows them twice its reach.
_MIRROR_TOLERANCE_HZ = 4 * REACH_HZ
_WIDTH_STEP_HZ = 1000  # the spectral width is a multiple of this, which any console can approach

Events = tuple[Event, ...]


class Subcircuit(NamedTuple):
    """Something to compile. With `z_readout`, only the populations after it matter."""

    name: str
    circuit: QuantumCircuit
    z_readout: bool


class _Preparation(NamedTuple):
    stages: list[tuple[Subcircuit, Events]]  # each with the events that follow it
    weight: float


class _PlannedRun(NamedTuple):
    """A run, before anything is compiled."""

    name: str
    role: str
    preparation: _Preparation
    readout: Subcircuit
    isotope: str
    spins: tuple[int, ...]


_THERMAL = _Preparation([], 1.0)


@dataclass(frozen=True, kw_only=True)
class PlanOptions:
    tomography: bool
    spatial: bool
    line_width_hz: float
    tick_s: float
    gap_s: float  # a whole number of ticks
    max_gradient_t_per_m: float


class RunPlan:
    """An experiment's runs, as circuits. `cautions` names any lines that cannot be read."""

    def __init__(self, molecule: Molecule, qubits: Qubits, options: PlanOptions) -> None:
        self._frame, self._options = RotatingFrame(molecule), options
        self._before = Register(molecule, qubits.initial_spins)
        after = Register(molecule, qubits.final_spins)
        visible = visible_products(after, line_widths_hz(molecule, options.line_width_hz, True))
        readouts = plan_readouts(after, visible, None if options.tomography else qubits.measured)
        blurred = [molecule.names[after.spins[q]] for q in np.flatnonzero(~visible[:, 0])]
        self.cautions = [
            f"at a width of {options.line_width_hz:g} Hz the lines of {' and '.join(blurred)} "
            "cannot be told apart, so the answer will be uncertain. Shim, or use a higher field."
        ] * bool(blurred)
        preparations = self._preparations()
        steps = [
            self._step(
                f"permutation {number}: " * (len(preparations) > 1)
                + f"{readout.isotope} after {readout.pulses(after)}",
                CIRCUIT,
                preparation,
                readout,
                after,
            )
            for number, preparation in enumerate(preparations, 1)
            for readout in readouts
        ]
        self._steps = [*self._calibrations(steps, preparations[0]), *steps]

    def _preparations(self) -> list[_Preparation]:
        register, options = self._before, self._options
        if not options.spatial or len(register) == 1:
            permutations, self.pure_yield = plan_temporal(register)
            return [
                _Preparation(
                    [(Subcircuit(f"permutation {k}", register.circuit(steps), True), ())], weight
                )
                for k, (steps, weight) in enumerate(permutations, 1)
            ]
        stages, self.pure_yield = plan_spatial(register)
        unitaries = [stage.unitary for stage in stages]
        crushers = plan_crushers(register, unitaries, options.tick_s, options.max_gradient_t_per_m)
        parts = [
            Subcircuit(f"stage {k} of the preparation", register.circuit(stage.steps), True)
            for k, stage in enumerate(stages, 1)
        ]
        return [_Preparation(list(zip(parts, crushers, strict=True)), 1.0)]

    @staticmethod
    def _step(
        name: str, role: str, preparation: _Preparation, readout: Readout, register: Register
    ) -> _PlannedRun:
        part = Subcircuit(
            f"the readout {readout.pulses(register)}", register.circuit(readout.steps), False
        )
        spins = tuple(register.spins[qubit] for qubit in readout.qubits)
        return _PlannedRun(name, role, preparation, part, readout.isotope, spins)

    def _calibrations(
        self, steps: Sequence[_PlannedRun], preparation: _Preparation
    ) -> list[_PlannedRun]:
        """A reference for each channel, and the runs that check the yield and the phase sense.

        A pseudo-pure run does both. Where a reference's lines are not their own mirror image, it
        shows the sense by itself.
        """
        molecule, before = self._frame.molecule, self._before
        read: dict[str, set[int]] = {}
        for step in steps:
            read.setdefault(step.isotope, set()).update(step.spins)
        symmetric = [isotope for isotope, spins in read.items() if self._is_symmetric(spins)]
        checks = []
        if self._options.spatial and len(before) > 1:
            for isotope in symmetric or [max(read, key=lambda i: abs(FREQUENCY_RATIOS[i]))]:
                own = [q for q, name in enumerate(before.isotopes) if name == isotope]
                if own:
                    qubit = min(own, key=lambda q: before.spins[q] not in read[isotope])
                    read[isotope].add(before.spins[qubit])
                    name, readout = f"{PSEUDO_PURE} {isotope}", tipping(before, [qubit])
                    checks.append(self._step(name, PSEUDO_PURE, preparation, readout, before))
        references, checked = [], {step.isotope for step in checks}
        for isotope, spins in read.items():
            register = Register(molecule, sorted(spins))
            readout = tipping(register, range(len(spins)))
            unchecked = isotope not in checked and self._is_symmetric(spins)
            references += [
                self._step(f"{role} {isotope}", role, _THERMAL, readout, register)
                for role in (REFERENCE, PHASE_SENSE)[: 1 + unchecked]
            ]
        return references + checks

    def _is_symmetric(self, spins: set[int]) -> bool:
        frame = self._frame
        lines_hz = np.ravel([frame.offsets_hz[k] + z_sum(frame.j_matrix_hz[k]) for k in spins])
        return bool(abs(lines_hz[:, None] + lines_hz).min(1).max() < _MIRROR_TOLERANCE_HZ)

    @property
    def parts(self) -> list[Subcircuit]:
        """Each once, and none that is empty."""
        stages = [part for step in self._steps for part, _ in step.preparation.stages]
        found = {part.name: part for part in (*stages, *(step.readout for step in self._steps))}
        return [part for part in found.values() if part.circuit.data]

    def runs(self, circuit: Schedule, compiled: Mapping[str, Schedule]) -> tuple[Run, ...]:
        """`compiled` has a schedule under the name of each of `parts`."""
        return tuple(self._run(step, circuit, compiled) for step in self._steps)

    def _run(self, step: _PlannedRun, circuit: Schedule, compiled: Mapping[str, Schedule]) -> Run:
        """Every run ends in a gap, from which a console's own delay after a shape is taken."""
        frame, gap_s = self._frame, self._options.gap_s
        gap = (Delay(gap_s),) if gap_s else ()
        opening: Events = ()
        placed: list[tuple[int, Schedule]] = []  # each part, with the index of its first event
        for part, following in step.preparation.stages:
            if part.name in compiled:
                placed.append((len(opening), compiled[part.name]))
                opening += (*compiled[part.name].events, *gap)
            opening += following
        middle: Events = ()
        if step.role == CIRCUIT:
            placed.append((len(opening), circuit))
            middle = circuit.events
        closing: Events = gap
        final_z_rad = -2 * np.pi * frame.offsets_hz * gap_s
        if (readout := compiled.get(step.readout.name)) is not None:
            placed.append((len(opening) + len(middle) + len(gap), readout))
            closing = (*gap, *readout.events, *gap)
            final_z_rad += readout.final_z_rad
        if step.role in (PHASE_SENSE, PSEUDO_PURE):
            # 90 degrees on, which a mirrored axis would show as 90 degrees back.
            closing = phase_shifted(closing, dict.fromkeys(frame.channels, 1j))
            final_z_rad -= np.pi / 2
        dwell_s = self._dwell_s(step.isotope)
        return Run(
            name=step.name,
            observe=step.isotope,
            schedule=Schedule(
                frame.molecule,
                frame.carriers_hz,
                (*opening, *middle, *closing),
                tuple(final_z_rad),
                coupling=circuit.coupling,
                error_budget=_joined_budget(placed),
            ),
            role=step.role,
            spins=step.spins,
            dwell_s=dwell_s,
            points=points_to_record(dwell_s, self._options.line_width_hz),
            preparation_events=len(opening),
            readout_events=len(closing),
            weight=step.preparation.weight,
        )

    def _dwell_s(self, isotope: str) -> float:
        frame, line_width_hz = self._frame, self._options.line_width_hz
        width_hz = spectral_width_hz(frame.molecule, frame.offsets_hz, isotope, line_width_hz)
        return 1 / (_WIDTH_STEP_HZ * math.ceil(width_hz / _WIDTH_STEP_HZ))


def _joined_budget(placed: Sequence[tuple[int, Schedule]]) -> ErrorBudget:
    """The parts' budgets as one, from each part and the index of its first event in the run."""
    budgets = [(first, part.error_budget or ErrorBudget()) for first, part in placed]
    terms = [t._replace(event=first + t.event) for first, budget in budgets for t in budget.terms]
    kept = [1 - budget.relaxation for _, budget in budgets if budget.relaxation is not None]
    return ErrorBudget(tuple(terms), 1 - math.prod(kept) if kept else None)
