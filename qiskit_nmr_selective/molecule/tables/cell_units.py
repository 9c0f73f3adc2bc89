"""Decides the unit of each cell, from all that the file states."""

import re
from contextlib import suppress

from ...basics.warning import Warn
from ..isotopes import ISOTOPE_IN_TEXT, isotope_in_text
from .cells import Cell
from .headings import TIMES
from .layout import SpinTable
from .notes import HOW_TO_STATE, Statement, statements_in
from .units import HERTZ, SECONDS, UNIT, USUAL_UNITS, either_of, plain, split_unit

_READABLE = {"shift": (*HERTZ, "ppm"), "J": tuple(HERTZ)} | dict.fromkeys(TIMES, tuple(SECONDS))
_IN_WORDS = {"shift": "the shifts", "J": "the couplings"}
_IN_WORDS |= {time: f"the {time.upper()} times" for time in TIMES}


class CellUnits:
    def __init__(self, table: SpinTable, warn: Warn) -> None:
        self._warn = warn
        self._statements = [each for note in table.notes for each in statements_in(note)]
        for note in table.sheet.outside_notes:
            with suppress(ValueError):
                self._statements += [s._replace(strength="unrelated") for s in statements_in(note)]
        if not {"t2", "t2*"} <= set(table.properties):  # then both words mean the one column
            self._statements = [
                s._replace(quantity=s.quantity.rstrip("*")) for s in self._statements
            ]
        self._followed: set[Cell] = set()
        self._overruled: dict[Cell, Statement] = {}

    def stated(self, cell: Cell, quantity: str) -> Statement | None:
        """The statement that gives the unit of this cell, unless the cell has its own."""
        about = []
        for origin in cell.unit_cells:
            unit = split_unit(origin.text)[1]
            # Above a spin's column, ppm and kHz are often meant for its shift alone.
            if (quantity, unit) != ("J", "ppm"):
                strength = "general" if (quantity, unit) == ("J", "kHz") else "definite"
                about.append(Statement(quantity, unit, origin, strength))
        about += [each for each in self._statements if each.quantity == quantity]
        definite = [each for each in about if each.strength == "definite"]
        general = [each for each in about if each.strength == "general"]
        if not (strongest := definite or general):
            if not cell.blank and not cell.unit:
                self._check_default_unit(about)
            return None
        chosen = strongest[0]
        for each in definite + general:
            if each.unit == chosen.unit:
                self._followed.add(each.origin)
            elif each in strongest:
                raise _conflict(each.origin, chosen)
            else:
                self._overruled[each.origin] = chosen
        if chosen.unit not in _READABLE[quantity]:
            raise chosen.origin.error(
                f"{_IN_WORDS[quantity]} cannot be read in this unit. "
                f"Use {either_of(_READABLE[quantity])}."
            )
        return chosen

    def refuse_unused(self) -> None:
        """A unit that other statements overrule in every cell contradicts them."""
        for origin, chosen in self._overruled.items():
            if origin not in self._followed:
                raise _conflict(origin, chosen)

    def refuse_unit_of_some_spins(self, names: list[str], isotopes: list[str]) -> None:
        """A note such as "13C shifts in kHz" leaves the unit of the protons open."""
        spins = list(zip(map(plain, names), isotopes, strict=True))
        one = rf"(?:{ISOTOPE_IN_TEXT}|(?<!\w)(?:{'|'.join(re.escape(n) for n, _ in spins)})(?!\w))"
        listed = rf"(?<!to )(?<!from )(?<!/)(?!h/h){one}(?:(?:,? and |, |/){one}){{0,{len(names)}}}"
        scope = rf"{listed}(?= (?:chemical )?(?:shift|offset|in {UNIT}))|{UNIT}\)? for {listed}"
        scoped = [
            (statement, word)
            for statement in self._statements
            if statement.strength in ("definite", "general") and statement.unit not in USUAL_UNITS
            for words in re.findall(scope, plain(statement.origin.text))
            for word in re.findall(one, words)
        ]
        covered = {word for _, word in scoped}
        covered |= {isotope_in_text(w) for w in covered if re.fullmatch(ISOTOPE_IN_TEXT, w)}
        for name, spin in zip(names, spins, strict=True):
            if scoped and not covered.intersection(spin):
                raise scoped[0][0].origin.error(
                    f"this leaves the unit for spin {name!r} open. State one unit for all spins, "
                    "or put it after each number."
                )

    def _check_default_unit(self, statements: list[Statement]) -> None:
        """Refuse or warn if a value would be read in Hz or s, though a note has another unit."""
        for each in statements:
            if each.strength == "ambiguous":
                raise each.origin.error(
                    f"it is not clear whether {each.unit} is the unit of "
                    f"{_IN_WORDS[each.quantity]} too. {HOW_TO_STATE}"
                )
            if each.unit not in USUAL_UNITS and each.origin not in self._followed:
                self._followed.add(each.origin)
                message = (
                    f"{each.unit} was not taken for the unit of {_IN_WORDS[each.quantity]}. "
                    "State their unit in a title above the table."
                )
                self._warn(each.origin.about(message))


def _conflict(origin: Cell, chosen: Statement) -> ValueError:
    subject = _IN_WORDS[chosen.quantity]
    if origin == chosen.origin:
        return origin.error(f"this gives {subject} two units. {HOW_TO_STATE}")
    return origin.error(
        f"this conflicts with {chosen.origin.place}, {chosen.origin.text!r}, by which {subject} "
        f"are in {chosen.unit}. Keep one unit."
    )
