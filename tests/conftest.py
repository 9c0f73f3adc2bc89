import gc

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from qiskit_nmr_selective.compiler.refined import RefinedCompiler

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

_COMPILED = {}


def pytest_collection_finish():
    gc.freeze()  # what the imports made stays, so no garbage collection needs to search it


@pytest.fixture
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def compile_once(monkeypatch):
    """Tests share the refined schedules of equal requests."""
    compile_anew = RefinedCompiler.compile

    def remembered(compiler, request):
        with np.printoptions(floatmode="unique"):
            key = compiler.settings, repr(request)
        if key not in _COMPILED:
            _COMPILED[key] = compile_anew(compiler, request)
        return _COMPILED[key]

    monkeypatch.setattr(RefinedCompiler, "compile", remembered)
