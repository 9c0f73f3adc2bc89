"""Holds BLAS to one thread, so that a schedule does not depend on the number of cores.

Threads change the order in which BLAS adds, and so the last digit. The echo search amplifies that
into another schedule. Its matrices are also too small for threads to pay.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

from .tasks import fork_safe_lock

# The limit belongs to the whole process, so only the last holder to leave may lift it.
_lock = fork_safe_lock()
_holders = 0
_threads_before: list[int] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """It may be nested, and held by several Python threads at once."""
    global _holders, _threads_before
    with _lock:
        if not _holders:
            _threads_before = [library.num_threads for library in _libraries()]
        _holders += 1
        # Every holder sets it, since MKL and OpenMP builds keep a limit for each Python thread.
        for library in _libraries():
            _set_threads(library, 1)
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                for library, threads in zip(_libraries(), _threads_before, strict=True):
                    _set_threads(library, threads)


@cache
def _libraries() -> list[LibController]:
    """Finding them takes milliseconds, so it is done once."""
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: LibController, threads: int) -> None:
    # Recent threadpoolctl silently ignores all Python threads but the first that set a limit.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(threads)
    release(force=True)
