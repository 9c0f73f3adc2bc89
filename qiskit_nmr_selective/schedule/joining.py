"""Joins schedules, and cuts one apart. The terms of the error budgets follow their events."""

import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..basics.arrays import Reals
from .budget import ErrorBudget, ErrorTerm, shifted_terms
from .events import Delay, Event, phase_shifted
from .schedule import Schedule


def joined(
    like: Schedule,
    pieces: Iterable[Schedule | Event | None],
    final_z_rad: Reals | Sequence[float] = (),
) -> Schedule:
    """With the molecule, carriers and coupling of `like`.

    The pieces' own final z rotations are left out, and so is a delay of no length.
    """
    events, terms, kept = list[Event](), list[ErrorTerm](), list[float]()
    warm_started = False
    for piece in filter(None, pieces):
        if isinstance(piece, Schedule):
            budget = piece.error_budget or ErrorBudget()
            terms += shifted_terms(budget.terms, len(events))
            kept += [] if budget.relaxation is None else [1 - budget.relaxation]
            events += piece.events
            warm_started |= piece.warm_started
        elif piece != Delay(0):
            events.append(piece)
    budget = ErrorBudget(tuple(terms), 1 - math.prod(kept) if kept else None)
    return replace(
        like,
        events=tuple(events),
        final_z_rad=tuple(final_z_rad),
        error_budget=budget,
        warm_started=warm_started,
    )


def with_common_phases(schedule: Schedule, owed_rad: Reals) -> Schedule:
    """For spins that already owe these z rotations, (spin,), which agree within each channel."""
    if not owed_rad.any():
        return schedule
    isotopes = (spin.isotope for spin in schedule.molecule.spins)
    factors = dict(zip(isotopes, np.exp(-1j * owed_rad), strict=True))
    return replace(
        schedule,
        events=phase_shifted(schedule.events, factors),
        final_z_rad=tuple(owed_rad + schedule.final_z_rad),
    )


def cut(schedule: Schedule, places: Sequence[int]) -> list[Schedule]:
    """Before each of these events. No piece has final z rotations, or a layout."""
    budget, pieces = schedule.error_budget, []
    for start, stop in pairwise([0, *places, sys.maxsize]):
        terms = [term for term in budget.terms if start <= term.event < stop] if budget else []
        pieces.append(
            Schedule(
                schedule.molecule,
                schedule.carriers_hz,
                schedule.events[start:stop],
                coupling=schedule.coupling,
                error_budget=budget and ErrorBudget(tuple(shifted_terms(terms, -start))),
                warm_started=schedule.warm_started,
            )
        )
    return pieces
