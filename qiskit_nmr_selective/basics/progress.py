"""One progress bar, on a terminal or in a notebook, for work that takes a while."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

QUIET_S = 1.5  # quicker work shows nothing
_WITHOUT_ESTIMATE = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}{postfix}]"

_hidden = ContextVar("hidden", default=False)
_outer_bar: ContextVar[Any] = ContextVar("outer_bar", default=None)


class Step(Protocol):
    def __call__(self, remark: str = "", count: int = 1) -> None:
        """Count so many more things, and show the remark beside the count."""


@contextmanager
def bar(things: str, total: int, estimates_time: bool = True) -> Iterator[Step]:
    """Gives a function to call after each of the things. Within another bar, it is a note there."""
    if _hidden.get() or _in_worker() or total < 2 or not (_on_terminal() or in_notebook()):
        yield lambda remark="", count=1: None
    elif (outer := _outer_bar.get()) is not None:
        with _note(outer, things, total) as noted:
            yield noted
    else:
        options: dict[str, Any] = {"delay": QUIET_S, "leave": False, "miniters": 0, "smoothing": 0}
        options["bar_format"] = None if estimates_time else _WITHOUT_ESTIMATE
        with (
            _bar_class()(desc=things, total=total, **options) as drawn,
            _holding(_outer_bar, drawn),
        ):

            def step(remark: str = "", count: int = 1) -> None:
                if remark:
                    drawn.set_postfix_str(remark, refresh=False)
                drawn.update(count)

            yield step


def mapped(things: str, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The function's result for each item, under a bar."""
    results = []
    with bar(things, len(items)) as step:
        for item in items:
            results.append(function(item))
            step()
    return results


def tell(message: str) -> None:
    """Print what the user must read now, terminal or not, and clear of any bar."""
    if sys.stderr is not None:
        _bar_class().write(message, file=sys.stderr)
        sys.stderr.flush()


def announce(message: str) -> None:
    """Explain a wait, where a bar would be shown."""
    if _on_terminal() or in_notebook():
        tell(message)


def hidden() -> AbstractContextManager[None]:
    """For work in an executor, whose workers would draw over each other."""
    return _holding(_hidden, True)


@contextmanager
def _holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def _note(outer: Any, things: str, total: int) -> Iterator[Step]:
    done = 0

    def step(remark: str = "", count: int = 1) -> None:
        nonlocal done
        done += count
        outer.set_postfix_str(f"{things} {done}/{total} {remark}".rstrip(), refresh=False)
        outer.update(0)  # redraws, but keeps to the delay and to tqdm's own pace

    yield step
    outer.set_postfix_str("", refresh=False)


def _in_worker() -> bool:
    """As when Qiskit transpiles a list of circuits side by side."""
    return multiprocessing.parent_process() is not None


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@cache
def _bar_class() -> Any:
    with warnings.catch_warnings():
        # In a notebook without ipywidgets, tqdm warns and then draws text, which serves as well.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its thread would stay for good, and make a later fork unsafe

    return Bar
