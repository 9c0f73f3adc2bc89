"""Random changes to echo trains, many at a time.

Each child gets one of the five moves in `MOVES`, and may be wound further as well.

All five come down to one `Edit`: toggle a set of spins in two rows. That inverts those spins
between the two rows and changes nothing outside. To make room, a train is first spread out, so
that row i becomes row 3i and is followed by two empty rows. Toggling in a pulse's row then changes
that pulse, and toggling in an empty row makes a new one. The very last row is thrown away, so an
edit that ends there leaves its spins inverted to the end of the train.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Indices, Mask, Reals, Signs
from .flip_table import FlipTable
from .problem import StageProblem
from .trains import Drafts, Trains, compact, meet_final_signs, patterns_of, pulse_counts

_SPREAD = 3  # a pulse's row, and two empty ones for a new echo
_TO_THE_END = -1

# The shares below and in MOVES decide how soon the search finds a train, not what it can find.
_NEW_PULSE_SHARE = 0.2  # of the random rows; the others fall on a pulse, and add none
_OPEN_ENDED_SHARE = 0.25  # of the edits: they run to the end, and so can delete a pulse outright
_WINDING_SHARE = 0.15  # of the children
# A stretch inverts all spins, a random half, a set whose pulse is designed, or else one spin.
_ALL_SPINS_SHARE, _RANDOM_SPINS_SHARE, _DESIGNED_SET_SHARE = 0.05, 0.10, 0.15

_NEW_DETOUR_PULSE_SHARE = 0.8  # the other detours start in the pulse before them
_DETOUR_SWEEPS = 4  # more find a more helpful pattern, and fewer a more varied one
_DETOUR_TURN_SHARE = 0.5  # of the spins that would gain; if all turned at once, they could cycle


class Draw(NamedTuple):
    """The parents, and the random choices that the moves share. The first axis is the child."""

    flips: Mask  # (child, row, spin), spread out
    pulses: Indices  # how many
    misses: Reals
    first: Indices  # a random row
    last: Indices  # and another
    spins: Mask  # a random set
    open_ended: Mask
    preference: Reals  # (child, row): random numbers, to pick among rows that suit

    def take(self, children: Indices) -> Draw:
        return Draw._make(field[children] for field in self)

    @property
    def pulse(self) -> Mask:
        """The spins that row `first` flips."""
        return self.flips[np.arange(len(self.first)), self.first]

    def unless_open_ended(self, rows: Indices) -> Indices:
        return np.where(self.open_ended, _TO_THE_END, rows)


class Edit(NamedTuple):
    """For each child: toggle `spins` in the rows `first` and `last`."""

    spins: Mask
    first: Indices
    last: Indices


def merge_with_next(problem: StageProblem, draw: Draw, rng: np.random.Generator) -> Edit:
    """Play a pulse together with the one after it."""
    following = np.minimum(draw.first + _SPREAD, _SPREAD * (draw.pulses + 1) - 1)
    return Edit(draw.pulse, draw.first, draw.unless_open_ended(following))


def move_pulse(problem: StageProblem, draw: Draw, rng: np.random.Generator) -> Edit:
    """Play a pulse somewhere else."""
    return Edit(draw.pulse, draw.first, draw.unless_open_ended(draw.last))


def cancel_echo(problem: StageProblem, draw: Draw, rng: np.random.Generator) -> Edit:
    """Take out a pulse and another on the same spins. One that has no such twin is moved."""
    moved = move_pulse(problem, draw, rng)
    twins = (draw.flips == moved.spins[:, None]).all(2) * draw.preference
    twins[np.arange(len(twins)), draw.first] = 0
    return moved._replace(last=np.where(twins.any(1), twins.argmax(1), moved.last))


def invert_stretch(problem: StageProblem, draw: Draw, rng: np.random.Generator) -> Edit:
    """Invert some spins over a random stretch of the train."""
    return Edit(draw.spins, draw.first, draw.unless_open_ended(draw.last))


def add_detour(problem: StageProblem, draw: Draw, rng: np.random.Generator) -> Edit:
    """Spend part of one delay in a pattern that reduces what is still missed."""
    count, row = len(draw.first), draw.first - draw.first % _SPREAD
    pattern = patterns_of(draw.flips, problem.start_signs)[np.arange(count), row]
    spins = _helpful_pattern(problem, pattern, draw.misses, rng) != pattern
    first = row + (rng.random(count) < _NEW_DETOUR_PULSE_SHARE)
    last = row + rng.integers(_SPREAD - 1, _SPREAD + 1, count)  # a new pulse, or the next one
    return Edit(spins, first, last)


class Move(NamedTuple):
    make: Callable[[StageProblem, Draw, np.random.Generator], Edit]
    share: float  # of the children
    takes_a_pulse: bool


MOVES = (
    Move(merge_with_next, 0.12, takes_a_pulse=True),
    Move(move_pulse, 0.07, takes_a_pulse=True),
    Move(cancel_echo, 0.06, takes_a_pulse=True),
    Move(invert_stretch, 0.55, takes_a_pulse=False),
    Move(add_detour, 0.20, takes_a_pulse=False),
)
_STAND_IN = [move.make for move in MOVES].index(invert_stretch)  # where row 0, no pulse, is drawn


def wind_further(problem: StageProblem, delay_angles: Reals, rng: np.random.Generator) -> Reals:
    """Aim one pair at an angle pi away, which serves as well. Strong pairs get there soonest."""
    delay_angles = delay_angles.copy()
    if len(problem.pairs) and not problem.idle_s:
        children = np.flatnonzero(rng.random(len(delay_angles)) < _WINDING_SHARE)
        odds = abs(problem.rates) / abs(problem.rates).sum()
        pair = rng.choice(len(odds), len(children), p=odds)
        delay_angles[children, pair] += rng.choice([-np.pi, np.pi], len(children))
    return delay_angles


def mutate(
    problem: StageProblem, table: FlipTable, parents: Trains, rng: np.random.Generator
) -> Drafts:
    """One child of each parent."""
    chosen = _choose([move.share for move in MOVES], len(parents.costs), rng)
    draw = _draw_choices(parents, table, rng)
    takes_a_pulse = np.array([move.takes_a_pulse for move in MOVES])
    chosen[takes_a_pulse[chosen] & (draw.first == 0)] = _STAND_IN

    flips = draw.flips.copy()
    for index, move in enumerate(MOVES):
        children = np.flatnonzero(chosen == index)
        edit = move.make(problem, draw.take(children), rng)
        flips[children, edit.first] ^= edit.spins
        flips[children, edit.last] ^= edit.spins
    flips[:, _TO_THE_END] = False
    flips[:, 0] &= problem.either_sign

    delay_angles = wind_further(problem, parents.delay_angles, rng)
    meet_final_signs(problem, flips, rng)
    return Drafts(compact(problem, flips), delay_angles)


def _draw_choices(parents: Trains, table: FlipTable, rng: np.random.Generator) -> Draw:
    count, rows, spins = parents.flips.shape
    flips = np.zeros((count, _SPREAD * rows + 1, spins), bool)
    flips[:, :-1:_SPREAD] = parents.flips
    pulses = pulse_counts(parents.flips)
    return Draw(
        flips=flips,
        pulses=pulses,
        misses=parents.misses,
        first=_random_rows(pulses, rng),
        last=_random_rows(pulses, rng),
        spins=_random_sets(table, count, rng),
        open_ended=rng.random((count,)) < _OPEN_ENDED_SHARE,
        preference=rng.random(flips.shape[:2]),
    )


def _choose(shares: list[float], count: int, rng: np.random.Generator) -> Indices:
    """Random indices into `shares`. What they leave of 1 goes to the index after the last."""
    return np.searchsorted(np.cumsum(shares), rng.random(count))


def _random_rows(pulses: Indices, rng: np.random.Generator) -> Indices:
    count = len(pulses)
    pulse_rows = _SPREAD * (rng.random(count) * (pulses + 1)).astype(int)
    return pulse_rows + (rng.random(count) < _NEW_PULSE_SHARE) * rng.integers(1, _SPREAD, count)


def _random_sets(table: FlipTable, count: int, rng: np.random.Generator) -> Mask:
    spins = table.sets.shape[1]
    kinds = _choose([_ALL_SPINS_SHARE, _RANDOM_SPINS_SHARE, _DESIGNED_SET_SHARE], count, rng)
    one = np.arange(spins) == rng.integers(spins, size=(count, 1))
    designed = table.sets[rng.integers(len(table.sets), size=count)]
    half = rng.random((count, spins)) < 1 / 2
    return np.array([np.ones_like(one), half, designed, one])[kinds, np.arange(count)]


def _helpful_pattern(
    problem: StageProblem, patterns: Signs, misses: Reals, rng: np.random.Generator
) -> Signs:
    """From each pattern, walk towards one in which the missed angles are made up fastest."""
    count, spins = patterns.shape
    pulls = np.zeros((count, spins, spins))
    k, j = problem.pairs.T
    pulls[:, k, j] = misses * problem.prices.miss * problem.rates
    pulls += pulls.swapaxes(1, 2)
    better = patterns.copy()
    for _ in range(_DETOUR_SWEEPS):
        would_gain = (pulls @ better[..., None])[..., 0] * better < 0
        better[would_gain & (rng.random((count, spins)) < _DETOUR_TURN_SHARE)] *= -1
    return better
