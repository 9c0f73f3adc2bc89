"""The pass that turns rzz gates and delays into free evolution and echoes."""

from collections.abc import Sequence
from itertools import zip_longest

from qiskit.circuit import Delay, QuantumRegister
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass, TranspilerError

from ..basics import progress
from ..basics.blas import one_blas_thread
from ..circuit.blocks import cut_at_dephasing, cut_at_own_pulses, cut_into_pieces
from ..circuit.operations import Barrier, Operation, as_coupling_gates
from ..echoes.exact.ideal_network import plan_ideal_network
from ..echoes.stages.program import build_program
from ..echoes.stages.protected_spins import written_program
from ..molecule import Molecule
from ..molecule.equivalence import equivalence_labels, resolved_pairs_hz
from .as_written import marked
from .dags import copy_node
from .j_evolution import BACKWARD_LABELS, NAME
from .measurements import DeferMeasurements
from .network import read_operations, write_operations


class RefocusCouplings(TransformationPass):
    """Replace rzz and delay, exactly, by j_evolution and pi pulses. Qubit k is spin k.

    A circuit with unbound parameters is left for `NMRBackend.schedule` to finish. `dt` is the
    length in seconds of the delay unit "dt".
    """

    _as_written = False

    def __init__(self, molecule: Molecule, dt: float | None = None) -> None:
        super().__init__()
        self._molecule = molecule
        self._dt = dt

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        molecule = self._molecule
        pad_to_molecule(dag, molecule)
        runs_backwards = any(node.label in BACKWARD_LABELS for node in dag.named_nodes(NAME))
        if not ({"rzz", "delay"} & set(dag.count_ops()) or runs_backwards):
            return dag
        if any(node.is_parameterized() for node in dag.op_nodes()):
            return self._with_delays_in_seconds(dag)
        dag = DeferMeasurements().run(dag)
        planned, everywhere = dag.copy_empty_like(), tuple(range(molecule.num_spins))
        with one_blas_thread():
            operations = read_operations(dag, molecule, self._dt, self._as_written)
            for dephased, segment in cut_at_dephasing(operations, molecule.num_spins):
                # The second barrier keeps the other spins' echoes in their own segment.
                network: list[Operation] = [Barrier(dephased, dephases=True), Barrier(everywhere)]
                network *= bool(dephased)
                for stretch, own in zip_longest(*cut_at_own_pulses(segment)):
                    gates, global_phase = self._plan(stretch)
                    network += [*gates, own] if own else gates
                    planned.global_phase += global_phase
                write_operations(planned, network, molecule, self._as_written)
        for node in dag.topological_op_nodes():
            if node.name == "measure":
                copy_node(planned, node)
        return planned

    def _plan(self, operations: Sequence[Operation]) -> tuple[list[Operation], float]:
        """The ideal network, and the global phase that it lacks."""
        molecule = self._molecule
        pairs_hz = resolved_pairs_hz(molecule)
        operations = as_coupling_gates(operations, pairs_hz)
        if self._as_written:
            program = written_program(operations, molecule)
        else:
            program = build_program(operations, molecule.num_spins, pairs_hz)
        return plan_ideal_network(program, pairs_hz, equivalence_labels(molecule))

    def _with_delays_in_seconds(self, dag: DAGCircuit) -> DAGCircuit:
        """The backend that finishes the circuit does not know a `dt` given to `transpile`."""
        for node in dag.named_nodes("delay"):
            if node.op.unit == "dt" and self._dt:
                dag.substitute_node(node, Delay(node.params[0] * self._dt, "s"))
        return dag


class RefocusEachBlock(RefocusCouplings):
    """Plans each block and each pause alone, so that no flip or z rotation passes between them."""

    def _plan(self, operations: Sequence[Operation]) -> tuple[list[Operation], float]:
        spins = tuple(range(self._molecule.num_spins))
        network: list[Operation] = []
        global_phase = 0.0
        pieces = [piece.operations for piece in cut_into_pieces(operations, len(spins))]
        for planned, phase in progress.mapped("blocks", super()._plan, pieces):
            network += [Barrier(spins), *planned] if network else planned
            global_phase += phase
        return network, global_phase


class RefocusAsWritten(RefocusCouplings):
    """Keeps each written rotation apart from the echoes.

    A circuit with delays is left for `NMRBackend.schedule`, so that Qiskit can still pad them.
    """

    _as_written = True

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        pad_to_molecule(dag, self._molecule)
        return dag if "delay" in dag.count_ops() else marked(super().run(dag))


def require_width(molecule: Molecule, qubits: int) -> None:
    if qubits > molecule.num_spins:
        raise TranspilerError(
            f"the circuit has {qubits} qubits but {molecule.name} has only "
            f"{molecule.num_spins} spins. Use a larger molecule."
        )


def pad_to_molecule(dag: DAGCircuit, molecule: Molecule) -> None:
    require_width(molecule, dag.num_qubits())
    if missing := molecule.num_spins - dag.num_qubits():
        dag.add_qreg(QuantumRegister(missing, "unused_spins"))
