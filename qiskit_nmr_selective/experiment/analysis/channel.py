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
from ...compiler.time_penalty import with_usual_times
from ...molecule.system import idling_fidelity
from ..points import Qubits
from ..runs import Run
from .estimate import Estimate
from .outcome import nearest_state
from .paulis import density_matrix, pauli_expectations

_MOST_ROUNDS, _SETTLED = 500, 1e-7  # of the projection onto valid channels
# Data are named as unphysical if the projection moves an element of R by this much, beyond so many
# of its standard errors.
_MOST_MOVE, _CERTAIN = 0.1, 4


class ChannelEstimate:
    """`inputs` is (input, product), and `outputs` has the estimate after each input.

    Attributes:
        fields: Those of an `Outcome`.
        from_references: The part of the fidelity's standard error that they cause.
        unphysical: The inputs whose outputs no valid channel comes near.
    """

    def __init__(
        self, inputs: Reals, outputs: Sequence[Estimate], ideal: Matrices, setup_error: float
    ) -> None:
        # The last unknown is what T1 brings back. It is no part of the channel, and is dropped.
        inverse = np.linalg.pinv(np.column_stack([inputs, np.ones(len(inputs))]))
        values = np.array([estimate.values for estimate in outputs])
        wanted, raw = _transfer_matrix(ideal), np.eye(len(ideal) ** 2)
        raw[1:, 1:] = (inverse[:-1] @ values).T
        nearest = _nearest_channel(raw)
        fidelity, raw_fidelity = (float(np.vdot(wanted, r)) / len(raw) for r in (nearest, raw))
        # (input, product): the fidelity's slopes by the outputs.
        slopes = inverse[:-1].T @ wanted[1:, 1:].T / len(raw)
        own, whole, common = (
            np.array([s @ getattr(e, name) @ s for s, e in zip(slopes, outputs, strict=True)])
            for name in ("from_runs", "covariance", "from_references")
        )
        # Whatever is not a run's own noise may be the same for all the inputs.
        variance = own.sum() + np.sqrt(abs(whole - own)).sum() ** 2
        variance += (raw_fidelity - fidelity) ** 2 + setup_error**2
        self.from_references = float(np.sqrt(abs(common)).sum())
        moves = abs(inputs @ (nearest - raw)[1:, 1:].T)
        errors = np.sqrt([abs(estimate.covariance.diagonal()) for estimate in outputs])
        self.unphysical = np.flatnonzero((moves > _MOST_MOVE + _CERTAIN * errors).any(1))
        self.fields: dict[str, Any] = {
            "process": Choi(_choi(nearest)),
            "raw_process": Choi(_choi(raw)),
            "ideal_process": Operator(ideal),
            "process_fidelity": fidelity,
            "process_fidelity_error": float(variance**0.5),
        }


def setup_error(runs: Sequence[Run], qubits: Qubits) -> float:
    """The infidelity to expect of the inputs and readouts. It looks like the circuit's own."""
    spins = with_usual_times(runs[0].schedule.molecule)
    errors = []
    for preparation, _, readout in (run.parts for run in runs):
        duration_s = preparation.duration + readout.duration
        kept = idling_fidelity([spins[k] for k in qubits.initial_spins], duration_s)
        budgets = filter(None, (preparation.error_budget, readout.error_budget))
        errors.append(1 - kept * np.prod([budget.fidelity for budget in budgets]))
    return float(np.mean(errors))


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
