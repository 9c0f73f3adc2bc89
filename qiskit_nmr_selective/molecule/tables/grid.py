"""Find the square table among a file's titles, notes and empty rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

from .headings import are_units, is_shift_heading, keyword
from .margins import note_columns, refuse_unit_of_one_row, with_units_on_cells, without_columns
from .numbers import Cell
from .sheets import Sheet, compact
from .shift_column import with_shifts_on_diagonal
from .units import is_unit, without_unit

_MAX_TITLE_ROWS = 100
_DECOUPLED = re.compile(r"(?:# ?)?decoupled ?[:=,](.*)", re.IGNORECASE)
_ISOTOPE = re.compile(r"\d{1,3}[A-Za-z]{1,2}|[A-Za-z]{1,2}-?\d{1,3}")
_UNFINISHED = re.compile(r"(?:,|\b(?:and|in|are|the|of))\n|\n(?:and|in|are)\b")


class NoTableError(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "found no table in a layout that can be read. Expected a row of spin names, then a "
            "row for each spin, with its shift on the diagonal and J beside it. Rewrite another "
            "program's file in that form, or as JSON."
        )


@dataclass(frozen=True)
class Grid:
    names: list[Cell]
    square: list[list[Cell]]  # in the order of `names` both ways, with the shifts on the diagonal
    extras: dict[str, list[Cell]]  # each spin's cell for "isotope", "t1", "t2" and "t2*"
    remarks: list[Cell]  # the titles, the corner and the notes
    far_remarks: tuple[Cell, ...]  # as in Sheet
    decoupled: list[str]
    point_by_default: bool


def find_grid(groups: Iterable[list[Sheet]]) -> Grid:
    """The table in the first group of readings that shows one."""
    for sheets in groups:
        splits = [(sheet, *_without_decoupled(sheet.rows)) for sheet in sheets]
        for is_header in (_heads_named_rows, _heads_plain_rows):
            for sheet, rows, decoupled in splits:
                for index in range(min(len(rows) - 1, _MAX_TITLE_ROWS)):
                    header, *body = (rows[index], *_without_units(rows[index + 1 :]))
                    if body and _may_be_header(header) and is_header(header, body):
                        return _grid(sheet, rows, index, is_header is _heads_named_rows, decoupled)
    raise NoTableError


def _without_decoupled(rows: list[list[Cell]]) -> tuple[list[list[Cell]], list[str]]:
    """The other rows, and the isotopes of any row such as "decoupled: 1H"."""
    kept, isotopes = [], []
    for row in rows:
        text = ",".join(cell.text for cell in row if cell.text)
        match = _DECOUPLED.fullmatch(unicodedata.normalize("NFKC", text))
        words = re.findall(r"[\w-]+", match[1]) if match else []
        if words and all(map(_ISOTOPE.fullmatch, words)):
            isotopes += words
        else:
            kept.append(row)
    return compact(kept), isotopes


def _keyword(cell: Cell) -> str | None:
    return keyword(cell.text)


def _holds_units(row: list[Cell]) -> bool:
    return are_units(cell.text for cell in row)


def _without_units(rows: list[list[Cell]]) -> list[list[Cell]]:
    return [row for row in rows if not _holds_units(row)]


def _may_be_header(row: list[Cell]) -> bool:
    """Unlike "1H, 400 MHz", or a row of units."""
    return not _holds_units(row) and not (len(row) > 1 and row[1].unit == "MHz")


def _label_column(header: list[Cell], body: list[list[Cell]]) -> int | None:
    """The column that repeats the most names of the header."""
    names = {cell.key for cell in header if cell.text and not _keyword(cell)}
    overlaps = [len(names & {row[c].key for row in body}) for c in range(len(header))]
    return overlaps.index(max(overlaps)) if any(overlaps) else None


def _heads_named_rows(header: list[Cell], body: list[list[Cell]]) -> bool:
    column = _label_column(header, body)
    if column is None or not any(cell.as_number() for cell in body[0] + body[-1]):
        return column is not None and any(_keyword(row[column]) for row in body[:1])
    # A row of values is no header. Spins may be numbered, from 1 or as the rows are.
    numbers = [cell.text for cell in header if cell.as_number() and not cell.unit]
    labels = [row[column].text for row in body if row[column].text.isdigit()]
    counted = numbers == [str(k + 1) for k in range(len(numbers))]
    return len(header) > 1 and (counted or (len(numbers) > 1 and sorted(numbers) == sorted(labels)))


def _heads_plain_rows(header: list[Cell], body: list[list[Cell]]) -> bool:
    first = next((c for c, cell in enumerate(header) if cell.text and not _keyword(cell)), None)
    if first is None or not all(re.fullmatch(r"[\w'*-]*", c.key) or _keyword(c) for c in header):
        return False
    is_value = header[first].as_number() and not header[first].unit
    return bool(body[0][first].as_number()) and not is_value


def _grid(
    sheet: Sheet, rows: list[list[Cell]], index: int, named: bool, decoupled: list[str]
) -> Grid:
    header, body = rows[index], _without_units(rows[index + 1 :])
    label = _label_column(header, body) if named else None
    unit_rows = [row for row in rows if _is_row_of_units(row, label, rows.index(row) - index)]
    notes = [row for row in rows if row not in (header, *unit_rows)]
    notes = [row for row in notes if row not in body or _is_note(row, header, label)]
    if label == 0 and not header[-1].text and _lacks_corner(header, body):
        header = [header[-1], *header[:-1]]
        unit_rows = [[row[-1], *row[:-1]] if is_unit(row[0].text) else row for row in unit_rows]
    body = [row for row in body if row not in notes]
    remarks = _paragraphs(notes)
    if label is not None:
        remarks += [row[label] for row in (header, *unit_rows)]

    beside = note_columns(header, body, label)
    for column in beside:
        for row in body if header[column].text else ():
            refuse_unit_of_one_row(row[column])
        remarks += _paragraphs([[row[column]] for row in (header, *unit_rows, *body)])
    _, unit_rows, _ = without_columns(header, unit_rows, label, beside)
    header, body, label = without_columns(header, body, label, beside)
    header, body, label = with_units_on_cells(header, body, label, unit_rows)
    for column, cell in enumerate(header):
        stray = next((row[column] for row in body if row[column].text), None)
        if stray and not cell.text and column != label:
            hint = " Is a decimal comma splitting a number?" if sheet.split_at_commas else ""
            raise stray.error(f"this column has no name.{hint}")
    if label is not None:
        header, body, label = with_shifts_on_diagonal(header, body, label)

    names, spin_rows, columns = _spins(header, body, label)
    found = [(cell, [row[c] for row in spin_rows]) for c, cell in enumerate(header) if c != label]
    found += [(row[label], [row[c] for c in columns]) for row in body if label is not None]
    extras: dict[str, list[Cell]] = {}
    for title, cells in found:
        if field := _keyword(title):
            if field in extras:
                raise title.error("given twice; keep one")
            extras[field] = cells
    return Grid(
        [name._replace(text=without_unit(name.text)) for name in names],
        square=[[row[c] for c in columns] for row in spin_rows],
        extras=extras,
        remarks=remarks,
        far_remarks=sheet.far_remarks,
        decoupled=decoupled,
        point_by_default=sheet.point_by_default,
    )


def _is_row_of_units(row: list[Cell], label: int | None, rows_below_header: int) -> bool:
    """Unlike a note such as "Units, kHz", it gives each column its own."""
    if not rows_below_header or not _holds_units(row):
        return False
    count = sum(is_unit(cell.text) for c, cell in enumerate(row) if c != label)
    is_under_headings = rows_below_header == 1 and not row[label or 0].text
    return count > 1 or (count == 1 and is_under_headings)


def _paragraphs(rows: list[list[Cell]]) -> list[Cell]:
    """Each row's words as one cell. A sentence may go on in the next row."""
    paragraphs: list[Cell] = []
    for cells in filter(None, ([cell for cell in row if cell.text] for row in rows)):
        text = ", ".join(cell.text for cell in cells)
        if paragraphs and _UNFINISHED.search(paragraphs[-1].text + "\n" + text):
            paragraphs[-1] = paragraphs[-1]._replace(text=f"{paragraphs[-1].text} {text}")
        else:
            paragraphs.append(Cell(text, cells[0].place))
    return paragraphs


def _lacks_corner(header: list[Cell], body: list[list[Cell]]) -> bool:
    if is_shift_heading(header[0].text):  # as the corner, it would leave no last column to fill
        return any(row[-1].as_number() for row in body)
    return header[0].key == body[0][0].key


def _spins(
    header: list[Cell], body: list[list[Cell]], label: int | None
) -> tuple[list[Cell], list[list[Cell]], list[int]]:
    """Each spin's name, row and column, in the order of the qubits."""
    columns = [
        c for c, cell in enumerate(header) if cell.text and c != label and not _keyword(cell)
    ]
    names, spin_rows = [header[c] for c in columns], body
    if label is not None:
        spin_rows = _rows_by_name(names, body, label)
        # Rows and columns may disagree on the order. The header rules, unless it looks shuffled.
        order = sorted(range(len(names)), key=lambda k: body.index(spin_rows[k]))
        by_rows = [spin_rows[k] for k in order], [columns[k] for k in order]
        if label > min(columns, default=0) or (
            _is_triangle(*by_rows) and not _is_triangle(spin_rows, columns)
        ):
            spin_rows, columns = by_rows
        # They may also differ in case; an element's symbol starts with a capital.
        spellings = ((row[label], header[c]) for row, c in zip(spin_rows, columns, strict=True))
        names = [min(both, key=lambda cell: cell.text[0].islower()) for both in spellings]
    if len(spin_rows) != len(names):
        raise header[0].error(f"{len(names)} spins are named, but {len(spin_rows)} rows follow")
    return names, spin_rows, columns


def _is_triangle(rows: list[list[Cell]], columns: list[int]) -> bool:
    filled = {
        (k > j)
        for k, row in enumerate(rows)
        for j, c in enumerate(columns)
        if k != j and row[c].text
    }
    return len(filled) < 2


def _is_note(row: list[Cell], header: list[Cell], label: int | None) -> bool:
    if label is not None:
        is_spin = row[label].text and row[label].key in (cell.key for cell in header)
        if _keyword(row[label]) == "isotope" or (is_spin and not _keyword(row[label])):
            return False
    if any(cell.unit == "MHz" for cell in row):  # such as "1H, 400 MHz"
        row = [cell for cell in row if not _ISOTOPE.fullmatch(cell.text) or cell.unit == "MHz"]
    return row[0].text.startswith("#") or not any(cell.is_value for cell in row)


def _rows_by_name(names: list[Cell], body: list[list[Cell]], label: int) -> list[list[Cell]]:
    distinct = len({name.key for name in names}) == len(names)
    key = attrgetter("key" if distinct else "text")
    rows: dict[str, list[Cell]] = {}
    for row in (row for row in body if not _keyword(row[label])):
        if key(row[label]) not in map(key, names):
            raise row[label].error("the header has no spin of this name")
        if rows.setdefault(key(row[label]), row) is not row:
            raise row[label].error("a duplicate spin name; give each spin one row")
    for name in names:
        if key(name) not in rows:
            raise name.error("no row has this name; other columns may be isotope, T1 and T2")
    return [rows[key(name)] for name in names]
