"""Keeps compiled loops on disk, where numba would, in files that can only save time.

numba's own files have no checksum, so a damaged one raises an error or runs as wrong machine code.
They also notice a change only in the function's own module, and not in what it calls. Here each
file starts with a hash of its contents and of all the kernel's source. If that does not match, the
loop is compiled again, and the file is replaced.
"""

import gc
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.types import unliteral

from ..basics import files, progress

_HASH_BYTES = hashlib.sha256().digest_size
_NAME_DIGITS = 16


# Sums may be reordered and fused, which vectorises them. Infinities keep their meaning.
_OPTIONS = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no loop allocates, so none needs numba's reference counts
}
_NOTICE = "Compiling numerical kernels. This happens once after an install, and takes up to 20 s."


def inlined(function: Callable[..., Any]) -> Any:
    """For what only the loops call. A constant argument does not make numba compile it again."""
    dispatcher = numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
    return dispatcher


def compiled(function: Callable[..., Any]) -> Any:
    """For a loop that Python calls: `numba.njit`, with this cache."""
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher.compile = _without_collecting_garbage()(dispatcher.compile)
    dispatcher._cache = _NoCache()
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache can be written
        dispatcher._cache = _Cache(function)
    return dispatcher


@contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """numba makes so many objects that looking for garbage would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce()


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = CheckedFiles(Path(self.cache_path), function.__name__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba's own would first import its whole compiler, which these loops do not need."""
        return self._load_overload(sig, target_context) or _announce()


@cache
def _announce() -> None:
    progress.announce(_NOTICE)


class CheckedFiles:
    """In the place of numba's `IndexDataCacheFile`. A key names the types and the processor."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        modules = sorted(resources.files(__package__).iterdir(), key=lambda entry: entry.name)
        self._source = b"".join(m.read_bytes() for m in modules if m.name.endswith(".py"))

    def load(self, key: object) -> Any:
        with suppress(OSError):
            saved = self._path(key).read_bytes()
            if saved[:_HASH_BYTES] == self._hash(key, saved[_HASH_BYTES:]):
                return pickle.loads(saved[_HASH_BYTES:])
        return None

    def save(self, key: object, code: object) -> None:
        pickled = serialize.dumps(code)
        with suppress(OSError):  # such as a full disk
            files.write_bytes(self._path(key), self._hash(key, pickled) + pickled)

    def _hash(self, key: object, pickled: bytes) -> bytes:
        return hashlib.sha256(self._source + _described(key) + pickled).digest()

    def _path(self, key: object) -> Path:
        tag = hashlib.sha256(_described(key)).hexdigest()[:_NAME_DIGITS]
        return self._folder / f"{self._name}.{tag}.nbc"


def _described(key: object) -> bytes:
    return repr((key, numba.__version__, sys.implementation.cache_tag)).encode()
