"""The package's own kind of warning."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Warn = Callable[[str], None]


class NMRWarning(UserWarning):
    """The result is valid, but probably worse than the user expects."""


@contextmanager
def warning_at_end(prefix: str = "") -> Iterator[Warn]:
    """Collect messages, and give them as warnings only if the block ends without an error."""
    messages: list[str] = []
    yield messages.append
    for message in messages:
        # The levels are this function, contextlib, the function with the block, and its caller.
        warnings.warn(prefix + message, NMRWarning, stacklevel=4)
