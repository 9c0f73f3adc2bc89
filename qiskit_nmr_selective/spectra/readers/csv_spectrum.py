"""A spectrum that was exported as text: a row for each point, with its shift and its value."""

import csv
import re

import numpy as np

from ...basics import checks, files
from ...basics.arrays import Amplitudes, Reals
from ...molecule.isotopes import FREQUENCY_RATIOS
from ...simulation import Signal
from . import magritek
from .inverse_transform import fid_from_spectrum
from .recording import Given

_DELIMITERS = ";\t|, "  # a comma comes late, since it may be the decimal mark
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.I)
_FEWEST_ROWS = 64
_LAYOUT_ROWS = 8  # several, since one may be damaged
_UNEVENNESS = 0.3  # of a step; rounding stays below this, and a lost row gives at least 0.5
_WIDEST_PPM = {"1H": 250.0}  # an axis without a unit that is wider than this is not in ppm
_WIDEST_OTHER_PPM = 1000.0
_HZ_PER_UNIT = {"hz": 1.0, "khz": 1e3}
_AXIS_WORDS = {"ppm", *_HZ_PER_UNIT, "frequency", "freq", "shift"}
_REAL_WORDS = {"real", "re", "absorption"}
_IMAGINARY_WORDS = {"imaginary", "imag", "im", "dispersion"}
_MAGNITUDE_WORDS = {"magnitude", "mag", "abs", "absolute", "modulus", "power", "phase"}
_OTHER_UNITS = {"mhz", "rad", "point", "points", "index"}
_TIME_WORDS = {"time", "s", "sec", "seconds", "ms", "us"}
_CLEARLY = 2  # times taller, for the highest peak of the values or of their transform


def read_csv(text: str, given: Given) -> Signal:
    headings, table = _headed_columns(files.plain_marks(text))
    axis, real, imaginary = _column_places(headings)
    isotope = given.isotope_of(None)
    values = table[:, real] + (0j if imaginary is None else 1j * table[:, imaginary])
    if _is_time(headings[axis], table[:, axis], values, isotope):
        if imaginary is not None and not any(headings):
            times_us = _evenly_spaced(table[:, axis])
            if dwell_s := magritek.csv_dwell_s(times_us[1] - times_us[0]):
                return magritek.csv_signal(values, dwell_s, given)
        raise ValueError(
            "its first column seems to be time. Name the folder that it came from, or export the "
            "spectrum, or the FID as JCAMP-DX."
        )
    if table[0, axis] == 0 and _ringing(values) > _CLEARLY:
        given.warn("it looks like an FID. If its first column is time, remove the heading.")
    if imaginary is None and values.real.min() >= 0 and not headings[real] & _REAL_WORDS:
        given.warn(
            "it is nowhere negative, so it may be a magnitude, which gives wrong results. "
            'If it is the real part, head its column "real".'
        )
    shifts = _evenly_spaced(table[:, axis])
    if shifts[0] > shifts[-1]:
        shifts, values = shifts[::-1], values[::-1]
    width = float(np.ptp(shifts))
    shifts_hz = shifts * _hz_per_unit(headings[axis], width, isotope, given.spectrometer_mhz)
    dwell_s = float((len(shifts) - 1) / len(shifts) / np.ptp(shifts_hz))
    carrier_hz = float(shifts_hz[len(shifts) // 2])
    return Signal(isotope, carrier_hz, dwell_s, fid_from_spectrum(values, dwell_s, given.warn))


def _is_time(heading: set[str], axis: Reals, values: Amplitudes, isotope: str) -> bool:
    """Without a heading, the values tell. An FID may be too weak to show its decay."""
    if heading & _TIME_WORDS:
        return True
    if heading & _AXIS_WORDS or axis[0] != 0:
        return False
    if abs(values).argmax() < len(values) / 100:
        return True
    may_be_ppm = np.ptp(axis) <= _WIDEST_PPM.get(isotope, _WIDEST_OTHER_PPM)
    return _ringing(values) > (_CLEARLY if may_be_ppm else 1 / _CLEARLY)


def _ringing(values: Amplitudes) -> float:
    """Above 1 for an FID, whose lines are in its transform; 1 for noise; less for a spectrum."""
    return float(abs(np.fft.fft(values, norm="ortho")).max() / (abs(values).max() or 1))


def _headed_columns(text: str) -> tuple[list[set[str]], Reals]:
    """The words that head each column, and the numbers as (row, column)."""
    lines = [(k, line) for k, line in enumerate(text.split("\n"), 1) if re.search(r"\w", line)]
    # Titles come first and notes last, so the middle shows the layout.
    middle = [line for _, line in lines[len(lines) // 2 :][:_LAYOUT_ROWS]] or [""]
    delimiter = next(
        (d for line in middle for d in _DELIMITERS if _are_numbers(_cells(line, d))), None
    )
    if delimiter is None:
        raise ValueError(
            "it is not JCAMP-DX, JSON or a spectrum in columns. Each row of a spectrum has plain "
            f"numbers for the shift, the real part and the imaginary part, not {middle[0][:60]!r}."
        )
    used = sorted({k for line in middle for k, cell in enumerate(_cells(line, delimiter)) if cell})
    rows = [_cells(line, delimiter) for _, line in lines]
    first = next(k for k, row in enumerate(rows) if _is_point(row, used))
    last = next(k for k in reversed(range(len(rows))) if _is_point(rows[k], used))
    body = []
    for (number, line), row in zip(lines[first : last + 1], rows[first:], strict=False):
        if [k for k, cell in enumerate(row) if cell] != used or not _are_numbers(row):
            raise ValueError(f"line {number}, {line[:60]!r}: expected {len(used)} numbers")
        body.append([row[k] for k in used])
    if len(body) < _FEWEST_ROWS:
        raise ValueError(f"it has {len(body)} points, and a spectrum needs {_FEWEST_ROWS}")
    cells = " ".join(map(" ".join, body))
    if "," in cells and "." in cells:
        raise ValueError(
            "its numbers have both points and commas. Use one decimal mark, and no thousands "
            "separator."
        )
    table = np.array(cells.replace(",", ".").split(), float).reshape(len(body), -1)
    if not np.isfinite(table).all():
        raise ValueError("it holds a number that is too large")
    above = [line for _, line in lines[:first]]
    return _heading_words(above, delimiter, used), table


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def _are_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and all(map(_NUMBER.fullmatch, filled))


def _is_point(cells: list[str], used: list[int]) -> bool:
    """Whether it is meant as one. A damaged first row must not pass for the headings."""
    numbers = [k for k in used if k < len(cells) and _NUMBER.fullmatch(cells[k])]
    return len(numbers) > 1 or (numbers == used[:1] and len(cells) == used[-1] + 1)


def _heading_words(lines: list[str], delimiter: str, used: list[int]) -> list[set[str]]:
    """From the rows just above the numbers that have a cell for each column: names, and units."""
    headings: list[set[str]] = [set() for _ in used]
    for line in reversed(lines[-2:]):
        # A unit in brackets belongs to the name before it, also where spaces part the columns.
        cells = _cells(re.sub(r" +(?=[(\[])", "", line.lstrip("#% ").lower()), delimiter)
        words = [set(re.findall("[a-z]+", cells[k])) for k in used if k < len(cells)]
        is_note = delimiter == " " and len(cells) != len(used)
        if is_note or len(words) < len(used) or (any(headings) and not all(words[1:])):
            break
        for heading, more in zip(headings, words, strict=True):
            heading |= more
    if lines and not any(headings):  # a note may still state the unit
        units = set(re.findall("[a-z]+", lines[-1].lower())) & {"ppm", *_HZ_PER_UNIT}
        headings[0] = units if not re.search(r"\d", lines[-1]) else set()
    return headings


def _column_places(headings: list[set[str]]) -> tuple[int, int, int | None]:
    """Those of the axis, the real part and the imaginary part: by name, or else in that order."""

    def named(words: set[str]) -> list[int]:
        return [k for k, heading in enumerate(headings) if heading & words]

    axes = named(set(_HZ_PER_UNIT)) + named({"ppm"}) or named(_AXIS_WORDS) or [0]
    real, imaginary = named(_REAL_WORDS), named(_IMAGINARY_WORDS)
    others = [k for k in range(len(headings)) if k not in axes + real + imaginary]
    if not real:
        others = [k for k in others if k not in named(_MAGNITUDE_WORDS)]
        if not others:
            raise ValueError(
                "it has no real part, and a magnitude loses the lines' signs. Export the real "
                "and imaginary parts."
            )
        real, imaginary = others[:1], imaginary + others[1:]
    if len(real) > 1 or len(imaginary) > 1:
        raise ValueError(
            f"it has {len(headings)} columns. Keep one spectrum in a file, and head its columns "
            '"ppm" or "Hz", "real" and "imaginary".'
        )
    return axes[0], real[0], imaginary[0] if imaginary else None


def _evenly_spaced(shifts: Reals) -> Reals:
    """The straight line through them, which removes their rounding."""
    rows = np.arange(len(shifts))
    step, start = np.polyfit(rows, shifts, 1)
    even: Reals = start + step * rows
    if shifts[0] == shifts[-1] or abs(shifts - even).max() > _UNEVENNESS * abs(step):
        worst = abs(np.diff(shifts) - step).argmax()
        raise ValueError(
            f"its axis is not evenly spaced: {shifts[worst + 1]:g} follows {shifts[worst]:g}. "
            "Export every point of one region, with more digits if the shifts are rounded."
        )
    return even


def _hz_per_unit(
    heading: set[str], width: float, isotope: str, spectrometer_mhz: float | None
) -> float:
    units = heading & {"ppm", *_HZ_PER_UNIT}
    if len(units) > 1:
        raise ValueError(f"its axis is headed both {' and '.join(sorted(units))}. Keep one.")
    if units - {"ppm"}:
        return _HZ_PER_UNIT[units.pop()]
    if not units and (other := heading & _OTHER_UNITS):
        raise ValueError(f"its axis is headed {min(other)!r}. Export it in ppm or Hz.")
    if not units and width > _WIDEST_PPM.get(isotope, _WIDEST_OTHER_PPM):
        raise ValueError(
            f"its axis has no unit, and a width of {width:g} is too much for ppm. State the unit "
            'in a first line, such as "Hz,real,imaginary".'
        )
    if spectrometer_mhz is None:
        advice = "give the 1H frequency as spectrometer_mhz"
        raise ValueError(
            f"its axis is in ppm, so {advice}."
            if units
            else f"its axis has no unit. For ppm, {advice}. For Hz, add a first line such as "
            '"Hz,real,imaginary".'
        )
    return checks.positive(spectrometer_mhz, "spectrometer_mhz") * abs(FREQUENCY_RATIOS[isotope])
