"""What the polish's steps buy, and how much its result depends on chance.

`--write` updates docs/results.md.
"""

import time
import warnings
from dataclasses import replace

from qiskit import QuantumCircuit, transpile
from report import report
from workloads import ghz

from qiskit_nmr_selective import NMRBackend, NMRWarning, Schedule
from qiskit_nmr_selective.compiler.compilation import compilation_of
from qiskit_nmr_selective.compiler.dispatch import Dispatcher

CARBONS = "dichlorocyclobutanone"
SAMPLE = {
    "correction": "optimal",
    "coupling": "isotropic",
    "rf_spread": 0.03,
    "offset_spread_hz": 1,
}
SEEDS, STEPS_FOR_SEEDS = 8, 400


def compiled(backend: NMRBackend, circuit: QuantumCircuit, seed: int = 1) -> Schedule:
    """Another processor's rounding sends the echo search another way, as another seed does here."""
    network, compiler = transpile(circuit, backend, seed_transpiler=seed), backend._runner.compiler
    (request,) = compilation_of(backend.target, compiler, network).requests
    return (
        Dispatcher(compiler).start([replace(request, seed=100 * (seed - 1))]).result()[0].schedule
    )


def with_steps(steps: int) -> list[str]:
    start = time.perf_counter()
    budget = compiled(NMRBackend(CARBONS, polish_steps=steps, **SAMPLE), ghz(7)).error_budget
    figures = f"{budget.fidelity:.4f}", f"{budget.fidelity_with_relaxation:.3f}"
    return [str(steps), *figures, f"{time.perf_counter() - start:.0f}"]


def over_seeds(name: str, molecule: str, circuit: QuantumCircuit) -> list[str]:
    backend = NMRBackend(molecule, polish_steps=STEPS_FOR_SEEDS, **SAMPLE)
    schedules = [compiled(backend, circuit, seed) for seed in range(1, SEEDS + 1)]
    ms = [1e3 * schedule.duration for schedule in schedules]
    fidelities = [schedule.estimated_fidelity for schedule in schedules]
    return [
        name,
        molecule,
        f"{min(ms):.1f} to {max(ms):.1f}",
        f"{100 * (max(ms) / min(ms) - 1):.1f} %",
        f"{min(fidelities):.4f} to {max(fidelities):.4f}",
    ]


def main() -> None:
    warnings.simplefilter("ignore", NMRWarning)
    rows = list(map(with_steps, (300, 1000, 3000)))
    report("polish steps", "`polish_steps`|fidelity|with relaxation|compile s", rows)
    rows = [over_seeds("GHZ7", CARBONS, ghz(7)), over_seeds("GHZ4", "crotonic_acid_9", ghz(4))]
    report("polish seeds", "circuit|molecule|ms|longest over shortest|fidelity", rows)


if __name__ == "__main__":
    main()
