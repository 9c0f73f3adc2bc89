"""Varian's folders: the parameters in `procpar`, and one FID or an array of them in `fid`.

The file `fid` has a header and then blocks. A block has its own headers and then traces, each of
which is one FID.
"""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...basics import checks, limits
from ...basics.arrays import Amplitudes
from ...basics.warning import Warn
from ...molecule.isotopes import canonical_isotope
from ...simulation import Signal
from ..clipping import is_clipped
from . import recording
from .records import to_number

_FILE_HEADER = struct.Struct(">6i2hi")
_BLOCK_HEADER = struct.Struct(">h6xi16x")  # a power of two to scale by, and the number of scans
_IS_SPECTRUM, _IS_INT32, _IS_FLOAT = 0x2, 0x4, 0x8  # bits of the file's status
_BLOCK_HEADERS_MASK = 0xF
_LARGEST_EXPONENT = 100
_LARGEST_GAIN_DB = 200
_OVERFLOW_CODES = ("103", "104")  # of the converter and of the receiver, second in acqstatus
# A parameter's first line has its name and ten numbers, of which the ninth says if it is in use.
_PARAMETER = re.compile(r"^(\w+)(?: +[-+.\de]+){8} +(\d+) +\d+ *$", re.M)
_VALUE = re.compile(r'"((?:\\.|[^"\\])*)"|(\S+)', re.S)


class _Header(NamedTuple):
    blocks: int
    traces: int  # in a block
    values: int  # in a trace: twice its points
    value_bytes: int
    trace_bytes: int
    block_bytes: int
    version: int
    status: int
    block_headers: int


class _RecordedFid(NamedTuple):
    block: int
    scans: int
    recorded: Amplitudes


class _Procpar:
    """Only the parameters that are asked for are parsed, so no other's text can do harm."""

    def __init__(self, text: str) -> None:
        parts = _PARAMETER.split(text)[1:]
        self._texts = dict(zip(parts[::3], parts[2::3], strict=True))
        self.unused = {name for name, on in zip(parts[::3], parts[1::3], strict=True) if on == "0"}

    def values(self, name: str) -> list[str]:
        """The text has their count, the values, and the count of the values that are allowed."""
        words = [quoted or bare for quoted, bare in _VALUE.findall(self._texts.get(name, ""))]
        count = int(words[0]) if words and words[0].isdecimal() else 0
        return words[1 : count + 1] if len(words) > count + 1 else []

    def text(self, name: str) -> str:
        values = set(self.values(name))
        if not values:
            raise ValueError(f"its parameters lack {name!r}. {recording.COPY_AGAIN}")
        if len(values) > 1:
            raise ValueError(f"its {name} is arrayed. Save each FID by itself.")
        return values.pop()

    def number(self, name: str) -> float:
        return to_number(self.text(name), name)

    def setting(self, name: str, block: int, blocks: int) -> float | None:
        """Its value for one block of an array, or None if that is not known."""
        values = [] if name in self.unused else self.values(name)
        if len(values) not in (1, blocks):
            return None
        return to_number(values[block % len(values)], name)


def read_varian(folder: Path, warn: Warn) -> Signal | list[Signal]:
    procpar = _Procpar(recording.parameter_text(folder / "procpar"))
    header, traces = _read_traces(folder / "fid")
    # The header of an array that was stopped may count only the blocks that were written.
    blocks = max(header.blocks, int(procpar.setting("arraydim", 0, 1) or 0))
    if blocks * header.traces == 1:
        recording.require_recorded([traces[0].recorded], folder / "fid")
        return _signal(procpar, traces[0], 1)
    if len(set(procpar.values("tof"))) > 1:
        raise ValueError("its carrier, tof, is arrayed. Save each FID by itself.")
    counts_scans = any(trace.scans for trace in traces)
    filled = [trace.scans > 0 if counts_scans else bool(trace.recorded.any()) for trace in traces]
    count = recording.count_acquired(filled, blocks * header.traces, warn)
    recording.require_recorded([trace.recorded for trace in traces[:count]], folder / "fid")
    return [_signal(procpar, trace, blocks) for trace in traces[:count]]


def varian_transmitter(folder: Path, power: str, offset: str) -> recording.Transmitter:
    """From the parameters of these names."""
    procpar = _Procpar(recording.parameter_text(folder / "procpar"))
    db = procpar.setting(power, 0, 1)
    level = None if db is None or abs(db) > _LARGEST_GAIN_DB else 10 ** (db / 10)
    return recording.Transmitter(level, procpar.setting(offset, 0, 1))


def _signal(procpar: _Procpar, trace: _RecordedFid, blocks: int) -> Signal:
    width_hz = checks.positive(procpar.number("sw"), "sw")
    scans = trace.scans or checks.whole(procpar.setting("ct", 0, 1) or 0, "ct")
    gain_db = procpar.setting("gain", trace.block, blocks)  # not in use where it is automatic
    if gain_db is not None and abs(gain_db) > _LARGEST_GAIN_DB:
        gain_db = None
    overflowed = any(code in _OVERFLOW_CODES for code in procpar.values("acqstatus")[1:])
    return Signal(
        canonical_isotope(procpar.text("tn")),
        width_hz / 2 - procpar.number("rfl") + procpar.number("rfp"),
        1 / width_hz,
        trace.recorded.conj() / (scans or 1),  # its axis is mirrored
        program=next(iter(procpar.values("seqfil")), None) or None,
        gain=None if gain_db is None else 10 ** (gain_db / 20),
        scans=scans or None,
        recycle_s=procpar.setting("d1", trace.block, blocks),
        clipped=overflowed or is_clipped(trace.recorded),
    )


def _read_traces(path: Path) -> tuple[_Header, list[_RecordedFid]]:
    """Those of the blocks that the file holds whole."""
    size = recording.checked_size(path, limits.MAX_BINARY_DATA_BYTES)
    recording.require_bytes(path, _FILE_HEADER.size)
    with path.open("rb") as file:
        header = _Header(*_FILE_HEADER.unpack(file.read(_FILE_HEADER.size)))
        if not any(header):
            raise recording.unfilled(f"its {path.name} starts with zeros")
        dtype, lead = _layout(header)
        recording.require_bytes(path, _FILE_HEADER.size + header.block_bytes)
        starts = range(_FILE_HEADER.size, size - header.block_bytes + 1, header.block_bytes)
        starts, points = starts[: header.blocks], header.values // 2
        recording.require_modest(len(starts) * header.traces, points)
        traces = []
        for block, start in enumerate(starts):
            file.seek(start)
            exponent, scans = (
                _BLOCK_HEADER.unpack(file.read(_BLOCK_HEADER.size)) if lead else (0, 0)
            )
            if abs(exponent) > _LARGEST_EXPONENT or scans < 0:
                raise ValueError(f"block {block + 1} of its fid is damaged. {recording.COPY_AGAIN}")
            for trace in range(header.traces):
                first = start + lead + trace * header.trace_bytes
                recorded = 2.0**exponent * recording.read_points(path, dtype, first, points)
                traces.append(_RecordedFid(block, scans, recorded))
    return header, traces


def _layout(header: _Header) -> tuple[str, int]:
    """The type of the values, and the bytes in a block before its first trace."""
    dtype = ">f4" if header.status & _IS_FLOAT else ">i4" if header.status & _IS_INT32 else ">i2"
    lead = (header.block_headers & _BLOCK_HEADERS_MASK) * _BLOCK_HEADER.size
    if (
        min(header.blocks, header.traces, header.values // 2) < 1
        or header.status & _IS_SPECTRUM
        or header.value_bytes != np.dtype(dtype).itemsize
        or header.trace_bytes < header.values * header.value_bytes
        or header.block_bytes < lead + header.traces * header.trace_bytes
    ):
        raise ValueError(f"the header of its fid describes no FID. {recording.COPY_AGAIN}")
    return dtype, lead
