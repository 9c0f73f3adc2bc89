"""Finds the files of the export that a folder already holds, among the user's own.

A name is not enough: a Bruker dataset has a `pulseprogram` too, and a result may have been saved as
`spinq_1.json`. So a file counts only if its content shows that an export wrote it.
"""

import hashlib
import re
from pathlib import Path

from .vendor import VENDORS

_LIST_OPENING = r'\{\n "carriers_hz"'
# `save` writes these too, so they are an export's only beside its list.
_COMPANIONS = {
    "runs.json": ("experiment.json", r'\{\s*"format": "nmr-selective-experiment"'),
    "readout.json": ("schedule.json", r'\{\s*"format": "nmr-selective-schedule"'),
}
_HASHED_NAME = r"nmrsel_[0-9a-f][0-9a-f_]+"


def earlier_export(folder: Path) -> list[str]:
    """Their names. A program or shape that the export does not use, or that was edited, is not."""
    openings, run_openings = dict.fromkeys(_COMPANIONS, _LIST_OPENING), dict[str, str]()
    endings = [""]  # which a mention may leave out
    for vendor in VENDORS.values():
        openings |= vendor.openings
        run_openings |= vendor.run_openings
        endings += vendor.endings
    found = {}
    for name, opening in openings.items():
        if re.match(opening, text := _file_text(folder / name)):
            found[name] = text
    unread, seen = list(found.values()), set[str]()
    while unread:
        mentioned = set(re.findall("|".join([_HASHED_NAME, *run_openings]), unread.pop())) - seen
        seen |= mentioned
        for path in (folder / (stem + ending) for stem in mentioned for ending in endings):
            if _is_unedited(path, text := _file_text(path), run_openings):
                found[path.name] = text
                unread.append(text)
    companions = [
        name
        for listing, (name, opening) in _COMPANIONS.items()
        if listing in found and re.match(opening, _file_text(folder / name))
    ]
    return [*found, *companions]


def _is_unedited(path: Path, text: str, run_openings: dict[str, str]) -> bool:
    """A program's or a shape's name ends in a hash of its text, less a first line that names it."""
    for name, opening in run_openings.items():
        if re.fullmatch(name, path.name):
            return bool(re.match(opening, text))
    digest = hashlib.sha256(text.removeprefix(f";{path.name}\n").encode()).hexdigest()
    return bool(text) and digest.startswith(path.stem.rpartition("_")[2])


def _file_text(path: Path) -> str:
    """Empty for what no export wrote, such as a folder or a link."""
    if path.is_symlink() or not path.is_file():
        return ""
    return path.read_bytes().decode(errors="replace")
