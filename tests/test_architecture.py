"""The rules that docs/architecture.md states."""

import ast
import re
from collections import Counter
from importlib.util import resolve_name

from pages import ROOT

NAME = "qiskit_nmr_selective"
PACKAGE = ROOT / NAME
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
ONE_FOR_EACH_FORMAT = ("export/vendors/", "spectra/readers/")  # whose modules have the same roles
ROWS = re.findall(r"^\| `([\w/]+(?:/|\.py))` \|", PAGE, re.M)


def row_of(file):
    """Its own row, or its folder's. An `__init__` stands for the folder with all its subfolders."""
    folder = file[: file.rfind("/") + 1]
    if file.endswith("__init__.py"):
        return max(index for index, row in enumerate(ROWS) if row.startswith(folder))
    return ROWS.index(file if file in ROWS else folder)


def imported_files(file, tree):
    package = ".".join([NAME, *file.split("/")[:-1]])
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = "." * getattr(node, "level", 0) + (getattr(node, "module", None) or "")
            prefix = f"{resolve_name(origin, package)}." if origin else ""
            paths = ((prefix + alias.name).split(".") for alias in node.names)
            yield from (file_of(path[1:]) for path in paths if path[0] == NAME)


def file_of(path):
    """Of a module, or of the module that a name comes from."""
    candidates = ("/".join(path) + ".py", "/".join([*path, "__init__.py"]))
    return next((file for file in candidates if file in TREES), None) or file_of(path[:-1])


def upward_imports(file, tree):
    return {other for other in imported_files(file, tree) if row_of(other) > row_of(file)}


def test_the_table_lists_every_folder_and_nothing_else():
    folders = {file[: file.rfind("/") + 1] for file in TREES if not file.endswith("__init__.py")}
    assert folders - set(ROWS) == {""}
    assert [row for row in ROWS if not (PACKAGE / row).exists()] == []


def test_a_folder_imports_only_from_those_listed_before_it():
    files = set(TREES) - {"__main__.py"}
    upward = {file: upward_imports(file, TREES[file]) for file in files}
    assert {file: others for file, others in upward.items() if others} == {}


def test_an_upward_import_between_subfolders_is_seen_in_every_form():
    for line in (
        "from ..search.planner import plan_echoes",
        "from ..search import planner",
        f"import {NAME}.echoes.search.planner",
        f"def late():\n    from {NAME}.echoes.search import planner",
    ):
        assert upward_imports("echoes/stages/new.py", ast.parse(line)) == {
            "echoes/search/planner.py"
        }


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_two_modules_share_a_name():
    names = Counter(file.rpartition("/")[2] for file in TREES)
    assert [name for name, count in names.items() if count > 1] == ["__init__.py"]


def test_functions_share_a_name_only_if_they_do_the_same():
    functions = (
        {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
        for file, tree in TREES.items()
        if not file.startswith(ONE_FOR_EACH_FORMAT)
    )
    names = Counter(name for own in functions for name in own)
    on_matrices_and_on_rotations = {"product", "running_products"}
    assert {name for name, count in names.items() if count > 1} == on_matrices_and_on_rotations


def test_the_page_names_only_files_that_exist():
    named = re.findall(r"`([\w/]+\.py)`", PAGE)
    assert [
        name for name in named if not any(f"/{file}".endswith(f"/{name}") for file in TREES)
    ] == []


def test_only_the_command_knows_its_flags():
    library = [file for file in TREES if not file.startswith("cli/")]
    texts = {file: (PACKAGE / file).read_text("utf-8") for file in library}
    assert [file for file in library if re.search(r"(?<![-\w])--[a-z]{2}", texts[file])] == []
