"""`Experiment(qubits=, readout=, pure_yield=)`: the short way to describe a single circuit.

An experiment keeps these values in its `circuits`, its `quantities` and its runs.
`dataclasses.replace` passes those on beside the new value, so the short keyword wins.
"""

from collections.abc import Sequence
from dataclasses import replace

from ..basics import checks
from .points import Qubits, SweepPoint
from .quantities import Quantities
from .runs import CIRCUIT, Run


def quantities(given: Quantities | None, readout: str | None) -> Quantities:
    if given is not None and readout in (None, given.readout):
        return given
    if readout is None:
        raise TypeError("Experiment needs readout, or else quantities")
    return Quantities(readout)


def runs_and_circuits(
    runs: Sequence[Run],
    circuits: Sequence[SweepPoint],
    qubits: Qubits | None,
    pure_yield: float | None,
) -> tuple[tuple[Run, ...], tuple[SweepPoint, ...]]:
    """`qubits` are those of the first circuit, and `pure_yield` is the lowest yield."""
    if not circuits:
        if qubits is None or pure_yield is None:
            raise ValueError("an experiment needs qubits and pure_yield, or else some circuits")
        circuits = [SweepPoint(qubits=qubits, pure_yield=pure_yield)]
    elif pure_yield is not None:
        pure_yield = checks.positive(pure_yield, "pure_yield")
        lowest = min(point.pure_yield for point in circuits)
        circuits = [replace(p, pure_yield=p.pure_yield / lowest * pure_yield) for p in circuits]

    first, *others = circuits
    is_new = qubits is not None
    qubits = first.qubits if qubits is None else qubits
    runs = list(runs)
    played = [index for index, run in enumerate(runs) if (run.role, run.circuit) == (CIRCUIT, 0)]
    for index in played:
        if len(qubits.lag_rad) and (is_new or not runs[index].lag_rad):
            runs[index] = replace(runs[index], lag_rad=qubits.lag_rad)
    # The circuits of a sweep, and the steps of a phase cycle, may each have their own.
    lags_rad = {run.lag_rad for run in runs if run.role == CIRCUIT}
    qubits = replace(qubits, lag_rad=lags_rad.pop() if len(lags_rad) == 1 else ())
    return tuple(runs), (replace(first, qubits=qubits), *others)
