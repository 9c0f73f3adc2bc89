"""Reads a transpiled circuit into what a compiler takes. This is quick, so no worker does it."""

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import PassManager

from ..circuit.blocks import cut_at_dephasing
from ..circuit.delays import on_one_clock
from ..transpiler import NMRTarget
from ..transpiler.as_written import is_as_written
from ..transpiler.folds import with_folds_kept
from ..transpiler.network import read_operations
from ..transpiler.plugins import lowering_passes
from ..transpiler.refocus import pad_to_molecule
from .interface import Compiler, Request


def read_segments(
    target: NMRTarget, compiler: Compiler, circuit: QuantumCircuit
) -> list[tuple[tuple[int, ...], Request]]:
    """Each unitary segment's request, with the spins that `Dephase` acts on just before it."""
    as_written = is_as_written(circuit)
    # A circuit that was bound or timed after `transpile` still has its rzz gates and delays.
    refocus = compiler.plays_ideal_network
    passes = lowering_passes(target, as_written, merge_blocks=False, refocus=refocus)
    network = circuit_to_dag(PassManager(passes).run(with_folds_kept(circuit)))
    pad_to_molecule(network, target.molecule)
    operations = read_operations(network, target.molecule, target.dt, as_written)
    # In whole ticks, as Qiskit's schedulers count them.
    pulses_s = [target.seconds_to_dt(r.duration) * target.dt for r in target["r"].values()]
    segments = []
    for dephased, own in cut_at_dephasing(operations, target.num_qubits):
        request = Request(
            operations=on_one_clock(own, compiler.frame.pairs_hz, pulses_s, target.dt),
            as_written=as_written,
            global_phase=float(network.global_phase),
        )
        segments.append((dephased, request))
    return segments
