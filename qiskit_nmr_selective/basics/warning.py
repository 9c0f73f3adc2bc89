"""The package's own kind of warning."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from traceback import walk_stack

Warn = Callable[[str], None]
_PASSED_THROUGH = (__name__.partition(".")[0], "contextlib")  # on the way from the user's line


class NMRWarning(UserWarning):
    """The result is valid, but probably worse than the user expects."""


def warn(*messages: str, category: type[Warning] = NMRWarning) -> None:
    """Give each as a warning of the user's own line, however deep in the package it arises."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    inside = list(takewhile(lambda name: name.partition(".")[0] in _PASSED_THROUGH, modules))
    for message in messages:
        warnings.warn(message, category, stacklevel=len(inside) + 1)


@contextmanager
def warning_at_end(prefix: str = "") -> Iterator[Warn]:
    """Collect messages, and give them as warnings only if the block ends without an error."""
    messages: list[str] = []
    yield messages.append
    warn(*(prefix + message for message in messages))
