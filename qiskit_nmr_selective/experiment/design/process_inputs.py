"""The inputs of a process tomography, which are unitary images of the thermal state.

A channel is linear, so its inputs need not be pure. Any 4^n states will do whose Pauli vectors span
the space, together with a constant: the polarisation that T1 brings back whatever the input was.
Each input is a permutation of the thermal populations, followed by 90-degree pulses. Of all those,
the ones are taken that are most nearly orthogonal, so that the inversion adds the least noise.
"""

import math
from collections.abc import Iterator
from itertools import permutations, product

import numpy as np
import scipy
from qiskit.circuit.library import CXGate, RXGate, RYGate, XGate
from qiskit.quantum_info import Operator

from ...basics.arrays import Indices, Matrices, Reals
from ...molecule import Molecule
from ...numerics.operators import spin_z
from ..analysis.paulis import pauli_expectations
from .cnots import CnotRouter
from .parts import Subcircuit
from .register import Register, Step
from .starts import Preparation, StartPlan
from .temporal import are_independent

_PULSES = {"": None, "Rx": RXGate(math.pi / 2), "Ry": RYGate(math.pi / 2)}
# A state counts as so much weaker for the time of the slowest CZ, and for each flip or pulse.
_LOSS_PER_CZ, _LOSS_PER_PULSE = 0.1, 0.01
_DECIMALS = 9  # so that rounding does not decide between equal states


def plan_inputs(molecule: Molecule, spins: tuple[int, ...]) -> StartPlan:
    """For qubits on these spins. Each of the plan's preparations is one input."""
    register = Register(molecule, spins)
    register.require_coupled(range(len(spins)), "they cannot be given correlated inputs")
    thermal = np.diag(2 * register.gammas @ spin_z(len(spins)) / 2 ** len(spins))
    thermal = thermal / abs(register.gammas).max()
    circuits, losses = zip(*_permutations(register), strict=True)
    populations = [_evolved_by(steps, thermal) for steps in circuits]
    chosen = _most_independent(populations, np.array(losses), 2 ** len(spins))
    stages = [
        Subcircuit(f"permutation {number}", register.circuit(circuits[k]), "preparation")
        for number, k in enumerate(chosen, 1)
    ]
    layers = list(_layers(register))
    pairs = list(product(range(len(chosen)), range(len(layers))))
    states = [_evolved_by(layers[j][0], populations[chosen[k]]) for k, j in pairs]
    own_losses = [losses[chosen[k]] + _LOSS_PER_PULSE * len(layers[j][0]) for k, j in pairs]
    inputs = (pairs[k] for k in _most_independent(states, np.array(own_losses), 4 ** len(spins)))
    preparations = [
        Preparation(((stages[k], ()), (layers[j][1], ())), input_state=k * len(layers) + j)
        for k, j in inputs
    ]
    used = sorted({each.input_state // len(layers) for each in preparations})
    checks = [Preparation(((stages[k], ()),), input_state=k * len(layers)) for k in used]
    return StartPlan(preparations, float(abs(register.gammas).max()), spins, input_checks=checks)


def _permutations(register: Register) -> Iterator[tuple[list[Step], float]]:
    """Every one that flips and CNOTs can make, with the share of the signal that it costs."""
    router, qubits = CnotRouter(register), len(register)
    slowest_s = register.cz_s.max() or 1.0
    for strings in permutations(range(1, 2**qubits), qubits):
        if are_independent(np.array(strings)):
            cnots, _, duration_s = router.synthesis(strings)
            for flips in product((False, True), repeat=qubits):
                steps: list[Step] = [(XGate(), (int(q),)) for q in np.flatnonzero(flips)]
                loss = _LOSS_PER_CZ * duration_s / slowest_s + _LOSS_PER_PULSE * len(steps)
                yield steps + [(CXGate(), cnot) for cnot in cnots], loss


def _layers(register: Register) -> Iterator[tuple[list[Step], Subcircuit]]:
    for names in product(_PULSES, repeat=len(register)):
        steps: list[Step] = [(_PULSES[name], (q,)) for q, name in enumerate(names) if name]
        tipped = {register.spins[q]: name for q, name in enumerate(names) if name}
        words = " ".join(f"{name}({register.molecule.names[k]})" for k, name in tipped.items())
        yield steps, Subcircuit(f"the input {words}", register.circuit(steps), "input", (*tipped,))


def _evolved_by(steps: list[Step], rho: Matrices) -> Matrices:
    unitary = Operator(np.eye(len(rho)))
    for gate, qubits in steps:
        unitary = unitary.compose(gate, list(qubits))
    return np.asarray(unitary.data @ rho @ unitary.data.conj().T)


def _most_independent(states: list[Matrices], losses: Reals, count: int) -> Indices:
    """Each in turn is the one that adds most to those before it."""
    vectors = np.array([[1, *pauli_expectations(rho)[1:]] for rho in states])
    weighted = (vectors.T * np.exp(-losses)).round(_DECIMALS)
    return np.sort(scipy.linalg.qr(weighted, mode="r", pivoting=True)[1][:count])
