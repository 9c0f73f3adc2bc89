"""Bruker's folders: the parameters in `acqus`, and one FID in `fid` or a series in `ser`."""

import math
from pathlib import Path

import numpy as np

from ...basics import checks, limits
from ...basics.arrays import Amplitudes
from ...basics.warning import Warn
from ...molecule.isotopes import canonical_isotope
from ...simulation import Signal
from ..clipping import is_clipped
from . import recording
from .digital_filter import without_filter_delay
from .records import Parameters, split_records, to_number

_QUADRATURE_MODES = (1, 3)  # AQ_mod: qsim and DQD
_NUMBER_TYPES = {0: "i4", 2: "f8"}  # by DTYPA
_BLOCK_BYTES = 1024  # each FID of a series starts at a multiple of this
_SAMPLE_BYTES = 4096  # enough to reach past the zeros that a digital filter starts with
_WIDEST_FLOAT = 1e30  # pairs of integers, read as floats, are beyond this or below its inverse
_LARGEST_EXPONENT = 100  # NC


def read_bruker(folder: Path, warn: Warn) -> Signal | list[Signal]:
    acqus = _parameters(folder / "acqus")
    is_series = (folder / "ser").is_file() and (
        not (folder / "fid").is_file() or acqus.number("$PARMODE", 0) > 0
    )
    path = folder / ("ser" if is_series else "fid")
    size = recording.checked_size(path, limits.MAX_BINARY_DATA_BYTES)
    points = checks.whole(acqus.number("$TD"), "TD", 2) // 2
    recording.require_modest(1, points)
    dtype = _dtype(path, acqus)
    row_bytes = 2 * points * np.dtype(dtype).itemsize
    recording.require_bytes(path, row_bytes)
    if not is_series:
        recorded = recording.read_points(path, dtype, 0, points)
        recording.require_recorded([recorded], path)
        return bruker_signal(acqus, recorded)

    stride = _BLOCK_BYTES * math.ceil(row_bytes / _BLOCK_BYTES)
    planned = _planned_rows(folder) or math.ceil(size / stride)
    if size == planned * row_bytes and size % stride:  # other programs write no padding
        stride = row_bytes
    starts = range(0, size - row_bytes + 1, stride)[:planned]
    recording.require_modest(len(starts), points)
    rows = [recording.read_points(path, dtype, start, points) for start in starts]
    count = recording.count_acquired([bool(row.any()) for row in rows], planned, warn)
    recording.require_recorded(rows[:count], path)
    return [bruker_signal(acqus, row) for row in rows[:count]]


def bruker_signal(acqus: Parameters, recorded: Amplitudes) -> Signal:
    if acqus.number("$AQ_mod", 3) not in _QUADRATURE_MODES:
        raise ValueError("it was not acquired in quadrature. Set AQ_mod to DQD or qsim.")
    if abs(exponent := acqus.number("$NC", 0)) > _LARGEST_EXPONENT:
        raise ValueError(f"its scale NC of {exponent:g} is damaged. {recording.COPY_AGAIN}")
    scans = checks.whole(acqus.number("$NS", 0), "NS")
    gain = acqus.number("$RG", 0)
    delays_s = _array(acqus, "$D")
    return Signal(
        canonical_isotope(acqus["$NUC1"].strip("<>")),
        acqus.number("$O1"),
        1 / checks.positive(acqus.number("$SW_h"), "SW_h"),
        without_filter_delay(recorded, acqus) * 2.0**exponent / (scans or 1),
        program=acqus.name("$PULPROG"),
        gain=gain if gain > 0 else None,
        scans=scans or None,
        recycle_s=to_number(delays_s[1], "D1") if len(delays_s) > 1 else None,
        clipped=acqus.number("$OVERFLW", 0) > 0 or is_clipped(recorded),
    )


def bruker_transmitter(folder: Path, channel: int) -> recording.Transmitter:
    """The observed channel is number 1."""
    acqus = _parameters(folder / "acqus")
    watts = [to_number(text, "PLW") for text in _array(acqus, "$PLW")[channel : channel + 1]]
    offset = f"$O{channel}"
    return recording.Transmitter(
        next(iter(watts), None) or None, acqus.number(offset) if offset in acqus else None
    )


def _array(acqus: Parameters, label: str) -> list[str]:
    return acqus.get(label, "").rpartition(")")[2].split()  # (0..63) D0 D1 ...


def _parameters(path: Path) -> Parameters:
    records = split_records(recording.parameter_text(path))
    if "END" not in dict(records):
        raise ValueError(f"its {path.name} ends too early. {recording.COPY_AGAIN}")
    return Parameters(records)


def _planned_rows(folder: Path) -> int | None:
    """The product of the indirect dimensions, each of which has its own file."""
    sizes = [
        checks.whole(_parameters(path).number("$TD"), f"TD in {path.name}", 1)
        for path in folder.glob("acqu[2-8]s")
    ]
    return math.prod(sizes) if sizes else None


def _dtype(path: Path, acqus: Parameters) -> str:
    """DTYPA is checked against the file, which also shows it where an old acqus has none."""
    order = ">" if acqus.number("$BYTORDA") == 1 else "<"
    words = np.fromfile(path, order + "u8", _SAMPLE_BYTES // 8)
    sizes = abs(words[words != 0].view(order + "f8"))
    floats = np.count_nonzero((sizes > 1 / _WIDEST_FLOAT) & (sizes < _WIDEST_FLOAT))
    seen = 2 if floats > len(sizes) / 2 else 0
    stated = acqus.number("$DTYPA", seen)
    if stated not in _NUMBER_TYPES:
        raise ValueError(f"its DTYPA is {stated:g}, but only 0 (integers) and 2 (floats) are known")
    if len(sizes) and stated != seen:
        raise ValueError(
            f"its {path.name} does not hold the numbers that DTYPA and BYTORDA in acqus describe. "
            + recording.COPY_AGAIN
        )
    return order + _NUMBER_TYPES[int(stated)]
