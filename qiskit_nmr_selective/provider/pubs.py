"""An estimator's pubs as bound circuits with their observables, and the way back."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from ..basics.arrays import Indices, Reals

Terms = Mapping[str, float]  # of one observable


def circuits_of(pub: EstimatorPub) -> Iterator[tuple[QuantumCircuit, list[Terms]]]:
    numbers = _circuit_numbers(pub)
    observables = np.broadcast_to(np.asarray(pub.observables), pub.shape)
    for number, circuit in enumerate(pub.parameter_values.bind_all(pub.circuit).ravel()):
        yield circuit, list(observables[numbers == number])


def operator_of(terms: Terms) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_observable(SparseObservable.from_list(list(terms.items())))


def pub_result(pub: EstimatorPub, found: list[tuple[Reals, Reals]], **metadata: Any) -> PubResult:
    """`found` has the values and their standard errors for each of the `circuits_of` the pub."""
    numbers, values, errors = _circuit_numbers(pub), np.zeros(pub.shape), np.zeros(pub.shape)
    for number, own in enumerate(found):
        values[numbers == number], errors[numbers == number] = own
    metadata |= {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata}
    return PubResult(DataBin(evs=values, stds=errors, shape=values.shape), metadata)


def _circuit_numbers(pub: EstimatorPub) -> Indices:
    """For each of the pub's values, which of its bound circuits gives it."""
    bindings = pub.parameter_values
    return np.broadcast_to(np.arange(bindings.size).reshape(bindings.shape), pub.shape)
