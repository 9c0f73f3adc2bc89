"""Imports point one way, in the order of the table in docs/architecture.md."""

import ast
import re

from pages import ROOT

PACKAGE = ROOT / "qiskit_nmr_selective"


def imported_folders(path):
    parents = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level > len(parents):
            yield (node.module or node.names[0].name).split(".")[0]


def test_a_folder_imports_only_from_those_listed_before_it():
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    order = list(dict.fromkeys(re.findall(r"^\| `(\w+)(?:/|\.py)", table, re.M)))
    for path in PACKAGE.rglob("*.py"):
        folder = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if not folder.startswith("__"):
            assert set(imported_folders(path)) <= set(order[: order.index(folder)]), path
