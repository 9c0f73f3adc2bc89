"""Work that may go to an executor."""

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
    future: Future[Result] = Future()
    future.set_result(function(*arguments))
    return future
