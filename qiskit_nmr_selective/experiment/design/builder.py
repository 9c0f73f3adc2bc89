"""Joins the preparations, the compiled circuits and the readouts into runs.

Each part is compiled by itself. A preparation starts and ends in populations, which no z rotation
changes. A circuit's final z rotations only turn the axes of its readouts. The readouts of
populations and of tomography serve at any angle, so all circuits share them, and the analysis turns
the state back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, product
from typing import Any, NamedTuple

import numpy as np

from ...molecule.isotopes import FREQUENCY_RATIOS
from ...numerics.operators import z_sum
from ...schedule import Delay, Schedule
from ...schedule.events import Event, phase_shifted
from ...schedule.joining import joined
from ...simulation.readout import points_to_record
from ...spectra.fitting.response import REACH_HZ
from ..points import Qubits
from ..runs import (
    CIRCUIT,
    INPUT_CHECK,
    PHASE_SENSE,
    PSEUDO_PURE,
    REFERENCE,
    Parts,
    Run,
    run_of,
    usual_dwell_s,
)
from .parts import PartCompiler, Subcircuit
from .readouts import Detection, tipping
from .segments import PlayedCircuit
from .starts import Preparation, StartPlan

# Lines that drift by d are 2d from their mirror image, and a fit follows them twice its reach.
_MIRROR_TOLERANCE_HZ = 4 * REACH_HZ
# Each run's drift and width are fitted, but not its gain, its phase or a change of the shifts. A
# sweep repeats its references about this often, unless its circuits would then have fewer than so
# many runs for each calibration run.
REFERENCE_INTERVAL_S, _FEWEST_RUNS_PER_CALIBRATION = 3600.0, 4
_NO_PREPARATION = Preparation(())


class CircuitPlan(NamedTuple):
    """What stands before and after one circuit."""

    qubits: Qubits
    start: StartPlan
    detections: list[Detection]
    input_detections: Sequence[Detection] = ()  # of the populations, for a process's input checks


class _KnownRun(NamedTuple):
    """A run of a known state, before anything is compiled."""

    name: str
    role: str
    detection: Detection
    preparation: Preparation = _NO_PREPARATION
    circuit: int = 0


class RunBuilder:
    """`plans` has one for each circuit, and a readout follows its circuit after `gap_s`."""

    def __init__(
        self, parts: PartCompiler, plans: Sequence[CircuitPlan], gap_s: float, line_width_hz: float
    ) -> None:
        self._parts, self._frame, self._plans = parts, parts.frame, plans
        self._gap_s, self._line_width_hz = gap_s, line_width_hz
        self._openings: dict[Preparation, Schedule] = {}
        self._known = self._calibrations()

    @property
    def shared_parts(self) -> Iterator[Subcircuit]:
        for plan in self._plans:
            yield from (part for each in plan.start.preparations for part, _ in each.stages)
            yield from (each.part for each in plan.detections if not each.aimed)
        yield from (known.detection.part for known in self._known)

    def runs(
        self,
        played: Sequence[Sequence[PlayedCircuit]],
        is_sweep: bool,
        recycle_s: float,
        scans: int,
    ) -> tuple[Run, ...]:
        """`played` is by circuit, and then by step of its phase cycle."""
        known = [self._known_run(each) for each in self._known]
        by_circuit = [
            list(self._circuit_runs(k, cycle, is_sweep)) for k, cycle in enumerate(played)
        ]
        count = sum(map(len, by_circuit))
        time_s = scans * sum(run.time_s(recycle_s) for runs in by_circuit for run in runs)
        most = min(len(played), count // (_FEWEST_RUNS_PER_CALIBRATION * len(known)))
        stretches = max(1, min(most, round(time_s / REFERENCE_INTERVAL_S)))
        runs: list[Run] = []
        for number, circuits in enumerate(np.array_split(range(len(played)), stretches)):
            again = f", before circuit {circuits[0] + 1}"
            runs += [replace(run, name=run.name + again) if number else run for run in known]
            runs += [run for index in circuits for run in by_circuit[index]]
        return tuple(runs)

    def _calibrations(self) -> list[_KnownRun]:
        """A reference for each channel, and the runs that check the yield and the phase sense.

        A pseudo-pure run does both. Where a reference's lines are not their own mirror image, it
        shows the sense by itself.
        """
        molecule, isotopes = self._frame.molecule, self._frame.isotopes
        read: dict[str, set[int]] = {}
        first_circuits: dict[object, int] = {}  # of each preparation
        for index, plan in enumerate(self._plans):
            first_circuits.setdefault(plan.qubits.start, index)
            for detection in (*plan.detections, *plan.input_detections):
                read.setdefault(detection.isotope, set()).update(detection.spins)
        symmetric = [isotope for isotope, spins in read.items() if self._is_symmetric(spins)]
        checks = []
        for index in first_circuits.values():
            start = self._plans[index].start
            own = [
                i for i in read if start.num_gradients and i in (isotopes[k] for k in start.clean)
            ]
            strongest = sorted(own, key=lambda isotope: -abs(FREQUENCY_RATIOS[isotope]))[:1]
            for isotope in [i for i in own if i in symmetric] or strongest:
                spins = [k for k in start.clean if isotopes[k] == isotope]
                spin = min(spins, key=lambda k: k not in read[isotope])
                read[isotope].add(spin)
                name = f"{PSEUDO_PURE} {isotope}" + f" of circuit {index + 1}" * bool(index)
                detection = tipping(molecule, [spin])
                checks.append(_KnownRun(name, PSEUDO_PURE, detection, start.preparations[0], index))
        references, checked = [], {check.detection.isotope for check in checks}
        for isotope, read_spins in read.items():
            unchecked = isotope not in checked and self._is_symmetric(read_spins)
            references += [
                _KnownRun(f"{role} {isotope}", role, tipping(molecule, sorted(read_spins)))
                for role in (REFERENCE, PHASE_SENSE)[: 1 + unchecked]
            ]
        return (
            references + checks + [k for i in first_circuits.values() for k in self._of_inputs(i)]
        )

    def _of_inputs(self, index: int) -> Iterator[_KnownRun]:
        """The input checks of that circuit."""
        plan, whose = self._plans[index], f" of circuit {index + 1}" * bool(index)
        for number, preparation in enumerate(plan.start.input_checks, 1):
            for detection in plan.input_detections:
                name = f"{INPUT_CHECK} {number}{whose}: {detection.name}"
                yield _KnownRun(name, INPUT_CHECK, detection, preparation, index)

    def _is_symmetric(self, spins: set[int]) -> bool:
        frame = self._frame
        lines_hz = np.ravel([frame.offsets_hz[k] + z_sum(frame.j_matrix_hz[k]) for k in spins])
        return bool(abs(lines_hz[:, None] + lines_hz).min(1).max() < _MIRROR_TOLERANCE_HZ)

    def _known_run(self, known: _KnownRun) -> Run:
        readout = self._parts.shared(known.detection.part)
        if readout and known.role != REFERENCE:
            # 90 degrees on, which a mirrored axis would show as 90 degrees back.
            readout = replace(
                readout,
                events=phase_shifted(readout.events, dict.fromkeys(self._frame.channels, 1j)),
                final_z_rad=tuple(np.subtract(readout.final_z_rad, np.pi / 2)),
            )
        labels = {"name": known.name, "role": known.role, "circuit": known.circuit}
        if known.role == INPUT_CHECK:
            labels["lag_rad"] = (0.0,) * len(self._plans[known.circuit].qubits)
        return self._run(known.preparation, None, known.detection, readout, labels)

    def _circuit_runs(
        self, index: int, cycle: Sequence[PlayedCircuit], is_sweep: bool
    ) -> Iterator[Run]:
        qubits, start, detections, _ = self._plans[index]
        numbers = list(accumulate(each.weight > 0 for each in start.preparations))
        noun = "input" if start.input_checks else "permutation"
        for (step, played), (number, preparation) in product(
            enumerate(cycle), zip(numbers, start.preparations, strict=True)
        ):
            words = [f"circuit {index + 1}"] * is_sweep
            words += [f"cycle step {step + 1}"] * (len(cycle) > 1)
            words += [f"{noun} {number:d}"] * (numbers[-1] > 1)
            words += ["inverted start"] * (preparation.weight < 0)
            lag_rad = tuple(played.schedule.final_z_rad[k] for k in qubits.final_spins)
            for detection, readout in zip(detections, played.readouts, strict=True):
                labels = {
                    "name": f"{', '.join(words)}: " * bool(words) + detection.name,
                    "role": CIRCUIT,
                    "circuit": index,
                    "cycle_step": step,
                    "lag_rad": lag_rad,
                    "delay_s": played.delay_s,
                }
                yield self._run(preparation, played.schedule, detection, readout, labels)

    def _run(
        self,
        preparation: Preparation,
        circuit: Schedule | None,
        detection: Detection,
        readout: Schedule | None,
        labels: dict[str, Any],
    ) -> Run:
        """Every run ends in a gap, from which a console's own delay after a shape is taken."""
        frame, blank, end_s = self._frame, self._parts.blank, self._parts.timing.gap_s
        final_z_rad = -2 * np.pi * frame.offsets_hz * end_s
        closing: list[Schedule | Event] = [Delay(end_s)]
        if readout is not None:
            closing[:0] = Delay(self._gap_s if circuit else end_s), readout
            final_z_rad += readout.final_z_rad
        dwell_s = usual_dwell_s(frame, detection.isotope, self._line_width_hz)
        return run_of(
            Parts(self._opening(preparation), circuit or blank, joined(blank, closing)),
            final_z_rad,
            observe=detection.isotope,
            spins=detection.spins,
            dwell_s=dwell_s,
            points=points_to_record(dwell_s, self._line_width_hz),
            weight=preparation.weight,
            input_state=preparation.input_state,
            **labels,
        )

    def _opening(self, preparation: Preparation) -> Schedule:
        if preparation not in self._openings:
            pieces: list[Schedule | Event] = []
            for part, following in preparation.stages:
                if schedule := self._parts.shared(part):
                    pieces += [schedule, Delay(self._parts.timing.wide_gap_s)]
                pieces += following
            self._openings[preparation] = joined(self._parts.blank, pieces)
        return self._openings[preparation]
