"""Runs a measurement in a process of its own, so that its peak memory is its own too."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any


def with_peak_megabytes(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    # A child inherits its parent's peak, so it is forked from a small server instead.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measure, function, arguments).result()


def _measure(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    result = function(*arguments)
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6
