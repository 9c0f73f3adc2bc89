"""Reads a molecule file of any format, and gives the fields of the JSON format."""

import re
from typing import Any

from ..basics import checks, files
from ..basics.warning import Warn
from .tables.cells import Cell, NumberReader, upper_limit_warning
from .tables.layout import SpinTable, find_table
from .tables.sheets import text_sheets
from .tables.table_values import read_table
from .tables.workbook import is_workbook, workbook_table

# A declaration, or an element that spans the file and is not Markdown's emphasis.
_XML = re.compile(
    r"\s*(?:<\?xml|<!doctype|(?:<!--.*?-->\s*)?<(?!(?:b|i|em|strong|su[bp])>)([\w:.-]+)[\s>].*</\1>\s*$)",
    re.IGNORECASE | re.DOTALL,
)


def read_molecule_fields(
    path: files.PathLike, spectrometer_mhz: float | None, encoding: str | None, warn: Warn
) -> dict[str, Any]:
    path = files.as_path(path)
    if spectrometer_mhz is not None:
        checks.positive(spectrometer_mhz, "spectrometer_mhz")
    if is_workbook(path):
        return {"name": path.stem, **_fields(workbook_table(path), spectrometer_mhz, warn)}
    text = files.read_text(path, encoding)
    if _XML.match(text):
        raise ValueError(
            "XML and HTML files cannot be read. Copy the shifts and couplings into a table, with a "
            "row of spin names and then a row for each spin, and save it as CSV."
        )
    if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
        if spectrometer_mhz is not None:
            raise ValueError("a JSON molecule has its shifts in Hz; leave out spectrometer_mhz")
        data = _read_json(text, warn)
    else:
        data = _fields(find_table(text_sheets(files.plain_marks(text))), spectrometer_mhz, warn)
    if encoding is None and files.detect_encoding(path.read_bytes()) == files.FALLBACK_ENCODING:
        for spin in data.get("spins") or ():
            if isinstance(spin, dict) and not str(spin.get("name")).isascii():
                raise ValueError(
                    f"the spin name {spin['name']!r} depends on the file's code page. Save the "
                    'file as UTF-8, or give it, as in encoding="cp1252".'
                )
    return {"name": path.stem, **data}


def _fields(table: SpinTable | None, spectrometer_mhz: float | None, warn: Warn) -> dict[str, Any]:
    if table is None:
        raise ValueError(
            "found no table in a layout that can be read. Expected a row of spin names, then a "
            "row for each spin, with its shift on the diagonal and J beside it. Rewrite another "
            "program's file in that form, or as JSON."
        )
    return read_table(table, spectrometer_mhz, warn)


def _read_json(text: str, warn: Warn) -> dict[str, Any]:
    # Outside strings, a typographic space or dash can only have come from a word processor.
    parts = re.split(r'("(?:[^"\\]|\\.)*")', text)
    parts[::2] = map(files.plain_marks, parts[::2])
    data = _with_plain_keys(checks.record(files.parse_json("".join(parts)), "the molecule"))
    if isinstance(data.get("format"), str):
        data["format"] = data["format"].strip().lower()
    quoted: list[tuple[Any, Any, Cell]] = []  # numbers written as text, and where they belong
    spins = list(checks.sequence(data.get("spins", ()), "spins"))
    for index, spin in enumerate(spins):
        spin = spins[index] = _with_plain_keys(checks.record(spin, f"spins[{index}]"))
        spin.update((key, item.strip()) for key, item in spin.items() if isinstance(item, str))
        quoted += [
            (spin, key, Cell(files.plain_marks(spin[key]), f"{key} of spin {spin.get('name')!r}"))
            for key in ("shift_hz", "t1_s", "t2_s")
            if isinstance(spin.get(key), str)
        ]
    for index, entry in enumerate(checks.sequence(data.get("couplings_hz", ()), "couplings_hz")):
        if isinstance(entry, list) and len(entry) == 3:
            entry[:] = [item.strip() if isinstance(item, str) else item for item in entry]
            if isinstance(entry[2], str):
                quoted.append(
                    (entry, 2, Cell(files.plain_marks(entry[2]), f"couplings_hz[{index}]"))
                )
    numbers = NumberReader([cell for _, _, cell in quoted], point_by_default=True)
    limits = [cell for _, key, cell in quoted if key == 2 and cell.upper_limit]
    if limits:
        warn(upper_limit_warning(limits))
    for holder, key, cell in quoted:
        unit = "s" if key in ("t1_s", "t2_s") else "Hz"
        holder[key] = 0.0 if cell in limits else numbers.read(cell, {unit: 1.0})
    return {**data, "spins": spins} if "spins" in data else data


def _with_plain_keys(fields: Any) -> dict[str, Any]:
    plain = {key.strip().lower(): value for key, value in fields.items()}
    if len(plain) < len(fields):
        raise ValueError(f"among {list(fields)} a field is given twice; keep one")
    return plain
