"""Everything that an echo train must get right, as one list of windows.

A *link* is two ends whose signs multiply: it turns at its rate times that product. A coupled pair
is a link. So is a line's unknown offset, as a coupling to a spin that never flips, here called
the *still* spin. The *clock* joins the still spin to itself, and so measures an idle's length.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Indices, Mask, Reals
from ...numerics.couplings import PulseTiming
from ..stages.program import Program

CLOCK = -1


class Links(NamedTuple):
    """The coupled pairs, then each spin's offset, then the clock."""

    ends: Indices  # (link, 2); the still spin comes after the real ones
    rates: Reals  # in rad/s; the clock's is 1

    @classmethod
    def of(cls, num_spins: int, pairs: Indices, j_hz: Reals, offset_spread_hz: float) -> Links:
        with_still = np.column_stack([np.arange(num_spins + 1), np.full(num_spins + 1, num_spins)])
        offset_rates = np.full(num_spins, 2 * np.pi * offset_spread_hz)
        return cls(np.vstack([pairs, with_still]), np.hstack([np.pi * j_hz, offset_rates, 1]))


def link_times_s(pulse: PulseTiming) -> Reals:
    """(before or after, link): for how long each link turns on either side of the rotation."""
    pairs_s = np.array([pulse.before_s, pulse.after_s])
    return np.hstack([pairs_s, pulse.offset_times_s, np.full((2, 1), pulse.length_s / 2)])


class Needless(NamedTuple):
    """The windows whose angles do not matter, at each of their stages."""

    pairs: Mask  # (stage, pair)
    offsets: Mask  # (stage, spin)
    along_z: Mask  # (stage, spin): still known to be in |0>, which is one of the two reasons


def needless_windows(
    program: Program, pairs: Indices, ground_state: bool, z_readout: bool
) -> Needless:
    """A coupling to a spin along z is a z rotation of the other, which is tracked.

    Among spins that are never rotated again, neither couplings nor offsets change a population.
    """
    rotated = np.array([stage.rotated(program.num_spins) for stage in program.stages])
    along_z = (np.cumsum(rotated, 0) - rotated == 0) & ground_state
    finished = (np.cumsum(rotated[::-1], 0)[::-1] == 0) & z_readout
    of_pairs = along_z[:, pairs].any(2) | finished[:, pairs].all(2)
    return Needless(of_pairs, along_z | finished, along_z)


@dataclass(frozen=True, kw_only=True)
class Windows:
    """The arrays run over the windows that matter."""

    links: Indices
    rates: Reals  # their links', but for spins in step
    first_stages: Indices
    last_stages: Indices
    angles: Reals  # what each must add up to; for the clock, the least length in seconds
    winds: Mask  # angles that differ by pi serve alike
    timed: Mask  # the clock's
    watched: Mask  # a coupling of a spin that a delay spares, whose miss shifts a Ramsey fringe


def windows_of(program: Program, links: Links, needless: Needless, offsets_hz: Reals) -> Windows:
    """For spins in step, each one's real offset from their mean must be refocused too."""
    stages = program.stages
    idles_s = np.array([[stage.idle_s] for stage in stages])
    pairs_due = np.array([stage.due for stage in stages])
    offsets_due = np.array([stage.rotated(program.num_spins) for stage in stages])
    offsets_due[-1] = True
    due = np.hstack([pairs_due, offsets_due, np.ones_like(idles_s, bool)])
    angles = np.hstack([[stage.angles for stage in stages], 0 * offsets_due, idles_s])
    in_step = np.zeros((len(stages), program.num_spins + 1), bool)  # with the still spin
    rates = np.tile(links.rates, (len(stages), 1))
    for index, stage in enumerate(stages):
        if spins := list(stage.in_step):
            in_step[index, spins] = True
            apart_hz = abs(offsets_hz[spins] - offsets_hz[spins].mean())
            rates[index, pairs_due.shape[1] + np.array(spins)] += 2 * np.pi * apart_hz
    matters = ~np.hstack([needless.pairs, needless.offsets, idles_s == 0]) & (rates != 0)

    of_link, last = np.nonzero(due.T)
    first = np.where(np.diff(of_link, prepend=-1) == 0, np.roll(last, 1) + 1, 0)
    # A coupling is truly refocused in an idle. And winding it up to pi would break a spin's step.
    winds = (of_link < pairs_due.shape[1]) & (idles_s[last, 0] == 0)
    winds &= ~in_step[last[:, None], links.ends[of_link]].any(1)
    kept = matters[last, of_link]
    # A written delay is not stretched to wind a coupling, and its spin's offset is meant to act.
    waiting, unflipped, watched = np.zeros((3, len(stages), len(links.rates)), bool)
    for index, stage in enumerate(stages):
        waiting[index] = bool(stage.waiting)
        unflipped[index, [pairs_due.shape[1] + k for k in (*stage.waiting, *stage.spared)]] = True
        watched[index] = np.isin(links.ends, stage.spared_waiting).any(1)
    winds &= ~_within(waiting, of_link, first, last)
    kept &= ~_within(unflipped, of_link, first, last)
    return Windows(
        links=of_link[kept],
        rates=rates[last, of_link][kept],
        first_stages=first[kept],
        last_stages=last[kept],
        angles=angles[last, of_link][kept],
        winds=winds[kept],
        timed=of_link[kept] == len(links.rates) - 1,
        watched=_within(watched, of_link, first, last)[kept],
    )


def _within(marks: Mask, links: Indices, first: Indices, last: Indices) -> Mask:
    """For each window, whether any of its stages is marked in (stage, link)."""
    counts = np.cumsum(np.pad(marks, ((1, 0), (0, 0))), axis=0)
    return np.asarray(counts[last + 1, links] > counts[first, links])
