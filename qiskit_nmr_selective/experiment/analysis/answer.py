"""From the estimate of the Pauli products to probabilities and a state, and the signal's size."""

import math

import numpy as np
from qiskit.quantum_info import DensityMatrix, partial_trace
from scipy.linalg import hadamard

from ...basics.arrays import Indices, Reals
from ...simulation import evolve
from ..runs import Qubits, Run
from .estimate import Estimate
from .lines import density_matrix, pauli_expectations
from .outcome import nearest_probabilities, nearest_state

# An answer is sharp if its largest eigenvalue is above the first of these, or if its least
# probability is below the second, as a share of the mean.
_SHARP_EIGENVALUE, _SHARP_SHARE = 0.97, 0.05
_LEAST_IDEAL_SIGNAL = 0.2  # of one product; of less, no share can be told
_PARALLEL = 0.98  # the cosine between two sets of expectations that differ only in scale
_CERTAIN = 3  # standard errors


class Answer:
    """An estimate as probabilities and a state, before and after it is made a possible one.

    `strings` are the products of Z on the measured qubits. Tomography wants all the products.
    `ideal` is (product,), and serves only to tell the signal's size.

    Attributes:
        nearest: The wanted products' values after that.
        excess: By how much the raw signal is surely too large, as a share of it.
    """

    def __init__(self, estimate: Estimate, strings: Indices, wanted: Indices, ideal: Reals) -> None:
        expectations, count = np.append(1, estimate.expectations[1:]), len(strings)
        to_probabilities = hadamard(count) / count
        mixing = to_probabilities @ (strings[:, None] == wanted)
        self.errors = np.sqrt(abs((mixing @ estimate.covariance * mixing).sum(1)))
        self.raw_probabilities = to_probabilities @ expectations[strings]
        self.state = self.raw_state = None
        if len(wanted) == len(expectations) - 1:
            self.raw_state = DensityMatrix(density_matrix(expectations))
            self.state = DensityMatrix(nearest_state(self.raw_state.data))
            nearest = pauli_expectations(self.state.data)
            self.probabilities = nearest_probabilities(to_probabilities @ nearest[strings])
            self.nearest = nearest[wanted]
            self.is_sharp = np.linalg.eigvalsh(self.state.data).max() > _SHARP_EIGENVALUE
        else:
            self.probabilities = nearest_probabilities(self.raw_probabilities)
            self.nearest = (hadamard(count) @ self.probabilities)[1:]
            self.is_sharp = self.probabilities.min() < _SHARP_SHARE / count
        self._compare(expectations[wanted], estimate.covariance, ideal[wanted])

    def _compare(self, raw: Reals, covariance: Reals, ideal: Reals) -> None:
        """A signal is too large if no state gives it, or if it is the ideal one magnified."""
        size, ideal_size = float(np.linalg.norm(raw)), float(np.linalg.norm(ideal))
        self.signal_share = size / ideal_size if ideal_size >= _LEAST_IDEAL_SIGNAL else None
        most = float(raw @ self.nearest)
        if self.signal_share and raw @ ideal > _PARALLEL * size * ideal_size:
            most = min(most, size * ideal_size)
        doubt = _CERTAIN * math.sqrt(abs(raw @ covariance @ raw)) + np.trace(covariance)
        self.excess = (size**2 - most - doubt) / max(size, _LEAST_IDEAL_SIGNAL) ** 2


def ideal_expectations(run: Run, qubits: Qubits) -> Reals:
    """(product,), after this run's circuit in an ideal sample, but for its final z rotations."""
    others = set(range(run.schedule.molecule.num_spins)) - set(qubits.final_spins)
    rho = partial_trace(evolve(run.parts.circuit), sorted(others)).data
    # The trace leaves the spins in their own order, and the products count by qubit.
    ranks = np.argsort(np.argsort(qubits.final_spins))
    states = (np.arange(len(rho))[:, None] >> np.arange(len(ranks)) & 1) @ (1 << ranks)
    return pauli_expectations(rho[np.ix_(states, states)])
