"""Tables whose cells are set apart by spaces alone, as when copied from a PDF.

A blank cell leaves no mark there. So a value's column is known only if every row has the length
that a square or a triangle calls for, or if the value stands under one heading.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from typing import NamedTuple

from .headings import are_units, is_shift_heading, is_units_heading, keyword
from .units import UNIT, is_unit, plain, split_unit, without_unit

# A unit or an uncertainty belongs to the word before it.
_WORD = re.compile(
    r"(?:chemical |[<\u2264] )?\S+"
    rf"(?: \([^()]*\)| \[[^\[\]]*\]| ?(?:\u00b1|\+/-) ?\S+| (?:/ )?(?!(?-i:S)\b){UNIT})*",
    re.IGNORECASE,
)
_VALUE = re.compile(r"(?:[<\u2264]=? ?)?[-+]?[.,]?\d|-+$")
_UNIT_WORD = re.compile(r"\S+(?: s\S*[1\u00b9]\S?)?")  # "rad s-1" is one
_LAST_PHRASE = re.compile(r"(.*\S) {2,}(\S+(?: \S+)+) *")


class _PlacedWord(NamedTuple):
    text: str
    start: int
    end: int

    @property
    def key(self) -> str:
        return without_unit(self.text).casefold()

    def overlaps(self, other: _PlacedWord) -> bool:
        return self.start < other.end and other.start < self.end


class _TextLine(NamedTuple):
    number: int
    words: list[_PlacedWord]

    @property
    def label(self) -> str:
        return self.words[0].key

    @property
    def values(self) -> list[str]:
        return [word.text for word in self.words[1:]]


def aligned_rows(text: str) -> list[tuple[int, list[str]]]:
    """The cells of each line, with its number. Titles and notes stay whole, as one cell."""
    rows: dict[int, list[str]] = {}
    side_notes, lines, unit_lines = [], [], []
    for number, line in enumerate(text.expandtabs().split("\n"), 1):
        line, note = _split_side_note(line)
        rows[number] = [line]
        side_notes.append((number, [note]))
        if are_units(_UNIT_WORD.findall(line)):
            unit_lines.append(_line(number, _UNIT_WORD, line))
        elif any(map(str.isalnum, line)):
            lines.append(_line(number, _WORD, line))
    for index, header in enumerate(lines[:-1]):
        names = {word.key for word in header.words if not keyword(word.text)}
        # A title may name some spins too, but no row of values follows it directly.
        if _is_row(lines[index + 1], names):
            body = [line for line in lines[index + 1 :] if _is_row(line, names)]
            if any(line.label in names for line in body) and not _is_row(header, set()):
                rows |= _table(header, body, unit_lines)
                break
    return [*rows.items(), *side_notes]


def _line(number: int, pattern: re.Pattern[str], text: str) -> _TextLine:
    return _TextLine(
        number, [_PlacedWord(word[0], *word.span()) for word in pattern.finditer(text)]
    )


def _split_side_note(line: str) -> tuple[str, str]:
    """Split a line into its row, and any words about units that stand to its right."""
    match = _LAST_PHRASE.fullmatch(line)
    if not match or _VALUE.match(match[2]) or not re.search(rf"\b{UNIT}", plain(match[2])):
        return line, ""
    is_heading = " " not in split_unit(match[2])[0].removeprefix("chemical ")
    is_title = not re.search(r"\d|\S {2,}\S", match[1])
    return (line, "") if is_heading or is_title else (match[1], match[2])


def _unit_rows(
    lines: list[_TextLine], header: int, headings: list[_PlacedWord]
) -> dict[int, list[str]]:
    """The cells of each line of units. A single unit counts only just below the headings."""
    rows = {}
    for line in lines:
        units = [
            word for word in line.words if not is_units_heading(word.text) and word.text != "#"
        ]
        is_indented = units[0].end > headings[0].start
        if len(units) == len(headings):
            rows[line.number] = ["", *(word.text for word in units)]
        elif len(units) > 1 or (line.number == header + 1 and is_indented):
            columns = _by_position(
                _TextLine(line.number, [_PlacedWord("", 0, 0), *units]), headings
            )
            cells = {k: word.text for k, word in zip(columns, units, strict=True)}
            rows[line.number] = ["", *(cells.get(k, "") for k in range(len(headings)))]
    return rows


def _is_row(line: _TextLine, names: set[str]) -> bool:
    """Whether the line is a label and its values, and not a note."""
    values = [text for text in line.values if not is_unit(text)]
    numeric = [bool(_VALUE.match(text)) for text in values]
    if line.label in names or keyword(line.label):
        return any(numeric)
    return bool(numeric) and all(numeric) and not any(map(str.isalpha, "".join(values)))


def _table(
    header: _TextLine, body: list[_TextLine], unit_lines: list[_TextLine]
) -> dict[int, list[str]]:
    headings = _headings(header, body)
    corner = " ".join(word.text for word in header.words[: -len(headings)])
    # A column of units needs no heading.
    for word in (word for line in body for word in line.words[1:] if is_unit(word.text)):
        if not any(word.overlaps(heading) for heading in headings):
            headings = sorted([*headings, word._replace(text="unit")], key=lambda h: h.start)
    titles = [word.key for word in headings]
    spins = [
        line
        for line in body
        if line.label in titles or not (keyword(line.label) or is_shift_heading(line.label))
    ]
    # Such a corner may instead head a column of shifts, whose triangle has the same row lengths.
    known = _by_count(spins, titles, triangles=not is_shift_heading(corner))
    spin_columns = [k for k, title in enumerate(titles) if title in (s.label for s in spins)]
    rows = {header.number: [corner, *(word.text for word in headings)]}
    for line in body:
        if line not in spins and len(line.values) == len(spin_columns):
            known[line.number] = spin_columns
        columns = known.get(line.number) or _by_position(line, headings)
        cells = dict(zip(columns, line.values, strict=True))
        rows[line.number] = [line.words[0].text, *(cells.get(k, "") for k in range(len(titles)))]
    return rows | _unit_rows(unit_lines, header.number, headings)


def _headings(header: _TextLine, body: list[_TextLine]) -> list[_PlacedWord]:
    """The header without its corner."""
    labels = [line.label for line in body]
    no_corner = any(len(line.values) == len(header.words) for line in body)
    first = next(
        k
        for k, word in enumerate(header.words)
        if word.key in labels
        or keyword(word.text)
        or (is_shift_heading(word.text) and (word.start > 0 or no_corner))
    )
    return header.words[first:]


def _by_count(spins: list[_TextLine], titles: list[str], triangles: bool) -> dict[int, list[int]]:
    """The columns of each line, if the lines' lengths are those of a full square or triangle."""
    row_of = {line.label: k for k, line in enumerate(spins)}
    # Each shape says whether a row has a cell in the column of another, from their two indices.
    shapes: list[Callable[[int, int], bool]] = [lambda _row, _other: True]
    first_spin = next((c for c, title in enumerate(titles) if title in row_of), 0)
    if triangles and not _looks_symmetric(spins, first_spin):
        shapes += [operator.ge, operator.le]
    if any(is_shift_heading(title) and title not in row_of for title in titles):
        shapes += [operator.gt, operator.lt, operator.ne]  # the diagonal may then be empty
    for has_cell in shapes:
        columns = {
            line.number: [
                c
                for c, title in enumerate(titles)
                if title not in row_of or has_cell(k, row_of[title])
            ]
            for k, line in enumerate(spins)
        }
        if all(len(columns[line.number]) == len(line.values) for line in spins):
            return columns
    return {}


def _looks_symmetric(spins: list[_TextLine], first_column: int) -> bool:
    """A square that lacks some T1 or T2 can have a triangle's lengths, but it repeats its J."""
    after_shift = spins[0].values[first_column + 1 : first_column + 2]
    openings = (line.values[first_column : first_column + 1] for line in spins[1:])
    return bool(re.search("[1-9]", "".join(after_shift))) and after_shift in openings


def _by_position(line: _TextLine, headings: list[_PlacedWord]) -> list[int]:
    label, *values = line.words
    columns: list[int] = []
    for word in values:
        above = [k for k, h in enumerate(headings) if word.overlaps(h)]
        if len(above) != 1 or above[0] in columns or label.end > headings[0].start:
            raise ValueError(
                f"line {line.number}, {word.text!r}: the spaces do not show which column this is "
                "in. Put a dash in each empty cell, or separate the cells by commas or tabs."
            )
        columns += above
    return columns
