"""Complex matrices, as the files of experiments and outcomes hold them."""

from typing import Any

import numpy as np

from ..basics import checks
from ..basics.arrays import Matrices

_UNITARY_TOLERANCE = 1e-6


def matrix_to_dict(matrix: Matrices) -> dict[str, Any]:
    return {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}


def matrix_from_dict(data: Any, field: str) -> Matrices:
    checks.record(data, f"an entry of {field}", "real", "imag")
    try:
        return np.array(data["real"], float) + 1j * np.array(data["imag"], float)
    except (TypeError, ValueError):
        raise ValueError(f"real and imag of {field} must be square tables of numbers") from None


def is_unitary(matrix: Matrices, qubits: int) -> bool:
    identity = np.eye(2**qubits)
    is_square = matrix.shape == identity.shape
    return is_square and bool(abs(matrix @ matrix.conj().T - identity).max() < _UNITARY_TOLERANCE)
