"""Acquired data: Bruker and Varian folders, and the result that a SpinQ device returns.

Each becomes a Signal whose first point is the start of the FID, whose axis rises with the shift,
and which is the mean of its scans.
"""

from __future__ import annotations

import math
import struct
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..basics import checks, files
from ..basics.arrays import Amplitudes
from ..basics.extras import import_extra
from ..basics.messages import either
from ..molecule.isotopes import canonical_isotope
from ..physics.spectrometer import SPINQ_CHANNELS
from ..simulation import Signal

_BRUKER_QUADRATURE_MODES = (1, 3)  # AQ_mod: qsim and DQD
_BRUKER_FLOAT64 = 2  # DTYPA
_SPINQ_SLOWEST_DWELL_S = 100e-6  # its rates are 10 to 100 kHz, which tells the unit of its axis


def read_fid(
    folder: files.PathLike | Mapping[str, Any],
    *,
    isotope: str | None = None,
    carrier_hz: float | None = None,
) -> Signal:
    """Read a Bruker or Varian folder, or what spinqlablink returned.

    The signal's `spectrum()` is in Hz from 0 ppm; SpinQ's is in Hz from the carrier.

    Args:
        folder: It holds `fid`, and `acqus` or `procpar`. For SpinQ, the result or a JSON file
            of it.
        isotope: For SpinQ only: needed if the file has no channel, or that is not 1H or 31P.
        carrier_hz: Where the carrier was on your own scale of shifts, if that is another.
    """
    signal = (
        _spinq(folder, isotope) if isinstance(folder, Mapping) else _read(Path(folder), isotope)
    )
    if carrier_hz is None:
        return signal
    return replace(signal, carrier_hz=checks.finite(carrier_hz, "carrier_hz"))


def _read(path: Path, isotope: str | None) -> Signal:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if path.is_file() and path.name in ("fid", "acqus", "procpar"):
        path = path.parent
    with files.naming(path):
        if path.is_file():
            signal = _spinq(files.parse_json(files.read_text(path)), isotope)
        elif not is_data_folder(path):
            raise ValueError(
                "it holds no one-dimensional data. Name the folder of one experiment: "
                "Bruker's has the files fid and acqus, and Varian's fid and procpar."
            )
        else:
            glue = import_extra("nmrglue", "fid")
            with _as_damage():
                signal = (_bruker if (path / "acqus").exists() else _varian)(glue, path)
        if not len(signal.fid) or not np.isfinite(signal.fid).all():
            raise ValueError("its FID is empty, or holds values that are not numbers")
    return signal


def is_data_folder(path: Path) -> bool:
    return (path / "fid").is_file() and any((path / n).is_file() for n in ("acqus", "procpar"))


@contextmanager
def _as_damage() -> Iterator[None]:
    """nmrglue meets a damaged file with whatever error comes first, and warns of harmless lines."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except KeyError as error:
        raise ValueError(f"its parameters lack {error}. Copy the folder again.") from None
    except (IndexError, TypeError, EOFError, struct.error) as error:
        raise ValueError(f"its files are damaged ({error}). Copy the folder again.") from None


def _bruker(glue: Any, folder: Path) -> Signal:
    if b"##END" not in (folder / "acqus").read_bytes():  # nmrglue could wait for ever for the rest
        raise ValueError("its acqus ends too early. Copy the folder again.")
    acqus = glue.bruker.read_jcamp(str(folder / "acqus"), encoding="latin-1")
    if acqus.get("AQ_mod", 3) not in _BRUKER_QUADRATURE_MODES:
        raise ValueError("it was not acquired in quadrature. Set AQ_mod to DQD or qsim.")
    points, is_float = (
        checks.whole(acqus["TD"], "TD", 2) // 2,
        acqus.get("DTYPA") == _BRUKER_FLOAT64,
    )
    _require_bytes(folder, 2 * points * (8 if is_float else 4))
    _, fid = glue.bruker.read_binary(
        str(folder / "fid"), shape=(-1,), cplex=True, big=acqus["BYTORDA"] == 1, isfloat=is_float
    )
    scale = 2.0 ** acqus.get("NC", 0) / (acqus.get("NS") or 1)
    return Signal(
        canonical_isotope(acqus["NUC1"]),
        checks.finite(acqus["O1"], "O1"),
        1 / checks.positive(acqus["SW_h"], "SW_h"),
        scale * _advanced(fid[:points].astype(complex), _filter_delay(glue, acqus)),
    )


def _filter_delay(glue: Any, acqus: Mapping[str, Any]) -> float:
    """In points. Consoles from before GRPDLY have it in a table, by firmware and decimation."""
    if acqus.get("DIGMOD") == 0:
        return 0.0
    if acqus.get("GRPDLY", -1) > 0:
        return checks.finite(acqus["GRPDLY"], "GRPDLY")
    firmware, decimation = acqus.get("DSPFVS", 0), acqus.get("DECIM", 1)
    table = glue.bruker.bruker_dsp_table
    if firmware not in table or decimation == 1:
        return 0.0
    if decimation not in table[firmware]:
        raise ValueError(
            f"the digital filter of DSPFVS {firmware}, DECIM {decimation} is not known"
        )
    return float(table[firmware][decimation])


def _advanced(fid: Amplitudes, delay: float) -> Amplitudes:
    """Earlier by a number of points that need not be whole, without those that wrap around."""
    ramp = np.exp(2j * np.pi * delay * np.fft.fftfreq(len(fid)))
    return np.fft.ifft(np.fft.fft(fid) * ramp)[: max(0, len(fid) - 2 * math.ceil(delay))]


def _varian(glue: Any, folder: Path) -> Signal:
    procpar = glue.varian.read_procpar(str(folder / "procpar"))

    def number(name: str, default: float | None = None) -> float:
        if default is not None and name not in procpar:
            return default
        return checks.finite(float(procpar[name]["values"][0]), name)

    with (folder / "fid").open("rb") as file:
        header = glue.varian.fileheader2dic(glue.varian.get_fileheader(file))
        if (count := header["nblocks"] * header["ntraces"]) != 1:
            raise ValueError(f"it is an array of {count} FIDs. Save each run by itself.")
        _require_bytes(folder, file.tell() + header["bbytes"])
    _, fids = glue.varian.read_fid(str(folder / "fid"), as_2d=True)
    width_hz = checks.positive(number("sw"), "sw")
    return Signal(
        canonical_isotope(procpar["tn"]["values"][0]),
        width_hz / 2 - number("rfl") + number("rfp"),
        1 / width_hz,
        fids[0].astype(complex).conj() / (number("ct", 1) or 1),  # its axis is mirrored
    )


def _require_bytes(folder: Path, count: int) -> None:
    if (size := (folder / "fid").stat().st_size) < count:
        raise ValueError(f"its fid has {size:,} of {count:,} bytes. Copy the folder again.")


def _spinq(data: Any, isotope: str | None) -> Signal:
    """From the whole result, or from any part of it that holds `fidRe` and `fidIm`."""
    charts = [record for record in _records(data) if "fidRe" in record and "fidIm" in record]
    if len(charts) != 1:
        raise ValueError(f"it must hold one fidRe and one fidIm, but has {len(charts)} pairs")
    settings: dict[str, Any] = {}
    for record in _records(data):
        settings |= record
        if isinstance(record.get("params"), str):
            settings |= checks.record(files.parse_json(record["params"]), "params")
    try:
        real, imaginary = np.array([charts[0]["fidRe"], charts[0]["fidIm"]], float)
    except (TypeError, ValueError):
        raise ValueError("fidRe and fidIm must be equally long lists of numbers") from None
    times = None
    if real.ndim == 2 and real.shape[1] == 2:  # points, as [time, value]
        times, real, imaginary = real[:, 0], real[:, 1], imaginary[:, 1]
    if real.ndim != 1 or len(real) < 2:
        raise ValueError("fidRe and fidIm must be lists of values, or of [time, value]")
    if "sampleFre" in settings:
        dwell_s = 1 / checks.positive(settings["sampleFre"], "sampleFre")
    elif times is None:
        raise ValueError('it has no times. Add the sampling rate in Hz, as "sampleFre".')
    else:
        dwell_s = checks.positive(
            (times[-1] - times[0]) / (len(times) - 1), "the step of its times"
        )
        while dwell_s > 3 * _SPINQ_SLOWEST_DWELL_S:
            dwell_s /= 1000
    if isotope is None and settings.get("samplePath") in (0, 1):
        isotope = SPINQ_CHANNELS[int(settings["samplePath"])]
    elif isotope is None:
        raise ValueError(
            'it does not name its channel. Add "samplePath", 0 for 1H or 1 for 31P'
            + either(", or pass isotope.", ".")
        )
    return Signal(canonical_isotope(isotope), 0.0, dwell_s, real + 1j * imaginary)


def _records(data: Any) -> Iterator[Mapping[str, Any]]:
    """Every JSON object, at any depth."""
    if isinstance(data, Mapping):
        yield data
    if isinstance(data, Mapping | list):
        for item in data.values() if isinstance(data, Mapping) else data:
            yield from _records(item)
