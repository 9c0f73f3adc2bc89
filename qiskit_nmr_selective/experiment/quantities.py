"""What an experiment reads, as expectation values of Pauli products.

A product on n qubits has the number x 2^n + z. Here `x` has the bits of the qubits with X or Y, and
`z` those with Z or Y.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, Pauli, PauliList, SparseObservable, SparsePauliOp

from ..basics import checks
from ..basics.arrays import Indices, Reals
from .points import Qubits, z_strings

POPULATIONS, TOMOGRAPHY, PROCESS = NAMED_READOUTS = ("populations", "tomography", "process")
OBSERVABLES = "observables"
_ROUNDING = 1e-12  # of an operator's largest coefficient


@dataclass(frozen=True)
class Quantities:
    """`observables` act on the circuit's qubits, as they were before `transpile`."""

    readout: str
    observables: tuple[SparsePauliOp, ...] = ()

    def __post_init__(self) -> None:
        checks.one_of(self.readout, (*NAMED_READOUTS, OBSERVABLES), "readout")
        if bool(self.observables) != (self.readout == OBSERVABLES):
            raise ValueError(
                f"observables must be given if, and only if, readout is {OBSERVABLES!r}"
            )
        if len({observable.num_qubits for observable in self.observables}) > 1:
            raise ValueError(
                "the operators of readout must all have the circuit's number of qubits"
            )
        if self.observables and not self.support:
            raise ValueError("the operators of readout are multiples of the identity. Give others.")

    @property
    def is_whole(self) -> bool:
        """Whether every product of all the circuit's qubits is read."""
        return self.readout in (TOMOGRAPHY, PROCESS)

    @property
    def support(self) -> list[int]:
        """The circuit's qubits on which some observable acts."""
        acts = np.vstack([each.paulis.x | each.paulis.z for each in self.observables])
        return np.flatnonzero(acts.any(0)).tolist()

    def products(self, qubits: Qubits) -> Indices:
        """Those that are wanted, in rising order and without the identity."""
        if self.is_whole:
            return np.arange(1, 4 ** len(qubits))
        if self.readout == POPULATIONS:
            return z_strings(qubits.measured)[1:]
        return np.setdiff1d(
            np.concatenate([_products_of(o, qubits) for o in self.observables]), [0]
        )

    def coefficients(self, qubits: Qubits) -> Reals:
        """(observable, product), with the identity first and then the wanted products."""
        products = np.append(0, self.products(qubits))
        matrix = np.zeros((len(self.observables), len(products)))
        for row, observable in zip(matrix, self.observables, strict=True):
            np.add.at(
                row, products.searchsorted(_products_of(observable, qubits)), observable.coeffs.real
            )
        return matrix

    def require_fitting(self, qubits: Qubits) -> None:
        """For a file that was damaged."""
        register, *others = qubits.registers
        if self.observables and (
            others
            or len(register) != self.observables[0].num_qubits
            or any(register[qubit] is None for qubit in self.support)
        ):
            raise ValueError("registers must hold one list, with the qubits of the observables")

    def to_dict(self) -> dict[str, Any]:
        terms = [[[label, c.real] for label, c in each.to_list()] for each in self.observables]
        return {"readout": self.readout, "observables": terms}


def quantities_from_dict(data: Mapping[str, Any]) -> Quantities:
    checks.record(data, "the experiment", "readout", "observables")
    observables = []
    for index, terms in enumerate(checks.sequence(data["observables"], "observables")):
        field = f"observables[{index}]"
        try:
            operator = SparsePauliOp.from_list([(label, value) for label, value in terms])
        except (QiskitError, TypeError, ValueError):
            raise ValueError(f'{field} must be a list of terms such as ["XZ", 0.5]') from None
        observables.append(_hermitian(operator, field))
    return Quantities(data["readout"], tuple(observables))


def as_quantities(readout: Any) -> Quantities:
    """From the argument `readout` of `NMRBackend.experiment`."""
    if isinstance(readout, str):
        if readout not in NAMED_READOUTS:
            raise ValueError(
                f"readout must be one of {', '.join(map(repr, NAMED_READOUTS))}, or a list of "
                f"operators, not {readout!r}"
            )
        return Quantities(readout)
    if isinstance(readout, SparsePauliOp | Pauli | Operator | SparseObservable):
        readout = [readout]
    given = list(readout) if isinstance(readout, PauliList) else checks.sequence(readout, "readout")
    if not given:
        raise ValueError("readout must hold at least one operator")
    operators = [_hermitian(item, f"readout[{index}]") for index, item in enumerate(given)]
    return Quantities(OBSERVABLES, tuple(operators))


def label_of(observable: SparsePauliOp) -> str:
    """Such as "XZ", or "0.5*XY - 0.5*ZZ"."""
    terms = [
        f"{'-' if value.real < 0 else '+'} {f'{abs(value):.6g}*' * (abs(value) != 1)}{letters}"
        for letters, value in observable.to_list()
    ]
    text = " ".join(terms)
    return text.removeprefix("+ ") if text[0] == "+" else "-" + text.removeprefix("- ")


def letters_of(product: int, qubits: int) -> str:
    """Such as "XZ", with qubit 0 last."""
    x, z = divmod(product, 2**qubits)
    return "".join("IZXY"[2 * (x >> q & 1) + (z >> q & 1)] for q in reversed(range(qubits)))


def on_other_order(products: Indices, places: Sequence[int]) -> Indices:
    """The numbers of the same products once qubit q is called `places[q]`."""
    both = np.array([*places, *(len(places) + place for place in places)])
    return (products[:, None] >> np.arange(len(both)) & 1) @ (1 << both)


def _products_of(observable: SparsePauliOp, qubits: Qubits) -> Indices:
    (register,) = qubits.registers
    bits = np.array([0 if qubit is None else 1 << qubit for qubit in register])
    return np.asarray((observable.paulis.x @ bits << len(qubits)) + observable.paulis.z @ bits)


def _hermitian(given: Any, field: str) -> SparsePauliOp:
    try:
        if isinstance(given, SparseObservable):
            given = SparsePauliOp.from_sparse_observable(given)
        elif isinstance(given, Operator | np.ndarray):
            given = SparsePauliOp.from_operator(Operator(given), atol=_ROUNDING, rtol=_ROUNDING)
        operator = SparsePauliOp(given)
        coefficients = operator.coeffs.astype(complex)
    except (QiskitError, TypeError, ValueError, RuntimeError):
        raise ValueError(
            f"{field} must be a SparsePauliOp with numbers for its coefficients, a Pauli, an "
            f'Operator or a label such as "XZ", not {given!r:.60}'
        ) from None
    if not np.isfinite(coefficients).all():
        raise ValueError(f"{field} has a coefficient that is not finite")
    rounding = _ROUNDING * abs(coefficients).max()
    operator = SparsePauliOp(operator.paulis, coefficients).simplify(atol=rounding, rtol=0)
    if abs(operator.coeffs.imag).max() > rounding:
        raise ValueError(
            f"{field} is not Hermitian, so it has no real value to measure. Ask for its real and "
            "its imaginary part as two operators."
        )
    return SparsePauliOp(operator.paulis, operator.coeffs.real)
