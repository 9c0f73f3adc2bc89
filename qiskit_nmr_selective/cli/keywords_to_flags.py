"""Turns the library's messages, which name Python keywords, into the words of the command."""

import re
from collections.abc import Iterable
from pathlib import PurePath

from .arguments import flags_by_keyword
from .flags import TIME_FLAGS

# Advice that names a Python call, or a keyword that is also an English word, and its replacement.
ADVICE = {
    "Bind them with circuit.assign_parameters(...).": "Give values in the file, or with --sweep.",
    " schedule.error_budget has the details.": "",
    "schedule.error_budget gives estimates": "compile gives estimates",
    " Compile with NMRBackend(molecule, **console.backend_options(molecule)).": "",
    "Raise max_rf_hz": "Use more power, and give the shorter --p90-us",
    "very low max_rf_hz": "very long --p90-us",
    "(fit_molecule)": "(nmr-selective fit)",
    "read_fid the carrier_hz on its scale": "the carrier on its scale: --carrier-hz",
    ", or pass isotope.": ".",
    "Give readout=[operators].": "Give --observable.",
    "the operators of readout": "the operators of --observable",
    ", without applying its layout": "",
    "quick=False": "--no-quick",
    "whole_unitary=False, ground_state and z_readout": "--no-whole-unitary",
    "gradients=False": "--no-gradients",
    "Use backend.experiment, backend.run or NMREstimator.": "Use nmr-selective experiment.",
    "put Dephase in its place": "write dephase in its place",
    "Give isotope.": "Give --isotope.",
    "Make the same call again ": "Give the same command again ",
    " In a new program, also name that folder.": " Add that folder as --folder.",
    "options and seed_transpiler": "and flags",
}

_QUOTED = r"""(?<![^\s(\[{])(?P<quote>['"])(?:\\.|.)*?(?:(?P=quote)|$)"""
_FIELD_OF_FILE = r"(?<=: )\w+ must "  # such as "experiment.json: recycle_s must be above 0"
_VALUE = r'"\w+"|True|\.\.\.|-?\d+(?:\.\d+)?(?:e[-+]\d+)?'
# Only a word that stands alone is a keyword. One beside a slash or before a suffix is in a path.
_KEYWORD = rf"(?<![^\s(])(?P<keyword>\w+)(?:=(?P<value>{_VALUE}))?(?=[.,;)]*(?:\s|$))"


def for_command(message: str, users_text: Iterable[str] = ()) -> str:
    """The message with `gap_s=2e-05` as `--gap-us 20`, and so on.

    Quoted text stays as it is, and so do the paths and names in `users_text`.
    """
    # A message may show only a part of a path. A molecule is named after its file's stem.
    parts = {p for text in users_text for p in (text, PurePath(text).stem, *PurePath(text).parts)}
    kept = [rf"{re.escape(p)}(?![\w=])" for p in sorted(parts)[::-1] if "_" in p or "=" in p]
    patterns = [*map(re.escape, ADVICE), *kept, _QUOTED, _FIELD_OF_FILE, _KEYWORD]
    return re.sub("|".join(patterns), _replacement, message)


def _replacement(match: re.Match[str]) -> str:
    keyword, value = match["keyword"], match["value"]
    flag = flags_by_keyword().get(keyword)
    # Without a value, only an underscore tells a keyword from an English word such as "scans".
    if flag is None or (value is None and "_" not in keyword):
        return ADVICE.get(match[0], match[0])
    if value in (None, "True", "..."):
        return flag
    if keyword in TIME_FLAGS:
        value = f"{float(value) * TIME_FLAGS[keyword][1]:.10g}"
    return flag + " " + value.strip('"')
