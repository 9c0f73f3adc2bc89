"""Numbers as people write them, with one decimal mark for the whole file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

_BLANKS = {"", "-", "--", "---", "n/a", "na", "none", "null"}
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?\d[\d.,' \u2019]*?)(?P<exponent>e[-+]?\d+)?"
    r"(?: ?\(\d+\))?(?: ?(?:\u00b1|\+/-) ?[\d.,]+)? ?(?P<unit>[a-z]*)"
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # such as 1.234


class Cell(NamedTuple):
    text: str
    place: str

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.place}, {self.text!r}: {problem}")

    @property
    def key(self) -> str:
        """What is compared when a name is looked for."""
        return self.text.casefold()

    @property
    def blank(self) -> bool:
        return self.text.lower() in _BLANKS

    def as_number(self) -> re.Match[str] | None:
        # NFKC makes full-width digits plain, but must not pass a footnote's superscript as one.
        if any(unicodedata.category(character) == "No" for character in self.text):
            return None
        return _NUMBER.fullmatch(unicodedata.normalize("NFKC", self.text).lower())

    @property
    def unit(self) -> str:
        return match["unit"] if (match := self.as_number()) else ""


class NumberReader:
    def __init__(self, cells: Iterable[Cell], point_by_default: bool) -> None:
        """Learn the decimal mark from the cells that show it beyond doubt."""
        self._mark, witness = "", None
        self._ungrouped = False  # whether some number above 999 has no thousands separator
        for cell in cells:
            digits = match["digits"] if (match := cell.as_number()) else ""
            self._ungrouped |= bool(re.match(r"\d{4}", digits))
            mark = _decimal_mark(digits, bool(match and match["exponent"]))
            if mark and witness and mark != self._mark:
                raise cell.error(
                    f"its decimal mark is not that of {witness.place}, {witness.text!r}. "
                    "Use one throughout."
                )
            if mark:
                self._mark, witness = mark, cell
        self._point_by_default = point_by_default

    def read(self, cell: Cell, units: Mapping[str, float], large: bool = False) -> float | None:
        """The value times its unit's factor (the first unit by default); None for a blank.

        Only a quantity that is usually `large` is trusted to have a thousands separator.
        """
        if cell.blank:
            return None
        match = cell.as_number()
        if not match or (match["unit"] and match["unit"] not in units):
            raise cell.error(f"expected a number in {' or '.join(units)}")
        digits, mark = match["digits"].strip(), self._mark
        if _EITHER_WAY.fullmatch(digits) and not match["exponent"] and digits[-4] != mark:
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
        return value * units[match["unit"] or next(iter(units))]


def _decimal_mark(digits: str, has_exponent: bool) -> str:
    marks = re.findall("[.,]", digits)
    if not marks or (_EITHER_WAY.fullmatch(digits.strip()) and not has_exponent):
        return ""
    if marks.count(marks[-1]) > 1:  # only a thousands separator repeats
        return "," if marks[-1] == "." else "."
    return marks[-1]
