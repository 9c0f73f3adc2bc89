"""A circuit on spins, in the form that the planners and compilers read."""

from typing import NamedTuple

from ...basics.arrays import Matrices, Pair


class Gate(NamedTuple):
    """Any one-spin unitary."""

    spin: int
    matrix: Matrices


class Coupling(NamedTuple):
    """rzz(angle) on a coupled pair, the lower index first."""

    pair: Pair
    angle: float


class Evolution(NamedTuple):
    """All the couplings for a time.

    A planner may replace "planned" evolution by any equivalent, must keep the length of "idle"
    evolution, and must play "raw" evolution as it is.
    """

    duration_s: float
    kind: str


class Barrier(NamedTuple):
    """Nothing crosses this on these spins. It comes `idle_s` after their last barrier."""

    spins: tuple[int, ...]
    idle_s: float = 0.0


Operation = Gate | Coupling | Evolution | Barrier
