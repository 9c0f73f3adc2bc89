"""A circuit on spins, in the form that the planners and compilers read."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ..basics.arrays import Matrices, Pair
from ..numerics import su2


class Gate(NamedTuple):
    """Any one-spin unitary. One that is `written` must be played by itself, with its own angle."""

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
    kind: str


class Barrier(NamedTuple):
    """Nothing crosses this on these spins. It comes `idle_s` after their last barrier."""

    spins: tuple[int, ...]
    idle_s: float = 0.0


class Wait(NamedTuple):
    """Time in which echoes should spare these spins. Nothing on any spin crosses it.

    The couplings since the last Wait may turn meanwhile; see `delays`.
    """

    spins: tuple[int, ...]
    duration_s: float


Operation = Gate | Coupling | Evolution | Barrier | Wait


def spins_of(operation: Operation, num_spins: int) -> list[int]:
    match operation:
        case Gate(spin, _):
            return [spin]
        case Coupling(spins, _) | Barrier(spins, _) | Wait(spins, _):
            return list(spins)
    return list(range(num_spins))


def written_gates(operations: Iterable[Operation]) -> list[Gate]:
    return [item for item in operations if isinstance(item, Gate) and item.written]
