"""What a real sample gives, beside an ideal one. `--write` updates docs/results.md."""

import time
import warnings
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector, random_statevector, state_fidelity
from qiskit.synthesis import synth_qft_full as qft
from report import report
from results import CARBONS, FLUORINES, process_fidelity
from workloads import full_tube, ghz, ghz_along_bonds, one_pulse

from qiskit_nmr_selective import NMRBackend, NMRWarning, Schedule, evolve
from qiskit_nmr_selective.export import Console

RF_SCALES = (0.97, 1.03)
MOST_RELAXING_SPINS = 7  # a larger density matrix takes too long
RELAXING_STATES = 4


class Case(NamedTuple):
    name: str
    molecule: str
    circuit: QuantumCircuit
    ground_state: bool = False


CASES = (
    Case("QFT3", FLUORINES, qft(3)),
    Case("QFT4", "crotonic_acid", qft(4)),
    Case("90° on one spin", CARBONS, one_pulse()),
    Case("GHZ7", CARBONS, ghz(7)),
    Case("QFT7", CARBONS, qft(7)),
    Case("GHZ4", "crotonic_acid_9", ghz(4)),
    Case("GHZ12 along the bonds", f"{CARBONS}_12", ghz_along_bonds(), ground_state=True),
)


class Compiled:
    def __init__(self, case: Case, backend: NMRBackend) -> None:
        start = time.perf_counter()
        self.network = transpile(case.circuit, backend, seed_transpiler=1)
        self.schedule: Schedule = backend.schedule(self.network, ground_state=case.ground_state)
        self.seconds = f"{time.perf_counter() - start:.0f}"
        self.ground_state = case.ground_state
        self.milliseconds = f"{1e3 * self.schedule.duration:.1f}"

    def fidelity(self, **physics: object) -> float:
        if self.ground_state:
            return state_fidelity(
                evolve(self.schedule, **physics), Statevector(self.network), False
            )
        return process_fidelity(self.schedule, self.network, **physics)

    def worst(self, offsets_hz: list[np.ndarray]) -> tuple[float, dict]:
        """The least fidelity at these offset errors and both RF scales, and where it is."""
        corners = [
            {"coupling": "isotropic", "rf_scale": scale, "offset_errors_hz": list(errors_hz)}
            for scale in RF_SCALES
            for errors_hz in offsets_hz
        ]
        return min(((self.fidelity(**at), at) for at in corners), key=lambda found: found[0])

    def over_tube(self) -> str:
        tube = full_tube()
        each = [self.fidelity(coupling="isotropic", rf_scale=scale) for scale in tube]
        return f"{np.average(each, weights=list(tube.values())):.4f}"

    def relaxed(self, fidelity: float, corner: dict) -> str:
        loss, size = self.schedule.error_budget.relaxation, 2**self.network.num_qubits
        if loss is None:
            return "no T2"
        if self.network.num_qubits > MOST_RELAXING_SPINS:
            return f"~{fidelity * (1 - loss):.3f}"
        states = [random_statevector(size, seed=seed) for seed in range(RELAXING_STATES)]
        finals = [evolve(self.schedule, state, relaxation=True, **corner) for state in states]
        ideals = [state.evolve(self.network) for state in states]
        mean = np.mean([state_fidelity(*pair, False) for pair in zip(finals, ideals, strict=True)])
        return f"{((size + 1) * mean - 1) / size:.3f}"


def compare(case: Case) -> tuple[list[str], list[str]]:
    """Its row in each of the two tables."""
    plain = Compiled(case, NMRBackend(case.molecule))
    lab = Compiled(case, NMRBackend.for_lab(case.molecule))
    ones = np.ones(lab.network.num_qubits)
    offsets_hz = [ones, -ones, *np.random.default_rng(0).choice([-1.0, 1.0], (2, len(ones)))]
    fidelity, corner = lab.worst(offsets_hz)
    wide = Compiled(
        case, NMRBackend.for_lab(case.molecule, Console("json", rf_profile=full_tube()))
    )
    estimate = f"{wide.schedule.estimated_fidelity:.4f}"
    in_tube = [lab.over_tube(), wide.over_tube(), wide.milliseconds, estimate, wide.seconds]
    return [
        case.name,
        case.molecule,
        f"{plain.fidelity():.5f}",
        plain.milliseconds,
        f"{plain.worst(offsets_hz)[0]:.3f}",
        lab.milliseconds,
        f"{lab.worst([0 * ones])[0]:.4f}",
        f"{fidelity:.4f}",
        f"{lab.schedule.estimated_fidelity:.4f}",
        lab.relaxed(fidelity, corner),
        lab.seconds,
    ], [case.name, case.molecule, *in_tube]


def main() -> None:
    warnings.simplefilter("ignore", NMRWarning)
    columns = "circuit|molecule|ideal|ms|same pulses, real sample|`for_lab` ms|RF|and offsets"
    real, tube = map(list, zip(*map(compare, CASES), strict=True))
    report("real sample", f"{columns}|estimate|and relaxation|compile s", real)
    report("full tube", "circuit|molecule|for ±3 %|for the tube|ms|estimate|compile s", tube)


if __name__ == "__main__":
    main()
