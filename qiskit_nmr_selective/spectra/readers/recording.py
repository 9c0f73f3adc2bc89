"""What the readers of all formats share: limits on size, and checks of the recorded points."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...basics import limits
from ...basics.arrays import Amplitudes
from ...basics.warning import Warn
from ...molecule.isotopes import canonical_isotope

COPY_AGAIN = "Copy the folder again."
EXPORT_AGAIN = "Export the file again."
_ADVICE = "Save fewer points, or fewer FIDs in one file."
_BLOCK_BYTES = 512  # the smallest piece of a file that a copy can leave unwritten
# So many zeros are a hole, within an FID and at its ends. A digital filter starts an FID with some.
_HOLE_POINTS, _END_HOLE_POINTS = 32, 256
# Beside a hole, one of so many points is larger than so many of the converter's steps.
_EDGE_POINTS, _EDGE_STEPS = 8, 2.5


class Transmitter(NamedTuple):
    """How a channel was set for an acquisition. What the parameters do not state is None."""

    power: float | None  # of the hard pulse, in a unit that is proportional to watts
    offset_hz: float | None


class Given(NamedTuple):
    """What the caller of `read_fid` states, for data that may not, and where its warnings go."""

    isotope: str | None
    carrier_hz: float | None
    spectrometer_mhz: float | None
    warn: Warn

    def isotope_of(self, nucleus: str | None) -> str:
        """The name that the data have for it comes first."""
        if (name := nucleus or self.isotope) is None:
            raise ValueError("it does not name its nucleus. Give isotope.")
        return canonical_isotope(name)

    def unstated_carrier_hz(self) -> float:
        if self.carrier_hz is None:
            self.warn(
                "it does not state its carrier, which is taken as 0 Hz. To fit a molecule to it, "
                "give carrier_hz."
            )
        return self.carrier_hz or 0.0


def checked_size(path: Path, limit: int) -> int:
    """In bytes."""
    size = path.stat().st_size
    limits.require_at_most(size, limit, f"the number of bytes in {path.name}", _ADVICE)
    return size


def parameter_text(path: Path) -> str:
    """Every byte is valid Latin-1, and the parameters that matter are ASCII."""
    checked_size(path, limits.MAX_TEXT_DATA_BYTES)
    require_filled(path)
    return path.read_text("latin-1")


def unfilled(what: str) -> ValueError:
    """A copy over a network may set the size of a file first, and then fill it in any order."""
    return ValueError(f"{what}, as when a copy has not finished. Wait for it, or copy it again.")


def require_filled(text_file: Path) -> None:
    if bytes(_BLOCK_BYTES) in text_file.read_bytes():
        raise unfilled(f"a stretch of {text_file.name} holds only zeros")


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
        return without_holes(checked_points(values.astype(float).view(complex)), path)


def without_holes(fid: Amplitudes, path: Path) -> Amplitudes:
    """Refuse zeros that set in abruptly. A signal that fades below one step leaves zeros too."""
    bounds = np.flatnonzero(np.diff(fid == 0, prepend=False, append=False)).reshape(-1, 2)
    at_end = (bounds[:, 0] == 0) | (bounds[:, 1] == len(fid))
    is_long = bounds[:, 1] - bounds[:, 0] >= np.where(at_end, _END_HOLE_POINTS, _HOLE_POINTS)
    if not is_long.any() or not fid.any():
        return fid
    sizes = np.maximum(abs(fid.real), abs(fid.imag))
    step = sizes[sizes > 0].min()
    for start, stop in bounds[is_long]:
        if sizes[max(start - _EDGE_POINTS, 0) : stop + _EDGE_POINTS].max() > _EDGE_STEPS * step:
            raise unfilled(f"points {start + 1:,} to {stop:,} of an FID in {path.name} are zeros")
    return fid


def require_recorded(fids: Sequence[Amplitudes], path: Path) -> None:
    """Even a run without signal has noise."""
    for number, fid in enumerate(fids, 1):
        if not fid.any():
            raise unfilled(f"FID {number} in {path.name} holds only zeros")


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
