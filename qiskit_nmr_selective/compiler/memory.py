"""A backend's one memory, of its compiled parts, their waveforms and its planned preparations.

A part is kept under a key that is made from all that decides it, bit for bit. So a recalled part is
the part that would have been made. When the memory is full, it forgets those that were used least
recently, which costs only time.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from numbers import Number
from typing import Any, TypeVar

import numpy as np
from cachetools import LRUCache

from ..basics.tasks import fork_safe_lock
from ..molecule import Molecule

Part = TypeVar("Part")

_MOST_BYTES = 64_000_000  # a hundred long schedules, or thousands of short ones
_BYTES_PER_VALUE = 30  # about what Python takes for a number, a short text or a tuple


def key_of(*facts: Any) -> str:
    """For numbers, text and arrays, in sequences, mappings and dataclasses.

    It depends on their values alone, so it is the same in every process.
    """
    digest = hashlib.sha256()
    for value in _flattened(facts):
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, tuple | str | bytes | Number | None):
            digest.update(f"{value!r},".encode())
        else:
            raise TypeError(f"a key cannot be made from a {type(value).__name__}")
    return digest.hexdigest()


def _flattened(value: Any) -> Iterator[Any]:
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
        yield from _flattened(item)


def _size_in_bytes(part: Any) -> int:
    return sum(getattr(value, "nbytes", _BYTES_PER_VALUE) for value in _flattened(part))


class Memory:
    """Several threads may use it at once."""

    _lock = fork_safe_lock()  # one for all, since a lock that is safe in a fork is never freed

    def __init__(self) -> None:
        self._parts: LRUCache[str, Any] = LRUCache(_MOST_BYTES, _size_in_bytes)

    def recall(self, key: str) -> Any:
        """Raises KeyError if nothing is kept under that key."""
        with self._lock:
            return self._parts[key]

    def keep(self, key: str, part: Any) -> None:
        with self._lock, suppress(ValueError):  # for a part that is larger than the whole memory
            self._parts[key] = part

    def recall_or_make(self, key: str, make: Callable[[], Part]) -> Part:
        with suppress(KeyError):
            return self.recall(key)
        self.keep(key, part := make())
        return part

    def result_of(self, function: Callable[..., Part], *arguments: Any) -> Part:
        """For a function whose result depends on its arguments alone."""
        key = key_of(function.__qualname__, arguments)
        return self.recall_or_make(key, partial(function, *arguments))
