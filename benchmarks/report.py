"""Prints a benchmark's table; with `--write` also puts it between its marks in the docs.

Importing it turns the store off, since a benchmark that recalled its parts would time nothing.
"""

import os
import re
import sys
from pathlib import Path

from qiskit_nmr_selective.basics.files import write_text

PAGE = Path(__file__).parent.parent / "docs" / "results.md"
os.environ["NMR_SELECTIVE_STORE"] = "off"


def report(name: str, columns: str, rows: list[list[str]]) -> None:
    header = columns.split("|")
    lines = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    print(table, flush=True)
    if "--write" in sys.argv:
        marks = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
        page = PAGE.read_text(encoding="utf-8")
        write_text(PAGE, re.sub(marks, lambda m: f"{m[1]}\n{table}\n{m[2]}", page, flags=re.S))
