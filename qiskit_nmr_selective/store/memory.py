"""A backend's one memory, of its compiled parts, their waveforms and its planned preparations.

When it is full, it forgets those that were used least recently, which costs only time.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from cachetools import LRUCache

from ..basics.tasks import fork_safe_lock
from .keys import flattened, key_of

Part = TypeVar("Part")

_MOST_BYTES = 64_000_000  # a hundred long schedules, or thousands of short ones
_BYTES_PER_VALUE = 30  # about what Python takes for a number, a short text or a tuple


def _size_in_bytes(part: Any) -> int:
    return sum(getattr(value, "nbytes", _BYTES_PER_VALUE) for value in flattened(part))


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

    def result_of(self, function: Callable[..., Part], *arguments: Any, **aids: Any) -> Part:
        """For a function whose result depends on its arguments. The `aids` only save it time."""
        key = key_of(function.__qualname__, arguments)
        return self.recall_or_make(key, lambda: function(*arguments, **aids))
