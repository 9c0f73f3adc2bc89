"""Validation of single values, with messages that name the field."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

from . import limits


def finite(value: Any, field: str) -> float:
    try:
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise ValueError(f"{field} must be a finite number, not {value!r}")


def positive(value: Any, field: str) -> float:
    if finite(value, field) <= 0:
        raise ValueError(f"{field} must be above 0, not {value!r}")
    return float(value)


def non_negative(value: Any, field: str) -> float:
    if finite(value, field) < 0:
        raise ValueError(f"{field} must be 0 or more, not {value!r}")
    return float(value)


def whole(value: Any, field: str, least: int = 0) -> int:
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not integral or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{field} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def text(value: Any, field: str) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{field} must be text, not {value!r}")
    return value


def one_of(value: Any, choices: Collection[str], field: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{field} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def sequence(value: Any, field: str) -> tuple[Any, ...]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Collection):
        raise ValueError(f"{field} must be a list, not {value!r:.60}")
    return tuple(value)


def record(value: Any, field: str, *required: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{field} must be an object with named fields, not {value!r:.60}")
    for key in required:
        if key not in value:
            raise ValueError(f"{field} lacks the field {key!r}")
    return value


def table(value: Any, field: str, key: str) -> tuple[tuple[float, float], ...]:
    """Rows (key, number) in rising order, from a mapping or from pairs."""
    try:
        items = value.items() if isinstance(value, Mapping) else sequence(value, field)
        # JSON turns the keys into text.
        pairs = [(float(x) if isinstance(x, str) else x, y) for x, y in items]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise ValueError(
            f"{field} must be a table such as {{{key}: value, ...}}, not {value!r:.60}"
        )
    limits.require_at_most(len(pairs), limits.MAX_TABLE_ROWS, f"The length of {field}", "Thin it.")
    rows = sorted(
        (finite(x, f"each {key} of {field}"), finite(y, f"{field}[{x!r}]")) for x, y in pairs
    )
    if len(dict(rows)) < len(rows):
        raise ValueError(f"{field} gives two values for one {key}; keep one")
    return tuple(rows)


def file_format(data: Mapping[str, Any], name: str, newest: int) -> None:
    """Refuse another kind of file, or a version that this release cannot know."""
    if data.get("format", name) != name:
        raise ValueError(f"format must be {name!r}, not {data['format']!r}")
    if whole(data.get("version", 1), "version", 1) > newest:
        raise ValueError(
            f"format version {data['version']} is newer than this release reads ({newest}). "
            "Upgrade qiskit-nmr-selective."
        )
