"""Magritek's Spinsolve and Kea: a folder with `acqu.par` and `data.1d`, or the FID alone as CSV.

Their frequency axis is mirrored, as the vendor says in issue 146 of nmrglue. The kinds of `data.1d`
and the carrier are from openreadout/openreadout, docs/formats/magritek-spinsolve.md.
"""

import math
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...basics import checks, limits
from ...basics.arrays import Amplitudes
from ...basics.extras import import_extra
from ...simulation import Signal
from ..clipping import is_clipped
from . import recording
from .records import Parameters

PARAMETER_FILE, FID_FILE = "acqu.par", "data.1d"
_SIGNATURE = b"SORPATAD1.1V"
_HEADER = struct.Struct("<12s5i")  # the signature, the kind of data, and four dimensions
_WITHOUT_TIMES, _WITH_TIMES = 501, 504  # the kinds that hold complex points
_POINT_BYTES = {_WITHOUT_TIMES: 8, _WITH_TIMES: 12}
# A shorter step in a CSV file could be in milliseconds, or could count the points.
_DWELLS_US = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
_TIME_ROUNDING = 0.005  # the times are shares of acqTime, which has only three digits


def read_magritek(folder: Path, given: recording.Given) -> Signal:
    acqu = _parameters(folder / PARAMETER_FILE)
    dwell_s = checks.positive(acqu.number("dwellTime"), "dwellTime") / 1e6
    recorded = _points(folder / FID_FILE)
    recording.require_recorded([recorded], folder / FID_FILE)
    lowest_hz = acqu.number("lowestFrequency") if "lowestFrequency" in acqu else None
    if (correction := acqu.get("tdPhaseCorr", "none")) != "none":
        given.warn(
            f"its tdPhaseCorr is {correction[:40]!r}, which loses the phase and the sign of the "
            "FID. For the runs of an experiment, set it to 'none'."
        )
    if (folder / "data.2d").exists():
        given.warn(f"only the one FID in {FID_FILE} is read, and not the series in data.2d.")
    return Signal(
        given.isotope_of(acqu.name("nucleus") or acqu.name("rxChannel")),
        given.unstated_carrier_hz() if lowest_hz is None else lowest_hz + 0.5 / dwell_s,
        dwell_s,
        recorded.conj(),
        program=acqu.name("experiment"),
        scans=checks.whole(acqu.number("nrScans", 0), "nrScans") or None,
        clipped=is_clipped(recorded),
    )


def csv_dwell_s(step_us: float) -> float | None:
    """The dwell behind the step of a CSV file's times, or None if the step is not Magritek's."""
    near = (us for us in _DWELLS_US if math.isclose(step_us, us, rel_tol=_TIME_ROUNDING))
    return next((us / 1e6 for us in near), None)


def csv_signal(recorded: Amplitudes, dwell_s: float, given: recording.Given) -> Signal:
    given.warn(
        f"it has no heading, and is taken as Magritek's FID with a dwell of {1e6 * dwell_s:g} us. "
        "The folder that it came from states more, so name that if you can."
    )
    isotope, carrier_hz = given.isotope_of(None), given.unstated_carrier_hz()
    return Signal(isotope, carrier_hz, dwell_s, recorded.conj(), clipped=is_clipped(recorded))


def _parameters(path: Path) -> Parameters:
    """Line by line, since nmrglue's reader of the whole file fails at a line without a value."""
    parse, records = import_extra("nmrglue", "fid").spinsolve.parse_spinsolve_par_line, []
    for line in recording.parameter_text(path).split("\n"):
        with suppress(ValueError, IndexError):
            name, value = parse(line)
            records.append((name, str(value)))
    return Parameters(records)


def _points(path: Path) -> Amplitudes:
    size = recording.checked_size(path, limits.MAX_BINARY_DATA_BYTES)
    recording.require_bytes(path, _HEADER.size)
    with path.open("rb") as file:
        signature, kind, points, *rows = _HEADER.unpack(file.read(_HEADER.size))
    if signature != _SIGNATURE or kind not in _POINT_BYTES or points < 1 or max(rows) > 1:
        raise ValueError(
            f"the header of its {path.name} describes no complex FID. {recording.COPY_AGAIN}"
        )
    recording.require_modest(1, points)
    if size != (stated := _HEADER.size + points * _POINT_BYTES[kind]):
        raise ValueError(
            f"its {path.name} has {size:,} bytes, and not {stated:,}. {recording.COPY_AGAIN}"
        )
    if kind == _WITHOUT_TIMES:  # nmrglue would take the first third of these for the times
        return recording.read_points(path, "<f4", _HEADER.size, points)
    read = import_extra("nmrglue", "fid").spinsolve.read
    with np.errstate(invalid="ignore"):
        _, fid = read(path.parent, path.name, acqupar="", procpar="")
    return recording.without_holes(recording.checked_points(fid.astype(complex)), path)
