import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from qiskit_nmr_selective.compiler import interface
from qiskit_nmr_selective.store.memory import Memory

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

_SHARED_MEMORY = Memory()
# Also for the processes that tests start. A test that wants a store names its own folder.
os.environ["NMR_SELECTIVE_STORE"] = "off"


def pytest_collection_finish():
    gc.freeze()  # what the imports made stays, so no garbage collection needs to search it


@pytest.fixture
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def compile_once(monkeypatch):
    """The backends that such tests make have one memory, so equal parts are compiled once."""
    monkeypatch.setattr(interface, "Memory", lambda: _SHARED_MEMORY)
