"""Rows and columns that hold units or notes, and the units in headings."""

from __future__ import annotations

import re

from .headings import TIMES, are_units, is_shift_heading, keyword
from .numbers import Cell, Row
from .remarks import statements_in
from .units import SECONDS, USUAL_UNITS, is_unit, split_unit, without_unit


def note_columns(header: Row, body: list[Row], label: int | None) -> list[int]:
    """The columns that hold words and no values."""
    names = {row[label].key for row in body} if label is not None else set()
    columns = []
    for c, heading in enumerate(header):
        cells = [row[c] for row in body if not row[c].blank]
        if c == label or keyword(heading.text) == "isotope" or any(x.is_value for x in cells):
            continue
        if (heading.text and heading.key in names) or are_units(cell.text for cell in cells):
            continue
        if not heading.text:
            is_note = all(re.search(r"[^\W\d]", cell.text) for cell in cells)
        elif cells:
            is_note = all(re.match(r"[^\W\d]{2}", cell.text) for cell in cells)
            is_note &= not keyword(heading.text) and not is_shift_heading(heading.text)
        else:
            is_note = " " in heading.text or bool(split_unit(heading.text)[1])
        if is_note:
            columns.append(c)
    return columns


def refuse_unit_of_one_row(comment: Cell) -> None:
    """A column of comments may speak of one spin, or of the whole table."""
    unusual = any(s.unit not in USUAL_UNITS for s in statements_in(comment))
    if unusual and not re.search(r"\b(all|values|shifts|couplings|times|units)\b", comment.key):
        raise comment.error(
            "this unit may be meant for one spin or for all. Put it after each number that it is "
            "meant for, or in a title."
        )


def with_units_on_cells(
    header: Row, body: list[Row], label: int | None, unit_rows: list[Row]
) -> tuple[Row, list[Row], int | None]:
    """The table without its columns of units. Each cell knows which headings give its unit."""
    unit_columns = [
        c
        for c, heading in enumerate(header)
        if c != label and not keyword(heading.text) and are_units(row[c].text for row in body)
    ]
    columns = [c for c in range(len(header)) if c != label and c not in unit_columns]
    labels = [Cell("", "") if label is None else row[label] for row in body]
    for row in unit_rows:
        _refuse_gaps([header[c] for c in columns], [row[c] for c in columns])
    for c in unit_columns:
        _refuse_gaps(labels, [row[c] for row in body])
    above = {c: _unit_cells(header[c], [row[c] for row in unit_rows]) for c in columns}

    marked = []
    for name, row in zip(labels, body, strict=True):
        holds_times = {c: _is_time(header[c]) or _is_time(name) for c in columns}
        beside = _units_in_row(row, unit_columns, holds_times)
        row = list(row)
        for c in columns:
            down, across = above[c], _unit_cells(name, []) + beside[c]
            # The shifts' own heading rules where it crosses that of a spin's couplings.
            if down and is_shift_heading(header[c].text):
                across = []
            elif across and is_shift_heading(name.text):
                down = []
            fitting = [cell for cell in down + across if _gives_time(cell) == holds_times[c]]
            row[c] = row[c]._replace(unit_cells=tuple(fitting))
        marked.append(row)
    return without_columns(header, marked, label, unit_columns)


def without_columns(
    header: Row, body: list[Row], label: int | None, columns: list[int]
) -> tuple[Row, list[Row], int | None]:
    header, *body = ([x for c, x in enumerate(row) if c not in columns] for row in (header, *body))
    return header, body, None if label is None else label - sum(c < label for c in columns)


def _is_time(heading: Cell) -> bool:
    return keyword(heading.text) in TIMES


def _gives_time(cell: Cell) -> bool:
    return split_unit(cell.text)[1] in SECONDS


def _unit_cells(heading: Cell, others: list[Cell]) -> list[Cell]:
    """Those that give the unit of one row or column."""
    is_spin = not keyword(heading.text) and not is_shift_heading(heading.text)
    has_unit = (
        without_unit(heading.text) != heading.text if is_spin else split_unit(heading.text)[1]
    )
    cells = [heading] * bool(has_unit) + [cell for cell in others if is_unit(cell.text)]
    for cell in cells:
        if _gives_time(cell) != _is_time(heading):
            kind = "time" if _is_time(heading) else "frequency"
            raise cell.error(f"{heading.text!r} needs a unit of {kind}")
    return cells


def _units_in_row(
    row: Row, unit_columns: list[int], holds_times: dict[int, bool]
) -> dict[int, list[Cell]]:
    """A unit is for the values of its kind on its left, or if there are none, on its right."""
    found: dict[int, list[Cell]] = {c: [] for c in holds_times}
    for u in (u for u in unit_columns if is_unit(row[u].text)):
        free = [c for c in found if holds_times[c] == _gives_time(row[u]) and not found[c]]
        if not free:
            raise row[u].error("no value in this row can have this unit")
        for c in [c for c in free if c < u] or free:
            found[c].append(row[u])
    return found


def _refuse_gaps(headings: list[Cell], units: list[Cell]) -> None:
    """A cell that spans several, as merged cells do, leaves the others empty."""
    for unit in units:
        if not is_unit(unit.text) or split_unit(unit.text)[1] in USUAL_UNITS:
            continue
        for heading, cell in zip(headings, units, strict=True):
            is_alike = _is_time(heading) == _gives_time(unit) and keyword(heading.text) != "isotope"
            if is_alike and not is_unit(cell.text) and not split_unit(heading.text)[1]:
                raise unit.error(
                    f"it is not clear whether this is the unit of {heading.text!r} too. "
                    "Give each its own."
                )
