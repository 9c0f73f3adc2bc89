"""Tells an FID that has run into the receiver's limit."""

import numpy as np

from ..basics.arrays import Amplitudes, Reals

_ALIKE = 1e-9  # of the largest value; scaling an FID rounds its points differently
_FEWEST_CLIPPED = 3  # two values can share the extreme by symmetry
_FEWEST_LEVELS = 256  # with fewer, a coarse converter repeats its largest value by chance
_AT_LIMIT = 1e-3  # of the largest value; a converter's two limits differ by one step
_NEAR_LIMIT = 1e-2


def is_clipped(fid: Amplitudes) -> bool:
    """Whether several points share the largest real part, imaginary part or magnitude.

    It takes the points as they were recorded, since a filter or a change of phase hides that.
    """
    if len(np.unique(fid.real)) < min(_FEWEST_LEVELS, len(fid) // 2):
        return False
    return _piles_up(np.maximum(abs(fid.real), abs(fid.imag))) or _piles_up(abs(fid))


def _piles_up(sizes: Reals) -> bool:
    """A slow decay in whole numbers repeats its largest value too, but has more just below it."""
    alike, at_limit, near_limit = (
        int(np.count_nonzero(sizes >= (1 - margin) * sizes.max()))
        for margin in (_ALIKE, _AT_LIMIT, _NEAR_LIMIT)
    )
    return alike >= _FEWEST_CLIPPED and at_limit > near_limit / 2
