"""The units that a table may state, in their common spellings."""

import math
import re
import unicodedata
from collections.abc import Iterable

from ...basics.files import plain_marks

HERTZ = {"Hz": 1.0, "kHz": 1e3, "rad/s": 1 / math.tau, "krad/s": 1e3 / math.tau}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
USUAL_UNITS = ("Hz", "s")  # those of a table that states none

_SECOND = r"(?:seconds?|secs?|s)"
_INVERSE = r"\^?[({]?-1(?:(?<=[({]-1)[)}])?"
_RADIAN = r"rad(?:ian)?s?"
_PER = r"(?: ?/ ?| per |_per_|_)"
_RADIAN_PER_SECOND = rf"{_RADIAN}(?:{_PER}{_SECOND}|[ .*\u00b7\u22c5]*{_SECOND}{_INVERSE})"
# In lower case. The last three are known only so that they can be refused.
_SPELLINGS = {
    "rad/s": _RADIAN_PER_SECOND,
    "krad/s": rf"(?:k|kilo){_RADIAN_PER_SECOND}|{_RADIAN}(?:{_PER}ms(?:ec)?| ?ms{_INVERSE})",
    "Hz": r"hz|hertz|cps|c/s|cycles per second",
    "kHz": r"k ?hz|kilo-?hertz|kc/s",
    "ppm": r"ppm|p\.p\.m\.?|parts per million",
    "ms": rf"(?:m|milli-?){_SECOND}(?!{_INVERSE})",
    "us": rf"(?:u|\u03bc ?|micro-?){_SECOND}",
    "ns": rf"(?:n|nano-?){_SECOND}",
    "min": r"min(?:utes)?",
    "s": rf"(?:seconds|secs?|s)(?!{_INVERSE})",
    "MHz": rf"[mg]hz|megahertz|m{_RADIAN_PER_SECOND}",
    "1/s": rf"1/m?{_SECOND}|m?{_SECOND}{_INVERSE}",
    "ppb": r"ppb",
}
UNIT = rf"(?:{'|'.join(_SPELLINGS.values())})(?![a-z0-9])"
_LONGEST_HEADING = 60  # characters; the pattern below is slow on a paragraph
_HEADING = re.compile(
    rf"(?P<name>.*?)(?P<gap>^[(\[]?|[\s_/,(\[]+|(?<=[\d*]))(?:in )?(?P<unit>{UNIT})\.?[)\]]?"
)


def plain(text: str) -> str:
    """In lower case, with raised and lowered digits on the line."""
    return plain_marks(unicodedata.normalize("NFKC", text)).casefold()


def either_of(units: Iterable[str]) -> str:
    """Such as "s, ms or us", for a message."""
    *others, last = units
    return f"{', '.join(others)} or {last}" if others else last


def unit_named(spelling: str) -> str:
    """Such as "kHz" for "kilohertz"; empty if it is no unit."""
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, spelling)), "")


def split_unit(heading: str) -> tuple[str, str]:
    """("t2", "ms") for "T2 (ms)". Either part may be empty."""
    match = len(heading) <= _LONGEST_HEADING and _HEADING.fullmatch(plain(heading))
    return (match["name"], unit_named(match["unit"])) if match else (plain(heading), "")


def is_unit(text: str) -> bool:
    """A unit alone, such as "Hz" or "(ms)"."""
    return bool(text) and not split_unit(text)[0]


def without_unit(name: str) -> str:
    """A spin's name without the unit of "C1 (kHz)" or "C1/ppm"."""
    match = re.fullmatch(r"([^\s/(\[]+) ?[/(\[].*", name)
    if not match or is_unit(name):
        return name
    bare, unit = split_unit(name)
    return match[1] if bare == plain(match[1]) and unit not in SECONDS else name
