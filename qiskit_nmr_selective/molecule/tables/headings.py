"""The headings of a table that are not spins."""

import re
from collections.abc import Iterable

from .units import is_unit, split_unit

TIMES = ("t1", "t2", "t2*")
_STAR = r"(?:\^?[*\u2217\u22c6]|[ _-]?star)"
# Patterns for text in lower case.
T1 = r"t_?1"
T2 = r"t_?2"
T2_STAR = rf"{T2}{_STAR}|t{_STAR}_?2"
SHIFT_SYMBOL = r"(?:nu|delta|omega|[v\u03b4\u03bd\u03c9])(?:_?[0ijk])?"

_KEYWORDS = {"isotope": "isotope|nucleus|nuclide", "t1": rf"{T1}\*?", "t2": T2, "t2*": T2_STAR}
_SHIFT = re.compile(
    rf"(?:(?:chemical[ _])?shifts?|offsets?|freq\.?|frequency|{SHIFT_SYMBOL})"
    r"(?:_?[0ijk])?(?: ?/ ?2 ?(?:pi|\u03c0))?"
)


def keyword(heading: str) -> str | None:
    """The field that a heading names: "isotope", or one of `TIMES`."""
    name = split_unit(heading)[0]
    return next((field for field, form in _KEYWORDS.items() if re.fullmatch(form, name)), None)


def is_shift_heading(heading: str) -> bool:
    """Such as "shift (Hz)", or a Greek nu or delta. A spin may be named so too."""
    return bool(_SHIFT.fullmatch(split_unit(heading)[0]))


def is_units_heading(heading: str) -> bool:
    return heading.casefold().strip("#:()[] ") in ("unit", "units")


def are_units(texts: Iterable[str]) -> bool:
    """Whether a row or a column holds units, and otherwise only dashes or the word "unit"."""
    filled = [text for text in texts if text.strip("-#") and not is_units_heading(text)]
    return bool(filled) and all(map(is_unit, filled))
