"""Which of a circuit's qubits an experiment must prepare and read."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..basics.arrays import Mask, Matrices
from ..circuit.blocks import applied, unitary_of
from ..compiler.compilation import Compilation
from ..experiment.design.cuts import turned_spins
from ..experiment.points import Qubits
from ..experiment.quantities import Quantities
from ..molecule.equivalence import spectators, why_spectator
from ..numerics.operators import placed, spin_z, z_sum
from ..transpiler.measurements import reset_qubits
from .job import measured_spins, register_sizes

_NEGLIGIBLE = 1e-5  # of a matrix element


class Action(NamedTuple):
    """What a circuit does, in ideal gates."""

    acted_on: Mask  # (qubit,), ancillas included
    turned: Mask  # (segment, spin); see `turned_spins`

    @classmethod
    def of_any(cls, actions: Sequence["Action"]) -> "Action":
        return cls(*(np.any(masks, 0) for masks in zip(*actions, strict=True)))


def action_of(compilation: Compilation) -> Action:
    """A dephasing acts on all that a z rotation by any angle would, so one stands in for it."""
    frame, rng = compilation.compiler.frame, np.random.default_rng(0)
    whole, turned = np.eye(2**frame.num_spins, dtype=complex), list[Mask]()
    for request, dephased in zip(compilation.requests, compilation.dephased, strict=True):
        has_coherence = np.isin(range(frame.num_spins), dephased) & np.any(turned, 0)
        phases = z_sum(rng.uniform(1, 2, frame.num_spins) * has_coherence)
        unitary = unitary_of(request.operations, frame)
        whole = unitary * np.exp(-1j * phases) @ whole
        turned.append(turned_spins(unitary))
    on_qubits = placed(
        whole, *(np.argsort(layout).tolist() for layout in _start_and_end(compilation))
    )
    acted_on = [not _is_idle(on_qubits, qubit) for qubit in range(frame.num_spins)]
    return Action(np.array(acted_on), np.array(turned))


def used_qubits(
    circuit: QuantumCircuit,
    compilation: Compilation,
    acted_on: Mask,
    quantities: Quantities,
    mixed: Collection[int],
    thermal: bool,
) -> Qubits:
    """All that are read, and all that the network acts on."""
    molecule, (initial, final) = compilation.compiler.settings.molecule, _start_and_end(compilation)
    width = circuit.num_qubits
    if compilation.initial_layout:
        width = len(circuit.layout.initial_index_layout(filter_ancillas=True))
    if max(mixed, default=-1) >= width:
        raise ValueError(f"mixed_qubits names qubit {max(mixed)}, but the circuit has only {width}")
    reads, sizes = _reads(circuit, final, width, quantities)
    read = {*reads.values(), *range(width * quantities.is_whole)}
    used = sorted({*read, *np.flatnonzero(acted_on).tolist()})
    if not used:
        raise ValueError("the circuit has no qubits, so there is nothing to read")
    if set(used) <= set(mixed):
        raise ValueError(
            "mixed_qubits holds every qubit that the circuit uses, so there would be no signal. "
            "Leave one clean."
        )
    if reset := sorted(q for q in reset_qubits(circuit) if thermal or q in mixed):
        raise ValueError(
            f"the circuit resets qubit {reset[0]}, alone or in 'initialize', but that qubit starts "
            f"{'at thermal equilibrium' if thermal else 'mixed'}, and no pulse can reset a spin. "
            "Leave out the reset, or let the qubit start in |0>."
        )
    for qubit in used:
        is_left_alone = qubit not in read and (thermal or qubit in mixed)
        if (spin := initial[qubit]) in spectators(molecule) and not is_left_alone:
            raise ValueError(
                f"{molecule.names[spin]} cannot be prepared or read, since "
                f"{why_spectator(molecule, spin)}. Leave it out of the circuit"
                + (" and its operators." if qubit in read else ", or name it in mixed_qubits.")
            )
    bits = (used.index(reads[bit]) if bit in reads else None for bit in range(sum(sizes)))
    return Qubits(
        initial_spins=tuple(initial[qubit] for qubit in used),
        final_spins=tuple(final[qubit] for qubit in used),
        registers=tuple(tuple(next(bits) for _ in range(size)) for size in sizes),
        mixed=tuple(index for index, qubit in enumerate(used) if qubit in mixed),
    )


def unitary_on(qubits: Qubits, compilation: Compilation) -> Matrices:
    """What the ideal circuit does to them. It leaves all the others alone."""
    frame, bits = compilation.compiler.frame, spin_z(len(qubits)).T < 0
    before, after = (bits @ (1 << np.array(k)) for k in (qubits.initial_spins, qubits.final_spins))
    states = np.eye(2**frame.num_spins, dtype=complex)[:, before]
    return np.asarray(applied(compilation.operations, frame, states)[after])


def _start_and_end(compilation: Compilation) -> tuple[tuple[int, ...], tuple[int, ...]]:
    initial = compilation.initial_layout or tuple(range(compilation.compiler.frame.num_spins))
    return initial, compilation.final_layout or initial


def _reads(
    circuit: QuantumCircuit, final_layout: Sequence[int], width: int, quantities: Quantities
) -> tuple[dict[int, int], list[int]]:
    """The qubit that each classical bit reads, and the sizes of the registers."""
    if quantities.observables:
        if (given := quantities.observables[0].num_qubits) != width:
            raise ValueError(
                f"the operators of readout have {given} qubits, but the circuit has {width}. Give "
                "them on the circuit's own qubits, without applying its layout."
            )
        return {qubit: qubit for qubit in quantities.support}, [width]
    if reads := {bit: final_layout.index(spin) for bit, spin in measured_spins(circuit).items()}:
        return reads, [size for _, size in register_sizes(circuit)] or [circuit.num_clbits]
    return {qubit: qubit for qubit in range(width)}, [width]


def _is_idle(unitary: Matrices, qubit: int) -> bool:
    """Whether it is the identity on that qubit, times something on the others."""
    axes = (len(unitary) >> (qubit + 1), 2, 1 << qubit)
    blocks = np.moveaxis(unitary.reshape(*axes, *axes), (1, 4), (0, 1))
    return bool(abs(np.array([blocks[0, 1], blocks[0, 0] - blocks[1, 1]])).max() < _NEGLIGIBLE)
