"""Random circuits in the planners' own form, and their unitaries by dense matrices."""

from functools import reduce
from itertools import combinations

import numpy as np
from scipy.stats import unitary_group

from qiskit_nmr_selective.circuit.operations import Barrier, Coupling, Evolution, Gate

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2) + 0j
FLIP = np.array([[0, 1], [1, 0]]) + 0j
# The example in docs/architecture.md.
CHAIN_HZ = {(0, 1): 50.0, (1, 2): 100.0}
GHZ = [Gate(k, HADAMARD) for k in range(3)]
GHZ += [Coupling((0, 1), np.pi / 2), Gate(1, HADAMARD)]
GHZ += [Coupling((1, 2), np.pi / 2), Gate(2, HADAMARD)]


def random_couplings(count, rng):
    """A chain, and some of the other pairs."""
    return {
        (k, j): rng.uniform(20, 200) * rng.choice([-1, 1])
        for k, j in combinations(range(count), 2)
        if j == k + 1 or rng.random() < 0.5
    }


def random_operations(count, pairs_hz, rng, length=14):
    def spins():
        return tuple(rng.choice(count, rng.integers(1, count + 1), replace=False).tolist())

    def coupling():
        angle = rng.choice([np.pi / 2, np.pi, rng.uniform(-7, 7)])
        return [Coupling(list(pairs_hz)[rng.integers(len(pairs_hz))], angle)]

    def gate():
        z = np.diag(np.exp(1j * rng.normal(size=2)))
        matrices = [unitary_group.rvs(2, random_state=rng), HADAMARD, FLIP, z]
        return [Gate(int(rng.integers(count)), matrices[rng.integers(4)])]

    def idle():
        idling = spins()
        return [Barrier(idling), Barrier(idling, 5e-3)]

    makers = [gate] * 5 + [coupling] * 4 + [idle, lambda: [Barrier(spins())]]
    makers += [lambda: [Evolution(1e-3, "raw")], lambda: [Evolution(2e-3, "echo delay")]]
    return [item for index in rng.integers(len(makers), size=length) for item in makers[index]()]


def unitary_of(operations, count, pairs_hz):
    z = 1 - 2 * (np.arange(2**count)[:, None] >> np.arange(count)[::-1] & 1)

    def rzz(pair, angle):
        return np.exp(-0.5j * angle * z[:, pair[0]] * z[:, pair[1]])[:, None]

    unitary = np.eye(2**count, dtype=complex)
    for operation in operations:
        match operation:
            case Gate(spin, matrix):
                factors = [matrix if k == spin else np.eye(2) for k in range(count)]
                unitary = reduce(np.kron, factors) @ unitary
            case Coupling(pair, angle):
                unitary *= rzz(pair, angle)
            case Evolution(duration_s, _):
                for pair, hz in pairs_hz.items():
                    unitary *= rzz(pair, np.pi * hz * duration_s)
    return unitary
