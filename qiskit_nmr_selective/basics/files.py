"""Reading text files, and writing files atomically."""

import json
import os
import re
import shutil
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]
FALLBACK_ENCODING = "cp1252"
_DRAFT_NAME = re.compile(r"\.[0-9a-f]{32}\.tmp")
_SET_ASIDE = ".old"  # in a folder of drafts: the files that they replace
_STOP_SIGNALS = [stop for stop in signal.Signals if stop.name in ("SIGINT", "SIGTERM", "SIGHUP")]


def as_path(path: PathLike) -> Path:
    """As a shell would take it: a leading "~" is the home folder, if that user has one."""
    return Path(os.path.expanduser(path))


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Start the message of any ValueError raised inside with `subject`."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from None


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text of a file as any common editor saves it, with "\\n" for every line end."""
    raw = as_path(path).read_bytes()
    guessed = encoding is None and detect_encoding(raw) == FALLBACK_ENCODING
    encoding = encoding or detect_encoding(raw)
    try:
        text = raw.decode(encoding, "replace" if guessed else "strict")
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"cannot be read as {encoding} ({error}); save it as UTF-8") from None
    if "\0" in text:
        raise ValueError("not a text file; save it as plain text, such as CSV")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a byte-order mark; the end mark of DOS
    return re.sub(r"\r*\n|\r", "\n", text)


def detect_encoding(raw: bytes) -> str:
    """UTF-8, -16 or -32 where the bytes show it, and otherwise the Western Windows code page."""
    encoding = json.detect_encoding(raw)
    if encoding == "utf-8":
        try:
            raw.decode(encoding)
        except UnicodeDecodeError:
            return FALLBACK_ENCODING
    return encoding


def plain_marks(text: str) -> str:
    """With the dashes and spaces of word processors and PDFs replaced by those of ASCII."""
    text = re.sub("[\u2010-\u2015\u2212\ufe63\uff0d]", "-", text)
    return re.sub("[\u200b-\u200f\u2060\ufeff]", "", re.sub(r"[^\S\n\t]", " ", text))


def parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise ValueError("not valid JSON: it is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise ValueError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {_json_fault(error)}"
        ) from None


def _json_fault(error: json.JSONDecodeError) -> str:
    """The cause, judged by the text on either side of where the parser stopped."""
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if after.startswith(("//", "/*", "#")):
        return "JSON allows no comments. Remove this one."
    # Python's parser stops after such a comma, or from version 3.13 at it.
    if re.match(r",\s*[\]}]", before[-1:] + after) or re.match(r",\s*[\]}]", after):
        return "JSON allows no comma before a closing bracket. Remove it."
    if after.startswith(("'", "\u2018", "\u201c", "\u201d", "\u201e")):
        return 'JSON text goes in straight double quotes (").'
    if error.msg == "Extra data":
        return "more text follows the closing bracket. Remove it."
    if error.msg.startswith("Unterminated string") or not re.search(r"[\]}]", after):
        return "the text ends too early. The file may be truncated."
    return f"{error.msg.removesuffix(' at').lower()}, near {after.splitlines()[0][:20]!r}."


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if fields.setdefault(key, value) is not value:
            raise ValueError(f"the field {key!r} is given twice; keep one")
    return fields


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: PathLike, data: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    target = as_path(path).resolve()
    require_folder(target.parent, path)
    draft = _draft_in(target.parent)
    with _uninterrupted():
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def require_folder(folder: Path, path: PathLike) -> None:
    """`path` is the file that is to be written there, as the user has named it."""
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {folder} does not exist")


def require_unused(folder: PathLike, names: Iterable[str]) -> None:
    folder = as_path(folder)
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise FileExistsError(
            f"{folder / taken[0]} exists. Choose another place, or ask to overwrite "
            "(overwrite=True)."
        )


def write_folder(
    folder: PathLike,
    texts: Mapping[str, str | bytes],
    overwrite: bool,
    find_outdated: Callable[[Path], Iterable[str]] | None = None,
) -> list[Path]:
    """Write all the files or, on any failure, leave the folder as it was.

    The files that `find_outdated` names in the folder are removed in the same step.
    """
    folder = as_path(folder)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; name a folder")
    with _uninterrupted():
        for left in folder.glob(".*.tmp"):  # by a process that was killed outright
            if _DRAFT_NAME.fullmatch(left.name) and left.is_dir():
                _abandon(left)
        require_unused(folder, (n for n in texts if not overwrite or (folder / n).is_dir()))
        _replace_files(folder, texts, find_outdated(folder) if find_outdated else ())
    return [folder / name for name in texts]


def _replace_files(folder: Path, texts: Mapping[str, str | bytes], outdated: Iterable[str]) -> None:
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    drafts, placed = _draft_in(folder), []
    try:
        (drafts / _SET_ASIDE).mkdir(parents=True)
        for name, text in texts.items():
            (drafts / name).write_bytes(text.encode() if isinstance(text, str) else text)
        for name in (*outdated, *texts):
            if os.path.lexists(folder / name):
                (folder / name).replace(drafts / _SET_ASIDE / name)
        for name in texts:
            placed.append(name)
            (drafts / name).replace(folder / name)
    except BaseException:
        for name in placed:
            (folder / name).unlink(missing_ok=True)
        _abandon(drafts)
        for path in created:
            with suppress(OSError):
                path.rmdir()
        raise
    try:
        shutil.rmtree(drafts)
    finally:
        shutil.rmtree(drafts, ignore_errors=True)  # whatever stopped the first attempt


def _abandon(drafts: Path) -> None:
    """Put back the files that were set aside and not replaced, and remove the drafts."""
    for kept in list((drafts / _SET_ASIDE).glob("*")):
        if not os.path.lexists(drafts.parent / kept.name):
            kept.replace(drafts.parent / kept.name)
    shutil.rmtree(drafts, ignore_errors=True)


def _draft_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.tmp"


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C, or a request to terminate, takes effect only after the block."""
    handlers, received = {}, []
    try:
        if threading.current_thread() is threading.main_thread():  # no other may set a handler
            for stop in _STOP_SIGNALS:
                if signal.getsignal(stop) is not None:  # None is a handler that is not Python's
                    handlers[stop] = signal.signal(stop, lambda number, _: received.append(number))
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in dict.fromkeys(received):
            signal.raise_signal(number)
