"""From a transpiled circuit to an Experiment."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..basics import checks, progress
from ..basics.arrays import Matrices
from ..basics.blas import one_blas_thread
from ..circuit.blocks import unitary_of
from ..compiler.interface import Compiled
from ..experiment.design.builder import PlanOptions, RunPlan
from ..experiment.experiment import PREPARATIONS, READOUTS, Experiment, require_sizes
from ..experiment.recycling import outlasting_t1, usual_recycle_s
from ..experiment.runs import Qubits
from ..molecule.equivalence import spectators, why_spectator
from ..numerics.operators import placed
from ..schedule import ErrorBudget, Schedule
from ..schedule.spectrometer import ticks_to_s
from .advice import SPREAD_OF_CAUSE
from .compilation import Compilation
from .job import measured_spins, register_sizes

_NEGLIGIBLE = 1e-5  # of a matrix element


@dataclass(frozen=True, kw_only=True)
class ExperimentOptions:
    """The arguments of `NMRBackend.experiment`."""

    readout: str
    preparation: str
    whole_unitary: bool
    line_width_hz: float
    recycle_s: float | None
    scans: int
    executor: Executor | None

    def __post_init__(self) -> None:
        checks.one_of(self.readout, READOUTS, "readout")
        checks.one_of(self.preparation, PREPARATIONS, "preparation")
        checks.positive(self.line_width_hz, "line_width_hz")
        checks.whole(self.scans, "scans", 1)
        if self.recycle_s is not None:
            checks.positive(self.recycle_s, "recycle_s")


def build_experiment(
    circuit: QuantumCircuit, prepare: Callable[..., Compilation], options: ExperimentOptions
) -> tuple[Experiment, list[str]]:
    """Also gives the warnings. `prepare(circuit, ground_state, z_readout)` reads a network."""
    main = prepare(circuit)
    compiler, molecule = main.compiler, main.compiler.settings.molecule
    tomography = options.readout == "tomography"
    require_sizes(molecule, 1, options.readout, options.preparation)  # before any unitary is made
    qubits = _qubits(circuit, main, tomography)
    require_sizes(molecule, len(qubits), options.readout, options.preparation)
    wanted = PlanOptions(
        tomography=tomography,
        spatial=options.preparation == "spatial",
        line_width_hz=options.line_width_hz,
        tick_s=compiler.tick_s,
        gap_s=ticks_to_s(compiler.gap_ticks, compiler.tick_s),
        max_gradient_t_per_m=compiler.settings.spectrometer.max_gradient_t_per_m,
    )
    with one_blas_thread():
        plan = RunPlan(molecule, qubits, wanted)

    # Spins that are not prepared are in every state at once, so their couplings must all be undone.
    if not options.whole_unitary and len(qubits) == molecule.num_spins:
        main = _assuming(main, ground_state=True, z_readout=not tomography)
    parts = {part.name: prepare(part.circuit, False, part.z_readout) for part in plan.parts}
    parts = {"the circuit": main} | {
        name: _assuming(p, auxiliary=True) for name, p in parts.items()
    }
    results = _compiled(parts, options.executor)
    compiled = {name: result.schedule for name, result in results.items()}
    readouts = [part.name for part in plan.parts if not part.z_readout]
    compiled |= {name: _with_spreads_alone(compiled[name]) for name in readouts}
    schedule = compiled["the circuit"]
    experiment = Experiment(
        runs=plan.runs(schedule, compiled),
        qubits=replace(qubits, lag_rad=tuple(schedule.final_z_rad[k] for k in qubits.final_spins)),
        readout=options.readout,
        preparation=options.preparation,
        pure_yield=plan.pure_yield,
        line_width_hz=options.line_width_hz,
        recycle_s=options.recycle_s or usual_recycle_s(molecule),
        scans=options.scans,
    )
    worst = min(compiled, key=lambda name: compiled[name].estimated_fidelity or 0)
    advice = parts[worst].advisor.review(compiled[worst], in_experiment=True)
    cautions = plan.cautions + [f"{advice} That is for {worst}."] * bool(advice)
    if main.request.as_written:  # then it tells of anything that is not played as written
        cautions += filter(None, [results["the circuit"].caution])
    wait_s = experiment.recycle_s + min(run.points * run.dwell_s for run in experiment.runs)
    if t1 := outlasting_t1(molecule, qubits.initial_spins, wait_s):
        cautions.append(
            f"the recycle delay, recycle_s={experiment.recycle_s:.10g}, is short against "
            f"{t1}. The spins will not start at equilibrium, which biases the answer."
        )
    return experiment, cautions


def _with_spreads_alone(readout: Schedule) -> Schedule:
    """The analysis simulates a readout, so only the errors that vary over the sample count."""
    budget = readout.error_budget or ErrorBudget()
    varying = tuple(term for term in budget.terms if term.cause in SPREAD_OF_CAUSE)
    return replace(readout, error_budget=replace(budget, terms=varying))


def _assuming(compilation: Compilation, **facts: Any) -> Compilation:
    return replace(compilation, request=replace(compilation.request, **facts))


def _compiled(parts: dict[str, Compilation], executor: Executor | None) -> dict[str, Compiled]:
    work = [replace(_assuming(part, averaged=True), reviewed=False) for part in parts.values()]
    results = executor.map(Compilation.run_unseen, work) if executor else map(Compilation.run, work)
    compiled = {}
    with progress.bar("parts", len(parts)) as step:
        for name, result in zip(parts, results, strict=True):
            compiled[name] = result
            step()
    return compiled


def _qubits(circuit: QuantumCircuit, main: Compilation, tomography: bool) -> Qubits:
    """Those that must start in |0>: all that are read, and all that the network acts on."""
    molecule = main.compiler.settings.molecule
    initial = main.initial_layout or tuple(range(molecule.num_spins))
    final = main.final_layout or initial
    width = circuit.num_qubits
    if main.initial_layout:
        width = len(circuit.layout.initial_index_layout(filter_ancillas=True))
    reads = {clbit: final.index(spin) for clbit, spin in measured_spins(circuit).items()}
    sizes = [size for _, size in register_sizes(circuit)] or [circuit.num_clbits]
    if not reads:
        reads, sizes = {qubit: qubit for qubit in range(width)}, [width]
    on_spins = unitary_of(main.request.operations, main.compiler.frame)
    on_qubits = placed(on_spins, np.argsort(initial).tolist(), np.argsort(final).tolist())
    acted_on = [qubit for qubit in range(len(initial)) if not _is_idle(on_qubits, qubit)]
    used = sorted({*reads.values(), *acted_on, *range(width * tomography)})
    if not used:
        raise ValueError("the circuit has no qubits, so there is nothing to read")
    for spin in (initial[qubit] for qubit in used):
        if spin in spectators(molecule):
            raise ValueError(
                f"{molecule.names[spin]} cannot be prepared or read, since "
                f"{why_spectator(molecule, spin)}. Leave it out of the circuit."
            )
    bits = (used.index(reads[bit]) if bit in reads else None for bit in range(sum(sizes)))
    return Qubits(
        initial_spins=tuple(initial[qubit] for qubit in used),
        final_spins=tuple(final[qubit] for qubit in used),
        lag_rad=(0.0,) * len(used),
        registers=tuple(tuple(next(bits) for _ in range(size)) for size in sizes),
    )


def _is_idle(unitary: Matrices, qubit: int) -> bool:
    """Whether it is the identity on that qubit, times something on the others."""
    axes = (len(unitary) >> (qubit + 1), 2, 1 << qubit)
    blocks = np.moveaxis(unitary.reshape(*axes, *axes), (1, 4), (0, 1))
    return bool(abs(np.array([blocks[0, 1], blocks[0, 0] - blocks[1, 1]])).max() < _NEGLIGIBLE)
