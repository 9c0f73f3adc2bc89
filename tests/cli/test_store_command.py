from pathlib import Path

import pytest

COMPILE = "compile bell.qasm --molecule chloroform --out files --overwrite"


def test_the_command_fills_shows_and_clears_the_store(run, monkeypatch):
    monkeypatch.setenv("NMR_SELECTIVE_STORE", "parts")
    assert run(f"{COMPILE} --no-store")[0] == 0
    assert "0 parts, 0.0 MB of 500 MB" in run("store")[1]
    assert not Path("parts").exists()
    run(COMPILE)
    count = len(list(Path("parts").iterdir()))
    assert count > 1
    assert f"{count} parts" in run("store")[1]
    Path("parts/notes.txt").write_text("mine")
    code, out, _ = run("store --clear")
    assert code == 0
    assert out.split()[2:8] == ["removed", str(count), "parts", "holds", "0", "parts,"]
    assert [path.name for path in Path("parts").iterdir()] == ["notes.txt"]


def test_a_folder_can_be_named_and_a_useless_one_is_explained(run):
    assert "There is no store" in run("store")[1]
    run(f"{COMPILE} --store own")
    assert str(Path("own").absolute()) in run("store --store own")[1]
    assert any(Path("own").iterdir())
    assert run("store --store bell.qasm")[2].endswith("no part is kept; name a folder\n")
    assert "cannot be written" in run("store --store bell.qasm/below")[1]
    assert run(f"{COMPILE} --store bell.qasm")[0] == 0


@pytest.mark.slow
def test_a_warm_start_is_named(run):
    line = "simulate bell.qasm --for-lab --store own --molecule"
    assert "warm start" not in run(f"{line} chloroform")[1]
    Path("today.csv").write_text(",1H,13C\n1H,3,215.3\n13C,,-4\n")
    assert "warm start" in run(f"{line} today.csv")[1]
