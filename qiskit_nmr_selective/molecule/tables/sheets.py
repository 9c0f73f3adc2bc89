"""Splits a table's text into rows of cells, once for each separator that it might have."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .aligned import aligned_rows
from .cells import Cell, Row
from .markup import is_latex, latex_comments, latex_rows, without_markup

_DELIMITERS = "\t;,|"
_MARKDOWN_RULE = re.compile(r":?-{2,}:?|:-+:?|-+:")


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]  # of equal length, with no empty row or column
    point_by_default: bool = False  # whether 1.234 is a decimal when no other cell shows the mark
    split_at_commas: bool = False
    outside_notes: tuple[Cell, ...] = ()  # LaTeX comments, or the text of the other sheets


def text_sheets(text: str) -> Iterator[list[Sheet]]:
    """Groups of sheets, to be tried in order. Spaces separate the cells only as a last resort."""
    if is_latex(text):
        comments = tuple(Cell(words, f"line {number}") for number, words in latex_comments(text))
        yield [Sheet(_placed(latex_rows(text)), point_by_default=True, outside_notes=comments)]
        return
    yield [
        Sheet(_placed(_delimited(text, delimiter)), delimiter == ",", delimiter == ",")
        for delimiter in _DELIMITERS
    ]
    yield [Sheet(_placed(aligned_rows(text)))]


def compact(rows: list[Row]) -> list[Row]:
    """Without the empty rows and columns."""
    used = sorted({column for row in rows for column, cell in enumerate(row) if cell.text})
    return [[row[column] for column in used] for row in rows if any(cell.text for cell in row)]


def _delimited(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            filled = [cell.strip() for cell in row if cell.strip()]
            if delimiter != "|" or not all(map(_MARKDOWN_RULE.fullmatch, filled)):
                yield reader.line_num, row
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None


def _placed(numbered_rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """Plain cells, each with its place in the file."""
    lines = list(numbered_rows)
    width = max((len(row) for _, row in lines), default=0)
    rows = []
    for number, row in lines:
        texts = enumerate(row + [""] * (width - len(row)), 1)
        rows.append([Cell(without_markup(text), f"line {number}, column {c}") for c, text in texts])
    return compact(rows)
