import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from cases import ghz, random_gates, random_molecule
from qiskit import transpile
from threadpoolctl import threadpool_info, threadpool_limits

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.basics import blas
from qiskit_nmr_selective.basics.blas import one_blas_thread
from qiskit_nmr_selective.compiler.refined import RefinedCompiler


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if 2 not in threads():
            pytest.skip("this BLAS has no threads to control")
        yield


def test_limit_is_lifted_after_an_error():
    before = threads()
    with pytest.raises(KeyError), one_blas_thread():
        raise KeyError
    assert threads() == before


def test_limit_holds_until_the_last_thread_leaves():
    before, entered, first_left = threads(), threading.Event(), threading.Event()

    def outlast():
        with one_blas_thread():
            entered.set()
            assert first_left.wait(60)
            return threads()

    with ThreadPoolExecutor(1) as pool:
        with one_blas_thread():
            seen = pool.submit(outlast)
            assert entered.wait(60)
        first_left.set()
        assert seen.result() == {1}
        assert threads() == before


@pytest.mark.slow
def test_compiler_sees_one_thread_wherever_it_runs(monkeypatch):
    seen, compile = [], RefinedCompiler.compile
    monkeypatch.setattr(
        RefinedCompiler, "compile", lambda *given: seen.append(threads()) or compile(*given)
    )
    backend = NMRBackend("chloroform")
    network = transpile(ghz(2), backend)
    backend.schedule(network)
    with ThreadPoolExecutor(1) as pool:
        NMRBackend("chloroform").run(network, executor=pool).result()
    assert seen == [{1}, {1}]
    assert 2 in threads()


@pytest.mark.slow
def test_schedule_does_not_depend_on_the_thread_count():
    def schedule():
        backend = NMRBackend(random_molecule(5, 5))  # large enough for OpenBLAS to use threads
        return backend.schedule(transpile(random_gates(5, 2, 5), backend, seed_transpiler=1))

    with threadpool_limits(1, "blas"):
        alone = schedule()
    assert schedule() == alone


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_worker_forked_while_another_thread_sets_the_limit():
    blas._lock.acquire()
    threading.Timer(0.2, blas._lock.release).start()
    worker = multiprocessing.get_context("fork").Process(target=one_blas_thread()(int), daemon=True)
    worker.start()
    worker.join(20)
    assert worker.exitcode == 0
