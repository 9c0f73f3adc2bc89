"""Reads the Markdown pages: their examples, tables and headings."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
README, DOCS = ROOT / "README.md", ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def python_blocks(page):
    return blocks(page, "python")


def commands(page):
    """The arguments of each `nmr-selective` command in the page's shell blocks."""
    return re.findall(r"^nmr-selective (.*)$", "".join(blocks(page, "sh")), re.M)


def table_after(page, mark):
    """The rows of the first table after `mark`, each as a dict by the columns' titles."""
    text = page.read_text("utf-8")
    lines = re.search(r"(^\|.*\n)+", text[text.index(mark) :], re.M)[0].splitlines()
    titles, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(titles, row, strict=True)) for row in rows]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
