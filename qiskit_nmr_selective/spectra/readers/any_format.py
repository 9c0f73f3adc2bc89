"""Tells the format of acquired data, and calls its reader."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

from ...basics import checks, files, limits
from ...basics.warning import warning_at_end
from ...simulation import Signal
from .bruker_folder import read_bruker
from .csv_spectrum import read_csv
from .jcamp import read_jcamp
from .magritek import FID_FILE, PARAMETER_FILE, read_magritek
from .recording import Given, checked_size, require_filled
from .saved import SAVED_SUFFIX, read_saved
from .spinq_result import read_spinq
from .varian_folder import read_varian

# Each of these stands for its folder.
_FOLDER_FILES = ("fid", "ser", "acqus", "acqu2s", "procpar", FID_FILE, PARAMETER_FILE)
_LAYOUTS = (("fid", "acqus"), ("ser", "acqus"), ("fid", "procpar"), (FID_FILE, PARAMETER_FILE))
_SUFFIXES = (".json", ".dx", ".jdx", ".csv", SAVED_SUFFIX)
_AS_JCAMP = "Export the FID as JCAMP-DX."
# The formats that are not read, by the first bytes of their files, with advice.
_OTHER_FORMATS = {
    b"JEOL.NMR": ("JEOL's Delta format", _AS_JCAMP),
    b"RMN.LOEJ": ("JEOL's Delta format", _AS_JCAMP),
    b"TNT1.": ("Tecmag's TNMR format", _AS_JCAMP),
    b"SORP": ("Magritek's format", f"Name a folder with {PARAMETER_FILE} and {FID_FILE}."),
}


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
        folder: A Bruker, Varian or Magritek folder, an FID as JCAMP-DX, a spectrum as CSV, a run
            that a device saved, or what spinqlablink returned, itself or as a JSON file.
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
        path = files.as_path(folder)
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist")
        if path.is_file() and path.name in _FOLDER_FILES:
            path = path.parent
        with warning_at_end(f"{path}: ") as warn, files.naming(path):
            given = Given(isotope, carrier_hz, spectrometer_mhz, warn)
            read = _read_file(path, given) if path.is_file() else _read_folder(path, given)
    if carrier_hz is None:
        return read
    if isinstance(read, list):
        return [replace(signal, carrier_hz=carrier_hz) for signal in read]
    return replace(read, carrier_hz=carrier_hz)


def is_data_folder(path: Path) -> bool:
    return any(all((path / name).is_file() for name in names) for names in _LAYOUTS)


def refuse_other_formats(folder: Path) -> None:
    """For a folder in which no data were found, since it may hold some that cannot be read."""
    for path in sorted(folder.iterdir()):
        if path.is_file() and path.suffix.lower() in (".jdf", ".tnt"):
            _refuse_other_format(path)


def _refuse_other_format(path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(max(map(len, _OTHER_FORMATS)))
    for signature, (name, advice) in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise ValueError(f"{path.name} is in {name}, and cannot be read as it is. {advice}")


def numbered_data(folder: Path) -> list[tuple[int, Path]]:
    """The data in a folder whose names end in a number, in the order of those numbers."""
    return sorted(
        (int(match[1]), path)
        for path in folder.iterdir()
        if (match := re.search(r"(\d+)$", path.stem))
        and not path.name.startswith(".")  # macOS adds a hidden file for each on a USB stick
        and (is_data_folder(path) or path.suffix.lower() in _SUFFIXES)
    )


def _read_folder(path: Path, given: Given) -> Signal | list[Signal]:
    if not is_data_folder(path):
        refuse_other_formats(path)
        raise ValueError(
            "it holds no one-dimensional data and no series. Name the folder of one experiment: "
            "Bruker's has the files acqus and fid or ser, Varian's procpar and fid, and "
            f"Magritek's {PARAMETER_FILE} and {FID_FILE}."
        )
    if not any((path / name).is_file() for name in ("fid", "ser")):
        return read_magritek(path, given)
    return (read_bruker if (path / "acqus").is_file() else read_varian)(path, given.warn)


def _read_file(path: Path, given: Given) -> Signal | list[Signal]:
    if path.suffix.lower() == SAVED_SUFFIX:
        return read_saved(path)
    _refuse_other_format(path)
    checked_size(path, limits.MAX_TEXT_DATA_BYTES)
    if path.suffix.lower() in _SUFFIXES:
        require_filled(path)
    text = files.read_text(path)
    if re.search(r"^[ \t]*##(JCAMP.?DX|DATA.?TYPE) *=", text, re.M | re.I):
        return read_jcamp(text, given)
    if path.suffix.lower() == ".json" or re.match(r"\s*(\[\s*)*\{", text):
        return read_spinq(files.parse_json(text), given.isotope)
    return read_csv(text, given)
