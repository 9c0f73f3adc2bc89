"""The operations of a circuit on spins. A circuit is a list of them, in the order of time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from ..basics.arrays import Matrices, Pair
from ..numerics import su2
from ..schedule import Schedule

EvolutionKind = Literal["echo delay", "idle", "raw"]


class Gate(NamedTuple):
    """Any one-spin unitary. At optimisation level 0 it is `written`: a pulse of its own angle."""

    spin: int
    matrix: Matrices
    written: tuple[float, float] | None = None  # the angle, which is positive, and the phase

    @classmethod
    def as_written(cls, spin: int, angle: float, phase: float) -> Gate:
        return cls(spin, su2.r(angle, phase), (angle, phase))


class Coupling(NamedTuple):
    """rzz(angle) on a coupled pair, the lower index first."""

    pair: Pair
    angle: float


class Evolution(NamedTuple):
    """Free evolution under all the couplings.

    A compiler may replace an "echo delay" by anything that has the same effect. It must keep the
    length of an "idle", and must play "raw" evolution as it is.
    """

    duration_s: float
    kind: EvolutionKind


class Barrier(NamedTuple):
    """Nothing crosses this on these spins. It comes `idle_s` after their last barrier.

    One that `dephases` its spins never reaches a compiler; see `blocks.cut_at_dephasing`.
    """

    spins: tuple[int, ...]
    idle_s: float = 0.0
    dephases: bool = False


class Wait(NamedTuple):
    """A delay at optimisation level 0: echoes should avoid these spins, and no gate crosses it.

    The coupling gates since the last Wait may run meanwhile; see `delays`.
    """

    spins: tuple[int, ...]
    duration_s: float


class OwnPulse(NamedTuple):
    """A `PulseGate`, on all the spins. It never reaches a compiler; see `compiler.own_pulses`."""

    schedule: Schedule
    label: str | None = None


Operation = Gate | Coupling | Evolution | Barrier | Wait | OwnPulse


def spins_of(operation: Operation, num_spins: int) -> list[int]:
    match operation:
        case Gate(spin, _):
            return [spin]
        case Coupling(spins, _) | Barrier(spins, _) | Wait(spins, _):
            return list(spins)
    return list(range(num_spins))


def z_gates(angles_rad: Iterable[float]) -> list[Operation]:
    """From an angle for each spin."""
    return [Gate(spin, su2.rz(angle)) for spin, angle in enumerate(angles_rad) if angle]


def written_gates(operations: Iterable[Operation]) -> list[Gate]:
    return [item for item in operations if isinstance(item, Gate) and item.written]


def as_coupling_gates(
    operations: Iterable[Operation], pairs_hz: Mapping[Pair, float]
) -> list[Operation]:
    """Frees an ideal network of its timing, so that its echoes can be planned again.

    Each delay of an echo becomes the rzz gates that it amounts to. The echo's pi pulses stay, as
    gates like any other, and cancel when the circuit is cut into stages. Raw evolution stays too.
    """
    gates: list[Operation] = []
    for operation in operations:
        if isinstance(operation, Evolution) and operation.kind != "raw":
            time_s = operation.duration_s
            gates += (Coupling(pair, math.pi * hz * time_s) for pair, hz in pairs_hz.items())
        else:
            gates.append(operation)
    return gates
