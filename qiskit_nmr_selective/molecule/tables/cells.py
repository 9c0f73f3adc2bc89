"""The cells of a table, and their numbers, which have one decimal mark for the whole file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .headings import keyword
from .units import UNIT, either_of, plain, unit_named, without_unit

_BLANKS = {"", "-", "--", "---", "n/a", "na", "none", "null"}
_NUMBER = re.compile(
    r"(?P<limit>(?:<=?|[\u2264\u2272\u2a7d]) ?)?"
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?\d[\d.,' \u2019]*?)(?P<exponent>e[-+]?\d+)?"
    rf"(?: ?\(\d+\))?(?: ?(?:\u00b1|\+/-) ?[\d.,]+)? ?(?P<unit>{UNIT}|[a-z]*)"
)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1.234 may also mean 1234


class Cell(NamedTuple):
    text: str
    place: str  # where it is in the file, for messages
    unit_cells: tuple[Cell, ...] = ()  # the cells that give a unit to its row or its column

    def about(self, message: str) -> str:
        return f"{self.place}, {self.text!r}: {message}"

    def error(self, problem: str) -> ValueError:
        return ValueError(self.about(problem))

    @property
    def key(self) -> str:
        """What is compared when a name is looked for."""
        return without_unit(self.text).casefold()

    @property
    def keyword(self) -> str | None:
        return keyword(self.text)

    @property
    def is_name(self) -> bool:
        """Whether, as a heading, it could be the name of a spin."""
        return bool(self.text) and not self.keyword

    @property
    def blank(self) -> bool:
        return self.text.lower() in _BLANKS

    def as_number(self) -> re.Match[str] | None:
        # NFKC makes full-width digits plain, but must not pass a footnote's superscript as one.
        digits = re.sub("s[-\u207b]\u00b9$", "s-1", self.text)
        if any(unicodedata.category(character) == "No" for character in digits):
            return None
        return _NUMBER.fullmatch(plain(digits))

    @property
    def unit(self) -> str:
        """The unit after the number, if there is one."""
        spelling = match["unit"] if (match := self.as_number()) else ""
        return unit_named(spelling) or spelling

    @property
    def is_value(self) -> bool:
        """Whether it is a number, other than a spectrometer's frequency."""
        return bool(self.as_number()) and self.unit != "MHz"

    @property
    def upper_limit(self) -> Cell | None:
        """The 0.5 of "<0.5"."""
        match = self.as_number()
        if not match or not match["limit"]:
            return None
        return self._replace(text=self.text[len(match["limit"]) :])


Row = list[Cell]


def columns_of(rows: list[Row]) -> list[Row]:
    return [list(column) for column in zip(*rows, strict=True)]


def upper_limit_warning(cells: list[Cell]) -> str:
    """The warning for the cells that give only an upper limit of J."""
    others = f" So were {len(cells) - 1} more such cells." if len(cells) > 1 else ""
    return cells[0].about(
        f"this upper limit was read as no coupling.{others} If the spins do have a small J, the "
        "pulses will not refocus it. Give its value if you know it, or 0."
    )


class NumberReader:
    def __init__(self, cells: Iterable[Cell], point_by_default: bool) -> None:
        """Learn the decimal mark from the cells that leave no doubt about it."""
        self._mark, example = "", None
        self._ungrouped = False  # whether some number above 999 has no thousands separator
        for cell in cells:
            digits = match["digits"] if (match := cell.as_number()) else ""
            self._ungrouped |= bool(re.match(r"\d{4}", digits))
            mark = _decimal_mark(digits, bool(match and match["exponent"]))
            if mark and example and mark != self._mark:
                raise cell.error(
                    f"its decimal mark is not that of {example.place}, {example.text!r}. "
                    "Use one throughout."
                )
            if mark:
                self._mark, example = mark, cell
        self._point_by_default = point_by_default

    def read(
        self, cell: Cell, units: Mapping[str, float], default: str = "", large: bool = False
    ) -> float | None:
        """The value times its unit's factor; None for a blank.

        A bare number is in the unit `default`, or else in the first of `units`. Only a quantity
        that is usually `large` is trusted to have a thousands separator.
        """
        if cell.blank:
            return None
        match = cell.as_number()
        if not match or match["limit"] or (cell.unit and cell.unit not in units):
            raise cell.error(f"expected a number in {either_of(units)}")
        digits, mark = match["digits"].strip(), self._mark
        if _AMBIGUOUS.fullmatch(digits) and not match["exponent"] and digits[-4] != mark:
            if not mark and digits[-4] == "." and self._point_by_default:
                mark = "."
            elif not mark or self._ungrouped or not large:
                raise cell.error(
                    f"this could mean {digits[:-4]}.{digits[-3:]} or {digits[:-4]}{digits[-3:]}. "
                    "Add a zero after the decimals, or remove the thousands separator."
                )
        whole, _, fraction = digits.partition(mark) if mark else (digits, "", "")
        if not re.fullmatch(r"\d*|[1-9]\d{0,2}(\D\d{3})+", whole) or re.search(r"\D", fraction):
            raise cell.error("expected one number")
        whole = re.sub(r"\D", "", whole)
        value = float(f"{match['sign']}{whole}.{fraction}{match['exponent'] or ''}")
        factor = units[cell.unit or default or next(iter(units))]
        # Rounding makes 8.7795 kHz exactly the same number as 8779.5 Hz.
        return value if factor == 1 else float(f"{value * factor:.15g}")


def _decimal_mark(digits: str, has_exponent: bool) -> str:
    marks = re.findall("[.,]", digits)
    if not marks or (_AMBIGUOUS.fullmatch(digits.strip()) and not has_exponent):
        return ""
    if marks.count(marks[-1]) > 1:  # only a thousands separator repeats
        return "," if marks[-1] == "." else "."
    return marks[-1]
