"""Plays the z rotations that a schedule may not leave owed, with one more flip of each spin.

Turning a flip's axis by an angle adds a z rotation by twice that angle. So the circuit gets two
flips that cancel. The first merges with its echoes or its last rotation, and the second is a pulse
whose axis is then turned until nothing is owed.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..basics.arrays import Reals
from ..circuit.operations import Barrier, Gate, Operation
from ..echoes.stages.program import Program
from ..numerics import su2
from ..numerics.frame import RotatingFrame
from ..optimal.goal import tracked_rad, untracked_rad
from ..schedule import ErrorBudget, ErrorTerm, Schedule
from .interface import Compiled

# Selective flips that share a pulse shift each other's phases, by angles that depend on their axes.
_MOST_ROUNDS = 8
_SETTLED_RAD = 2e-3  # an infidelity of 1e-6


def closing_spins(frame: RotatingFrame, tracked: Reals) -> list[int]:
    """Those of each channel whose z rotations are not all free. A whole one is easiest to flip."""
    is_bound = ~np.isin(frame.group_of, frame.group_of[tracked.argmax(1)])
    return np.flatnonzero(frame.same_isotope @ is_bound).tolist()


def closing_flips(spins: Sequence[int], axes_rad: Reals) -> list[Operation]:
    """Together they are the identity. `axes_rad` is (spin,), the phase of each second flip."""
    return [
        *(Gate(spin, su2.r(-math.pi, 0.0)) for spin in spins),
        Barrier(tuple(range(len(axes_rad)))),
        *(Gate.as_written(spin, math.pi, axes_rad[spin]) for spin in spins),
        *(Gate(spin, su2.rz(-2 * axes_rad[spin])) for spin in spins),
    ]


def with_closing_marked(program: Program, spins: Sequence[int]) -> Program:
    """With the stage of each of these spins' last written flip marked as closing."""
    for spin in spins:
        next(stage for stage in reversed(program.stages) if spin in stage.written).closing = True
    return program


def owes_only(final_z_rad: Sequence[float] | Reals, tracked: Reals) -> bool:
    return bool(abs(untracked_rad(np.array(final_z_rad), tracked)).max() < _SETTLED_RAD)


def closed(play: Callable[[Reals], Compiled], tracked: Reals) -> Compiled:
    """`play` makes the schedule with each spin's closing flip turned by an angle, (spin,)."""
    turns_rad, rounds = np.zeros(tracked.shape[1]), []
    for _ in range(_MOST_ROUNDS):
        compiled = play(turns_rad)
        left_rad = untracked_rad(np.array(compiled.schedule.final_z_rad), tracked)
        rounds.append((left_rad @ left_rad, compiled))
        if owes_only(left_rad, tracked):
            break
        turns_rad = turns_rad + left_rad / 2
    schedule, caution = min(rounds, key=lambda each: each[0])[1]
    return Compiled(written_off(schedule, tracked), caution)


def written_off(schedule: Schedule, tracked: Reals) -> Schedule:
    """What it may not owe counts as an error instead."""
    owed_rad, names = np.array(schedule.final_z_rad), schedule.molecule.names
    left_rad, allowed_rad = untracked_rad(owed_rad, tracked), tracked_rad(owed_rad, tracked)
    turns = np.round((owed_rad - allowed_rad - left_rad) / (2 * np.pi))  # each is a factor of -1
    last = max(0, len(schedule.events) - 1)
    terms = [
        ErrorTerm(last, "pulse", (name,), float(f"{math.sin(angle / 2) ** 2:.3g}"))
        for name, angle in zip(names, left_rad, strict=True)
        if abs(angle) >= _SETTLED_RAD
    ]
    budget = schedule.error_budget or ErrorBudget()
    return replace(
        schedule,
        final_z_rad=tuple(allowed_rad),
        global_phase_rad=math.remainder(schedule.global_phase_rad + np.pi * turns.sum(), 2 * np.pi),
        error_budget=replace(budget, terms=(*budget.terms, *terms)),
    )
