"""The file in which a device keeps one run's signal: NumPy's .npz, without pickled objects."""

import io
import zipfile
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...basics import checks, files, limits
from ...molecule.isotopes import canonical_isotope
from ...simulation import Signal
from .recording import COPY_AGAIN, checked_points

SAVED_SUFFIX = ".npz"
FORMAT = "nmr-selective-signal"
VERSION = 1
_SETTINGS: dict[str, Callable[[Any, str], Any]] = {
    "program": checks.text,
    "gain": checks.positive,
    "scans": checks.whole,
    "recycle_s": checks.non_negative,
}


def save_signal(path: Path, signal: Signal) -> None:
    known = {name: value for name, value in asdict(signal).items() if value is not None}
    np.savez(buffer := io.BytesIO(), format=FORMAT, version=VERSION, **known)
    files.write_bytes(path, buffer.getvalue())


def read_saved(path: Path) -> Signal:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        limits.require_at_most(size, limits.MAX_BINARY_DATA_BYTES, "its number of bytes", "")
        with np.load(path, allow_pickle=False) as arrays:
            data = {name: np.asarray(array) for name, array in arrays.items()}
    except (zipfile.BadZipFile, EOFError, MemoryError):
        raise ValueError(f"it is damaged, or not a run that a device saved. {COPY_AGAIN}") from None
    fields = {name: array.item() for name, array in data.items() if not array.ndim}
    checks.record(data, "it", "format", "fid")
    checks.file_format(fields, FORMAT, VERSION)
    checks.record(fields, "it", "isotope", "carrier_hz", "dwell_s")
    if data["fid"].ndim != 1 or not np.issubdtype(data["fid"].dtype, np.number):
        raise ValueError("its fid must be one row of numbers")
    return Signal(
        canonical_isotope(checks.text(fields["isotope"], "isotope")),
        checks.finite(fields["carrier_hz"], "carrier_hz"),
        checks.positive(fields["dwell_s"], "dwell_s"),
        checked_points(data["fid"].astype(complex)),
        clipped=bool(fields.get("clipped")),
        **{name: check(fields[name], name) for name, check in _SETTINGS.items() if name in fields},
    )
