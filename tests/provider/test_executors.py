import multiprocessing
import threading
import warnings
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from cases import FLUORINES, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.providers import JobStatus
from qiskit.transpiler import TranspilerError

from qiskit_nmr_selective import Molecule, NMRBackend, NMREstimator, NMRWarning, Spin, evolve
from qiskit_nmr_selective.compiler.refined import RefinedCompiler

pytestmark = pytest.mark.slow

BACKEND = NMRBackend(FLUORINES)
SCALES = [0.97, 1.0, 1.03]


class Counting:
    def __init__(self, executor):
        self.executor, self.tasks = executor, []

    def submit(self, *arguments):
        self.tasks.append(arguments[0])
        return self.executor.submit(*arguments)


@pytest.fixture(scope="module", params=["processes", "dask"])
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


@pytest.fixture
def stop_compiling_here(monkeypatch):
    """The workers are fresh processes, which this does not reach."""
    return lambda: monkeypatch.delattr(RefinedCompiler, "_schedule")


def methylene(separation_hz):
    spins = [Spin("Ha", "1H", 0), Spin("Hb", "1H", separation_hz), Spin("C", "13C", 0)]
    return NMRBackend(Molecule("methylene", spins, [("Ha", "C", 147), ("Hb", "C", 147)]))


def test_run_compiles_in_the_workers_and_equals_the_serial_one(executor, stop_compiling_here):
    networks = transpile([ghz(k).measure_all(inplace=False) for k in (2, 3, 1)], BACKEND)
    options = {"shots": 300, "memory": True, "seed_simulator": 5, "rf_scale": SCALES}
    serial = BACKEND.run(networks, **options).result()
    stop_compiling_here()
    executor.tasks.clear()
    spread = NMRBackend(FLUORINES).run(networks, executor=executor, **options).result()
    assert list(map(spread.get_memory, range(3))) == list(map(serial.get_memory, range(3)))
    assert len(executor.tasks) == len(networks) * (1 + len(SCALES))


def test_estimator_compiles_in_the_workers_and_equals_the_serial_one(executor, stop_compiling_here):
    sweep = ghz(2)
    sweep.rx(Parameter("angle"), 1)
    pubs = [
        (transpile(ghz(3), BACKEND), ["XXX", "ZZI"]),
        (transpile(sweep, BACKEND), [["ZZI"], ["IZZ"]], [[0.3], [2.0]]),
    ]

    def values(**options):
        estimator = NMREstimator(NMRBackend(FLUORINES), rf_scale=SCALES, **options)
        results = estimator.run(pubs).result()
        return [result.data.evs.tolist() for result in results]

    serial = values()
    stop_compiling_here()
    assert values(executor=executor) == serial


def test_evolve_equals_the_serial_one(executor):
    schedule = BACKEND.schedule(transpile(ghz(3), BACKEND))
    executor.tasks.clear()
    assert evolve(schedule, rf_scale=SCALES, executor=executor) == evolve(schedule, rf_scale=SCALES)
    assert len(executor.tasks) == len(SCALES)


def test_a_workers_warning_and_refusal_reach_the_caller(executor):
    crowded, feeble = methylene(20), NMRBackend(FLUORINES, max_rf_hz=1e-3)
    job = crowded.run(transpile(ghz(3), crowded), executor=executor)
    with pytest.warns(NMRWarning, match="20 Hz apart") as caught:
        job.result()
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        job.result()

    job = feeble.run(transpile(ghz(3), feeble), executor=executor)
    with pytest.raises(ValueError, match="samples in one pulse is limited"):
        job.result()
    assert job.status() == JobStatus.ERROR


def test_without_an_executor_run_itself_warns_and_refuses():
    crowded, feeble = methylene(20), NMRBackend(FLUORINES, max_rf_hz=1e-3)
    with pytest.warns(NMRWarning, match="20 Hz apart"):
        crowded.run(transpile(ghz(3), crowded))
    with pytest.raises(ValueError, match="samples in one pulse is limited"):
        feeble.run(transpile(ghz(3), feeble))


def test_a_bad_list_fails_before_any_task():
    pool = Counting(None)
    with pytest.raises(TranspilerError, match="Call transpile"):
        BACKEND.run([QuantumCircuit(3), ghz(2)], executor=pool)
    assert pool.tasks == []


def test_job_outlives_its_pool():
    network = transpile(ghz(3).measure_all(inplace=False), BACKEND)
    options = {"seed_simulator": 1, "rf_scale": SCALES}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        job = NMRBackend(FLUORINES).run(network, executor=pool, **options)
    assert job.status() == JobStatus.DONE
    assert job.result().get_counts() == BACKEND.run(network, **options).result().get_counts()


def test_job_cancelled_while_it_compiles_is_not_simulated(monkeypatch):
    started, release, compile = threading.Event(), threading.Event(), RefinedCompiler.compile

    def held(*given):
        started.set()
        release.wait(60)
        return compile(*given)

    monkeypatch.setattr(RefinedCompiler, "compile", held)
    with ThreadPoolExecutor(1) as threads:
        pool = Counting(threads)
        job = NMRBackend(FLUORINES).run(QuantumCircuit(3), executor=pool)
        assert started.wait(60)
        job.cancel()
        release.set()
    assert (job.status(), len(pool.tasks)) == (JobStatus.CANCELLED, 1)
    with pytest.raises(CancelledError):
        job.result()


def test_job_reports_its_state():
    release = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(release.wait, 60)
        kept, dropped = (BACKEND.run(QuantumCircuit(3), executor=pool) for _ in range(2))
        assert kept.status() == JobStatus.RUNNING
        dropped.cancel()
        release.set()
    assert (kept.status(), dropped.status()) == (JobStatus.DONE, JobStatus.CANCELLED)
