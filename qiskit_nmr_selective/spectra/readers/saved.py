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
from .recording import COPY_AGAIN, checked_points, checked_size

SAVED_SUFFIX = ".npz"
FORMAT = "nmr-selective-signal"
VERSION = 1
_ENTRY_MARK = b"PK\x01\x02"  # starts each entry in the directory of a zip file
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
    data = _arrays(path)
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


def _arrays(path: Path) -> dict[str, Any]:
    checked_size(path, limits.MAX_BINARY_DATA_BYTES)
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _is_intact(archive):
                with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                    return {name: np.asarray(array) for name, array in arrays.items()}
        cause = None
    except Exception as error:  # zipfile and NumPy have a dozen kinds of error for damage
        cause = error
    raise ValueError(f"it is damaged, or not a run that a device saved. {COPY_AGAIN}") from cause


def _is_intact(archive: zipfile.ZipFile) -> bool:
    entries = archive.infolist()
    return (
        sum(entry.file_size for entry in entries) <= limits.MAX_BINARY_DATA_BYTES
        # A wrong length of these fields would hide the later entries.
        and not any(_ENTRY_MARK in entry.comment + entry.extra for entry in entries)
        # NumPy skips the checksum if a damaged header asks for fewer bytes.
        and archive.testzip() is None
    )
