"""Cuts a network where it dephases, and into the blocks that become waveforms and the pauses."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from ..basics.arrays import Amplitudes, Matrices
from ..numerics.frame import RotatingFrame
from ..numerics.operators import spin_z, zz_energies
from ..simulation.dynamics import ensemble
from ..simulation.evolution import play
from .operations import Barrier, Coupling, Evolution, Gate, Operation, OwnPulse, Wait, spins_of

Effect = Callable[[Amplitudes], Amplitudes]  # what an ideal gate makes of the columns of an array


class Piece(NamedTuple):
    """A block of gates, or a pause: one idle, one stretch of raw evolution, or an own pulse."""

    kind: Literal["block", "pause"]
    operations: tuple[Operation, ...]


def cut_at_dephasing(
    operations: Iterable[Operation], num_spins: int
) -> list[tuple[tuple[int, ...], list[Operation]]]:
    """The unitary segments, each with the spins that are dephased just before it.

    Each operation joins the first segment that it can. So dephasings that stand side by side on
    different spins make one cut.
    """
    latest = np.zeros(num_spins, int)  # each spin's segment
    dephased: list[set[int]] = [set()]
    segments: list[list[Operation]] = [[]]
    for operation in operations:
        spins = spins_of(operation, num_spins)
        index = int(latest[spins].max())
        if isinstance(operation, Barrier) and operation.dephases:
            index += 1
            if index == len(segments):
                dephased.append(set())
                segments.append([])
            dephased[index].update(spins)
        else:
            segments[index].append(operation)
        latest[spins] = index
    return [(tuple(sorted(spins)), own) for spins, own in zip(dephased, segments, strict=True)]


def cut_at_own_pulses(
    operations: Iterable[Operation],
) -> tuple[list[list[Operation]], list[OwnPulse]]:
    """The stretches around them, of which there is one more."""
    stretches, pulses = [list[Operation]()], list[OwnPulse]()
    for operation in operations:
        if isinstance(operation, OwnPulse):
            pulses.append(operation)
            stretches.append([])
        else:
            stretches[-1].append(operation)
    return stretches, pulses


def cut_into_pieces(operations: Iterable[Operation], num_spins: int) -> Iterator[Piece]:
    """In the order of time. A barrier, an idle or raw evolution ends a block."""
    for is_raw, run in groupby(operations, _is_raw):
        if is_raw:
            yield from (Piece("pause", (evolution,)) for evolution in run)
        else:
            yield from _cut_at_barriers(run, num_spins)


def _is_raw(operation: Operation) -> bool:
    is_evolution = isinstance(operation, Evolution) and operation.kind == "raw"
    return is_evolution or isinstance(operation, OwnPulse)


def _cut_at_barriers(operations: Iterable[Operation], num_spins: int) -> Iterator[Piece]:
    """Even slots hold barriers and odd ones gates. Each operation takes the first that it can.

    So barriers or idles that stand side by side on different spins make one cut.
    """
    latest = np.zeros(num_spins, int)
    gates: dict[int, list[Operation]] = defaultdict(list)
    idled_s: dict[int, dict[int, float]] = defaultdict(dict)  # {slot: {spin: time so far}}
    idling: dict[int, set[int]] = defaultdict(set)
    for operation in operations:
        spins = spins_of(operation, num_spins)
        slot = int(latest[spins].max())
        if isinstance(operation, Barrier):
            slot += slot % 2
            so_far_s = max(idled_s[slot].get(spin, 0.0) for spin in spins)
            idled_s[slot] |= dict.fromkeys(spins, so_far_s + operation.idle_s)
            idling[slot].update(spins if operation.idle_s else ())
        else:
            slot += 1 - slot % 2
            gates[slot].append(operation)
        latest[spins] = slot
    for slot in range(latest.max() + 1):
        if gates[slot]:
            yield Piece("block", tuple(gates[slot]))
        elif waiting := tuple(sorted(idling[slot])):
            idle_s = max(idled_s[slot].values())
            yield Piece("pause", (Barrier(waiting), Barrier(waiting, idle_s)))


def time_in_delays_s(operations: Sequence[Operation], num_spins: int) -> float:
    """Of the user's delays. Those that stand side by side on different spins count once."""
    pauses = (p.operations[-1] for p in cut_into_pieces(operations, num_spins) if p.kind == "pause")
    idle_s = sum(end.idle_s for end in pauses if isinstance(end, Barrier))
    return float(idle_s + sum(item.duration_s for item in operations if isinstance(item, Wait)))


def unitary_of(operations: Iterable[Operation], frame: RotatingFrame) -> Matrices:
    return applied(operations, frame, np.eye(2**frame.num_spins, dtype=complex))


def effect_of(
    operations: Sequence[Operation], frame: RotatingFrame, global_phase: float = 0.0
) -> Effect:
    return lambda states: np.exp(1j * global_phase) * applied(operations, frame, states)


def applied(
    operations: Iterable[Operation], frame: RotatingFrame, states: Amplitudes
) -> Amplitudes:
    """What the ideal operations make of the columns of `states`."""
    z, energies = spin_z(frame.num_spins), zz_energies(frame.j_matrix_hz)
    for operation in operations:
        match operation:
            case Gate(spin, matrix):
                halves = states.reshape(-1, 2, states.shape[1] << spin)
                states = (matrix @ halves).reshape(states.shape)
            case Coupling((k, j), angle):
                states = np.exp(-2j * angle * z[k] * z[j])[:, None] * states
            case Evolution(duration_s, _):
                states = np.exp(-1j * energies * duration_s)[:, None] * states
            case OwnPulse(schedule, _):
                states = play(schedule, ensemble(schedule.molecule, schedule.coupling)[0], states)
    return states
