"""FIDs in JCAMP-DX files, which hold them as NTUPLES: a real page and an imaginary page each."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ...basics import checks
from ...basics.arrays import Amplitudes, Reals
from ...simulation import Signal
from ..clipping import is_clipped
from . import recording
from .bruker_folder import bruker_signal
from .digital_filter import without_filter_delay
from .jcamp_numbers import decode
from .records import Parameters, Record, split_records, to_number

_TABLE_FORM = re.compile(r"\((\w+)\+\+\((\w+)\.\.\2\)\)")  # such as (X++(R..R))
_SECONDS = {"SECONDS": 1.0, "S": 1.0, "MILLISECONDS": 1e-3, "MS": 1e-3, "MICROSECONDS": 1e-6}
_BRUKER_LABELS = {"$NUC1", "$O1", "$SW_h"}  # TopSpin copies the whole of acqus into the file
_LAST_ROUNDING = 0.05  # of a dwell


def read_jcamp(text: str, given: recording.Given) -> Signal | list[Signal]:
    blocks = [
        block
        for block in _blocks(split_records(text))
        if "FID" in Parameters(block).get("DATATYPE", "").upper()
    ]
    if len(blocks) != 1:
        raise ValueError(
            f"it has {len(blocks)} blocks whose DATA TYPE is NMR FID, and needs one. Export the "
            "FID as JCAMP-DX, or the spectrum as CSV."
        )
    parameters = Parameters(blocks[0])
    if not parameters.get(".ACQUISITIONMODE", "SIMULTANEOUS").upper().startswith("SIMULTANEOUS"):
        raise ValueError("its real and imaginary points were not acquired simultaneously")
    time, fids = _fids(blocks[0])
    if parameters.keys() >= _BRUKER_LABELS:
        signals = [bruker_signal(parameters, fid) for fid in fids]
    else:
        dwell_s = _dwell_s(parameters, time, len(fids[0]))
        carrier_hz = _carrier_hz(parameters, 1 / dwell_s, given)
        signals = [_signal(parameters, given, carrier_hz, dwell_s, fid) for fid in fids]
    return signals if len(signals) > 1 else signals[0]


def _blocks(records: list[Record]) -> Iterator[list[Record]]:
    """A file may link several, such as an FID and its spectrum. Each starts with a title."""
    starts = [0, *(k for k, (label, _) in enumerate(records) if label == "TITLE"), len(records)]
    return (records[start:stop] for start, stop in pairwise(starts))


def _attribute(parameters: Parameters, label: str, symbol: str, default: str = "") -> str:
    """A variable's entry in a record that has one for each SYMBOL."""
    symbols, entries = (
        [entry.strip().upper() for entry in parameters.get(name, "").split(",")]
        for name in ("SYMBOL", label)
    )
    if entry := dict(zip(symbols, entries, strict=False)).get(symbol) or default:
        return entry
    raise ValueError(f"it states no {label} of its variable {symbol}")


def _fids(block: list[Record]) -> tuple[str, list[Amplitudes]]:
    """The symbol of the time, and the points as they were recorded."""
    parameters, time = Parameters(block), ""
    pages: dict[str, list[Reals]] = {"R": [], "I": []}
    for label, text in block:
        if label == "FACTOR":  # a page may have its own
            parameters[label] = text
        if label != "DATATABLE":
            continue
        heading, _, table = text.partition("\n")
        form = _TABLE_FORM.match(heading.replace(" ", "").upper())
        if not form or form[2] not in pages:
            raise ValueError(
                f"its table {heading[:40]!r} is not of the form (X++(R..R)) or (X++(I..I))"
            )
        time, part = form.groups()
        stated = to_number(_attribute(parameters, "VARDIM", time), "VAR_DIM")
        points, count = checks.whole(stated, "VAR_DIM", 2), len(pages[part]) + 1
        recording.require_modest(count, count * points)
        factor = to_number(_attribute(parameters, "FACTOR", part, "1"), "FACTOR")
        pages[part].append(decode(table, points, factor))
    if not pages["R"] or len(pages["R"]) != len(pages["I"]):
        raise ValueError(
            f"it has {len(pages['R'])} real and {len(pages['I'])} imaginary pages. Export both "
            "parts of the FID, as NTUPLES."
        )
    if not {"END", "ENDNTUPLES"} & dict(block).keys():
        raise ValueError(f"it ends too early. {recording.EXPORT_AGAIN}")
    return time, [
        recording.checked_points(np.column_stack(parts).view(complex)[:, 0])
        for parts in zip(*pages.values(), strict=True)
    ]


def _dwell_s(parameters: Parameters, time: str, points: int) -> float:
    """LAST is the time of the last point. Nanalysis writes one dwell more, as its step shows."""
    unit = checks.one_of(_attribute(parameters, "UNITS", time), _SECONDS, "the unit of its time")
    first, last = (to_number(_attribute(parameters, end, time), end) for end in ("FIRST", "LAST"))
    span_s = checks.positive(_SECONDS[unit] * (last - first), "the span of its times")
    for step_s in _stated_steps_s(parameters, time, _SECONDS[unit]):
        if abs(span_s - (points - 1) * step_s) < _LAST_ROUNDING * step_s:
            break
        if abs(span_s - points * step_s) < _LAST_ROUNDING * step_s:
            return step_s
    return span_s / (points - 1)


def _stated_steps_s(parameters: Parameters, time: str, unit_s: float) -> Iterator[float]:
    """What may be the dwell, the most reliable first. FACTOR can be any scale of the times."""
    for width in ("$SWH", "$SW_h"):
        with suppress(ValueError, ZeroDivisionError):
            yield 1 / parameters.number(width)
    with suppress(ValueError):
        yield unit_s * parameters.number("DELTAX")
    with suppress(ValueError):
        yield unit_s * to_number(_attribute(parameters, "FACTOR", time), "FACTOR")


def _carrier_hz(parameters: Parameters, width_hz: float, given: recording.Given) -> float:
    """The standard has no label for it, so most makers borrow Bruker's."""
    if given.carrier_hz is not None:
        return given.carrier_hz
    if "$O1" in parameters:
        return parameters.number("$O1")
    for zero_ppm in ("$BF1", "$SF"):
        if "$SFO1" in parameters and zero_ppm in parameters:
            return 1e6 * (parameters.number("$SFO1") - parameters.number(zero_ppm))
    # The kind of reference, its compound, a point of the spectrum and that point's shift.
    reference = [part.strip("() ") for part in parameters.get(".SHIFTREFERENCE", "").split(",")]
    if reference[-2:-1] == ["1"] and ".OBSERVEFREQUENCY" in parameters:
        highest_ppm = to_number(reference[-1], ".SHIFT REFERENCE")
        return highest_ppm * parameters.number(".OBSERVEFREQUENCY") - width_hz / 2
    return given.unstated_carrier_hz()


def _signal(
    parameters: Parameters,
    given: recording.Given,
    carrier_hz: float,
    dwell_s: float,
    recorded: Amplitudes,
) -> Signal:
    scans = checks.whole(parameters.number(".AVERAGES", parameters.number("$NS", 0)), ".AVERAGES")
    fid = without_filter_delay(recorded, parameters) / (scans or 1)
    is_mirrored = parameters.name("$REVERSE") == "yes"  # as Oxford Instruments writes
    return Signal(
        given.isotope_of(parameters.name(".OBSERVENUCLEUS") or parameters.name("$NUC1")),
        carrier_hz,
        dwell_s,
        fid.conj() if is_mirrored else fid,
        program=parameters.name(".PULSESEQUENCE"),
        scans=scans or None,
        recycle_s=parameters.number("$RELAXATIONDELAY", 0) or None,
        clipped=is_clipped(recorded),
    )
