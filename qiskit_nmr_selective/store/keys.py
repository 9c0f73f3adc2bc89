"""The key of a part is made from all that decides it, bit for bit."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Number
from typing import Any

import numpy as np

from ..molecule import Molecule


def key_of(*facts: Any) -> str:
    """For numbers, text and arrays, in sequences, mappings and dataclasses.

    It depends on their values alone, so it is the same in every process.
    """
    digest = hashlib.sha256()
    for value in flattened(facts):
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, tuple | str | bytes | Number | None):
            digest.update(f"{value!r},".encode())
        else:
            raise TypeError(f"a key cannot be made from a {type(value).__name__}")
    return digest.hexdigest()


def flattened(value: Any) -> Iterator[Any]:
    """Each container gives its kind and its length, and then what it holds."""
    if isinstance(value, Molecule):
        value = Molecule.to_dict(value)  # whatever a subclass adds does not change a pulse
    if is_dataclass(value):
        items = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Mapping):
        items = list(value.items())
    elif isinstance(value, list | tuple):
        items = list(value)
    else:
        yield value.item() if isinstance(value, np.generic) else value
        return
    yield type(value).__name__, len(items)
    for item in items:
        if type(item) in (float, int, str):  # most of them, so the tests above are spared
            yield item
        else:
            yield from flattened(item)
