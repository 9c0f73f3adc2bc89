"""Excel workbooks, through openpyxl."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

from ...basics import files
from ...basics.extras import import_extra
from .cells import Cell, Row
from .layout import SpinTable, find_table
from .sheets import Sheet, compact
from .units import is_unit

# Ample for the largest molecule. Formatting alone can stretch a sheet to a million rows.
_MAX_ROWS, _MAX_COLUMNS = 500, 250


def is_workbook(path: Path) -> bool:
    raw = path.read_bytes()
    return raw.startswith(b"PK\x03\x04") and (b"xl/workbook" in raw or path.suffix == ".xlsx")


def workbook_table(path: Path) -> SpinTable | None:
    """The table on the one sheet that holds one."""
    openpyxl = import_extra("openpyxl", "xlsx")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter
            values, formulas = (
                openpyxl.load_workbook(
                    io.BytesIO(path.read_bytes()), read_only=True, data_only=only
                )
                for only in (True, False)
            )
            sheets = {each.title: _rows(each, formulas[each.title]) for each in values.worksheets}
    except Exception as error:  # a damaged file can fail in the zip, XML or workbook layer
        raise ValueError(f"the workbook is damaged ({error}); save it again, or as CSV") from None
    tables = {}
    for title, rows in sheets.items():
        others = [cell for name in sheets if name != title for row in sheets[name] for cell in row]
        notes = (Cell(title, "the sheet's name"), *(c for c in others if not c.as_number()))
        if table := find_table([[Sheet(rows, point_by_default=True, outside_notes=notes)]]):
            tables[title] = table
    if len(tables) > 1:
        raise ValueError(
            f"the sheets {' and '.join(map(repr, tables))} each hold a table; keep one"
        )
    return next(iter(tables.values()), None)


def _rows(values: Any, formulas: Any) -> list[Row]:
    """The cells of one sheet, which is given once with its values and once with its formulas."""
    letter = import_extra("openpyxl.utils", "xlsx").get_column_letter
    both = (sheet.iter_rows(1, _MAX_ROWS, 1, _MAX_COLUMNS) for sheet in (values, formulas))
    rows = [
        [
            Cell(_text(*cell), f"sheet {values.title!r}, cell {letter(column)}{number}")
            for column, cell in enumerate(zip(*row, strict=True), 1)
        ]
        for number, row in enumerate(zip(*both, strict=True), 1)
    ]
    return compact(rows)


def _text(calculated: Any, formula: Any) -> str:
    """A formula that was never calculated stays as text, to be refused and not read as blank."""
    cell = formula if calculated.value is None else calculated
    text = "" if cell.value is None else str(cell.value)
    if isinstance(cell.value, int | float):  # its format may add a unit, as `0.0 "kHz"` does
        suffix = re.split("[0#?]", cell.number_format.split(";")[0])[-1]
        if is_unit(unit := re.sub(r'["\\]', "", suffix).strip()):
            text += f" {unit}"
    return " ".join(files.plain_marks(text).split())
