"""The examples in the docs and in examples/ run."""

import importlib
import re
import shlex
import shutil

import pytest
from pages import ROOT, python_blocks

from qiskit_nmr_selective.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_of(page):
    """test_qiskit_experiments.py runs the rest."""
    return "\n".join(block for block in python_blocks(page) if "qiskit_experiments" not in block)


@pytest.mark.parametrize("page", list(filter(python_of, PAGES)), ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    exec(compile(python_of(page), page.name, "exec"), {"__name__": "__main__"})
    commands = "".join(re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.S))
    for line in re.findall(r"^nmr-selective (.*)$", commands, re.M):
        assert main(shlex.split(line)) == 0


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("qft3", r"refined .* 0\.9999"),
        ("paper_profiles", r"sigma = 3\.96e-04 s \(paper"),
        ("paper_inversion", r"6\d\.\d Hz \(paper"),
        ("paper_pi_rotations", r"first order .* 0\.98\d"),
        ("paper_qft_network", r"ends at 0\.9[78]"),
    ],
)
def test_script_prints_its_figure(script, expected, capsys):
    importlib.import_module(script).main()
    assert re.search(expected, capsys.readouterr().out)


@pytest.mark.parametrize(
    "module",
    ["", ".transpiler", ".schedule", ".pulses", ".simulation", ".experiment", ".export", ".plots"],
)
def test_reference_lists_every_public_name(module):
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    names = importlib.import_module(f"qiskit_nmr_selective{module}").__all__
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
