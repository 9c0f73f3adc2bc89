"""Turns the cells of a table into the shifts, couplings and relaxation times of a molecule."""

from typing import Any

from ...basics import files
from ...basics.warning import Warn
from ..isotopes import canonical_isotope, isotope_from_name, refuse_deuterium
from .cell_units import CellUnits
from .cells import Cell, NumberReader
from .coupling_cells import read_couplings
from .frequencies import ASK_FOR_FREQUENCY, frequencies_mhz
from .layout import SpinTable
from .units import HERTZ, SECONDS

# Nearly all compounds have their shifts within these limits.
_USUAL_PPM = {"1H": 20, "13C": 250, "15N": 400, "19F": 300, "31P": 300}
_OTHER_USUAL_PPM = 250
_IMPOSSIBLE_PPM = 1000  # for the isotopes above


def read_table(table: SpinTable, spectrometer_mhz: float | None, warn: Warn) -> dict[str, Any]:
    """The molecule, as the fields of the JSON format."""
    # T2* stands in for T2 only where the table has no T2.
    given = table.properties
    times = {"t1": given.get("t1", []), "t2": given.get("t2") or given.get("t2*", [])}
    rows = [*table.square, *times.values()]
    numbers = NumberReader([cell for row in rows for cell in row], table.sheet.point_by_default)
    isotopes = _isotopes(table)
    units = CellUnits(table, warn)
    units.refuse_unit_of_some_spins([name.text for name in table.names], isotopes)

    diagonal = [row[k] for k, row in enumerate(table.square)]
    shift_units = _shift_units(diagonal, units, spectrometer_mhz)
    mhz = {}
    if "ppm" in shift_units:
        mhz = frequencies_mhz(table.notes, isotopes, spectrometer_mhz, warn)
        if not mhz:
            raise diagonal[0].error(f"the shifts are in ppm, so {ASK_FOR_FREQUENCY}")
    spins: list[dict[str, Any]] = []
    for name, isotope, cell, unit in zip(table.names, isotopes, diagonal, shift_units, strict=True):
        factors = HERTZ | ({"ppm": mhz[isotope]} if mhz else {})
        shift_hz = numbers.read(cell, factors, unit, large=unit in ("", "Hz", "rad/s"))
        if shift_hz is None:
            raise cell.error(f"the shift of {name.text} belongs here")
        usual = unit == "ppm" and isotope in _USUAL_PPM and not cell.unit
        if usual and abs(shift_hz / mhz[isotope]) > _IMPOSSIBLE_PPM:
            raise cell.error("too large for ppm. If it is in Hz, give no frequency.")
        spins.append({"name": name.text, "isotope": isotope, "shift_hz": shift_hz})
    for key, column in times.items():
        for spin, cell in zip(spins, column, strict=False):
            stated = units.stated(cell, key)
            spin[f"{key}_s"] = numbers.read(cell, SECONDS, stated.unit if stated else "s")
    couplings = read_couplings(table, numbers, units, warn)
    units.refuse_unused()
    if not any(shift_units):
        _check_unmarked_ppm(diagonal, spins, couplings, warn)
    named = [[spins[k]["name"], spins[j]["name"], hz] for (k, j), hz in couplings.items()]
    return {"spins": spins, "couplings_hz": named, "decoupled": table.decoupled}


def _isotopes(table: SpinTable) -> list[str]:
    isotopes = []
    given = table.properties.get("isotope", [Cell("", "")] * len(table.names))
    for name, cell in zip(table.names, given, strict=True):
        source = name if cell.blank else cell
        with files.naming(f"{source.place}, spin {name.text!r}"):
            if not cell.blank and not cell.text.isalpha():
                isotopes.append(canonical_isotope(cell.text))
                continue
            refuse_deuterium(source.text)
        if (isotope := isotope_from_name(source.text)) is None:
            raise source.error(
                "this does not tell the isotope; give one such as 13C in a column 'isotope'"
            )
        isotopes.append(isotope)
    return isotopes


def _shift_units(
    diagonal: list[Cell], units: CellUnits, spectrometer_mhz: float | None
) -> list[str]:
    """Each shift's unit, as the file or the caller says; empty if neither does."""
    found = []
    for cell in diagonal:
        stated = units.stated(cell, "shift")
        found.append(cell.unit or (stated.unit if stated else "ppm" if spectrometer_mhz else ""))
    if spectrometer_mhz and "ppm" not in found:
        raise ValueError("the table says that its shifts are not in ppm; leave out the frequency")
    for cell, unit in zip(diagonal, found, strict=True):
        if not unit and not cell.blank and set(found) - {"", "Hz"}:
            raise cell.error(
                "other shifts carry a unit; give this one too, or put Hz in the corner"
            )
    return found


def _check_unmarked_ppm(
    diagonal: list[Cell],
    spins: list[dict[str, Any]],
    couplings: dict[tuple[int, int], float],
    warn: Warn,
) -> None:
    """For shifts without a unit: refuse them if Hz makes no sense, or warn if ppm is likely."""
    remedy = f"If so, {ASK_FOR_FREQUENCY}; if not, write Hz in the corner."
    if max(abs(spin["shift_hz"]) for spin in spins) <= _OTHER_USUAL_PPM:
        for (k, j), hz in couplings.items():
            separation = abs(spins[k]["shift_hz"] - spins[j]["shift_hz"])
            if spins[k]["isotope"] == spins[j]["isotope"] and 0 < separation < abs(hz):
                raise diagonal[k].error(f"the shifts look like ppm. {remedy}")
    # A heavy metal's shift may be thousands of ppm, and tells nothing beside the others.
    judged = [spin for spin in spins if spin["isotope"] in _USUAL_PPM] or spins
    if any(spin["shift_hz"] for spin in judged) and all(
        abs(spin["shift_hz"]) <= _USUAL_PPM.get(spin["isotope"], _OTHER_USUAL_PPM)
        for spin in judged
    ):
        warn(f"the shifts have no unit and were read in Hz, but look like ppm. {remedy}")
