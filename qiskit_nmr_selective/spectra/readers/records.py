"""The labelled records of JCAMP-DX, `##LABEL= text`. Bruker's parameter files have them too."""

import re
from collections.abc import Iterable

from ...basics import checks
from .recording import COPY_AGAIN

Record = tuple[str, str]


def split_records(text: str) -> list[Record]:
    """Labels are in upper case without separators, but a vendor's own ($) stay as written."""
    records = []
    for record in re.split(r"^[ \t]*##", re.sub(r"\$\$.*", "", text), flags=re.M)[1:]:
        label, _, value = map(str.strip, record.partition("="))
        label = label if label.startswith("$") else re.sub(r"[\s/_-]", "", label).upper()
        records.append((label, value))
    return records


class Parameters(dict[str, str]):
    """Each label's first text, since a second dimension repeats the labels."""

    def __init__(self, records: Iterable[Record]) -> None:
        super().__init__(reversed([record for record in records if record[1]]))

    def __missing__(self, label: str) -> str:
        raise ValueError(f"its parameters lack {label.lstrip('$')!r}. {COPY_AGAIN}")

    def number(self, label: str, default: float | None = None) -> float:
        if default is not None and label not in self:
            return default
        return to_number(self[label], label.lstrip("$"))

    def name(self, label: str) -> str | None:
        """Without the marks around Bruker's text, or before a mass number."""
        return self.get(label, "").strip("<>^ ") or None


def to_number(text: str, field: str) -> float:
    try:
        return checks.finite(float(text), field)
    except ValueError:
        raise ValueError(f"{field} must be a number, not {text[:40]!r}") from None
