"""The store: a folder with one file for each part. It can only save time.

A file is replaced in one step, so processes need no lock to share the folder. It starts with a hash
of its name and contents, and counts as missing if that is wrong. The name is made from the part's
key and from all the package's source, so changed code finds none of the old files. Those stay until
the size limit removes them.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import platformdirs
import scipy

from ..basics import files
from ..molecule import Molecule
from .encoding import decoded, encoded
from .keys import key_of

STORE_VARIABLE, TURNED_OFF = "NMR_SELECTIVE_STORE", "off"
MOST_BYTES = 500_000_000  # some thousands of experiments
# Listing a full folder takes a moment, so a process does so only when it has written this share of
# the limit. It then leaves that much room, and writes no larger part.
_TRIMMED_SHARE = 0.1
_NAME = re.compile(r"[0-9a-f]{64}\.part")
_HASH_BYTES = hashlib.sha256().digest_size
# What reading raises for a file with the right hash that this code did not write.
_FOREIGN_CONTENTS = (ValueError, TypeError, LookupError, RecursionError)

_room_bytes: dict[Path, float] = {}  # what this process may still write before it lists the folder


class StoredFile(NamedTuple):
    used_ns: int
    size_bytes: int
    path: Path


@dataclass(frozen=True)
class PartStore:
    """Without a folder, it keeps nothing. It never touches other files than its own."""

    folder: Path | None = None

    def read(self, key: str, records: Iterable[type], molecule: Molecule | None = None) -> Any:
        """None if there is no such part. `records` are the classes that it may hold."""
        if self.folder is None:
            return None
        path = self.folder / _file_name(key)
        with suppress(OSError, *_FOREIGN_CONTENTS):
            saved = path.read_bytes()
            if saved[:_HASH_BYTES] == _checksum(path, saved[_HASH_BYTES:]):
                with suppress(OSError):
                    os.utime(path)
                return decoded(saved[_HASH_BYTES:], records, molecule)
        return None

    def write(self, key: str, part: Any) -> None:
        if self.folder is None:
            return
        path, data = self.folder / _file_name(key), encoded(part)
        if len(data) > _TRIMMED_SHARE * MOST_BYTES:
            return
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            if len(data) > _room_bytes.get(self.folder, 0):
                self.trim((1 - _TRIMMED_SHARE) * MOST_BYTES)
                _room_bytes[self.folder] = _TRIMMED_SHARE * MOST_BYTES
            _room_bytes[self.folder] -= len(data) + _HASH_BYTES
            files.write_bytes(path, _checksum(path, data) + data)

    def files(self) -> list[StoredFile]:
        """The most recently used first."""
        found = []
        for path in self.folder.glob("*.part") if self.folder else ():
            with suppress(FileNotFoundError):  # another process has just removed it
                if _NAME.fullmatch(path.name) and path.is_file():
                    status = path.stat()
                    found.append(StoredFile(status.st_mtime_ns, status.st_size, path))
        return sorted(found, reverse=True)

    def trim(self, most_bytes: float) -> None:
        """Remove the files that were used least recently, until the rest take less than that."""
        for _, size_bytes, path in self.files():
            most_bytes -= size_bytes
            if most_bytes <= 0:
                path.unlink(missing_ok=True)


def chosen_store(given: files.PathLike | bool | None) -> PartStore:
    """For the backend's keyword `store`."""
    if given is None or given is True:
        given = os.environ.get(STORE_VARIABLE, "").strip() or _usual_folder()
        given = given != TURNED_OFF and given
    if given is False:
        return PartStore()
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"store must be the path of a folder, or False for none, not {given!r:.60}")
    if not os.fspath(given).strip() or "\0" in os.fspath(given):
        raise ValueError(f"store must name a folder, and {given!r} does not")
    _source_key()  # now, in case the package is upgraded while this process runs
    return PartStore(files.as_path(given).absolute())


def _usual_folder() -> Path | bool:
    """False for a user without a home folder."""
    with suppress(RuntimeError):
        folder = platformdirs.user_cache_path("qiskit-nmr-selective", appauthor=False) / "parts"
        return folder.is_absolute() and folder
    return False


def _file_name(key: str) -> str:
    return f"{key_of(_source_key(), key)}.part"


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


@cache
def _source_key() -> str:
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for source in _sources(resources.files(__name__.partition(".")[0])):
        digest.update(source)
    return digest.hexdigest()


def _sources(folder: Any) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py"):
            yield entry.read_bytes()
        elif entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
            yield from _sources(entry)
