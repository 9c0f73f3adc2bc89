"""A transpiled circuit, before and after its segments are compiled."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import PassManager, TranspilerError

from ..circuit.blocks import cut_at_dephasing
from ..circuit.delays import on_one_clock
from ..circuit.operations import Operation
from ..simulation.dephasing import Segment
from ..transpiler import NMRTarget
from ..transpiler.as_written import is_as_written
from ..transpiler.decompose import NATIVE
from ..transpiler.folds import with_folds_kept
from ..transpiler.j_evolution import INVERSE_NAME
from ..transpiler.network import read_operations
from ..transpiler.plugins import lowering_passes
from ..transpiler.refocus import pad_to_molecule
from ..transpiler.returning import with_qubits_returned
from ..transpiler.timing import TIMED_NAMES
from .advice import Advisor, uneven_delays
from .choice import for_own_pulses
from .interface import Compiled, Compiler, Request
from .own_pulses import has_own_pulses


@dataclass(frozen=True)
class Compilation:
    """The circuit's unitary segments, and the spins that `Dephase` acts on just before each."""

    compiler: Compiler
    requests: tuple[Request, ...]
    dephased: tuple[tuple[int, ...], ...]
    initial_layout: tuple[int, ...] = ()  # empty where qubit k is spin k
    final_layout: tuple[int, ...] = ()

    @property
    def operations(self) -> list[Operation]:
        return [operation for request in self.requests for operation in request.operations]

    def finish(self, results: Sequence[Compiled]) -> tuple[list[Segment], list[str]]:
        """The segments, from the result of each request, and a warning if there is need."""
        settings = self.compiler.settings
        has_own = any(map(has_own_pulses, self.requests))
        advisor = Advisor(self.compiler.frame, settings, self.requests[0].as_written, has_own)
        segments, cautions = [], [uneven_delays(self.operations, settings.molecule)]
        for (schedule, caution), dephased in zip(results, self.dephased, strict=True):
            schedule = replace(
                schedule,
                coupling=settings.coupling,
                initial_layout=self.initial_layout,
                final_layout=self.final_layout,
            )
            segments.append(Segment(dephased, schedule))
            cautions += [caution, advisor.review(schedule)]
        caution = "\n".join(filter(None, dict.fromkeys(cautions)))
        return segments, [caution] if caution else []


def compilation_of(
    target: NMRTarget,
    compiler: Compiler,
    circuit: QuantumCircuit,
    ground_state: bool = False,
    z_readout: bool = False,
    executor: Executor | None = None,
    self_contained: bool = False,
) -> Compilation:
    """Read the circuit, with the options of `NMRBackend.schedule`. No worker is needed for that."""
    compiler = for_own_pulses(compiler, target, [circuit])
    as_written, (initial, final) = is_as_written(circuit), _layouts(circuit, target)
    circuit = with_folds_kept(circuit)
    if self_contained:
        circuit, final = with_qubits_returned(circuit, initial, final, target.molecule), initial
    # A circuit that was bound or timed after `transpile` still has its rzz gates and delays.
    refocus = compiler.plays_ideal_network
    passes = lowering_passes(target, as_written, merge_blocks=False, refocus=refocus)
    network = circuit_to_dag(PassManager(passes).run(circuit))
    pad_to_molecule(network, target.molecule)
    operations = read_operations(network, target.molecule, target.dt, as_written)
    # In whole ticks, as Qiskit's schedulers count them.
    pulses_s = [target.seconds_to_dt(r.duration) * target.dt for r in target["r"].values()]
    dephased, segments = zip(*cut_at_dephasing(operations, target.num_qubits), strict=True)
    requests = tuple(
        Request(
            operations=on_one_clock(segment, compiler.frame.pairs_hz, pulses_s, target.dt),
            as_written=as_written,
            global_phase=float(network.global_phase),
            ground_state=ground_state and segment is segments[0],
            z_readout=z_readout and segment is segments[-1],
            may_owe=() if self_contained else None,
            executor=executor,
        )
        for segment in segments
    )
    return Compilation(compiler, requests, dephased, initial, final)


def _layouts(circuit: QuantumCircuit, target: NMRTarget) -> tuple[tuple[int, ...], tuple[int, ...]]:
    if circuit.layout is None or circuit.num_qubits < target.num_qubits:
        return (), ()
    return (
        tuple(circuit.layout.initial_index_layout(filter_ancillas=False)),
        tuple(circuit.layout.final_index_layout(filter_ancillas=False)),
    )


def require_transpiled(circuit: QuantumCircuit, bound: bool = True) -> None:
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"expected a QuantumCircuit, not {type(circuit).__name__}")
    names = set(circuit.count_ops())
    if names & {f"{name}_dg" for name in TIMED_NAMES.values()}:
        raise TranspilerError(
            "the inverse of a timed circuit cannot be played. Transpile without scheduling_method, "
            "and invert or fold that network."
        )
    if unknown := sorted(names - {*NATIVE, INVERSE_NAME, *TIMED_NAMES.values(), "reset"}):
        raise TranspilerError(
            f"the circuit holds {', '.join(unknown)}, which this backend cannot play. "
            "Call transpile(circuit, backend) first. It cancels gates that undo each other, so "
            "put a barrier between any that must be played, as in gate folding."
        )
    if bound and circuit.parameters:
        raise ValueError(
            f"the circuit has unbound parameters: {', '.join(map(str, circuit.parameters))}. "
            "Bind them with circuit.assign_parameters(...)."
        )
