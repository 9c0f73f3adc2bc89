"""Units that a table gives in its headings, or in rows and columns of units."""

import re

from .cells import Cell, Row
from .headings import TIMES, are_units, is_shift_heading
from .notes import statements_in
from .units import SECONDS, USUAL_UNITS, is_unit, split_unit, without_unit


def refuse_unit_of_one_row(comment: Cell) -> None:
    """A unit in a column of comments may be meant for one spin, or for the whole table."""
    unusual = any(s.unit not in USUAL_UNITS for s in statements_in(comment))
    if unusual and not re.search(r"\b(all|values|shifts|couplings|times|units)\b", comment.key):
        raise comment.error(
            "this unit may be meant for one spin or for all. Put it after each number that it is "
            "meant for, or in a title."
        )


def with_units_on_cells(table: list[Row], unit_row_count: int) -> list[Row]:
    """The table without its rows and columns of units. Each value gets its `unit_cells`.

    The names are in the first column, and the rows of units follow the header.
    """
    header, unit_rows, body = table[0], table[1 : 1 + unit_row_count], table[1 + unit_row_count :]
    unit_columns = [
        c
        for c, heading in enumerate(header)
        if c and not heading.keyword and are_units(row[c].text for row in body)
    ]
    columns = [c for c in range(1, len(header)) if c not in unit_columns]
    for row in unit_rows:
        _refuse_gaps([header[c] for c in columns], [row[c] for c in columns])
    for c in unit_columns:
        _refuse_gaps([row[0] for row in body], [row[c] for row in body])
    above = {c: _unit_cells(header[c], [row[c] for row in unit_rows]) for c in columns}

    marked = [[header[c] for c in (0, *columns)]]
    for row in body:
        name, values = row[0], []
        holds_times = {c: header[c].keyword in TIMES or name.keyword in TIMES for c in columns}
        beside = _units_in_row(row, unit_columns, holds_times)
        for c in columns:
            down, across = above[c], _unit_cells(name, []) + beside[c]
            # Where the shifts cross a spin's couplings, the unit of the shifts counts.
            if down and is_shift_heading(header[c].text):
                across = []
            elif across and is_shift_heading(name.text):
                down = []
            fitting = [cell for cell in down + across if _is_time_unit(cell) == holds_times[c]]
            values.append(row[c]._replace(unit_cells=tuple(fitting)))
        marked.append([name, *values])
    return marked


def _is_time_unit(cell: Cell) -> bool:
    return split_unit(cell.text)[1] in SECONDS


def _unit_cells(heading: Cell, others: list[Cell]) -> list[Cell]:
    """The cells, among the heading and the others, that give the unit of a row or column."""
    cells = [cell for cell in others if is_unit(cell.text)]
    is_spin = not heading.keyword and not is_shift_heading(heading.text)
    if without_unit(heading.text) != heading.text if is_spin else split_unit(heading.text)[1]:
        cells.insert(0, heading)
    is_time = heading.keyword in TIMES
    for cell in cells:
        if _is_time_unit(cell) != is_time:
            kind = "time" if is_time else "frequency"
            raise cell.error(f"{heading.text!r} needs a unit of {kind}")
    return cells


def _units_in_row(
    row: Row, unit_columns: list[int], holds_times: dict[int, bool]
) -> dict[int, Row]:
    """A unit is for the values of its kind on its left, or if there are none, on its right."""
    found: dict[int, Row] = {c: [] for c in holds_times}
    for u in (u for u in unit_columns if is_unit(row[u].text)):
        free = [c for c in found if holds_times[c] == _is_time_unit(row[u]) and not found[c]]
        if not free:
            raise row[u].error("no value in this row can have this unit")
        for c in [c for c in free if c < u] or free:
            found[c].append(row[u])
    return found


def _refuse_gaps(headings: Row, units: Row) -> None:
    """An empty cell among the units may be the rest of a merged cell, or may mean Hz or s."""
    for unit in units:
        if not is_unit(unit.text) or split_unit(unit.text)[1] in USUAL_UNITS:
            continue
        for heading, cell in zip(headings, units, strict=True):
            same_kind = (heading.keyword in TIMES) == _is_time_unit(unit)
            fits = same_kind and heading.keyword != "isotope"
            if fits and not is_unit(cell.text) and not split_unit(heading.text)[1]:
                raise unit.error(
                    f"it is not clear whether this is the unit of {heading.text!r} too. "
                    "Give each row or column its own unit."
                )
