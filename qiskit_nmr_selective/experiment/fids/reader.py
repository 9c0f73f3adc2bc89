"""Tells the format of acquired data, and calls its reader."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from ...basics import checks, files, limits
from ...basics.warning import Warn, warning_at_end
from ...simulation import Signal
from .bruker import read_bruker
from .csv_spectrum import read_csv
from .jcamp import read_jcamp
from .recording import checked_size
from .saved import SAVED_SUFFIX, read_saved
from .spinq import read_spinq
from .varian import read_varian

_FOLDER_FILES = ("fid", "ser", "acqus", "acqu2s", "procpar")  # each stands for its folder
_SUFFIXES = (".json", ".dx", ".jdx", ".csv", SAVED_SUFFIX)


@overload
def read_fid(
    folder: Mapping[str, Any], *, isotope: str | None = None, carrier_hz: float | None = None
) -> Signal: ...
@overload
def read_fid(
    folder: files.PathLike,
    *,
    isotope: str | None = None,
    carrier_hz: float | None = None,
    spectrometer_mhz: float | None = None,
) -> Signal | list[Signal]: ...
def read_fid(
    folder: files.PathLike | Mapping[str, Any],
    *,
    isotope: str | None = None,
    carrier_hz: float | None = None,
    spectrometer_mhz: float | None = None,
) -> Signal | list[Signal]:
    """Read acquired data as a Signal, or as a list of them if the data are a series.

    The signal's `spectrum()` is in Hz from 0 ppm; SpinQ's is in Hz from the carrier.

    Args:
        folder: A Bruker or Varian folder, an FID as JCAMP-DX, a spectrum as CSV, a run that a
            device saved, or what spinqlablink returned, itself or as a JSON file.
        isotope: Needed if the data do not name it, as CSV does not, or if SpinQ's channel is not
            1H or 31P.
        carrier_hz: Where the carrier was on your own scale of shifts, if that is another.
        spectrometer_mhz: The 1H frequency, for a CSV file whose axis is in ppm.
    """
    if carrier_hz is not None:
        carrier_hz = checks.finite(carrier_hz, "carrier_hz")
    read: Signal | list[Signal]
    if isinstance(folder, Mapping):
        read = read_spinq(folder, isotope)
    else:
        path = Path(folder)
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist")
        if path.is_file() and path.name in _FOLDER_FILES:
            path = path.parent
        with warning_at_end(f"{path}: ") as warn, files.naming(path):
            if path.is_file():
                read = _read_file(path, isotope, carrier_hz, spectrometer_mhz, warn)
            else:
                read = _read_folder(path, warn)
    if carrier_hz is None:
        return read
    if isinstance(read, list):
        return [replace(signal, carrier_hz=carrier_hz) for signal in read]
    return replace(read, carrier_hz=carrier_hz)


def is_data_folder(path: Path) -> bool:
    layouts = (("fid", "acqus"), ("ser", "acqus"), ("fid", "procpar"))
    return any(all((path / name).is_file() for name in names) for names in layouts)


def numbered_data(folder: Path) -> list[tuple[int, Path]]:
    """The data in a folder whose names end in a number, in the order of those numbers."""
    return sorted(
        (int(match[1]), path)
        for path in folder.iterdir()
        if (match := re.search(r"(\d+)$", path.stem))
        and not path.name.startswith(".")  # macOS adds a hidden file for each on a USB stick
        and (is_data_folder(path) or path.suffix.lower() in _SUFFIXES)
    )


def _read_folder(path: Path, warn: Warn) -> Signal | list[Signal]:
    if not is_data_folder(path):
        raise ValueError(
            "it holds no one-dimensional data and no series. Name the folder of one experiment: "
            "Bruker's has the files acqus and fid or ser, and Varian's procpar and fid."
        )
    return (read_bruker if (path / "acqus").is_file() else read_varian)(path, warn)


def _read_file(
    path: Path,
    isotope: str | None,
    carrier_hz: float | None,
    spectrometer_mhz: float | None,
    warn: Warn,
) -> Signal | list[Signal]:
    if path.suffix.lower() == SAVED_SUFFIX:
        return read_saved(path)
    checked_size(path, limits.MAX_TEXT_DATA_BYTES)
    text = files.read_text(path)
    if re.search(r"^[ \t]*##(JCAMP.?DX|DATA.?TYPE) *=", text, re.M | re.I):
        return read_jcamp(text, isotope, carrier_hz, warn)
    if path.suffix.lower() == ".json" or re.match(r"\s*(\[\s*)*\{", text):
        return read_spinq(files.parse_json(text), isotope)
    return read_csv(text, isotope, spectrometer_mhz, warn)
