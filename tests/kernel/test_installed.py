"""The kernels as a part of an installed package: their cache, and what an import loads."""

import io
import os
import shutil
import subprocess
import sys

import pytest
from pages import ROOT

import qiskit_nmr_selective

pytestmark = pytest.mark.slow


def python(program, folder=ROOT, **environment):
    environment = os.environ | {"PYTHONPATH": str(folder), **environment}
    command = [sys.executable, "-W", "error", "-c", program]
    return subprocess.run(
        command, cwd=folder, env=environment, text=True, capture_output=True, check=True
    ).stdout


@pytest.mark.parametrize(
    "line", ["import qiskit_nmr_selective.transpiler.plugins", "from qiskit_nmr_selective import *"]
)
def test_an_import_leaves_the_slow_libraries_for_their_first_use(line):
    loaded = set(python(f"import sys; {line}; print(*sys.modules)").split())
    slow = {
        f"scipy.{name}" for name in ("fft", "linalg", "ndimage", "optimize", "signal", "special")
    }
    assert not loaded & {"numba", *slow}
    assert ("qiskit_nmr_selective.experiment" in loaded) == line.endswith("*")


def test_the_subpackages_are_there_after_a_plain_import():
    program = "import qiskit_nmr_selective as q; print(q.export.Console.__name__, *dir(q))"
    assert {"Console", "NMRBackend"} <= set(python(program).split())
    with pytest.raises(AttributeError, match="no attribute 'NMRBakend'"):
        _ = qiskit_nmr_selective.NMRBakend


FLIP_FIVE_SPINS = """
from qiskit_nmr_selective import Molecule, Schedule, Spin, evolve
from qiskit_nmr_selective.schedule import Pulse
molecule = Molecule("five", [Spin(name, "1H", 0) for name in "ABCDE"])
state = evolve(Schedule(molecule, {"1H": 0}, (Pulse(2e-5, {"1H": [25e3]}),)))
from qiskit_nmr_selective.kernel.loops import forward
print(round(state.probabilities()[-1], 9), len(forward.stats.cache_hits), forward.stats.cache_path)
"""


def test_a_read_only_install_works_and_uses_the_user_s_cache_if_it_can(tmp_path):
    # A file in the place of a folder stops even the superuser from writing there.
    copy = tmp_path / "qiskit_nmr_selective"
    shutil.copytree(ROOT / copy.name, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (blocked := copy / "kernel" / "__pycache__").touch()

    def flipped(home):
        places = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
        return python(FLIP_FIVE_SPINS, tmp_path, **places).split()[:3]

    assert flipped(blocked) == ["1.0", "0", "None"]
    assert [flipped(tmp_path / "home")[:2] for _ in range(2)] == [["1.0", "0"], ["1.0", "1"]]


def cached_copy(folder, monkeypatch):
    """Compiles a small function as a new process would. Gives whether the cache served."""
    import numba

    from qiskit_nmr_selective.kernel.cache import compiled

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
    dispatcher = compiled(doubled)
    assert dispatcher(21) == 42
    return bool(dispatcher.stats.cache_hits)


def doubled(number):
    return 2 * number


def test_a_damaged_cache_is_replaced(tmp_path, monkeypatch):
    assert [cached_copy(tmp_path, monkeypatch) for _ in range(2)] == [False, True]
    (path,) = (path for path in tmp_path.rglob("*") if path.is_file())
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 3] ^= 1
    for damaged in (b"", whole[:-50], flipped):
        path.write_bytes(damaged)
        assert [cached_copy(tmp_path, monkeypatch) for _ in range(2)] == [False, True]
    path.unlink()
    path.mkdir()  # which can be neither read nor replaced
    assert not cached_copy(tmp_path, monkeypatch)


def test_a_change_to_any_module_of_the_kernel_outdates_the_cache(tmp_path, monkeypatch):
    kernel = shutil.copytree(ROOT / "qiskit_nmr_selective" / "kernel", tmp_path / "kernel")
    monkeypatch.setattr("importlib.resources.files", lambda _: kernel)
    assert [cached_copy(tmp_path, monkeypatch) for _ in range(2)] == [False, True]
    with (kernel / "lanes.py").open("a") as file:
        file.write("LANES = 4\n")
    assert not cached_copy(tmp_path, monkeypatch)


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_and_only_on_a_terminal(terminal, tmp_path, monkeypatch):
    from qiskit_nmr_selective.kernel import cache

    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: terminal
    cache._announce.cache_clear()
    assert not cached_copy(tmp_path / "one", monkeypatch)
    assert not cached_copy(tmp_path / "another", monkeypatch)
    cache._announce.cache_clear()
    assert cached_copy(tmp_path / "one", monkeypatch)
    assert stream.getvalue().count("Compiling") == terminal
