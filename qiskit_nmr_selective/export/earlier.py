"""Finds the files of the export that a folder already holds, among the user's own.

A name is not enough: a Bruker dataset has a `pulseprogram` too, and a result may have been saved as
`spinq_1.json`. So a file counts only if its content shows that an export wrote it.
"""

import hashlib
import re
from pathlib import Path

_SPINQ_OPENING = r'\{\n "pulse": \{\n  "channel1_pulse"'
_LIST_OPENING = r'\{\n "carriers_hz"'
# The files that have the same name in every export, and how each begins.
_OPENINGS = {
    "runs.json": _LIST_OPENING,
    "readout.json": _LIST_OPENING,
    "nmrsel_queue.py": r"# For TopSpin\. It acquires",
    "nmrsel_queue": r'"For VnmrJ\. It acquires',
    "set_shapes.py": r"# For TopSpin\. Run it",
    "pulseprogram": r";nmrsel_[0-9a-f]+\n;Selective pulses for",
    "nmrsel.c": r"/\* Selective pulses for",
    "nmrsel.seq": r"# Pulseq sequence file",
    "spinq.json": _SPINQ_OPENING,
}
# `save` writes these too, so they are an export's only beside its list.
_COMPANIONS = {
    "runs.json": ("experiment.json", r'\{\s*"format": "nmr-selective-experiment"'),
    "readout.json": ("schedule.json", r'\{\s*"format": "nmr-selective-schedule"'),
}
_MENTION = re.compile(r"nmrsel_[0-9a-f][0-9a-f_]+|spinq_\d+\.json")
_ENDINGS = ("", ".pk", ".RF", ".c")  # which a mention may leave out


def earlier_export(folder: Path) -> list[str]:
    """Their names. A program or shape that the export does not use, or that was edited, is not."""
    found = {}
    for name, opening in _OPENINGS.items():
        if re.match(opening, text := _text(folder / name)):
            found[name] = text
    unread, seen = list(found.values()), set[str]()
    while unread:
        mentioned = set(_MENTION.findall(unread.pop())) - seen
        seen |= mentioned
        for path in (folder / (stem + ending) for stem in mentioned for ending in _ENDINGS):
            if _is_as_written(path, text := _text(path)):
                found[path.name] = text
                unread.append(text)
    companions = [
        name
        for listing, (name, opening) in _COMPANIONS.items()
        if listing in found and re.match(opening, _text(folder / name))
    ]
    return [*found, *companions]


def _is_as_written(path: Path, text: str) -> bool:
    """A program's or a shape's name ends in a hash of its text, less a first line that names it."""
    if path.suffix == ".json":
        return bool(re.match(_SPINQ_OPENING, text))
    digest = hashlib.sha256(text.removeprefix(f";{path.name}\n").encode()).hexdigest()
    return bool(text) and digest.startswith(path.stem.rpartition("_")[2])


def _text(path: Path) -> str:
    """Empty for what no export wrote, such as a folder or a link."""
    if path.is_symlink() or not path.is_file():
        return ""
    return path.read_bytes().decode(errors="replace")
