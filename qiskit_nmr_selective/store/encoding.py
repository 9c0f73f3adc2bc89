"""A part as bytes: a line of JSON, and then the contents of its arrays.

Reading makes only numbers, text, arrays, containers and the records that the reader names. So no
file in the store can run code. A molecule is not written, since whoever asks for a part has it.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ..molecule import Molecule


def encoded(part: Any) -> bytes:
    """A record is a named tuple, or a dataclass whose constructor takes its fields in order."""
    arrays: dict[bytes, int] = {}  # a schedule plays one pulse many times

    def plain(value: Any) -> Any:
        """Anything but a number, text or None becomes a list that starts with its kind."""
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray):
            number = arrays.setdefault(value.tobytes(), len(arrays))
            return ["array", number, value.dtype.str, value.shape]
        if isinstance(value, Molecule):
            return ["molecule"]
        if isinstance(value, Mapping):
            return ["mapping", *map(plain, value.items())]
        items = [getattr(value, f.name) for f in fields(value)] if is_dataclass(value) else value
        return [type(value).__name__, *map(plain, items)]

    outline = plain(part)
    return b"".join([json.dumps([outline, list(map(len, arrays))]).encode(), b"\n", *arrays])


def decoded(data: bytes, records: Iterable[type], molecule: Molecule | None) -> Any:
    line, _, contents = data.partition(b"\n")
    outline, sizes = json.loads(line)
    starts, makers = np.cumsum([0, *sizes]), {record.__name__: record for record in records}

    def built(value: Any) -> Any:
        match value:
            case ["tuple", *items]:
                return tuple(map(built, items))
            case ["list", *items]:
                return list(map(built, items))
            case ["mapping", *items]:
                return dict(map(built, items))
            case ["array", number, dtype, shape]:
                own = contents[starts[number] : starts[number + 1]]
                return np.frombuffer(own, dtype).reshape(shape).copy()
            case ["molecule"]:
                return molecule
            case [kind, *items]:
                return makers[kind](*map(built, items))
        return value

    return built(outline)
