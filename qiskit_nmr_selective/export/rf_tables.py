"""Reads a lab's tables of an amplifier's curves and of an RF profile; see docs/files.md."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ..basics import files
from ..molecule.isotopes import canonical_isotope
from ..molecule.tables.cells import NumberReader, Row
from ..molecule.tables.sheets import Sheet, text_sheets
from .channel import CHANNEL_CHECKS

_ISOTOPE = "isotope"
_SPELLINGS = dict.fromkeys(("phase", "phasedeg", "phasedegrees"), "phase_deg")
_PLAIN = {"": 1.0}


def read_amplifier(path: files.PathLike) -> dict[str, Any]:
    """As keywords of `Console`."""
    keywords = {"gain": "amplifier_gain", "phase_deg": "amplifier_phase_deg"}
    return _console_keywords(path, "amplitude", keywords)


def read_rf_profile(path: files.PathLike) -> dict[str, Any]:
    return _console_keywords(path, "field", {"share": "rf_profile"})


def _console_keywords(path: files.PathLike, key: str, keywords: dict[str, str]) -> dict[str, Any]:
    """`keywords` is by the headings of the columns that may stand beside that of `key`."""
    with files.naming(path):
        sheet, headings, rows = _headed_rows(files.read_text(path), key, list(keywords))
        numbers = NumberReader((cell for row in rows for cell in row), sheet.point_by_default)
        found: dict[str, Any] = defaultdict(lambda: defaultdict(list))
        for row in (dict(zip(headings, cells, strict=True)) for cells in rows):
            if (named := row.pop(_ISOTOPE, None)) is not None:
                with files.naming(named.place):
                    named = named._replace(text=canonical_isotope(named.text))
            for cell in (cell for cell in row.values() if cell.unit or not cell.as_number()):
                raise cell.error("expected a plain number")
            for heading in keywords.keys() & row.keys():
                pair = numbers.read(row[key], _PLAIN), numbers.read(row[heading], _PLAIN)
                found[keywords[heading]][named and named.text].append(pair)
        for keyword, tables in found.items():
            for table in tables.values():
                CHANNEL_CHECKS[keyword](table, "the table")
    return {keyword: tables.get(None, dict(tables)) for keyword, tables in found.items()}


def _headed_rows(text: str, key: str, values: Sequence[str]) -> tuple[Sheet, list[str], list[Row]]:
    """Lines above the headings are a title, and lines that start with # are comments."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", files.plain_marks(text))
    spaced = re.sub(r"(?m)(?<=\S) +(?=[^\s(])", "\t", text)
    for sheet in (sheet for own in (text, spaced) for sheet in next(text_sheets(own))):
        for place, row in enumerate(sheet.rows[:-1], 1):
            words = [re.sub(r"[\W_]", "", cell.text.lower()) for cell in row]
            headings = [_SPELLINGS.get(word, word) for word in words]
            if key in headings and len(headings) > 1:
                for index, (cell, heading) in enumerate(zip(row, headings, strict=True)):
                    if heading not in (_ISOTOPE, key, *values) or heading in headings[:index]:
                        raise cell.error(_expected(key, values))
                if set(values).intersection(headings):
                    return sheet, headings, sheet.rows[place:]
    raise ValueError(f"found no table: {_expected(key, values)}")


def _expected(key: str, values: Sequence[str]) -> str:
    return (
        f"expected the headings {', '.join([key, *values])}, each once and with no unit, and below "
        f"them a row for each {key}. A column {_ISOTOPE} may name each row's channel."
    )
