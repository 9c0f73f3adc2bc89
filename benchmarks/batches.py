"""Twelve four-qubit circuits, in the caller and on two workers. `--write` updates docs/results.md.

Every timing has a new backend and new workers, so that no pulse is designed beforehand. The
workers have started, and have loaded the package and its kernels, before the clock does.
"""

import multiprocessing
import os
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from multiprocessing.synchronize import Barrier
from unittest.mock import patch

from distributed import Client, LocalCluster
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from report import report
from workloads import ghz

from qiskit_nmr_selective import NMRBackend, NMREstimator

MOLECULE = "crotonic_acid"
WORKERS = 2
REPEATS = 5

Job = Callable[[list[QuantumCircuit], Executor | None], list]
Workers = Callable[[], AbstractContextManager[Executor | None]]


def counts(networks: list[QuantumCircuit], executor: Executor | None) -> list:
    measured = [network.measure_all(inplace=False) for network in networks]
    job = NMRBackend(MOLECULE).run(measured, seed_simulator=1, executor=executor)
    return job.result().get_counts()


def expectations(networks: list[QuantumCircuit], executor: Executor | None) -> list:
    estimator = NMREstimator(NMRBackend(MOLECULE), executor=executor)
    results = estimator.run([(network, ["ZZZZ", "XXII"]) for network in networks]).result()
    return [result.data.evs.tolist() for result in results]


def get_ready(everyone: Barrier | None = None) -> None:
    backend = NMRBackend("chloroform")
    backend.schedule(transpile(ghz(2), backend))
    if everyone is not None:
        everyone.wait()


@contextmanager
def processes() -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(WORKERS, context, get_ready, (context.Barrier(WORKERS),)) as pool:
        list(pool.map(abs, range(WORKERS)))  # workers start on demand
        yield pool


@contextmanager
def cluster() -> Iterator[Executor]:
    local = {"host": "127.0.0.1", "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        patch.dict(os.environ),  # Dask leaves its settings there, for any later process to inherit
        LocalCluster(n_workers=WORKERS, threads_per_worker=1, **local, **quiet) as workers,
        Client(workers) as client,
    ):
        client.run(get_ready)
        yield client.get_executor()


def timed(job: Job, networks: list[QuantumCircuit], workers: Workers) -> tuple[list, float]:
    with workers() as executor:
        start = time.perf_counter()
        return job(networks, executor), time.perf_counter() - start


def compare(name: str, job: Job, networks: list[QuantumCircuit]) -> list[str]:
    kinds = (nullcontext, processes, cluster)
    rounds = [[timed(job, networks, kind) for kind in kinds] for _ in range(REPEATS)]
    equal = all(result == rounds[0][0][0] for timings in rounds for result, _ in timings)
    by_kind = zip(*rounds, strict=True)
    serial_s, *spread_s = (statistics.median(s for _, s in timings) for timings in by_kind)
    ratios = [f"{serial_s / seconds:.2f}" for seconds in spread_s]
    return [name, f"{serial_s:.1f}", *ratios, "yes" if equal else "NO"]


def main() -> None:
    get_ready()
    circuits = [random_circuit(4, 4, max_operands=2, seed=seed) for seed in range(12)]
    networks = transpile(circuits, NMRBackend(MOLECULE), seed_transpiler=1, num_processes=1)
    rows = [compare("`run`", counts, networks), compare("`NMREstimator`", expectations, networks)]
    report("batches", "call|serial s|process pool|Dask|equal results", rows)


if __name__ == "__main__":
    main()
