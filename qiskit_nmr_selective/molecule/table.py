"""The square table of the papers: shifts on the diagonal, and J beside it."""

from __future__ import annotations

import re
from itertools import combinations
from typing import Any

from ..basics.messages import option
from .grid import Grid
from .isotopes import FREQUENCY_RATIOS, canonical_isotope, isotope_from_name
from .numbers import Cell, NumberReader

_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3}
_LARGEST_PPM = 250
_IMPOSSIBLE_PPM = 1000
_NARROW_ISOTOPES = ("1H", "13C", "15N", "19F", "31P")


def read_table(grid: Grid, spectrometer_mhz: float | None) -> dict[str, Any]:
    times = {key: grid.extras[key] for key in ("t1", "t2") if key in grid.extras}
    cells = [cell for row in [*grid.square, *(row for _, row in times.values())] for cell in row]
    numbers = NumberReader(cells, grid.point_by_default)
    isotopes = _isotopes(grid)
    unit = _shift_unit(grid, spectrometer_mhz)
    if unit == "ppm":
        spectrometer_mhz = spectrometer_mhz or _stated_frequency(grid, isotopes)

    spins: list[dict[str, Any]] = []
    for k, (name, isotope) in enumerate(zip(grid.names, isotopes, strict=True)):
        units = {"hz": 1.0, "khz": 1e3}
        if spectrometer_mhz:
            units = {"ppm": spectrometer_mhz * abs(FREQUENCY_RATIOS[isotope]), **units}
        elif unit == "khz":
            units = {"khz": 1e3, **units}
        shift_hz = numbers.read(grid.square[k][k], units, large=unit not in ("ppm", "khz"))
        if shift_hz is None:
            raise grid.square[k][k].error(f"the shift of {name.text} belongs here")
        usual = spectrometer_mhz and isotope in _NARROW_ISOTOPES and not grid.square[k][k].unit
        if usual and abs(shift_hz / units["ppm"]) > _IMPOSSIBLE_PPM:
            raise grid.square[k][k].error("too large for ppm. If it is in Hz, give no frequency.")
        spins.append({"name": name.text, "isotope": isotope, "shift_hz": shift_hz})
        for key, (time_unit, column) in times.items():
            spins[k][f"{key}_s"] = numbers.read(
                column[k], {time_unit: _SECONDS[time_unit], **_SECONDS}
            )
    couplings = _couplings(grid, numbers)
    if not unit:
        _refuse_unmarked_ppm(grid, spins, couplings)
    named = [[spins[k]["name"], spins[j]["name"], hz] for (k, j), hz in couplings.items()]
    return {"spins": spins, "couplings_hz": named, "decoupled": grid.decoupled}


def _say_frequency() -> str:
    return f"give the 1H frequency, as in {option('spectrometer_mhz', 500)}"


def _isotopes(grid: Grid) -> list[str]:
    isotopes = []
    _, given = grid.extras.get("isotope", ("", [Cell("", "")] * len(grid.names)))
    for name, cell in zip(grid.names, given, strict=True):
        if cell.blank or cell.text.isalpha():
            isotope = isotope_from_name(name.text if cell.blank else cell.text)
            if isotope is None:
                culprit = name if cell.blank else cell
                raise culprit.error(
                    "this does not tell the isotope; give one such as 13C in a column 'isotope'"
                )
            isotopes.append(isotope)
            continue
        try:
            isotopes.append(canonical_isotope(cell.text))
        except ValueError as error:
            raise ValueError(f"{cell.place}, spin {name.text!r}: {error}") from None
    return isotopes


def _shift_unit(grid: Grid, spectrometer_mhz: float | None) -> str:
    """ppm, khz or hz, as the file or the caller says; empty if neither does."""
    diagonal = [row[k] for k, row in enumerate(grid.square)]
    # A unit after a number, as in "TMS at 0 ppm", is not about the table.
    remarks = re.sub(r"\d ?(ppm|k?hz)", "", grid.remarks.lower())
    on_cells = " ".join(cell.unit for cell in diagonal) * all(cell.unit for cell in diagonal)
    for words in (on_cells, grid.corner, remarks):
        said = re.findall(r"(?<![a-z])(ppm|khz|hz)(?![a-z])", words.lower())
        if "ppm" in said:  # "Hz" beside it is about J
            return "ppm"
        only_about_j = (
            re.search(r"\b(j|couplings?)\b", words.lower()) and "shift" not in words.lower()
        )
        if "khz" in said or (said and not only_about_j):
            if spectrometer_mhz:
                raise ValueError(
                    "the table says that its shifts are not in ppm; leave out the frequency"
                )
            return "khz" if "khz" in said else "hz"
    if not spectrometer_mhz and {cell.unit for cell in diagonal} - {"", "hz"}:
        bare = next((cell for cell in diagonal if not cell.unit), None)
        if bare and not bare.blank:
            raise bare.error(
                "other shifts carry a unit; give this one too, or put Hz in the corner"
            )
    return "ppm" if spectrometer_mhz else ""


def _stated_frequency(grid: Grid, isotopes: list[str]) -> float:
    """A frequency in the title counts if it is clearly that of 1H."""
    words = f"{grid.corner} {grid.remarks}".lower()
    stated = re.findall(r"(?<![\d.,] )(?<![\d.,])(\d+(?:[.,]\d+)?) ?mhz", words)
    if len(stated) == 1 and (set(isotopes) == {"1H"} or re.search(r"spectrometer|\b1h\b", words)):
        return float(stated[0].replace(",", "."))
    raise grid.square[0][0].error(f"the shifts are in ppm, so {_say_frequency()}")


def _couplings(grid: Grid, numbers: NumberReader) -> dict[tuple[int, int], float]:
    pairs = list(combinations(range(len(grid.names)), 2))
    upper = [numbers.read(grid.square[k][j], {"hz": 1.0}) for k, j in pairs]
    lower = [numbers.read(grid.square[j][k], {"hz": 1.0}) for k, j in pairs]
    both_in_use = any(upper) and any(lower)  # otherwise zeros only fill the unused triangle
    couplings = {}
    for (k, j), above, below in zip(pairs, upper, lower, strict=True):
        if both_in_use and None not in (above, below) and above != below:
            other = grid.square[k][j]
            raise grid.square[j][k].error(
                f"conflicting J of {grid.names[k].text} and {grid.names[j].text}: "
                f"{other.place} has {other.text!r}"
            )
        if hz := above or below:
            couplings[k, j] = hz
    return couplings


def _refuse_unmarked_ppm(
    grid: Grid, spins: list[dict[str, Any]], couplings: dict[tuple[int, int], float]
) -> None:
    if max(abs(spin["shift_hz"]) for spin in spins) > _LARGEST_PPM:
        return
    for (k, j), hz in couplings.items():
        separation = abs(spins[k]["shift_hz"] - spins[j]["shift_hz"])
        if spins[k]["isotope"] == spins[j]["isotope"] and 0 < separation < abs(hz):
            raise grid.square[k][k].error(
                f"the shifts look like ppm. If so, {_say_frequency()}; "
                "if not, write Hz in the corner."
            )
