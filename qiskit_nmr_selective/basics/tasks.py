"""Work that may go to an executor."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

Result = TypeVar("Result")


def submit(
    executor: Executor | None, function: Callable[..., Result], *arguments: Any
) -> Future[Result]:
    """Hand the call to the executor, or make it now if there is none."""
    if executor is not None:
        return executor.submit(function, *arguments)
    return finished(function(*arguments))


def finished(result: Result) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(result)
    return future


def fork_safe_lock() -> threading.Lock:
    """A worker that was forked while a plain lock was taken would wait for it for ever."""
    lock = threading.Lock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock
