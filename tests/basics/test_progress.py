import io
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partialmethod
from types import SimpleNamespace

import pytest
from cases import ghz
from qiskit import transpile
from tqdm import tqdm

from qiskit_nmr_selective import NMRBackend, NMREstimator
from qiskit_nmr_selective.basics import progress

NETWORK = transpile(ghz(2), NMRBackend("chloroform"))
NETWORKS = [transpile(ghz(2).power(count), NMRBackend("chloroform")) for count in (1, 2, 3)]


@pytest.fixture
def shown(monkeypatch):
    """What an action draws, with every update drawn."""
    monkeypatch.setattr(tqdm, "__init__", partialmethod(tqdm.__init__, mininterval=0, ncols=200))

    def run(action, terminal=True, quiet_s=0):
        stream = io.StringIO()
        stream.isatty = lambda: terminal
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "QUIET_S", quiet_s)
        action()
        return stream.getvalue()

    return run


def fresh():
    """It remembers no schedule."""
    return NMRBackend("chloroform")


def schedule():
    fresh().schedule(NETWORK)


def test_a_terminal_sees_the_stages_and_is_left_clean(shown):
    text = shown(schedule)
    assert "stages: 100%" in text
    assert "\n" not in text
    assert not text.split("\r")[-2].strip()


def test_transpiling_shows_its_slow_steps(shown):
    text = shown(lambda: transpile(ghz(3), NMRBackend("iodotrifluoroethylene")))
    assert "routing: 100%" in text
    assert "echoes: 100%" in text


def test_another_process_draws_nothing(shown, monkeypatch):
    monkeypatch.setattr(progress.multiprocessing, "parent_process", object)
    assert shown(schedule) == ""


def test_logs_and_quick_work_see_nothing(shown):
    assert shown(schedule, terminal=False) == shown(schedule, quiet_s=600) == ""


def test_a_notebook_sees_it_without_a_terminal(shown, monkeypatch):
    shown(schedule)  # so that tqdm itself is not misled by the stand-in below
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert "stages: 100%" in shown(schedule, terminal=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "batch",
    [
        lambda pool: fresh().run(NETWORKS, executor=pool),
        lambda pool: NMREstimator(fresh(), executor=pool).run([(n, "ZZ") for n in NETWORKS]),
    ],
    ids=["run", "estimator"],
)
def test_a_batch_is_one_line_and_workers_draw_nothing(shown, batch):
    serial = shown(lambda: batch(None).result())
    assert any("circuits:  33%" in line and "stages 2/" in line for line in serial.split("\r"))
    with ThreadPoolExecutor(2) as pool:
        spread = shown(lambda: batch(pool).result())
    assert "compiled:  67%" in spread
    assert "stages" not in spread
    assert "\n" not in serial + spread
