"""The J couplings of a table, from either triangle or from both."""

from itertools import combinations

from ...basics.arrays import Pair
from ...basics.warning import Warn
from .cell_units import CellUnits
from .cells import Cell, NumberReader, upper_limit_warning
from .layout import SpinTable
from .units import HERTZ

_LARGEST_J_KHZ = 5  # only heavy metals couple more strongly
_SMALLEST_USEFUL_J_HZ = 1  # about the width of a line in the spectrum


def read_couplings(
    table: SpinTable, numbers: NumberReader, units: CellUnits, warn: Warn
) -> dict[Pair, float]:
    pairs = list(combinations(range(len(table.names)), 2))
    upper, lower = [table.square[k][j] for k, j in pairs], [table.square[j][k] for k, j in pairs]
    unit_of = _coupling_units(upper + lower, numbers, units, warn)

    def read(cell: Cell) -> float | None:
        return numbers.read(cell.upper_limit or cell, HERTZ, unit_of[cell])

    # If one triangle holds only zeros, they just fill it, and do not conflict with the other.
    both_in_use = any(map(read, upper)) and any(map(read, lower))
    couplings, limits = {}, []
    for (k, j), above, below in zip(pairs, upper, lower, strict=True):
        cells = [cell for cell in (above, below) if not cell.blank]
        values = {read(cell) or 0.0 for cell in cells if not cell.upper_limit}
        bounds = [read(cell) or 0.0 for cell in cells if cell.upper_limit]
        hz = max(values, key=abs, default=0.0)
        if (both_in_use and len(values) > 1) or any(abs(hz) > abs(bound) for bound in bounds):
            raise below.error(
                f"conflicting J of {table.names[k].text} and {table.names[j].text}: "
                f"{above.place} has {above.text!r}"
            )
        if hz:
            couplings[k, j] = hz
        elif bounds:
            limits.append(above if above.upper_limit else below)
    if limits:
        warn(upper_limit_warning(limits))
    return couplings


def _coupling_units(
    cells: list[Cell], numbers: NumberReader, units: CellUnits, warn: Warn
) -> dict[Cell, str]:
    """A bare "kHz" is often meant for the shifts alone. The size of the largest J may tell."""
    stated = {cell: units.stated(cell, "J") for cell in cells}
    unit_of = {cell: statement.unit if statement else "Hz" for cell, statement in stated.items()}
    in_khz = {cell: s for cell, s in stated.items() if s and s.unit == "kHz" and not cell.unit}
    sizes = {cell: abs(numbers.read(cell.upper_limit or cell, HERTZ) or 0) for cell in in_khz}
    if not any(sizes.values()):
        return unit_of
    largest = max(sizes, key=sizes.__getitem__)
    size, statement = sizes[largest], in_khz[largest]
    remedy = 'Write "J in Hz" or "J in kHz" in a title.'
    if size > _LARGEST_J_KHZ:
        message = f"this makes a J of {size:g} kHz, which is hardly possible."
        if statement.strength != "definite":
            message = (
                f"the couplings were read in Hz, since a J of {size:g} kHz is unlikely. {remedy}"
            )
            unit_of |= dict.fromkeys(in_khz, "Hz")
        warn(statement.origin.about(message))
    elif size >= _SMALLEST_USEFUL_J_HZ and statement.strength != "definite":
        raise statement.origin.error(
            f"it is not clear whether kHz is the unit of the couplings too. {remedy}"
        )
    return unit_of
