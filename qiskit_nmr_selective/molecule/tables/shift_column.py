"""Tables that give the shifts a column or a row of their own, beside a table of J."""

import re

from .cells import Cell, Row, columns_of
from .headings import is_shift_heading


def with_shifts_on_diagonal(table: list[Row]) -> list[Row]:
    """The same table in the usual layout. Its first row and first column hold the names."""
    header, labels = table[0], [row[0] for row in table[1:]]
    # A heading such as "delta" is a spin's name if it has both a row and a column.
    spins = {cell.key for cell in header} & {cell.key for cell in labels}
    headings = [c for c in header[1:] + labels if is_shift_heading(c.text) and c.key not in spins]
    if len(headings) > 1:
        raise headings[1].error("the shifts are given twice; keep one")
    if not headings:
        return table
    if headings[0] in labels:
        return _row_to_diagonal(table, headings[0])
    return columns_of(_row_to_diagonal(columns_of(table), headings[0]))


def _row_to_diagonal(table: list[Row], heading: Cell) -> list[Row]:
    """The table with the row that starts with `heading` moved onto the diagonal."""
    shifts = table.pop([row[0] for row in table].index(heading))
    index = 0
    for column, name in enumerate(table[0]):
        if not column or name.keyword:
            continue
        labels = [row[0].key for row in table]
        if name.key in labels[1:]:
            index = labels.index(name.key, 1)
        else:  # a triangle of J has one row fewer than there are spins
            index += 1
            table.insert(index, [name, *(Cell("", name.place) for _ in shifts[1:])])
        diagonal, shift = table[index][column], shifts[column]
        unused = diagonal.blank or re.fullmatch(r"0[.,]?0*", diagonal.text)
        if not unused and diagonal.text != shift.text:
            raise diagonal.error(
                f"{shift.place} gives this shift as {shift.text!r}. Leave the diagonal empty."
            )
        table[index][column] = shift
    return table
