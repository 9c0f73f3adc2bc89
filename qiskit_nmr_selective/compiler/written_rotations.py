"""What the compilers share for a circuit that is played as written: splitting, and warnings."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..basics.arrays import Mask
from ..circuit.operations import Gate, Operation
from ..echoes.stages.program import Stage
from ..numerics import su2

_NOTABLE_LENGTHENING = 0.05  # of a delay; less would hardly show in a curve


def in_pieces(
    operations: Iterable[Operation], spins: Mask, largest_rad: float
) -> Iterator[Operation]:
    """With each written rotation of these spins in equal pieces of at most that angle, or pi."""
    for operation in operations:
        if isinstance(operation, Gate) and operation.written and spins[operation.spin]:
            angle, phase = operation.written
            count = math.ceil(angle / largest_rad - su2.NEGLIGIBLE_RAD)
            half_turns = round(angle / math.pi)
            if half_turns and abs(angle - half_turns * math.pi) < su2.NEGLIGIBLE_RAD:
                yield from [Gate.as_written(operation.spin, math.pi, phase)] * half_turns
            else:
                yield from [Gate.as_written(operation.spin, angle / count, phase)] * max(1, count)
        else:
            yield operation


class Echoes(NamedTuple):
    """What was played in one stage, before its rotations."""

    flipped: set[int]
    length_s: float


def delay_caution(
    stages: Sequence[Stage], played: Sequence[Echoes], names: Sequence[str], rounding_s: float
) -> str | None:
    """If a qubit that waits in a superposition does not evolve freely for the time asked.

    `rounding_s` is what the console's timing may add to any stage.
    """
    tipped = np.zeros(len(names), bool)
    asked_s, added_s = np.zeros((2, len(names)))  # since each spin's last rotation
    flipped: set[int] = set()
    late: dict[int, float] = {}
    for stage, echoes in zip(stages, played, strict=True):
        waiting = tipped & np.isin(np.arange(len(names)), stage.waiting)
        flipped |= {spin for spin in echoes.flipped if waiting[spin]}
        asked_s[waiting] += stage.idle_s
        excess_s = max(0.0, echoes.length_s - stage.expected_s - rounding_s)
        added_s[waiting | (not stage.expected_s)] += excess_s
        for spin in stage.written:
            if 0 < _NOTABLE_LENGTHENING * asked_s[spin] < added_s[spin]:
                late[spin] = max(late.get(spin, 0.0), added_s[spin])
            asked_s[spin] = added_s[spin] = 0
        tipped |= stage.rotated(len(names))
    cautions = [
        f"a delay of {names[spin]} is too short for the echoes that refocus its couplings, and "
        f"lasts {1e3 * late_s:.3g} ms longer. Use longer delays."
        for spin, late_s in sorted(late.items())
    ]
    if flipped:
        cautions.append(
            f"the delays of {', '.join(names[k] for k in sorted(flipped))} hold echoes, since "
            "qubits that are coupled wait together. Let one wait at a time, or use JEvolution, "
            "in which the couplings act."
        )
    return "\n".join(cautions) or None
