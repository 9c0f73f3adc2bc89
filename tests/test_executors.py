import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from cases import FLUORINES, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.providers import JobStatus

from qiskit_nmr_selective import NMRBackend, NMREstimator, evolve

BACKEND = NMRBackend(FLUORINES)
SCALES = [0.97, 1.0, 1.03]


class Counting:
    def __init__(self, executor):
        self.executor, self.tasks = executor, 0

    def submit(self, *arguments):
        self.tasks += 1
        return self.executor.submit(*arguments)


@pytest.fixture(params=["processes", "dask"])
def executor(request):
    if request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield Counting(pool)
        return
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback, **quiet) as cluster,
        Client(cluster) as client,
    ):
        yield Counting(client.get_executor())


def test_results_equal_the_serial_ones(executor):
    networks = transpile([ghz(k).measure_all(inplace=False) for k in (2, 3)], BACKEND)
    options = {"shots": 300, "memory": True, "seed_simulator": 5, "rf_scale": SCALES}
    serial = BACKEND.run(networks, **options).result()
    spread = BACKEND.run(networks, executor=executor, **options).result()
    assert [spread.get_memory(k) for k in (0, 1)] == [serial.get_memory(k) for k in (0, 1)]

    schedule = BACKEND.schedule(networks[1])
    assert evolve(schedule, rf_scale=SCALES, executor=executor) == evolve(schedule, rf_scale=SCALES)

    pubs = [(transpile(ghz(3), BACKEND), ["XXX", "ZZI"])]
    estimators = (NMREstimator(BACKEND, rf_scale=SCALES, executor=e) for e in (None, executor))
    np.testing.assert_allclose(*(e.run(pubs).result()[0].data.evs for e in estimators), atol=1e-12)
    assert executor.tasks == 4 * len(SCALES)


def test_job_reports_its_state():
    release = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(release.wait, 60)
        kept, dropped = (BACKEND.run(QuantumCircuit(3), executor=pool) for _ in range(2))
        assert kept.status() == JobStatus.RUNNING
        dropped.cancel()
        release.set()
    assert (kept.status(), dropped.status()) == (JobStatus.DONE, JobStatus.CANCELLED)
