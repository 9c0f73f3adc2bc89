"""An echo train that runs through several stages.

Each row is an event and the delay after it. An event is a flip pulse, or a *boundary*: the
rotation or barrier between two stages. The first and the last row are boundaries, and the last
has no delay. At a boundary, `flips` marks the spins that the rotation leaves with the other sign.

A delay has one length for each *mode*. Mode 0 is plain evolution. In any other, a whole channel
is inverted between two hard pulses, which become rows of their own only when the stage is final.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...basics.arrays import Indices, Mask, Reals


class Train(NamedTuple):
    flips: Mask  # (row, spin)
    is_boundary: Mask  # (row,)
    delays_s: Reals  # (row, mode), beyond the least gap

    @property
    def stages(self) -> Indices:
        """The stage of each row's delay, counted from the train's first."""
        return np.add.accumulate(self.is_boundary, dtype=np.intp) - 1

    def take(self, rows: Indices | Mask | slice) -> Train:
        return Train(self.flips[rows], self.is_boundary[rows], self.delays_s[rows])


def empty_rows(count: int, spins: int, modes: int) -> Train:
    return Train(np.zeros((count, spins), bool), np.zeros(count, bool), np.zeros((count, modes)))


def concatenated(*trains: Train) -> Train:
    return Train._make(map(np.concatenate, zip(*trains, strict=True)))


def spread(train: Train, parts: int) -> Train:
    """Row i becomes row `parts` i, and is followed by empty pulses. The last takes the delay."""
    rows, spins = train.flips.shape
    wide = empty_rows(parts * rows, spins, train.delays_s.shape[1])
    wide.flips[::parts], wide.is_boundary[::parts] = train.flips, train.is_boundary
    wide.delays_s[parts - 1 :: parts] = train.delays_s
    return wide


def without_idle_pulses(train: Train) -> Train:
    """Without the pulses that flip nothing. Their delays go to the rows before them."""
    kept = np.flatnonzero(train.is_boundary | train.flips.any(1))
    return Train(train.flips[kept], train.is_boundary[kept], np.add.reduceat(train.delays_s, kept))


def with_plain_delays(train: Train, mode_flips: Mask, stages: int) -> Train:
    """The first `stages` with those hard pulses written out. `mode_flips` is (mode, spin)."""
    modes = len(mode_flips)
    wide = spread(train, 2 * modes - 1)
    last_rows = 2 * modes - 2 + (2 * modes - 1) * np.flatnonzero(train.stages < stages)
    for mode in range(1, modes):
        rows = last_rows[wide.delays_s[last_rows, mode] > 0]
        opening = rows - 2 * mode + 1
        wide.flips[opening] = wide.flips[opening + 1] = mode_flips[mode]
        wide.delays_s[opening, 0], wide.delays_s[rows, mode] = wide.delays_s[rows, mode], 0
    return without_idle_pulses(wide)
