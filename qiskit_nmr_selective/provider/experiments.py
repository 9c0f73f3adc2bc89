"""From transpiled circuits to an Experiment."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..basics import checks, progress
from ..basics.blas import one_blas_thread
from ..circuit.blocks import cut_into_pieces, time_in_delays_s
from ..compiler.advice import Advisor, joint_t1, uneven_delays
from ..compiler.compilation import Compilation, compilation_of
from ..compiler.interface import Compiler, Request
from ..compiler.neighbours import are_neighbours
from ..compiler.time_penalty import loss_per_s
from ..experiment.design.builder import CircuitPlan, RunBuilder
from ..experiment.design.cuts import Cut, plan_cuts
from ..experiment.design.parts import PartCompiler, in_experiment
from ..experiment.design.process_inputs import plan_inputs
from ..experiment.design.readouts import Detection, plan_detections
from ..experiment.design.segments import PlayedCircuit, play_sweep
from ..experiment.design.starts import StartPlan, plan_start, with_inverted_starts
from ..experiment.experiment import (
    Experiment,
    require_molecule_size,
    require_readable,
    require_sizes,
)
from ..experiment.faults import Mitigation
from ..experiment.points import Qubits, SweepPoint, z_strings
from ..experiment.quantities import OBSERVABLES, POPULATIONS, PROCESS, Quantities, on_other_order
from ..experiment.recycling import outlasting_t1, recovers, usual_recycle_s
from ..experiment.runs import PREPARATIONS, TEMPORAL, THERMAL
from ..transpiler import NMRTarget
from .bound_circuits import BoundCircuit
from .mitigating import require_little_amplification, with_unitaries
from .process_limits import require_process
from .used_qubits import Action, action_of, unitary_on, used_qubits

# A step in a sweep's lengths is named if it is so many times the usual one, and costs this much.
_ROUGH_RATIO, _VISIBLE_LOSS = 3, 0.01


@dataclass(frozen=True, kw_only=True)
class ExperimentOptions:
    """The arguments of `NMRBackend.experiment`, and the option `z_readout` of `run`."""

    quantities: Quantities
    preparation: str
    sweep: bool
    line_width_hz: float
    recycle_s: float | None
    mixed_qubits: Sequence[int] = ()
    whole_unitary: bool = True
    z_readout: bool = False
    scans: int = 1
    executor: Executor | None = None
    mitigation: Mitigation | None = None  # still without the circuits' unitaries

    def __post_init__(self) -> None:
        checks.one_of(self.preparation, PREPARATIONS, "preparation")
        require_readable(self.quantities, self.preparation)
        mixed = checks.sequence(
            () if self.mixed_qubits is None else self.mixed_qubits, "mixed_qubits"
        )
        numbers = [checks.whole(qubit, "each of mixed_qubits") for qubit in mixed]
        object.__setattr__(self, "mixed_qubits", numbers)
        if self.quantities.readout == PROCESS and (mixed or self.mitigation):
            raise ValueError(
                'readout="process" measures the channel as it is, for every input. Leave out '
                + ("mixed_qubits." if mixed else "mitigate=True.")
            )
        if mixed and self.preparation == THERMAL:
            raise ValueError(
                'preparation="thermal" leaves every qubit at thermal equilibrium, so leave out '
                "mixed_qubits, or choose another preparation."
            )
        if self.mitigation and (self.z_readout or not self.whole_unitary):
            raise ValueError(
                "mitigate=True undoes the errors of the circuit's whole unitary, so the pulses "
                "must play all of it. Leave out whole_unitary=False, ground_state and z_readout."
            )
        checks.positive(self.line_width_hz, "line_width_hz")
        checks.whole(self.scans, "scans", 1)
        if self.recycle_s is not None:
            checks.positive(self.recycle_s, "recycle_s")


class _Series(NamedTuple):
    """Circuits in a row that differ little, and so are planned and compiled together."""

    compilations: list[Compilation]
    actions: list[Action]
    qubits: Qubits


class ExperimentBuilder:
    """For one experiment. `cautions` collects the warnings."""

    def __init__(self, target: NMRTarget, compiler: Compiler, options: ExperimentOptions) -> None:
        self._target, self._compiler, self._options = target, compiler, options
        self._molecule = compiler.settings.molecule
        self._parts = PartCompiler(target, compiler, options.executor)
        self.cautions: list[str] = []

    @one_blas_thread()
    def build(self, circuits: Sequence[BoundCircuit]) -> Experiment:
        """All is planned, and any refusal made, before anything is compiled."""
        options, timing = self._options, self._parts.timing
        require_molecule_size(self._molecule)
        all_series = self._in_series(circuits)
        compilations = [each for series in all_series for each in series.compilations]
        mitigation = options.mitigation and with_unitaries(options.mitigation, compilations)
        plans = self._with_recovery_cancelled(all_series)
        cuts = list(map(self._cuts, all_series, plans))
        by_circuit = [p for p, s in zip(plans, all_series, strict=True) for _ in s.compilations]
        # Couplings act in the gap. Only a readout that is aimed at some products would suffer.
        gap_s = timing.gap_s if options.quantities.observables else timing.wide_gap_s
        builder = RunBuilder(self._parts, by_circuit, gap_s, options.line_width_hz)
        played: list[list[PlayedCircuit]] = []
        try:
            self._parts.start(builder.shared_parts)
            with progress.bar("circuits", len(all_series)) as step:
                for series, plan, own in zip(all_series, plans, cuts, strict=True):
                    segments = [self._requests(c, series.qubits) for c in series.compilations]
                    found = play_sweep(self._parts, segments, own, plan.detections, gap_s)
                    if len(circuits[0].parameters) <= 1:
                        self.cautions += self._steps_in_length(segments[0], found, len(played))
                    played += found
                    step()
            recycle_s = options.recycle_s or usual_recycle_s(self._molecule)
            runs = builder.runs(played, options.sweep, recycle_s, options.scans)
        finally:
            self._parts.dispatcher.cancel()
        experiment = Experiment(
            runs=runs,
            circuits=tuple(map(self._point, circuits, by_circuit, compilations)),
            quantities=options.quantities,
            preparation=options.preparation,
            line_width_hz=options.line_width_hz,
            recycle_s=recycle_s,
            scans=options.scans,
            sweep=options.sweep,
            mitigation=mitigation,
        )
        require_little_amplification(experiment)
        self.cautions += [*self._poor_parts(), *_short_recycling(experiment)]
        return experiment

    def _point(
        self, bound: BoundCircuit, plan: CircuitPlan, compilation: Compilation
    ) -> SweepPoint:
        return SweepPoint(
            qubits=plan.qubits,
            pure_yield=plan.start.pure_yield,
            name=bound.name,
            parameters=bound.parameters,
            unitary=unitary_on(plan.qubits, compilation) if plan.start.input_checks else None,
        )

    def _in_series(self, circuits: Sequence[BoundCircuit]) -> list[_Series]:
        """One circuit at many values is one series, whose points may be padded to one length.

        In a list, so are close neighbours that differ only in their angles, as a primitive's do.
        Any other circuit keeps its own length, since the decay may be what is measured.
        """
        compilations = [compilation_of(self._target, self._compiler, b.circuit) for b in circuits]
        self.cautions += filter(
            None, (uneven_delays(c.operations, self._molecule) for c in compilations)
        )
        actions = list(map(action_of, compilations))
        if circuits[0].parameters and len({c.dephased for c in compilations}) == 1:
            qubits = self._qubits(circuits[0].circuit, compilations[0], Action.of_any(actions))
            return [_Series(compilations, actions, qubits)]
        all_series: list[_Series] = []
        outlines = [_outline(bound.circuit) for bound in circuits]
        for k, (compilation, action) in enumerate(zip(compilations, actions, strict=True)):
            qubits = self._qubits(circuits[k].circuit, compilation, action)
            last = all_series[-1] if k and outlines[k] == outlines[k - 1] else None
            if last and last.qubits == qubits and _are_close(last.compilations[-1], compilation):
                last.compilations.append(compilation)
                last.actions.append(action)
            else:
                all_series.append(_Series([compilation], [action], qubits))
        return all_series

    def _qubits(self, circuit: QuantumCircuit, compilation: Compilation, action: Action) -> Qubits:
        options = self._options
        qubits = used_qubits(
            circuit,
            compilation,
            action.acted_on,
            options.quantities,
            options.mixed_qubits,
            options.preparation == THERMAL,
        )
        require_sizes(self._molecule, qubits, options.quantities.readout, options.preparation)
        if options.quantities.readout == PROCESS:
            require_process(compilation, qubits, options.line_width_hz, options.recycle_s)
        return qubits

    def _plan(self, qubits: Qubits) -> CircuitPlan:
        """With the spins in rising order, so that other layouts of them share their parts."""
        options, molecule, spins = self._options, self._molecule, sorted(qubits.final_spins)
        places = [spins.index(spin) for spin in qubits.final_spins]
        wanted = np.sort(on_other_order(options.quantities.products(qubits), places))
        aimed, sets = options.quantities.readout == OBSERVABLES, [wanted]
        if options.mitigation:  # the faults mix all the products into the wanted ones
            every = np.arange(1, 4 ** len(spins))
            aimed, sets = False, [every] if aimed else [every, wanted]
        memory, timing, by_name = self._compiler.memory, self._parts.timing, dict[str, Detection]()
        for products in sets:
            found, cautions = memory.result_of(
                plan_detections, molecule, spins, products, aimed, options.line_width_hz
            )
            by_name |= {detection.name: detection for detection in found}
            self.cautions += cautions
        if options.quantities.readout == PROCESS:
            start = memory.result_of(plan_inputs, molecule, qubits.clean_spins)
            strings = z_strings(range(len(qubits)))[1:]
            of_inputs, _ = memory.result_of(
                plan_detections, molecule, start.clean, strings, False, options.line_width_hz
            )
            return CircuitPlan(qubits, start, list(by_name.values()), of_inputs)
        start = memory.result_of(
            plan_start,
            molecule,
            options.preparation,
            *qubits.start,
            timing,
            store=self._compiler.settings.store,
        )
        return CircuitPlan(qubits, start, list(by_name.values()))

    def _with_recovery_cancelled(self, all_series: Sequence[_Series]) -> list[CircuitPlan]:
        """Their plans. All the circuits of one start are treated alike, or a curve would bend."""
        plans = [self._plan(series.qubits) for series in all_series]
        if self._options.preparation == THERMAL:
            return plans
        molecule, inverted = self._molecule, dict[object, StartPlan]()
        for series, (qubits, start, *_) in zip(all_series, plans, strict=True):
            circuits = [compilation.operations for compilation in series.compilations]
            delay_s = max(time_in_delays_s(circuit, molecule.num_spins) for circuit in circuits)
            if recovers(molecule, qubits.initial_spins, start.pure_yield, delay_s):
                if qubits.start not in inverted:
                    inverted[qubits.start] = with_inverted_starts(molecule, start)
                if self._options.quantities.readout == POPULATIONS:
                    self.cautions += filter(None, map(joint_t1, circuits))
        return [p._replace(start=inverted.get(p.qubits.start, p.start)) for p in plans]

    def _cuts(self, series: _Series, plan: CircuitPlan) -> list[Cut]:
        options, qubits = self._options, series.qubits
        coherences = np.bitwise_or.reduce(options.quantities.products(qubits) >> len(qubits))
        spectrometer = self._compiler.settings.spectrometer
        has_gradients = spectrometer.gradients and options.preparation != TEMPORAL
        return plan_cuts(
            self._compiler.frame,
            dephased=series.compilations[0].dephased[1:],
            turned=Action.of_any(series.actions).turned,
            transverse=[k for q, k in enumerate(qubits.final_spins) if coherences >> q & 1],
            start=plan.start,
            timing=self._parts.timing if has_gradients else None,
        )

    def _requests(self, compilation: Compilation, qubits: Qubits) -> list[Request]:
        """Spins that are not pure are in every state at once, so nothing may be assumed of them."""
        options = self._options
        requests = list(map(in_experiment, compilation.requests))
        is_pure = (
            options.preparation != THERMAL and len(qubits.clean_spins) == self._molecule.num_spins
        )
        if from_ground := is_pure and not options.whole_unitary:
            requests[0] = replace(requests[0], ground_state=True)
        if (from_ground or options.z_readout) and options.quantities.readout == POPULATIONS:
            requests[-1] = replace(requests[-1], z_readout=True)
        return requests

    def _steps_in_length(
        self, segments: Sequence[Request], played: Sequence[Sequence[PlayedCircuit]], before: int
    ) -> Iterator[str]:
        """Not where the user has set the lengths. `before` circuits come before these."""
        spins = self._molecule.num_spins
        pieces = [piece for s in segments for piece in cut_into_pieces(s.operations, spins)]
        if len(played) < 4 or segments[0].as_written or any(p.kind == "pause" for p in pieces):
            return
        steps_s = abs(np.diff([cycle[0].schedule.duration for cycle in played]))
        worst, loss = int(steps_s.argmax()), steps_s.max() * loss_per_s(self._molecule)
        if steps_s[worst] > _ROUGH_RATIO * np.median(steps_s) and loss > _VISIBLE_LOSS:
            is_optimal = self._compiler.settings.correction == "optimal"
            yield (
                f"the pulses of circuits {before + worst + 1} and {before + worst + 2} differ in "
                f"length by {1e3 * steps_s[worst]:.3g} ms, so relaxation may put a step of "
                f"{loss:.0%} into the curve. "
                + ("Use closer points." if is_optimal else 'Use correction="optimal".')
            )

    def _poor_parts(self) -> Iterator[str]:
        results, compiler = self._parts.results, self._compiler
        worst = min(results, key=lambda part: part.schedule.estimated_fidelity or 0)
        advisor = Advisor(compiler.frame, compiler.settings, worst.as_written, worst.has_own_pulses)
        if advice := advisor.review(worst.schedule, in_experiment=True):
            yield f"{advice} That is for {worst.name}."
        # These tell of anything that is not played as written.
        yield from (part.caution for part in results if part.as_written and part.caution)


def _outline(circuit: QuantumCircuit) -> list[tuple[str, list[int]]]:
    """Its instructions, without their angles and durations."""
    return [(item.name, [circuit.find_bit(q).index for q in item.qubits]) for item in circuit.data]


def _are_close(first: Compilation, second: Compilation) -> bool:
    return first.dephased == second.dephased and all(
        are_neighbours(*pair, first.compiler.frame)
        for pair in zip(first.requests, second.requests, strict=True)
    )


def _short_recycling(experiment: Experiment) -> Iterator[str]:
    wait_s = experiment.recycle_s + min(run.points * run.dwell_s for run in experiment.runs)
    spins = sorted({spin for point in experiment.circuits for spin in point.qubits.initial_spins})
    if t1 := outlasting_t1(experiment.molecule, spins, wait_s):
        yield (
            f"the recycle delay, recycle_s={experiment.recycle_s:.10g}, is short against "
            f"{t1}. The spins will not start at equilibrium, which biases the answer."
        )
