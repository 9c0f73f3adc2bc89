"""Field gradients, by coherence pathways.

An element of the density matrix has an *order*: the difference of its two levels' sum of gamma Iz,
in units of 1H. A gradient winds it along the sample at that order times the gradient's area. So the
state is a sum of matrices, each with a winding of its own, and the coil sees each through the
Fourier transform of its profile. Zero-quantum terms are never wound, and a later gradient can
unwind the others into an echo. Diffusion, which would weaken an echo, is left out.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..basics import limits
from ..basics.arrays import Matrices, Reals
from ..molecule.isotopes import PROTON_HZ_PER_T
from ..molecule.system import gammas_of
from ..numerics.operators import z_sum
from ..schedule import Delay, Gradient, Schedule
from ..schedule.events import Event

COIL_LENGTH_M = 16e-3
_COIL_EDGE_M = 1e-3  # the standard deviation of the blur at its ends
_FAINTEST = 1e-6  # a pathway is dropped once it can give no more than this share of the signal
_ORDER_DECIMALS = 9


def coherence_orders(gammas: Reals) -> Reals:
    """(state, state)."""
    levels = z_sum(gammas)
    return np.subtract.outer(levels, levels).round(_ORDER_DECIMALS)


def turns_over_coil(gradient: Gradient) -> float:
    """Of a coherence of order 1."""
    return PROTON_HZ_PER_T * gradient.t_per_m * gradient.duration_s * COIL_LENGTH_M


def play_with_gradients(
    schedule: Schedule, play: Callable[..., Matrices], rho: Matrices
) -> Matrices:
    """The mean over the coil, without the final z. `play(schedule, rho=...)` does the rest."""
    if rho.ndim > 2:
        return np.array([play_with_gradients(schedule, play, one) for one in rho])
    size, orders = len(rho), coherence_orders(gammas_of(schedule.molecule))
    least = _FAINTEST * np.linalg.norm(rho - np.eye(size) * rho.trace() / size)
    turns_left = abs(orders).max() * sum(abs(turns_over_coil(g)) for g in schedule.gradients)
    turns: Reals = np.zeros(1)  # of each pathway
    pathways, events = rho[None], list[Event]()

    def played(pathways: Matrices) -> Matrices:
        stretch = replace(schedule, events=tuple(events), final_z_rad=())
        if len(pathways) <= size**2:
            return play(stretch, rho=pathways)
        images = play(stretch, rho=np.eye(size**2, dtype=complex).reshape(-1, size, size))
        return np.tensordot(pathways.reshape(len(pathways), -1), images, 1)

    for event in schedule.events:
        if not isinstance(event, Gradient):
            events.append(event)
            continue
        # Free evolution keeps every order, so it commutes with the winding.
        events.append(Delay(event.duration_s))
        turns_left -= abs(orders).max() * abs(turns_over_coil(event))
        winding = turns_over_coil(event) * orders
        turns, pathways = _wound(turns, played(pathways), winding, turns_left, least)
        events.clear()
    return play(
        replace(schedule, events=tuple(events), final_z_rad=()),
        rho=np.tensordot(np.sinc(turns) * _blur(turns), pathways, 1),
    )


def _blur(turns: Reals) -> Reals:
    return np.exp(-2 * (np.pi * turns * _COIL_EDGE_M / COIL_LENGTH_M) ** 2)


def _wound(
    turns: Reals, pathways: Matrices, winding: Reals, turns_left: float, least: float
) -> tuple[Reals, Matrices]:
    """Each pathway split by its elements' winding, less those that cannot come back into view."""
    found: dict[float, Matrices] = {}
    for added in np.unique(winding):
        chosen = winding == added
        total = (turns + added).round(_ORDER_DECIMALS)
        at_best = _blur(np.maximum(0, abs(total) - turns_left))
        in_view = np.linalg.norm(pathways[:, chosen], axis=1) * at_best > least
        for index in np.flatnonzero(in_view | (total == 0)):
            found[total[index]] = found.get(total[index], 0) + pathways[index] * chosen
        limits.require_at_most(
            len(found) * winding.size,
            limits.MAX_PATHWAY_ENTRIES,
            "The number of matrix elements that the gradients keep apart",
            "Use fewer gradients, or fewer spins.",
        )
    return np.array(list(found)), np.array(list(found.values()))
