"""Turn a program into ideal pulses and free evolution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...basics.arrays import Array, Pair
from ...physics import su2
from ..stages.operations import Barrier, Evolution, Gate, Operation
from ..stages.program import Program, wrap
from .linear_programme import flip_costs, order_patterns, solve_stage


def plan_ideal_network(
    program: Program, pairs_hz: Mapping[Pair, float]
) -> tuple[list[Operation], float]:
    """Operations without any Coupling, and the global phase that makes them equal `program`."""
    num_spins = len(program.trailing)
    pairs = np.array(list(pairs_hz), int).reshape(-1, 2)
    rates = np.pi * np.array(list(pairs_hz.values()))
    network: list[Operation] = []
    frames = [su2.IDENTITY] * num_spins  # the spins hold the program's state turned by these
    signs = np.ones(num_spins)
    turned = np.zeros(len(pairs))
    global_phase = program.global_phase
    just_rotated: list[int] = []

    def flip_to(pattern: Array) -> None:
        for spin in np.flatnonzero(pattern != signs).tolist():
            network.append(Gate(spin, su2.PAULI_X))
            frames[spin] = su2.PAULI_X @ frames[spin]
        signs[:] = pattern

    for stage in program.stages:
        wanted_s = wrap(stage.angles - turned) / rates
        wanted_s[abs(wanted_s * rates) < 10 * su2.NEGLIGIBLE_RAD] = 0
        # A quarter turn is as short one way as the other, so take the way that needs no flip.
        tied = abs(wanted_s * rates) > np.pi / 2 - 1e-12
        wanted_s[tied] = (abs(wanted_s) * signs[pairs[:, 0]] * signs[pairs[:, 1]])[tied]
        costs = flip_costs(num_spins, list(stage.signs) if stage.idle_s else [])
        costs[list(stage.gates)] /= 2  # their rotation flips them back
        patterns, times = order_patterns(
            *solve_stage(pairs, wanted_s, stage.due, stage.slack_s, signs, stage.idle_s),
            signs,
            costs,
            np.isin(np.arange(num_spins), just_rotated),
        )
        for pattern, duration_s in zip(patterns, times, strict=True):
            flip_to(pattern)
            network.append(Evolution(float(duration_s), "idle" if stage.idle_s else "planned"))
            turned += rates * pattern[pairs[:, 0]] * pattern[pairs[:, 1]] * duration_s
        flip_to(np.array([stage.signs.get(spin, sign) for spin, sign in enumerate(signs)]))

        extra_turns = np.round((turned - stage.angles) / np.pi).astype(int) * stage.due
        global_phase += np.pi / 2 * (extra_turns.sum() % 4)
        for spin in pairs[extra_turns % 2 == 1].ravel():
            frames[spin] = frames[spin] @ su2.PAULI_Z
        turned[stage.due] = 0

        for spin, gate in stage.gates.items():
            network.append(Gate(spin, gate @ frames[spin].conj().T))
            frames[spin], signs[spin] = su2.IDENTITY, 1
        just_rotated = list(stage.gates)
        if stage.idle_s:
            network.append(Barrier(tuple(stage.signs), stage.idle_s))
        else:
            network += map(Barrier, stage.barriers)
        if stage.raw_s is not None:
            network.append(Evolution(stage.raw_s, "raw"))
    network += (Gate(k, gate @ frames[k].conj().T) for k, gate in enumerate(program.trailing))
    return network, float(global_phase)
