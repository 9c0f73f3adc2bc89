"""The spectrometer frequencies that a table's titles and notes give, for shifts in ppm."""

import math
import re
from contextlib import suppress
from typing import NamedTuple

from ...basics.warning import Warn
from ..isotopes import FREQUENCY_RATIOS, ISOTOPE_IN_TEXT, isotope_in_text
from .cells import Cell
from .units import plain

ASK_FOR_FREQUENCY = "give the 1H frequency, as in spectrometer_mhz=500"
# Papers write 125 MHz for 125.7: a frequency may be off by this share, or by its last digit.
_NOMINAL_TOLERANCE = 0.01
_PRECISE_TOLERANCE = 0.001  # a frequency that fits that of 1H this well is used as it is stated
# "13C at 300 MHz" more likely names the magnet by its 1H frequency than one of 1.2 GHz.
_LARGEST_DERIVED_MHZ = 1100

_NUMBER = r"(?<![\w.])(?<!table )(?<![a-z]-)\d+(?:[.,]\d+)?(?![\w.]\w|\w)"
_LIST = re.compile(rf"(?:{_NUMBER}(?: ?/ ?| and )){{0,9}}(?<![\w.])\d+(?:[.,]\d+)?,?[ -]?mhz")
_UNIT_FIRST = re.compile(r"(?<![\d,])(?<![\d,][ -])mhz(?=[^;]*\d\d)")
_SPLIT_NUMBER = re.compile(r"(?<![\w.])(?<!table )\d+,? \d+ ?mhz")  # "400, 13 MHz" or "1 200 MHz"
_FILLER_WORDS = r"(?:[\s:=,()]|\b(?:nmr|larmor|resonance|frequency|freq|of|at|is|mhz)\b)*"


class _Frequency(NamedTuple):
    mhz: float
    isotope: str | None
    origin: Cell

    def __str__(self) -> str:
        return f"{self.mhz:g} MHz" + (f" for {self.isotope}" if self.isotope else "")

    def fits(self, expected_mhz: float) -> bool:
        last_digit = 1.0 if self.mhz.is_integer() else 0.1
        return math.isclose(self.mhz, expected_mhz, rel_tol=_NOMINAL_TOLERANCE, abs_tol=last_digit)


def _larmor_mhz(proton_mhz: float, isotope: str) -> float:
    return proton_mhz * abs(FREQUENCY_RATIOS[isotope])


def without_frequencies(sentence: str) -> str:
    """A sentence in lower case without its frequencies, whose MHz is not a unit of the table."""
    return _LIST.sub("", _with_unit_after_each_number(sentence))


def frequencies_mhz(
    notes: list[Cell], isotopes: list[str], given_mhz: float | None, warn: Warn
) -> dict[str, float]:
    """Each isotope's frequency, or nothing if it is unknown. `given_mhz` overrides the notes."""
    if not given_mhz:
        return _stated_mhz(notes, isotopes)
    with suppress(ValueError):  # conflicts among the notes do not matter when one is given
        stated_mhz = _stated_mhz(notes, isotopes).get("1H", given_mhz)
        if not math.isclose(stated_mhz, given_mhz, rel_tol=_NOMINAL_TOLERANCE):
            warn(
                f"the table is for a 1H frequency of {stated_mhz:g} MHz, but its shifts were "
                f"converted at the {given_mhz:g} MHz that you gave."
            )
    return {isotope: _larmor_mhz(given_mhz, isotope) for isotope in isotopes}


def _stated_mhz(notes: list[Cell], isotopes: list[str]) -> dict[str, float]:
    """The frequencies of 1H and of the isotopes, or nothing if the notes do not fix them."""
    stated = [frequency for note in notes for frequency in _frequencies(note)]
    labelled = {f: f.mhz / _larmor_mhz(1, f.isotope) for f in stated if f.isotope}
    if labelled:
        highest = max(labelled, key=lambda f: f.mhz)  # it has the smallest relative rounding
        proton_mhz = labelled[highest]
        if highest.isotope != "1H" and proton_mhz > _LARGEST_DERIVED_MHZ:
            return {}
    elif len({f.mhz for f in stated}) > 1 or (stated and set(isotopes) == {"1H"}):
        highest = max(stated, key=lambda f: f.mhz)
        proton_mhz = highest.mhz
    else:
        return {}

    frequencies = {isotope: _larmor_mhz(proton_mhz, isotope) for isotope in ("1H", *isotopes)}
    for each in stated:
        candidates = [each.isotope] if each.isotope else list(frequencies)
        isotope = next((i for i in candidates if each.fits(_larmor_mhz(proton_mhz, i))), None)
        if isotope is None:
            raise each.origin.error(
                f"{each} and {highest} do not belong to one magnet. "
                f"Correct them, or {ASK_FOR_FREQUENCY}."
            )
        if math.isclose(each.mhz, _larmor_mhz(proton_mhz, isotope), rel_tol=_PRECISE_TOLERANCE):
            frequencies[isotope] = each.mhz
    return frequencies


def _with_unit_after_each_number(text: str) -> str:
    """For the form "Frequencies (MHz): 1H 400, 31P 162"."""
    if not (unit := _UNIT_FIRST.search(text)):
        return text
    return text[: unit.start()] + re.sub(_NUMBER, r"\g<0> mhz", text[unit.end() :])


def _frequencies(note: Cell) -> list[_Frequency]:
    text = _with_unit_after_each_number(plain(note.text))
    if _SPLIT_NUMBER.search(text):
        return []
    text = re.sub(rf"\{{1h\}}|(?:{ISOTOPE_IN_TEXT})[ -](?:decoupl|label|enrich)", "", text)
    numbers = [
        (float(number.replace(",", ".")), found)
        for found in _LIST.finditer(text)
        for number in re.findall(r"\d+(?:[.,]\d+)?", found[0])
    ]
    named = [isotope_in_text(name) for name in re.findall(ISOTOPE_IN_TEXT, text)]
    if len(named) == len(numbers) > 1:
        labels: list[str | None] = list(named)
    else:
        labels = [_label(text, found, named, alone=len(numbers) == 1) for _, found in numbers]
    return [
        _Frequency(mhz, label, note) for (mhz, _), label in zip(numbers, labels, strict=True) if mhz
    ]


def _label(text: str, found: re.Match[str], named: list[str], alone: bool) -> str | None:
    """The isotope whose frequency this is, if the words next to it leave no doubt."""
    before, after = text[: found.start()], text[found.end() :]
    if re.search("/|and", found[0]):
        return None
    following = re.match(rf" ?(?:for |\(|, )?({ISOTOPE_IN_TEXT})", after)
    preceding = re.search(rf"(?<!/)(?<!and )({ISOTOPE_IN_TEXT}){_FILLER_WORDS}$", before)
    labels = {isotope_in_text(match[1]) for match in (following, preceding) if match}
    if re.match(r"(?: [\w-]+){0,2} (?:spectrometer|magnet|instrument)", after):
        labels.add("1H")
    if not labels and alone and (named or "spectrometer" in text) and set(named) <= {"1H"}:
        return "1H"
    return labels.pop() if len(labels) == 1 else None
