"""One of the user's circuits, before and after its segments are compiled."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import TranspilerError

from ..circuit.operations import Operation
from ..compiler.interface import Compiled, Compiler, Request
from ..compiler.requests import read_segments
from ..simulation.dephasing import Segment
from ..transpiler import NMRTarget
from ..transpiler.decompose import NATIVE
from ..transpiler.j_evolution import INVERSE_NAME
from ..transpiler.timing import TIMED_NAMES
from .advice import Advisor, uneven_delays


class CompiledCircuit(NamedTuple):
    segments: list[Segment]
    caution: str | None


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

    def finish(self, results: Sequence[Compiled]) -> CompiledCircuit:
        """From the compiler's result for each of the requests."""
        settings = self.compiler.settings
        advisor = Advisor(self.compiler.frame, settings, self.requests[0].as_written)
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
        return CompiledCircuit(segments, "\n".join(filter(None, dict.fromkeys(cautions))) or None)


def compilation_of(
    target: NMRTarget,
    compiler: Compiler,
    circuit: QuantumCircuit,
    ground_state: bool = False,
    z_readout: bool = False,
    executor: Executor | None = None,
) -> Compilation:
    """The last three arguments are those of `NMRBackend.schedule`."""
    dephased, read = zip(*read_segments(target, compiler, circuit), strict=True)
    requests = tuple(
        replace(
            request,
            ground_state=ground_state and request is read[0],
            z_readout=z_readout and request is read[-1],
            executor=executor,
        )
        for request in read
    )
    if circuit.layout is None or circuit.num_qubits < target.num_qubits:
        return Compilation(compiler, requests, dephased)
    return Compilation(
        compiler,
        requests,
        dephased,
        initial_layout=tuple(circuit.layout.initial_index_layout(filter_ancillas=False)),
        final_layout=tuple(circuit.layout.final_index_layout(filter_ancillas=False)),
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
