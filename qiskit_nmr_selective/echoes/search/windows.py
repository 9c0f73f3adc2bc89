"""Everything that an echo train must get right, as one list of windows.

Each term of the Hamiltonian turns at its rate times the signs of two spins, which are its *ends*.
For a coupling, those are its pair. A spin's unknown offset counts as a coupling to a reference spin
that never flips. The clock joins the reference spin to itself, and so measures an idle's length.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...basics.arrays import Indices, Mask, Reals
from ...numerics.couplings import PulseTiming
from ..stages.program import Program

CLOCK = -1


class ZTerms(NamedTuple):
    """The coupled pairs, then each spin's offset, then the clock."""

    ends: Indices  # (term, 2); the reference spin comes after the real ones
    rates: Reals  # in rad/s; the clock's is 1

    @classmethod
    def of(cls, num_spins: int, pairs: Indices, j_hz: Reals, offset_spread_hz: float) -> ZTerms:
        with_reference = [(spin, num_spins) for spin in range(num_spins + 1)]
        offset_rates = np.full(num_spins, 2 * np.pi * offset_spread_hz)
        return cls(np.vstack([pairs, with_reference]), np.hstack([np.pi * j_hz, offset_rates, 1]))


def term_times_s(pulse: PulseTiming) -> Reals:
    """(before or after, term): for how long each term turns on either side of the rotation."""
    pairs_s = np.array([pulse.before_s, pulse.after_s])
    return np.hstack([pairs_s, pulse.offset_times_s, np.full((2, 1), pulse.length_s / 2)])


class IrrelevantWindows(NamedTuple):
    """The windows whose angles do not matter, at each of their stages."""

    pairs: Mask  # (stage, pair)
    offsets: Mask  # (stage, spin)
    along_z: Mask  # (stage, spin): still known to be in |0>, which is one of the two reasons


def irrelevant_windows(
    program: Program, pairs: Indices, ground_state: bool, z_readout: bool
) -> IrrelevantWindows:
    """A coupling to a spin along z is a z rotation of the other, which is tracked.

    Among spins that are never rotated again, neither couplings nor offsets change a population.
    """
    rotated = np.array([stage.rotated(program.num_spins) for stage in program.stages])
    along_z = (np.cumsum(rotated, 0) - rotated == 0) & ground_state
    finished = (np.cumsum(rotated[::-1], 0)[::-1] == 0) & z_readout
    of_pairs = along_z[:, pairs].any(2) | finished[:, pairs].all(2)
    return IrrelevantWindows(of_pairs, along_z | finished, along_z)


@dataclass(frozen=True, kw_only=True)
class Windows:
    """The arrays run over the windows that matter."""

    terms: Indices
    rates: Reals  # those of their terms, except for spins that stay in phase
    first_stages: Indices
    last_stages: Indices
    angles: Reals  # what each must add up to; for the clock, the least length in seconds
    modulo_pi: Mask  # angles that differ by pi are equivalent
    timed: Mask  # the clock's
    ramsey: Mask  # couples to a protected spin in a delay, so its residual shifts a Ramsey fringe


def windows_of(
    program: Program, terms: ZTerms, irrelevant: IrrelevantWindows, offsets_hz: Reals
) -> Windows:
    """For spins that stay in phase, each one's offset from their mean must be refocused too."""
    stages, num_pairs = program.stages, irrelevant.pairs.shape[1]
    idles_s = np.array([[stage.idle_s] for stage in stages])
    pairs_required = np.array([stage.required for stage in stages])
    offsets_required = np.array([stage.rotated(program.num_spins) for stage in stages])
    offsets_required[-1] = True
    required = np.hstack([pairs_required, offsets_required, np.ones_like(idles_s, bool)])
    angles = np.hstack([[stage.angles for stage in stages], 0 * offsets_required, idles_s])
    in_phase = np.zeros((len(stages), program.num_spins + 1), bool)  # with the reference spin
    rates = np.tile(terms.rates, (len(stages), 1))
    for index, stage in enumerate(stages):
        if spins := list(stage.in_phase):
            in_phase[index, spins] = True
            apart_hz = abs(offsets_hz[spins] - offsets_hz[spins].mean())
            rates[index, num_pairs + np.array(spins)] += 2 * np.pi * apart_hz
    matters = ~np.hstack([irrelevant.pairs, irrelevant.offsets, idles_s == 0]) & (rates != 0)

    of_term, last = np.nonzero(required.T)
    first = np.where(np.diff(of_term, prepend=-1) == 0, np.roll(last, 1) + 1, 0)
    # An angle of pi is no refocusing in an idle, and its z rotations would put spins out of phase.
    modulo_pi = (of_term < num_pairs) & (idles_s[last, 0] == 0)
    modulo_pi &= ~in_phase[last[:, None], terms.ends[of_term]].any(1)
    kept = matters[last, of_term]
    # A written delay is not stretched to reach pi, and its spin's offset is meant to act.
    waiting, unflipped, ramsey = np.zeros((3, len(stages), len(terms.rates)), bool)
    for index, stage in enumerate(stages):
        waiting[index] = bool(stage.waiting)
        unflipped[index, [num_pairs + k for k in (*stage.waiting, *stage.protected)]] = True
        ramsey[index] = np.isin(terms.ends, stage.protected_waiting).any(1)
    modulo_pi &= ~_within(waiting, of_term, first, last)
    kept &= ~_within(unflipped, of_term, first, last)
    return Windows(
        terms=of_term[kept],
        rates=rates[last, of_term][kept],
        first_stages=first[kept],
        last_stages=last[kept],
        angles=angles[last, of_term][kept],
        modulo_pi=modulo_pi[kept],
        timed=of_term[kept] == len(terms.rates) - 1,
        ramsey=_within(ramsey, of_term, first, last)[kept],
    )


def _within(marks: Mask, terms: Indices, first: Indices, last: Indices) -> Mask:
    """For each window, whether any of its stages is marked in (stage, term)."""
    counts = np.cumsum(np.pad(marks, ((1, 0), (0, 0))), axis=0)
    return np.asarray(counts[last + 1, terms] > counts[first, terms])
