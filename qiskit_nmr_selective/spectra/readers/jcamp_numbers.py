"""The numbers in a table of JCAMP-DX. Each line has an abscissa, and then ordinates.

They are plain (AFFN and PAC), or a letter stands for a number's sign and first digit. The letter
also says if the number is a value (SQZ), a difference from the last value (DIF), or how often the
last entry occurs (DUP). After a line that ends in a difference, the next repeats that value as a
check. The reader of nmrglue makes no such check, and does not take mixed forms.
"""

import math
import re

import numpy as np

from ...basics.arrays import Reals
from .recording import EXPORT_AGAIN

_VALUES = {letter: str(digit) for digit, letter in enumerate("ihgfedcba@ABCDEFGHI", -9)}
_DIFFERENCES = {letter: str(digit) for digit, letter in enumerate("rqponmlkj%JKLMNOPQR", -9)}
_COUNTS = {letter: str(digit) for digit, letter in enumerate("STUVWXYZs", 1)}
_FIRST_DIGITS = _VALUES | _DIFFERENCES | _COUNTS
_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_PLAIN = re.compile(rf"{_DECIMAL}(?:[Ee][-+]?\d+)?|[^\s,;]")
_COMPRESSED = re.compile(rf"{_DECIMAL}(?:[Ee][-+]\d+)?|[S-Zs]\d*|[@%A-Ra-r]\d*\.?\d*|[^\s,;]")


def decode(table: str, count: int, factor: float) -> Reals:
    """The `count` ordinates, times `factor`."""
    # E and e are digits of SQZ, but start an exponent in a table that has no other letter.
    is_compressed = bool(set(table) & _FIRST_DIGITS.keys() - set("Ee"))
    values: list[float] = []
    is_checked = False
    for line in table.split("\n"):
        if entries := (_COMPRESSED if is_compressed else _PLAIN).findall(line)[1:]:
            try:
                own, ends_in_difference = _line_values(entries, count + 1 - len(values))
            except (ValueError, IndexError):
                raise ValueError(f"its line {line.strip()[:40]!r} is damaged") from None
            if is_checked and not math.isclose(own.pop(0), values[-1], abs_tol=1e-6):
                raise ValueError(
                    f"its line {line.strip()[:40]!r} does not start with the value that the line "
                    f"before ends with. {EXPORT_AGAIN}"
                )
            values += own
            is_checked = ends_in_difference
    if len(values) != count:
        raise ValueError(f"a page has {len(values):,} points, not {count:,}. {EXPORT_AGAIN}")
    return np.array([factor * value for value in values])


def _line_values(entries: list[str], most_repeats: int) -> tuple[list[float], bool]:
    """Also whether the line ends in a difference."""
    values: list[float] = []
    difference = None
    for entry in entries:
        letter = entry[0]
        number = float(_FIRST_DIGITS.get(letter, letter) + entry[1:])
        if letter in _COUNTS:
            if len(values) + number - 1 > most_repeats:
                raise ValueError("more repeats than the page has points")
            for _ in range(int(number) - 1):
                values.append(values[-1] + (difference or 0))
        elif letter in _DIFFERENCES:
            difference = number
            values.append(values[-1] + difference)
        else:
            difference = None
            values.append(number)
    if not values:
        raise ValueError("a count with nothing to repeat")
    return values, difference is not None
