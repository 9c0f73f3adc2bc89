"""Takes a waveform from the store, or starts from one that was found under an earlier calibration.

The splines ride on the spins' own frequencies. So the same coefficients are nearly right after the
lines have moved, and a few steps mend the rest. They must then meet the target of a cold search, in
the exact model of today's molecule.
"""

from typing import NamedTuple

from ..basics.arrays import Amplitudes, Reals
from ..pulses.design.design_setup import DesignSetup
from ..store.keys import key_of
from .attempts import Attempt, Optimiser, target_error
from .basis import Basis, KnotGrid
from .fine import Controls
from .goal import Goal, roughly
from .search import shortest_attempt


class _StoredAttempt(NamedTuple):
    key: str  # of the setup and the goal, bit for bit
    grid: KnotGrid
    coefficients: Amplitudes
    angles: Reals
    error: float
    warm_started: bool


def best_attempt(setup: DesignSetup, goal: Goal, margin_s: float) -> Attempt | None:
    """As `shortest_attempt`. `margin_s` is the silence on both sides, if there are neighbours."""
    purpose = "waveform", roughly(goal.wanted), goal.assumptions, margin_s
    shelf, key = setup.shelf(purpose, (_StoredAttempt, KnotGrid)), key_of(setup.key, goal.wanted)
    attempt = None
    if stored := shelf.nearest():
        basis = Basis(setup.frame, setup.spectrometer, stored.grid)
        controls = Controls(stored.coefficients, stored.angles)
        attempt = Attempt(stored.error, basis, controls, stored.warm_started)
        if stored.key == key:
            return attempt
        attempt = _mended(Optimiser(setup, goal, target_error(setup, goal), margin_s), attempt)
    if attempt := attempt or shortest_attempt(setup, goal, margin_s):
        error, basis, (coefficients, angles, _), warm_started = attempt
        shelf.keep(_StoredAttempt(key, basis.grid, coefficients, angles, error, warm_started))
    return attempt


def _mended(optimiser: Optimiser, stale: Attempt) -> Attempt | None:
    attempt = optimiser.attempt_from(stale._replace(warm_started=True))
    if attempt.error <= optimiser.target:
        attempt = optimiser.polished(attempt)
    return attempt if attempt.error <= optimiser.target else None
