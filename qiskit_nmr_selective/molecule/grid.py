"""Find the square table in a CSV or TSV file, among titles, notes and empty rows."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass

from .numbers import Cell

_DELIMITERS = "\t;,|"
_KEYWORD = re.compile(
    r"(?P<field>isotope|nucleus|nuclide|t_?[12])\*?[\s_/,(\[]*(?:in )?(?P<unit>ms|s|sec)?[)\]]?"
)
_SUBSCRIPTS = str.maketrans("\u2081\u2082", "12")


@dataclass(frozen=True)
class Grid:
    names: list[Cell]
    square: list[list[Cell]]  # rows and columns both in the order of `names`
    extras: dict[str, tuple[str, list[Cell]]]  # "isotope", "t1", "t2": a unit and each spin's cell
    corner: str
    remarks: str  # all the text around the table
    delimiter: str


def find_grid(text: str) -> Grid:
    splits = [(delimiter, _rows(text, delimiter)) for delimiter in _DELIMITERS]
    for is_header in (_heads_named_rows, _heads_plain_rows):
        for delimiter, rows in splits:
            for index in range(min(len(rows) - 1, 100)):
                if is_header(rows[index], rows[index + 1 :]):
                    return _grid(rows, index, is_header is _heads_named_rows, delimiter)
    raise ValueError(
        "found no table. Expected a row of spin names, then a row for each spin with its shift on "
        "the diagonal, separated by commas, semicolons or tabs."
    )


def _rows(text: str, delimiter: str) -> list[list[Cell]]:
    """The rows and columns that hold anything, each cell with its place in the file."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        lines = [(reader.line_num, [" ".join(cell.split()) for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None
    used = sorted({column for _, row in lines for column, cell in enumerate(row) if cell})
    return [
        [Cell(row[c] if c < len(row) else "", f"line {number}, column {c + 1}") for c in used]
        for number, row in lines
        if any(row)
    ]


def _key(cell: Cell) -> str:
    return cell.text.casefold()


def _keyword(cell: Cell) -> tuple[str, str] | None:
    match = _KEYWORD.fullmatch(_key(cell).translate(_SUBSCRIPTS))
    if not match:
        return None
    field = match["field"].replace("_", "")
    return field if field in ("t1", "t2") else "isotope", match["unit"] or "s"


def _label_column(header: list[Cell], body: list[list[Cell]]) -> int | None:
    """The column that repeats the most names of the header."""
    names = {_key(cell) for cell in header if cell.text and not _keyword(cell)}
    overlaps = [len(names & {_key(row[c]) for row in body}) for c in range(len(header))]
    return overlaps.index(max(overlaps)) if any(overlaps) else None


def _heads_named_rows(header: list[Cell], body: list[list[Cell]]) -> bool:
    column = _label_column(header, body)
    if column is None or not any(cell.as_number() for cell in body[0] + body[-1]):
        return column is not None and any(_keyword(row[column]) for row in body[:1])
    # Spins may be numbered, but then the header counts them from 1.
    numbers = [cell.text for cell in header if cell.text.lstrip("+-").replace(".", "").isdigit()]
    return numbers == [str(k + 1) for k in range(len(numbers))] and len(header) > 1


def _heads_plain_rows(header: list[Cell], body: list[list[Cell]]) -> bool:
    first = next((c for c, cell in enumerate(header) if cell.text and not _keyword(cell)), None)
    if first is None or not all(re.fullmatch(r"[\w'*-]*", c.text) or _keyword(c) for c in header):
        return False
    return bool(body[0][first].as_number()) and not header[first].text.isdigit()


def _grid(rows: list[list[Cell]], index: int, named: bool, delimiter: str) -> Grid:
    header, body = rows[index], rows[index + 1 :]
    label = _label_column(header, body) if named else None
    if label == 0 and _key(header[0]) == _key(body[0][0]) and not header[-1].text:
        header = [header[-1], *header[:-1]]  # written without a corner cell
    notes = [row for row in body if _is_note(row, header, label)]
    body = [row for row in body if row not in notes]
    for column, cell in enumerate(header):
        stray = next((row[column] for row in body if row[column].text), None)
        if stray and not cell.text and column != label:
            raise stray.error("this column has no name. Is a decimal comma splitting a number?")

    columns = [
        c
        for c, cell in enumerate(header)
        if cell.text and c != label and not _keyword(cell) and not _is_comment_column(body, c)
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

    found = [(cell, [row[c] for row in spin_rows]) for c, cell in enumerate(header) if c != label]
    found += [(row[label], [row[c] for c in columns]) for row in body if label is not None]
    extras: dict[str, tuple[str, list[Cell]]] = {}
    for title, cells in found:
        if keyword := _keyword(title):
            if keyword[0] in extras:
                raise title.error("given twice; keep one")
            extras[keyword[0]] = keyword[1], cells
    remarks = "\n".join(" ".join(cell.text for cell in row) for row in rows[:index] + notes)
    square = [[row[c] for c in columns] for row in spin_rows]
    return Grid(
        names, square, extras, "" if label is None else header[label].text, remarks, delimiter
    )


def _is_comment_column(body: list[list[Cell]], column: int) -> bool:
    cells = [row[column] for row in body if not row[column].blank]
    return bool(cells) and all(re.match(r"[^\W\d]{2}", cell.text) for cell in cells)


def _is_triangle(rows: list[list[Cell]], columns: list[int]) -> bool:
    filled = {
        (k > j)
        for k, row in enumerate(rows)
        for j, c in enumerate(columns)
        if k != j and row[c].text
    }
    return len(filled) < 2


def _is_note(row: list[Cell], header: list[Cell], label: int | None) -> bool:
    if label is not None and row[label].text and _key(row[label]) in map(_key, header):
        return False
    if label is not None and _keyword(row[label]):
        return False
    return row[0].text.startswith("#") or not any(cell.as_number() for cell in row)


def _rows_by_name(names: list[Cell], body: list[list[Cell]], label: int) -> list[list[Cell]]:
    distinct = len(set(map(_key, names))) == len(names)
    key = _key if distinct else lambda cell: cell.text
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
