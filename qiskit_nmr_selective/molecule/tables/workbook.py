"""Excel workbooks, through openpyxl."""

from __future__ import annotations

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...basics import files
from ...basics.extras import import_extra
from .grid import Grid, NoTableError, find_grid
from .numbers import Cell
from .sheets import Sheet, compact
from .units import is_unit

# Ample for the largest molecule. Formatting alone can stretch a sheet to a million rows.
_MAX_ROWS, _MAX_COLUMNS = 500, 250


def is_workbook(path: Path) -> bool:
    raw = path.read_bytes()
    return raw.startswith(b"PK\x03\x04") and (b"xl/workbook" in raw or path.suffix == ".xlsx")


def workbook_grid(path: Path) -> Grid:
    """The table on the one sheet that holds one."""
    values, formulas = _contents(path, data_only=True), _contents(path, data_only=False)
    sheets = {title: _sheet(title, rows, formulas[title]) for title, rows in values.items()}
    grids = {}
    for title, sheet in sheets.items():
        others = [other for other in sheets.values() if other is not sheet]
        words = [Cell(title, "the sheet's name")]
        words += [x for other in others for row in other.rows for x in row if not x.as_number()]
        try:
            grids[title] = find_grid([[replace(sheet, far_remarks=tuple(words))]])
        except NoTableError:
            continue
    if not grids:
        raise NoTableError
    if len(grids) > 1:
        raise ValueError(f"the sheets {' and '.join(map(repr, grids))} each hold a table; keep one")
    return next(iter(grids.values()))


def _contents(path: Path, data_only: bool) -> dict[str, list[tuple[Any, ...]]]:
    openpyxl = import_extra("openpyxl", "xlsx")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            stream = io.BytesIO(path.read_bytes())
            book = openpyxl.load_workbook(stream, read_only=True, data_only=data_only)
            return {
                sheet.title: [
                    tuple(map(_shown, row))
                    for row in sheet.iter_rows(1, _MAX_ROWS, 1, _MAX_COLUMNS)
                ]
                for sheet in book.worksheets
            }
    except Exception as error:  # a damaged file can fail in the zip, XML or workbook layer
        raise ValueError(f"the workbook is damaged ({error}); save it again, or as CSV") from None


def _shown(cell: Any) -> Any:
    """A number with the unit that its format adds, as `0.0 "kHz"` does."""
    if not isinstance(cell.value, int | float):
        return cell.value
    suffix = re.split("[0#?]", cell.number_format.split(";")[0])[-1]
    unit = re.sub(r'["\\]', "", suffix).strip()
    return f"{cell.value} {unit}" if is_unit(unit) else cell.value


def _sheet(title: str, values: list[tuple[Any, ...]], formulas: list[tuple[Any, ...]]) -> Sheet:
    letter = import_extra("openpyxl.utils", "xlsx").get_column_letter
    rows = [
        [
            Cell(_text(value, formula), f"sheet {title!r}, cell {letter(column)}{number}")
            for column, (value, formula) in enumerate(zip(*both, strict=True), 1)
        ]
        for number, both in enumerate(zip(values, formulas, strict=True), 1)
    ]
    return Sheet(compact(rows), point_by_default=True)


def _text(value: Any, formula: Any) -> str:
    """A formula that was never calculated stays as text, to be refused and not read as blank."""
    shown = formula if value is None else value
    return "" if shown is None else " ".join(files.plain_marks(str(shown)).split())
