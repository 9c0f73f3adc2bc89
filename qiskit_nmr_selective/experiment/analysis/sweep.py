"""The outcomes of a sweep, and their table."""

import csv
import io
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ...basics import files
from ..runs import listed
from .bias import BIAS_OPENING
from .outcome import Outcome

_MOST_WARNINGS = 10  # a fault that every point has in its own words would bury the others
_FORMULA = re.compile(r"\s*[-=+@\t\r]")  # a spreadsheet would run such a cell


class Sweep(list[Outcome]):
    """The list of a sweep's outcomes, in the order of its circuits."""

    def to_dict(self) -> dict[str, Any]:
        """As JSON can hold it, with each outcome's `to_dict` under "outcomes"."""
        return {"outcomes": [outcome.to_dict() for outcome in self]}

    def to_csv(self) -> str:
        """A row for each circuit: its parameters, and each value with its standard error."""
        rows = [_csv_row(number, outcome) for number, outcome in enumerate(self, 1)]
        columns = list(dict.fromkeys(column for row in rows for column in row))
        columns.sort(key=lambda column: column[0])
        titles = _csv_line(_as_text(title) for _, title in columns)
        return titles + "".join(_csv_line(map(row.get, columns)) for row in rows)

    def save(self, path: files.PathLike) -> None:
        """As CSV or as JSON, by the ending of the name."""
        ending = Path(path).suffix.lower()
        if ending not in (".csv", ".json"):
            raise ValueError(f"cannot tell the format of {path}; end its name in .csv or .json")
        text = self.to_csv() if ending == ".csv" else json.dumps(self.to_dict(), indent=2) + "\n"
        files.write_text(path, text)


def summarised_warnings(outcomes: Sequence[Outcome]) -> list[str]:
    """Each once, with the circuits that it concerns unless those are all."""
    concerned = defaultdict(list)
    for number, outcome in enumerate(outcomes, 1):
        for caution in outcome.warnings:
            concerned[caution].append(number)

    def rank(item: tuple[str, list[int]]) -> tuple[bool, int]:
        """Each point of a decaying curve has its own bias, so those come last."""
        return item[0].startswith(BIAS_OPENING), -len(item[1])

    cautions = [
        caution if len(numbers) == len(outcomes) else f"in {listed('circuit', numbers)}, {caution}"
        for caution, numbers in sorted(concerned.items(), key=rank)
    ]
    if len(outcomes) > 1 and (more := len(cautions[_MOST_WARNINGS:])):
        cautions[_MOST_WARNINGS:] = [f"{more} more warnings are kept with the circuits' outcomes."]
    return cautions


def _csv_row(number: int, outcome: Outcome) -> dict[tuple[int, str], Any]:
    """Each key has the place of the column's group, and its title."""
    row: dict[tuple[int, str], Any] = {(0, "circuit"): number}
    row |= {(0, "name"): _as_text(outcome.name)} if outcome.name else {}
    row |= {(1, name): value for name, value in outcome.parameters.items()}
    for title, (value, error) in outcome.measured().items():
        row |= {(2, title): value, (2, f"{title} error"): error}
    plain = outcome.unmitigated.measured() if outcome.unmitigated else {}
    for title, (value, error) in plain.items():
        row |= {(3, f"unmitigated {title}"): value, (3, f"unmitigated {title} error"): error}
    row |= {(3, f"raw P({key})"): value for key, value in outcome.raw_probabilities.items()}
    warnings = _as_text(" ".join(outcome.warnings))
    return row | {(4, "signal share"): outcome.signal_share, (4, "warnings"): warnings}


def _csv_line(cells: Iterable[Any]) -> str:
    """`csv` quotes a cell for a line break only if that is in its own line end, so it gets both."""
    csv.writer(text := io.StringIO(), lineterminator="\r\n").writerow(cells)
    return text.getvalue().removesuffix("\r\n") + "\n"


def _as_text(text: str) -> str:
    return "'" * bool(_FORMULA.match(text)) + text
