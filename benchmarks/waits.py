"""How long a user waits, beside an earlier release. `--write` updates docs/results.md.

Every timing is the processor time of a new process, which runs this file with `--job`. So the
package is imported only within functions. Run this in a clone, after `.ci/test` has made the
environment with Qiskit Experiments. Most of the time goes to the earlier release.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.synthesis import synth_qft_full as qft

ROOT = Path(__file__).resolve().parent.parent
PACKAGE, EARLIER = "qiskit_nmr_selective", "490ce23"
WITH_EXPERIMENTS = ROOT / ".venv" / "experiments" / "bin" / "python"
SHIFT_DRIFT_HZ, COUPLING_DRIFT_HZ, FIELD_DRIFT = 10, 0.3, 0.02


def ghz(width: int) -> QuantumCircuit:
    return import_module("workloads").ghz(width)


def recalibrated(molecule, rng: np.random.Generator):
    spins = [
        replace(spin, shift_hz=spin.shift_hz + SHIFT_DRIFT_HZ * rng.uniform(-1, 1))
        for spin in molecule.spins
    ]
    couplings = [
        (*pair, hz + COUPLING_DRIFT_HZ * rng.uniform(-1, 1)) for *pair, hz in molecule.couplings_hz
    ]
    return replace(molecule, spins=spins, couplings_hz=couplings)


def compiling(
    name: str, circuit: Callable, *, for_lab: bool, experiment: bool, next_day: bool = False
) -> float:
    from qiskit_nmr_selective import Molecule, NMRBackend

    molecule, options, given = Molecule.builtin(name), {}, circuit()
    if next_day:
        molecule = recalibrated(molecule, np.random.default_rng(1))
        options = {"max_rf_hz": 25e3 * (1 - FIELD_DRIFT)}
    start = time.process_time()
    backend = (NMRBackend.for_lab if for_lab else NMRBackend)(molecule, **options)
    networks = transpile(given, backend, seed_transpiler=1, num_processes=1)
    (backend.experiment if experiment else backend.schedule)(networks)
    return time.process_time() - start


def benchmarking_circuits() -> list[QuantumCircuit]:
    from qiskit_experiments.library import StandardRB

    return StandardRB([0, 1], lengths=[1, 4, 10, 20], num_samples=2, seed=1).circuits()


def importing(module: str) -> float:
    start = time.process_time()
    import_module(module)
    return time.process_time() - start


def compiling_kernels() -> float:
    """Small jobs that use every kernel. The second round takes what they take without that."""
    from qiskit_nmr_selective import NMRBackend

    def jobs_s() -> float:
        start = time.process_time()
        for name in ("iodotrifluoroethylene", "dichlorocyclobutanone"):
            backend = NMRBackend(name, correction="optimal", polish_steps=2)
            backend.run(transpile(ghz(2), backend, seed_transpiler=1)).result()
        return time.process_time() - start

    return jobs_s() - jobs_s()


experimenting = partial(compiling, for_lab=True, experiment=True)
by_default = partial(compiling, for_lab=False, experiment=False)
COMPILATIONS = {
    "Bell, an experiment": partial(experimenting, "dimethylphosphite", partial(ghz, 2)),
    "QFT3, an experiment": partial(experimenting, "iodotrifluoroethylene", partial(qft, 3)),
    "GHZ4, an experiment": partial(experimenting, "crotonic_acid", partial(ghz, 4)),
    "QFT7, default": partial(by_default, "dichlorocyclobutanone", partial(qft, 7)),
    "GHZ12, default": partial(by_default, "dichlorocyclobutanone_12", partial(ghz, 12)),
    "GHZ7, `for_lab`": partial(
        compiling, "dichlorocyclobutanone", partial(ghz, 7), for_lab=True, experiment=False
    ),
}
RANDOMISED = "eight RB circuits, an experiment"
IMPORTS = {
    "the package": partial(importing, PACKAGE),
    "its plugin": partial(importing, f"{PACKAGE}.transpiler.plugins"),
    "`NMRBackend`": partial(importing, f"{PACKAGE}.provider.backend"),
}
JOBS = {
    **COMPILATIONS,
    **IMPORTS,
    RANDOMISED: partial(experimenting, "chloroform", benchmarking_circuits),
    "kernels": compiling_kernels,
}


def in_new_process(job: str, *flags: str, code: Path = ROOT, **variables: str) -> float:
    python = WITH_EXPERIMENTS if job == RANDOMISED else sys.executable
    environment = os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1", **variables}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [python, __file__, "--job", job, *flags]
    return float(
        subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    )


def rounded(number: float) -> str:
    return f"{number:.0f}" if number >= 10 else f"{number:.1f}"


def beside(earlier_s: float, seconds: float) -> str:
    return f"{rounded(seconds)} ({rounded(earlier_s / seconds)})"


def main(scratch: Path) -> None:
    from report import report

    archive = subprocess.run(
        ["git", "archive", EARLIER, PACKAGE], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=scratch, check=True)
    earlier = partial(in_new_process, code=scratch)
    for warming_up in (earlier, in_new_process):
        warming_up("kernels")

    rows = []
    for number, job in enumerate([*COMPILATIONS, RANDOMISED]):
        now = partial(in_new_process, job, NMR_SELECTIVE_STORE=str(scratch / f"store{number}"))
        times_s = now(), now(), now("--next-day")
        if job == RANDOMISED:  # the earlier release takes far too long
            rows.append([job, "", *map(rounded, times_s)])
        else:
            earlier_s = earlier(job)
            rows.append([job, rounded(earlier_s), *(beside(earlier_s, s) for s in times_s)])
        print(*rows[-1], sep=" | ", flush=True)
    report("waits", "work|earlier s|cold s|in a new process s|after a recalibration s", rows)

    rows = []
    for job in IMPORTS:
        earlier_s, seconds = (min(run(job) for _ in range(5)) for run in (earlier, in_new_process))
        rows.append([f"importing {job}", f"{earlier_s:.2f}", f"{seconds:.2f}"])
    kernels_s = (
        run("kernels", NUMBA_CACHE_DIR=str(scratch / "numba")) for run in (earlier, in_new_process)
    )
    rows.append(["compiling all the kernels", *map(rounded, kernels_s)])
    report("starting", "work|earlier s|now s", rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        warnings.simplefilter("ignore")
        print(JOBS[sys.argv[2]](**{"next_day": True} if "--next-day" in sys.argv else {}))
    else:
        with tempfile.TemporaryDirectory() as folder:
            main(Path(folder))
