"""Tables that give the shifts a column or a row of their own, beside a table of J."""

from __future__ import annotations

import re

from .headings import is_shift_heading, keyword
from .numbers import Cell, Row


def with_shifts_on_diagonal(header: Row, body: list[Row], label: int) -> tuple[Row, list[Row], int]:
    """The same table in the usual layout. `label`, given and returned, is the column of names."""
    both_ways = {cell.key for cell in header} & {r[label].key for r in body}

    def heads_shifts(cell: Cell) -> bool:
        return is_shift_heading(cell.text) and cell.key not in both_ways

    columns = [c for c, cell in enumerate(header) if c != label and heads_shifts(cell)]
    rows = [row for row in body if heads_shifts(row[label])]
    titles = [*(header[c] for c in columns), *(row[label] for row in rows)]
    if len(titles) > 1:
        raise titles[1].error("the shifts are given twice; keep one")
    if not titles:
        return header, body, label

    # With the names first, a row of shifts is a column of the transposed table.
    order = [label, *(c for c in range(len(header)) if c != label)]
    table = [[row[c] for c in order] for row in (header, *body)]
    table = (
        _transposed(_folded(_transposed(table), titles[0])) if rows else _folded(table, titles[0])
    )
    label -= any(column < label for column in columns)
    moved = [[*row[1 : label + 1], row[0], *row[label + 1 :]] for row in table]
    return moved[0], moved[1:], label


def _transposed(table: list[Row]) -> list[Row]:
    return [list(column) for column in zip(*table, strict=True)]


def _folded(table: list[Row], title: Cell) -> list[Row]:
    """The column under `title` moved onto the diagonal. The first row and column hold names."""
    columns = _transposed(table)
    shifts = columns.pop(table[0].index(title))
    spin_rows = [k for k, name in enumerate(columns[0]) if k and not keyword(name.text)]
    place = 0
    for k in spin_rows:
        name = columns[0][k]
        headings = [column[0].key for column in columns]
        if name.key in headings[1:]:
            place = headings.index(name.key, 1)
        else:  # a triangle of J has one column fewer than there are spins
            place += 1
            columns.insert(place, [name, *(Cell("", name.place) for _ in table[1:])])
        diagonal = columns[place][k]
        unused = diagonal.blank or re.fullmatch(r"0[.,]?0*", diagonal.text)
        if not unused and diagonal.text != shifts[k].text:
            raise diagonal.error(
                f"{shifts[k].place} gives this spin's shift as {shifts[k].text!r}. "
                "Leave the diagonal empty."
            )
        columns[place][k] = shifts[k]
    return _transposed(columns)
