"""A "~" that no shell has expanded, as in --out=~/answer.json or in Python, is the home folder."""

import shutil
from pathlib import Path

import pytest
from cases import FIXTURES

from qiskit_nmr_selective import Molecule, NMRBackend, load_qasm
from qiskit_nmr_selective.pulses import read_shape


@pytest.fixture
def home(tmp_path, monkeypatch, run):
    (home := tmp_path / "home").mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    shutil.copy(FIXTURES / "experiment_v1.json", home / "experiment.json")
    Molecule.builtin("chloroform").save(home / "sample.json")
    yield home
    assert not Path("~").exists()


def test_files_that_python_reads(home):
    (home / "sample.csv").write_text(",H,C\nH,0\nC,215,0\n")
    assert NMRBackend("~/sample.csv").molecule == Molecule.load(home / "sample.csv")
    assert Molecule.load("~/sample.json") == Molecule.builtin("chloroform")
    (home / "own.inc").write_text("gate flip a { U(pi, 0, pi) a; }")
    (home / "own.qasm").write_text('OPENQASM 2.0; include "own.inc"; qreg q[1]; flip q[0];')
    assert load_qasm("~/own.qasm").count_ops() == {"flip": 1}
    (home / "half.RF").write_text("0 1023 2\n")
    assert read_shape("~/half.RF").tolist() == [1, 1]


@pytest.mark.slow
def test_files_that_the_command_reads_and_writes(home, run):
    assert run("analyse ~ --simulated --out=~/answer.csv")[0] == 0
    assert (home / "answer.csv").read_text().startswith("circuit,")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyse ~ --simulated --out=~", "is a folder"),
        ("analyse ~ --simulated --out=home/experiment.json --overwrite", "a file that is read"),
        ("calibrate --molecule=~/sample.json --out=home/sample.json", "a file that is read"),
        ("calibrate --molecule=home/sample.json --out=~/sample.json", "a file that is read"),
        ("calibrate --molecule=chloroform --out=~/today.json --host=x", "--host is not for"),
    ],
)
def test_the_checks_before_any_work_see_the_same_file(home, run, line, message):
    assert message in run(line)[2]
