"""One self-erasing line on a terminal, for compilations that take a while."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import TypeVar

Request = TypeVar("Request")
Result = TypeVar("Result")
QUIET_S = 1.5


class Progress:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._stage = ""
        self._requests = self._width = 0

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_exception: object) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)

    def stage(self, index: int, count: int) -> None:
        self._stage = f"stage {index + 1} of {count}, "
        self._show()

    def counting(self, design: Callable[[Request], Result]) -> Callable[[Request], Result]:
        def counted(request: Request) -> Result:
            self._requests += 1
            self._show()
            return design(request)

        return counted

    def _show(self) -> None:
        elapsed_s = time.monotonic() - self._started
        if elapsed_s >= QUIET_S and sys.stderr is not None and sys.stderr.isatty():
            line = f"compiling: {self._stage}{self._requests} echo pulses, {elapsed_s:.0f} s"
            self._width = max(self._width, len(line))
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
