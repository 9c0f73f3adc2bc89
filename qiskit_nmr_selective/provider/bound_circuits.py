"""The circuits of an experiment, from a list or from one circuit and its parameters' values."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..basics import checks, limits
from ..basics.arrays import Reals
from ..compiler.compilation import require_transpiled

_QISKIT_S_OWN_NAME = r"circuit(-\d+)+"


class BoundCircuit(NamedTuple):
    circuit: QuantumCircuit
    name: str
    parameters: dict[str, float]


def bound_circuits(
    given: QuantumCircuit | Sequence[QuantumCircuit], parameter_values: Any
) -> list[BoundCircuit]:
    if not isinstance(given, list | tuple):
        require_transpiled(given, bound=parameter_values is None)
        if parameter_values is None:
            return [BoundCircuit(given, "", {})]
        return _at_values(given, parameter_values)
    if parameter_values is not None:
        raise ValueError(
            "parameter_values is for one circuit, and not for a list. Bind each circuit's values "
            "first."
        )
    _require_count(len(given))
    for circuit in given:
        require_transpiled(circuit)
    return [
        BoundCircuit(c, "" if re.fullmatch(_QISKIT_S_OWN_NAME, c.name) else c.name, {})
        for c in given
    ]


def _at_values(circuit: QuantumCircuit, given: Any) -> list[BoundCircuit]:
    names = [parameter.name for parameter in circuit.parameters]
    if not names:
        raise ValueError("the circuit has no parameters, so leave out parameter_values.")
    table = _by_name(given, names) if isinstance(given, Mapping) else _numbers(given, len(names))
    if table.ndim == 1:
        table = table[:, None] if len(names) == 1 else table[None]
    _require_count(table.size and table.size // table.shape[-1])
    if table.shape[-1] != len(names):
        raise ValueError(
            f"each point of parameter_values must have one value for each of {names}, in that "
            f"order, but has {table.shape[-1]}"
        )
    rows = table.reshape(-1, len(names)).tolist()
    return [
        BoundCircuit(circuit.assign_parameters(row), "", dict(zip(names, row, strict=True)))
        for row in rows
    ]


def _by_name(given: Mapping[Any, Any], names: list[str]) -> Reals:
    """(point, parameter). A single value holds at every point."""
    columns = {getattr(key, "name", key): _numbers(values) for key, values in given.items()}
    if set(columns) != set(names):
        raise ValueError(f"parameter_values must name each of {names}, but names {list(columns)}")
    try:
        spread = np.broadcast_arrays(*(columns[name] for name in names))
    except ValueError:
        raise ValueError(
            "parameter_values must give every parameter the same number of values, or a single one"
        ) from None
    require_few_circuits(spread[0].size)
    return np.stack(spread, -1)


def _numbers(given: Any, per_point: int = 1) -> Reals:
    values = np.atleast_1d(np.array(given, object))
    require_few_circuits(values.size // per_point)
    for value in values.flat:
        if isinstance(value, list | tuple | np.ndarray):
            raise ValueError("the points of parameter_values must all have the same length")
        checks.finite(value, "each of parameter_values")
    return values.astype(float)


def _require_count(count: int) -> None:
    if not count:
        raise ValueError("a sweep needs at least one circuit, or one point of parameter_values")
    require_few_circuits(count)


def require_few_circuits(count: int) -> None:
    limits.require_at_most(
        count, limits.MAX_SWEEP_POINTS, "The number of circuits in an experiment", "Make several."
    )
