"""Two-qubit unitaries as rzz gates between one-qubit gates, with the least coupling time."""

import cmath
import math
from itertools import permutations
from typing import NamedTuple

import numpy as np
from qiskit.synthesis import TwoQubitWeylDecomposition

from ..basics.arrays import Amplitudes, Matrices
from ..numerics import su2

_TOLERANCE = 1e-10
_TO_Z_BASIS = (su2.r(math.pi / 2, -math.pi / 2), su2.r(math.pi / 2, 0), su2.IDENTITY)  # X, Y, Z


class TwoQubitSynthesis(NamedTuple):
    """layers[0], rzz(angles[0]), layers[1], ...; a layer holds qubit 0's and qubit 1's gate."""

    layers: list[tuple[Matrices, Matrices]]
    angles: list[float]
    global_phase: float


def synthesize(unitary: Matrices) -> TwoQubitSynthesis:
    if abs(unitary - np.diag(unitary.diagonal())).max() < _TOLERANCE:
        return _diagonal(unitary.diagonal())
    # With fidelity=None Qiskit does not round to a nearby special gate.
    weyl = TwoQubitWeylDecomposition(unitary, fidelity=None)
    angles = [-2 * weyl.a, -2 * weyl.b, -2 * weyl.c]
    first, last = (weyl.K2r, weyl.K2l), (weyl.K1r, weyl.K1l)
    axes = [axis for axis in range(3) if abs(angles[axis]) > _TOLERANCE]
    options = [_in_order(order, angles, first, last) for order in permutations(axes)]
    if len(axes) == 1:
        options += [_flipped(options[0], qubits) for qubits in ((0,), (1,), (0, 1))]
    if abs(weyl.c) > math.pi / 4 - _TOLERANCE:
        options.append(_as_swap(unitary))
    best = min(options, key=_pulse_count)
    return best._replace(global_phase=cmath.phase(np.vdot(_multiplied_out(best), unitary)))


def _diagonal(entries: Amplitudes) -> TwoQubitSynthesis:
    """A controlled phase between z rotations."""
    on_first, on_second = cmath.phase(entries[1] / entries[0]), cmath.phase(entries[2] / entries[0])
    phase = cmath.phase(entries[0] * entries[3] / (entries[1] * entries[2]))
    turns = (su2.rz(on_first + phase / 2), su2.rz(on_second + phase / 2))
    global_phase = cmath.phase(entries[0]) + (on_first + on_second) / 2 + phase / 4
    if abs(phase) < _TOLERANCE:
        return TwoQubitSynthesis([turns], [], global_phase)
    return TwoQubitSynthesis([(su2.IDENTITY, su2.IDENTITY), turns], [-phase / 2], global_phase)


def _in_order(
    axes: tuple[int, ...],
    angles: list[float],
    first: tuple[Matrices, Matrices],
    last: tuple[Matrices, Matrices],
) -> TwoQubitSynthesis:
    layers = []
    for axis in axes:
        turn = _TO_Z_BASIS[axis]
        layers.append((turn @ first[0], turn @ first[1]))
        first = (turn.conj().T, turn.conj().T)
    layers.append((last[0] @ first[0], last[1] @ first[1]))
    return TwoQubitSynthesis(layers, [angles[axis] for axis in axes], 0.0)


def _as_swap(unitary: Matrices) -> TwoQubitSynthesis:
    """One-qubit gates pass through a swap, so all of them can go after it."""
    local = TwoQubitWeylDecomposition(unitary[:, [0, 2, 1, 3]], fidelity=None)
    last = (local.K1r @ local.K2r, local.K1l @ local.K2l)
    return _in_order((2, 0, 1), [math.pi / 2] * 3, (su2.IDENTITY, su2.IDENTITY), last)


def _flipped(synthesis: TwoQubitSynthesis, qubits: tuple[int, ...]) -> TwoQubitSynthesis:
    """The same single rzz with these qubits upside down."""
    x0, x1 = (su2.PAULI_X if qubit in qubits else su2.IDENTITY for qubit in (0, 1))
    (before0, before1), (after0, after1) = synthesis.layers
    layers = [(x0 @ before0, x1 @ before1), (after0 @ x0, after1 @ x1)]
    return TwoQubitSynthesis(layers, [synthesis.angles[0] * (-1) ** len(qubits)], 0.0)


def _pulse_count(synthesis: TwoQubitSynthesis) -> tuple[int, int]:
    """True rotations count first, since flips can often hide among the echoes."""
    angles = [su2.tilt(gate) for layer in synthesis.layers for gate in layer]
    return sum(0 < angle < math.pi for angle in angles), angles.count(math.pi)


def _multiplied_out(synthesis: TwoQubitSynthesis) -> Matrices:
    matrix = np.kron(*synthesis.layers[0][::-1])
    for angle, layer in zip(synthesis.angles, synthesis.layers[1:], strict=True):
        matrix = np.kron(*layer[::-1]) * np.exp(-0.5j * angle * np.array([1, -1, -1, 1])) @ matrix
    return matrix
