"""What the readers of all formats share: limits on size, and checks of the recorded points."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...basics import limits
from ...basics.arrays import Amplitudes
from ...basics.warning import Warn

COPY_AGAIN = "Copy the folder again."
EXPORT_AGAIN = "Export the file again."
_ADVICE = "Save fewer points, or fewer FIDs in one file."


def checked_size(path: Path, limit: int) -> int:
    """In bytes."""
    size = path.stat().st_size
    limits.require_at_most(size, limit, f"the number of bytes in {path.name}", _ADVICE)
    return size


def parameter_text(path: Path) -> str:
    """Every byte is valid Latin-1, and the parameters that matter are ASCII."""
    checked_size(path, limits.MAX_TEXT_DATA_BYTES)
    return path.read_text("latin-1")


def require_modest(fids: int, points: int) -> None:
    limits.require_at_most(fids, limits.MAX_SERIES_FIDS, "the number of FIDs", _ADVICE)
    limits.require_at_most(points, limits.MAX_ACQUIRED_POINTS, "the number of points", _ADVICE)


def require_bytes(path: Path, count: int) -> None:
    if (size := path.stat().st_size) < count:
        raise ValueError(f"its {path.name} has {size:,} of {count:,} bytes. {COPY_AGAIN}")


def read_points(path: Path, dtype: str, start: int, points: int) -> Amplitudes:
    """Pairs of real and imaginary parts, from the byte `start` on."""
    values = np.fromfile(path, dtype, 2 * points, offset=start)
    with np.errstate(invalid="ignore"):
        return checked_points(values.astype(float).view(complex))


def checked_points(fid: Amplitudes) -> Amplitudes:
    if not len(fid) or not np.isfinite(fid).all():
        raise ValueError("its FID is empty, or holds values that are not numbers")
    return fid


def count_acquired(filled: Sequence[bool], planned: int, warn: Warn) -> int:
    """How many FIDs of a series were acquired. The file may have empty rows for the others."""
    count = max((row + 1 for row, has_data in enumerate(filled) if has_data), default=0)
    if not count:
        raise ValueError("its series holds no acquired FID")
    if count < planned:
        warn(f"its series is unfinished, so only {count} of its {planned} FIDs are read.")
    return count
