"""Finds the table of spins among a file's titles, notes and empty rows.

Once the header is found, the column of names is moved to the front, and the notes and units are
taken out. What is left has a row and a column for each spin, and perhaps for T1, T2 and isotope.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

from .cells import Cell, Row, columns_of
from .headings import are_units, is_shift_heading
from .sheets import Sheet, compact
from .shift_column import with_shifts_on_diagonal
from .unit_headings import refuse_unit_of_one_row, with_units_on_cells
from .units import is_unit, split_unit, without_unit

_MAX_TITLE_ROWS = 100
_DECOUPLED = re.compile(r"(?:# ?)?decoupled ?[:=,](.*)", re.IGNORECASE)
_ISOTOPE = re.compile(r"\d{1,3}[A-Za-z]{1,2}|[A-Za-z]{1,2}-?\d{1,3}")
_BROKEN_SENTENCE = re.compile(r"(?:,|\b(?:and|in|are|the|of))\n|\n(?:and|in|are)\b")


@dataclass(frozen=True)
class SpinTable:
    names: Row
    square: list[Row]  # (spin, spin) in the order of `names`, with the shifts on the diagonal
    properties: dict[str, Row]  # each spin's cell for "isotope", "t1", "t2" and "t2*"
    notes: list[Cell]  # all the text around the values, including the titles and the corner
    decoupled: list[str]
    sheet: Sheet


def find_table(groups: Iterable[list[Sheet]]) -> SpinTable | None:
    """The table in the first group of sheets that has one. Rows with names are looked for first."""
    for sheets in groups:
        splits = [(sheet, *_without_decoupled(sheet.rows)) for sheet in sheets]
        for named, is_header in ((True, _heads_named_rows), (False, _heads_unnamed_rows)):
            for sheet, rows, decoupled in splits:
                for index, header in enumerate(rows[:_MAX_TITLE_ROWS]):
                    body = [row for row in rows[index + 1 :] if not _holds_units(row)]
                    is_frequency = len(header) > 1 and header[1].unit == "MHz"  # "1H, 400 MHz"
                    if not body or is_frequency or _holds_units(header):
                        continue
                    if is_header(header, body):
                        label = _label_column(header, body) if named else None
                        return _spin_table(sheet, rows, index, label, decoupled)
    return None


def _without_decoupled(rows: list[Row]) -> tuple[list[Row], list[str]]:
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


def _holds_units(row: Row) -> bool:
    return are_units(cell.text for cell in row)


def _label_column(header: Row, body: list[Row]) -> int | None:
    """The column with the names of the rows: it repeats the most names of the header."""
    names = {cell.key for cell in header if cell.is_name}
    overlaps = [len(names & {cell.key for cell in column}) for column in columns_of(body)]
    return overlaps.index(max(overlaps)) if any(overlaps) else None


def _heads_named_rows(header: Row, body: list[Row]) -> bool:
    if (label := _label_column(header, body)) is None:
        return False
    if not any(cell.as_number() for cell in body[0] + body[-1]):
        return bool(body[0][label].keyword)
    # A row of values is no header. Spins may be numbered, from 1 or as the rows are.
    numbers = [cell.text for cell in header if cell.as_number() and not cell.unit]
    labels = [row[label].text for row in body if row[label].text.isdigit()]
    counted = numbers == [str(k + 1) for k in range(len(numbers))]
    return len(header) > 1 and (counted or (len(numbers) > 1 and sorted(numbers) == sorted(labels)))


def _heads_unnamed_rows(header: Row, body: list[Row]) -> bool:
    first = next((c for c, cell in enumerate(header) if cell.is_name), None)
    if first is None or not all(re.fullmatch(r"[\w'*-]*", c.key) or c.keyword for c in header):
        return False
    is_value = header[first].as_number() and not header[first].unit
    return bool(body[0][first].as_number()) and not is_value


def _spin_table(
    sheet: Sheet, rows: list[Row], index: int, label: int | None, decoupled: list[str]
) -> SpinTable:
    """`index` is the row of the header, and `label` the column of names, if there is one."""
    header, body = rows[index], [row for row in rows[index + 1 :] if not _holds_units(row)]
    unit_rows = [row for k, row in enumerate(rows) if _is_row_of_units(row, label, k - index)]
    note_rows = [row for row in rows if row not in (header, *unit_rows)]
    note_rows = [row for row in note_rows if row not in body or _is_note_row(row, header, label)]
    if label == 0 and not header[-1].text and _lacks_corner(header, body):
        header = [header[-1], *header[:-1]]
        unit_rows = [[row[-1], *row[:-1]] if is_unit(row[0].text) else row for row in unit_rows]
    body = [row for row in body if row not in note_rows]

    first_value = 1 + len(unit_rows)
    columns = columns_of([header, *unit_rows, *body])
    labels = [Cell("", "")] * len(columns[0]) if label is None else columns.pop(label)
    row_names = {cell.key for cell in labels[first_value:] if cell.text}
    notes, kept = _paragraphs(note_rows) + labels[:first_value], [labels]
    for column in columns:
        if not _is_note_column(column[0], column[first_value:], row_names):
            kept.append(column)
            continue
        for comment in column[first_value:] if column[0].text else ():
            refuse_unit_of_one_row(comment)
        notes += _paragraphs([[cell] for cell in column])
    table = with_units_on_cells(columns_of(kept), len(unit_rows))
    for heading, *cells in columns_of(table)[1:]:
        if not heading.text and (stray := next((cell for cell in cells if cell.text), None)):
            hint = " Is a decimal comma splitting a number?" if sheet.split_at_commas else ""
            raise stray.error(f"this column has no name.{hint}")

    if label is not None:
        names_on_right = any(cell.is_name and cell.key in row_names for cell in header[:label])
        table = with_shifts_on_diagonal(table)
        names, spin_rows, spin_columns = _named_spins(table, names_on_right)
    else:
        spin_columns = [c for c, cell in enumerate(table[0]) if cell.is_name]
        names, spin_rows = [table[0][c] for c in spin_columns], table[1:]
        if len(spin_rows) != len(names):
            raise table[0][1].error(f"{len(names)} spins are named, but {len(body)} rows follow")
    square = [[row[c] for c in spin_columns] for row in spin_rows]
    names = [name._replace(text=without_unit(name.text)) for name in names]
    properties = _properties(table, spin_rows, spin_columns)
    return SpinTable(names, square, properties, notes, decoupled, sheet)


def _is_row_of_units(row: Row, label: int | None, rows_below_header: int) -> bool:
    """Such a row gives each column its own unit, unlike a note such as "Units, kHz"."""
    if not _holds_units(row):
        return False
    count = sum(is_unit(cell.text) for c, cell in enumerate(row) if c != label)
    is_under_headings = rows_below_header == 1 and not row[label or 0].text
    return count > 1 or (count == 1 and is_under_headings)


def _is_note_row(row: Row, header: Row, label: int | None) -> bool:
    if label is not None:
        is_spin = row[label].is_name and row[label].key in (cell.key for cell in header)
        if is_spin or row[label].keyword == "isotope":
            return False
    if any(cell.unit == "MHz" for cell in row):  # such as "1H, 400 MHz"
        row = [cell for cell in row if not _ISOTOPE.fullmatch(cell.text) or cell.unit == "MHz"]
    return row[0].text.startswith("#") or not any(cell.is_value for cell in row)


def _is_note_column(heading: Cell, cells: Row, row_names: set[str]) -> bool:
    """Whether it holds words, and no values, isotopes or units."""
    cells = [cell for cell in cells if not cell.blank]
    if heading.keyword == "isotope" or heading.key in row_names:
        return False
    if any(cell.is_value for cell in cells) or _holds_units(cells):
        return False
    if not heading.text:
        return all(re.search(r"[^\W\d]", cell.text) for cell in cells)
    if not cells:
        return " " in heading.text or bool(split_unit(heading.text)[1])
    are_words = all(re.match(r"[^\W\d]{2}", cell.text) for cell in cells)
    return are_words and not heading.keyword and not is_shift_heading(heading.text)


def _paragraphs(rows: list[Row]) -> list[Cell]:
    """Each row's words as one cell. A sentence may go on in the next row."""
    paragraphs: list[Cell] = []
    for cells in filter(None, ([cell for cell in row if cell.text] for row in rows)):
        text = ", ".join(cell.text for cell in cells)
        if paragraphs and _BROKEN_SENTENCE.search(paragraphs[-1].text + "\n" + text):
            paragraphs[-1] = paragraphs[-1]._replace(text=f"{paragraphs[-1].text} {text}")
        else:
            paragraphs.append(Cell(text, cells[0].place))
    return paragraphs


def _lacks_corner(header: Row, body: list[Row]) -> bool:
    """Whether the header starts one column too far to the left."""
    if is_shift_heading(header[0].text):  # if this were the corner, the last column would be empty
        return any(row[-1].as_number() for row in body)
    return header[0].key == body[0][0].key


def _named_spins(table: list[Row], names_on_right: bool) -> tuple[Row, list[Row], list[int]]:
    """Each spin's name, row and column, in the order of the qubits."""
    header, *body = table
    columns = [c for c, cell in enumerate(header) if c and cell.is_name]
    rows = _rows_by_name([header[c] for c in columns], body)
    # The rows may be in another order than the columns. The header's order counts, unless the
    # table is mirrored, or only the order of the rows puts the couplings in one triangle.
    order = sorted(range(len(rows)), key=lambda k: body.index(rows[k]))
    by_rows = [rows[k] for k in order], [columns[k] for k in order]
    if names_on_right or (_is_triangle(*by_rows) and not _is_triangle(rows, columns)):
        rows, columns = by_rows
    # The two names of a spin may differ in case. An element's symbol starts with a capital.
    spellings = ((row[0], header[c]) for row, c in zip(rows, columns, strict=True))
    return [min(both, key=lambda cell: cell.text[0].islower()) for both in spellings], rows, columns


def _is_triangle(rows: list[Row], columns: list[int]) -> bool:
    filled = [(k, j) for k, row in enumerate(rows) for j, c in enumerate(columns) if row[c].text]
    return all(k >= j for k, j in filled) or all(k <= j for k, j in filled)


def _rows_by_name(names: Row, body: list[Row]) -> list[Row]:
    # Case is ignored, unless two names differ only in case.
    distinct = len({name.key for name in names}) == len(names)
    key = attrgetter("key" if distinct else "text")
    rows: dict[str, Row] = {}
    for row in (row for row in body if not row[0].keyword):
        if key(row[0]) not in map(key, names):
            raise row[0].error("the header has no spin of this name")
        if rows.setdefault(key(row[0]), row) is not row:
            raise row[0].error("a duplicate spin name; give each spin one row")
    for name in names:
        if key(name) not in rows:
            raise name.error("no row has this name; other columns may be isotope, T1 and T2")
    return [rows[key(name)] for name in names]


def _properties(table: list[Row], spin_rows: list[Row], spin_columns: list[int]) -> dict[str, Row]:
    """The columns and the rows that hold the isotopes, T1 and T2."""
    found = [(cell, [row[c] for row in spin_rows]) for c, cell in enumerate(table[0]) if c]
    found += [(row[0], [row[c] for c in spin_columns]) for row in table[1:]]
    properties: dict[str, Row] = {}
    for heading, cells in found:
        if heading.keyword and properties.setdefault(heading.keyword, cells) is not cells:
            raise heading.error("this is given twice; keep one")
    return properties
