"""From the states before and after a circuit to its channel.

The channel is kept as its Pauli transfer matrix R, which takes the expectations of the products
before it to those after it. A spectrum never shows the identity, and at room temperature a sample
leaves that as it is to one part in 10^5. So the first row and column of R are those of a unitary.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.quantum_info import Choi, Operator

from ...basics.arrays import Matrices, Reals
from .estimate import Estimate
from .input_states import InputStates
from .outcome import nearest_state
from .paulis import density_matrix, pauli_expectations

_MOST_ROUNDS, _SETTLED = 500, 1e-7  # of the projection onto valid channels
# Data are named as unphysical if the projection moves an output's product by this much, beyond so
# many of its standard errors.
_MOST_MOVE, _CERTAIN = 0.1, 4


class ChannelEstimate:
    """`outputs` has the estimate after each input, and `ideal` is the circuit's unitary.

    Attributes:
        fields: Those of an `Outcome`.
        from_references: The part of the fidelity's standard error that they and the checks cause.
        unphysical: The inputs whose outputs no valid channel comes near.
    """

    def __init__(self, inputs: InputStates, outputs: Sequence[Estimate], ideal: Matrices) -> None:
        # The last unknown is what T1 brings back. It is no part of the channel, and is dropped.
        inverse = np.linalg.pinv(np.column_stack([inputs.values, np.ones(len(outputs))]))[:-1]
        wanted, raw = _transfer_matrix(ideal), np.eye(len(ideal) ** 2)
        raw[1:, 1:] = (inverse @ [estimate.values for estimate in outputs]).T
        nearest = _nearest_channel(raw)
        fidelity, raw_fidelity = (float(np.vdot(wanted, r)) / len(raw) for r in (nearest, raw))

        # The fidelity's slopes: (input, product) by the outputs, and likewise by the checks.
        by_output = inverse.T @ wanted[1:, 1:].T / len(raw)
        by_check = -np.einsum("ip,kipz->kz", by_output @ raw[1:, 1:], inputs.slopes)
        own, rest, common = _variances(by_output, outputs)
        own_of_checks, rest_of_checks, _ = _variances(by_check, inputs.estimates)
        # Whatever is not a run's own noise may be the same for all the outputs, or all the checks.
        of_checks = own_of_checks.sum() + np.sqrt(rest_of_checks).sum() ** 2
        variance = own.sum() + np.sqrt(rest).sum() ** 2 + of_checks
        variance += (raw_fidelity - fidelity) ** 2 + inputs.setup_error**2
        self.from_references = float(np.sqrt(np.sqrt(common).sum() ** 2 + of_checks))

        moves = abs(inputs.values @ (nearest - raw)[1:, 1:].T)
        errors = np.sqrt([abs(estimate.covariance.diagonal()) for estimate in outputs])
        self.unphysical = np.flatnonzero((moves > _MOST_MOVE + _CERTAIN * errors).any(1))
        self.fields: dict[str, Any] = {
            "process": Choi(_choi(nearest)),
            "raw_process": Choi(_choi(raw)),
            "ideal_process": Operator(ideal),
            "process_fidelity": fidelity,
            "process_fidelity_error": float(variance**0.5),
        }


def _variances(slopes: Reals, estimates: Sequence[Estimate]) -> Reals:
    """(cause, estimate): from its own runs, from all else, and from the references alone."""
    parts = [(e.from_runs, e.covariance - e.from_runs, e.from_references) for e in estimates]
    return np.asarray(abs(np.einsum("ep,ecpq,eq->ce", slopes, parts, slopes)))


@cache
def _paulis(size: int) -> Matrices:
    """(product, state, state)."""
    return size * np.array(list(map(density_matrix, np.eye(size**2))))


def _transfer_matrix(unitary: Matrices) -> Reals:
    turned = unitary @ _paulis(len(unitary)) @ unitary.conj().T / len(unitary)
    return np.transpose(list(map(pauli_expectations, turned)))


def _choi(transfer: Reals) -> Matrices:
    """As Qiskit has it: the input's index comes first."""
    paulis = _paulis(round(len(transfer) ** 0.5))
    blocks = np.einsum("ij,jba,icd->acbd", transfer, paulis, paulis, optimize=True)
    return np.asarray(blocks.reshape(transfer.shape) / paulis.shape[1])


def _from_choi(choi: Matrices) -> Reals:
    paulis = _paulis(size := round(len(choi) ** 0.5))
    blocks = choi.reshape([size] * 4)
    return np.asarray(
        np.einsum("acbd,jab,idc->ij", blocks, paulis, paulis, optimize=True).real / size
    )


def _nearest_channel(raw: Reals) -> Reals:
    """In the sense of least squares, by Dykstra's alternating projections."""
    size, transfer, correction = len(raw) ** 0.5, raw, np.zeros_like(raw)
    for _ in range(_MOST_ROUNDS):
        positive = _from_choi(size * nearest_state(_choi(transfer + correction) / size))
        correction, earlier = correction + transfer - positive, transfer
        transfer = np.eye(len(raw))
        transfer[1:, 1:] = positive[1:, 1:]
        if abs(transfer - earlier).max() < _SETTLED:
            break
    # A trace of the depolarising channel lifts what is left of any negative eigenvalue.
    transfer[1:, 1:] /= 1 + size * max(0.0, -np.linalg.eigvalsh(_choi(transfer)).min())
    return transfer
