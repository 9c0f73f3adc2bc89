"""Decides the unit of each cell, from all that the file states."""

from __future__ import annotations

import re
from contextlib import suppress

from ..isotopes import ISOTOPE_IN_TEXT, isotope_in_text
from .grid import Grid
from .headings import TIMES
from .numbers import Cell
from .remarks import HOW_TO_STATE, Statement, statements_in
from .units import HERTZ, SECONDS, UNIT, USUAL_UNITS, either_of, plain, split_unit

_READABLE = {"shift": (*HERTZ, "ppm"), "J": tuple(HERTZ)} | dict.fromkeys(TIMES, tuple(SECONDS))


class CellUnits:
    def __init__(self, grid: Grid, cautions: list[str]) -> None:
        self._cautions = cautions
        self._statements = [each for remark in grid.remarks for each in statements_in(remark)]
        for remark in grid.far_remarks:
            with suppress(ValueError):
                self._statements += [s._replace(force="foreign") for s in statements_in(remark)]
        if not {"t2", "t2*"} <= set(grid.extras):  # then both words mean the one column
            self._statements = [
                s._replace(quantity=s.quantity.rstrip("*")) for s in self._statements
            ]
        self._followed: set[Cell] = set()
        self._overruled: dict[Cell, Statement] = {}

    def stated(self, cell: Cell, quantity: str) -> Statement | None:
        """What gives the unit of this cell, should it carry none itself."""
        about = self._from_headings(cell, quantity)
        about += [each for each in self._statements if each.quantity == quantity]
        firm, loose = ([s for s in about if s.force == force] for force in ("firm", "loose"))
        if not (ruling := firm or loose):
            if not cell.blank and not cell.unit:
                self._question(about)
            return None
        chosen = ruling[0]
        for each in firm + loose:
            if each.unit == chosen.unit:
                self._followed.add(each.origin)
            elif each in ruling:
                raise _conflict(each.origin, chosen)
            else:
                self._overruled[each.origin] = chosen
        if chosen.unit not in _READABLE[quantity]:
            raise chosen.origin.error(
                f"{_spoken(quantity)} cannot be read in this unit. "
                f"Use {either_of(_READABLE[quantity])}."
            )
        return chosen

    def refuse_unused(self) -> None:
        """A unit that other statements overrule in every cell contradicts them."""
        for origin, ruling in self._overruled.items():
            if origin not in self._followed:
                raise _conflict(origin, ruling)

    def refuse_unit_of_some_spins(self, names: list[str], isotopes: list[str]) -> None:
        """A remark such as "13C shifts in kHz" leaves the unit of the protons open."""
        spins = list(zip(map(plain, names), isotopes, strict=True))
        one = rf"(?:{ISOTOPE_IN_TEXT}|(?<!\w)(?:{'|'.join(re.escape(n) for n, _ in spins)})(?!\w))"
        listed = rf"(?<!to )(?<!from )(?<!/)(?!h/h){one}(?:(?:,? and |, |/){one}){{0,{len(names)}}}"
        scope = rf"{listed}(?= (?:chemical )?(?:shift|offset|in {UNIT}))|{UNIT}\)? for {listed}"
        scoped = [
            (statement, word)
            for statement in self._statements
            if statement.force in ("firm", "loose") and statement.unit not in USUAL_UNITS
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

    @staticmethod
    def _from_headings(cell: Cell, quantity: str) -> list[Statement]:
        statements = []
        for origin in cell.unit_cells:
            unit = split_unit(origin.text)[1]
            # Above a spin's column, these two are often meant for its shift alone.
            if (quantity, unit) != ("J", "ppm"):
                force = "loose" if (quantity, unit) == ("J", "kHz") else "firm"
                statements.append(Statement(quantity, unit, origin, force))
        return statements

    def _question(self, statements: list[Statement]) -> None:
        """For a value that would be read in the usual unit, though another is spoken of."""
        for each in statements:
            if each.force == "doubtful":
                raise each.origin.error(
                    f"it is not clear whether {each.unit} is the unit of "
                    f"{_spoken(each.quantity)} too. {HOW_TO_STATE}"
                )
            if each.unit not in USUAL_UNITS and each.origin not in self._followed:
                self._followed.add(each.origin)
                self._cautions.append(
                    each.origin.about(
                        f"{each.unit} was not taken for the unit of {_spoken(each.quantity)}. "
                        "State their unit in a title above the table."
                    )
                )


def _spoken(quantity: str) -> str:
    return {"shift": "the shifts", "J": "the couplings"}.get(
        quantity, f"the {quantity.upper()} times"
    )


def _conflict(origin: Cell, ruling: Statement) -> ValueError:
    subject = _spoken(ruling.quantity)
    if origin == ruling.origin:
        return origin.error(f"this gives {subject} two units. {HOW_TO_STATE}")
    return origin.error(
        f"this conflicts with {ruling.origin.place}, {ruling.origin.text!r}, by which {subject} "
        f"are in {ruling.unit}. Keep one unit."
    )
