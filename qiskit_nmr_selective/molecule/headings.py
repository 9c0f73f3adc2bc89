"""The headings of a table that are not spins."""

from __future__ import annotations

import re
import unicodedata

_KEYWORD = re.compile(
    r"(?P<field>isotope|nucleus|nuclide|t_?[12])\*?[\s_/,(\[]*(?:in )?(?P<unit>ms|s|sec)?[)\]]?"
)
_SUBSCRIPTS = str.maketrans("\u2081\u2082", "12")
_SHIFT = re.compile(
    r"(?:(?:chemical[ _])?shifts?|offsets?|freq\.?|frequency|nu|delta|[v\u03b4\u03bd\u03c9])"
    r"(?:_?[0ijk])?(?: ?/ ?2 ?(?:pi|\u03c0))?[\s_/,(\[]*(?:in )?(?:k?hz|ppm)?[)\]]?"
)


def keyword(heading: str) -> tuple[str, str] | None:
    """The field ("isotope", "t1" or "t2") that a heading names, and its unit of time."""
    match = _KEYWORD.fullmatch(heading.casefold().translate(_SUBSCRIPTS))
    if not match:
        return None
    field = match["field"].replace("_", "")
    return field if field in ("t1", "t2") else "isotope", match["unit"] or "s"


def is_shift_heading(heading: str) -> bool:
    """Such as "shift (Hz)", or a Greek nu or delta. A spin may be named so too."""
    return bool(_SHIFT.fullmatch(unicodedata.normalize("NFKC", heading).casefold()))
