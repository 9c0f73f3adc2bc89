"""Whole experiments for a real sample: their size, the time to make them, and their errors."""

import time
import warnings
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit.synthesis import synth_qft_full
from report import report
from workloads import five_carbons, ghz

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.experiment import Experiment, Outcome
from qiskit_nmr_selective.simulation import Signal

FLUORINES = "iodotrifluoroethylene"
CASES = [
    ("Bell", ghz(2), "chloroform", "populations", "temporal"),
    ("Bell", ghz(2), "dimethylphosphite", "tomography", "spatial"),
    ("QFT3", synth_qft_full(3), FLUORINES, "populations", "spatial"),
    ("QFT3", synth_qft_full(3), FLUORINES, "populations", "temporal"),
    ("QFT3", synth_qft_full(3), FLUORINES, "tomography", "spatial"),
    ("GHZ4", ghz(4), "crotonic_acid", "populations", "spatial"),
    ("QFT4", synth_qft_full(4), "crotonic_acid", "tomography", "spatial"),
    ("GHZ3", ghz(3), five_carbons(), "populations", "spatial"),
]
REAL = {"rf_scale": {0.97: 1, 1.0: 2, 1.03: 1}, "offset_errors_hz": 0.5, "noise": 1e-4, "seed": 1}
REPETITIONS = 30


def after_uneven_input(circuit: QuantumCircuit) -> QuantumCircuit:
    whole = QuantumCircuit(circuit.num_qubits)
    for qubit in range(circuit.num_qubits):
        whole.r(0.7 + 0.5 * qubit, 1.0 + qubit, qubit)
    return whole.compose(circuit)


def error(outcome: Outcome, circuit: QuantumCircuit) -> float:
    ideal = Statevector(circuit)
    if outcome.state is not None:
        return 1 - state_fidelity(outcome.state, ideal)
    return abs(ideal.probabilities() - list(outcome.probabilities.values())).sum() / 2


def with_runs_that_differ(undamped: list[Signal], rng: np.random.Generator) -> list[Signal]:
    """Each run has its own drift, width, shoulder, phase and noise, as on a benchtop magnet."""
    signals = []
    for signal in undamped:
        times_s, decay = signal.times_s, np.pi * rng.uniform(0.9, 1.6)
        shoulder = rng.uniform(0.08, 0.18) * np.expm1((2j - 1) * decay * times_s)
        phases = 2 * np.pi * rng.uniform(-1.5, 1.5) * times_s + np.radians(rng.uniform(-3, 3))
        fid = signal.fid * (1 + shoulder) * np.exp(1j * phases - decay * times_s)
        noise = rng.normal(0, REAL["noise"] / signal.dwell_s**0.5, (len(fid), 2)) @ [1, 1j]
        signals.append(replace(signal, fid=fid + noise))
    return signals


def repeated(experiment: Experiment, circuit: QuantumCircuit) -> list[str]:
    undamped = replace(experiment, line_width_hz=1e-3).simulate(rf_scale=REAL["rf_scale"])
    repetitions = (
        with_runs_that_differ(undamped, np.random.default_rng(seed)) for seed in range(REPETITIONS)
    )
    outcomes = list(map(experiment.analyse, repetitions))
    raw = np.array([list(outcome.raw_probabilities.values()) for outcome in outcomes])
    bars = np.array([list(outcome.standard_errors.values()) for outcome in outcomes])
    deviations = abs(raw - Statevector(circuit).probabilities()) / bars
    errors = [error(outcome, circuit) for outcome in outcomes]
    return [
        *(f"{value:.4f}" for value in (np.mean(errors), max(errors), bars.mean())),
        f"{np.mean(deviations < 2):.0%}",
        f"{deviations.max():.1f}",
        str(sum(bool(outcome.warnings) for outcome in outcomes)),
    ]


def main() -> None:
    warnings.simplefilter("ignore")  # the outcomes keep theirs
    rows, repeated_rows = [], []
    for name, gates, molecule, readout, preparation in CASES:
        circuit, start = after_uneven_input(gates), time.perf_counter()
        backend = NMRBackend.for_lab(molecule)
        network = transpile(circuit, backend, seed_transpiler=1)
        experiment = backend.experiment(network, readout, preparation)
        seconds, relaxed = time.perf_counter() - start, "no T2"
        if all(spin.t2_s for spin in backend.molecule.spins):
            outcome = experiment.analyse(experiment.simulate(relaxation=True, **REAL))
            relaxed = f"{error(outcome, circuit):.4f}"
        case = [name, backend.molecule.name, readout, preparation]
        rows.append(
            [
                *case,
                str(len(experiment.runs)),
                str(max(len(run.schedule.gradients) for run in experiment.runs)),
                f"{experiment.pure_yield:.3f}",
                f"{1e3 * max(run.schedule.duration for run in experiment.runs):.1f}",
                f"{seconds:.0f}",
                f"{error(experiment.analyse(experiment.simulate(**REAL)), circuit):.4f}",
                relaxed,
            ]
        )
        repeated_rows.append([*case, *repeated(experiment, circuit)])
    columns = "circuit|molecule|readout|preparation"
    sizes = "runs|gradients|yield|longest ms|build s"
    report("experiments", f"{columns}|{sizes}|error|with relaxation", rows)
    spread = "mean error|worst error|mean standard error|within 2|worst deviation|warnings"
    report("repetitions", f"{columns}|{spread}", repeated_rows)


if __name__ == "__main__":
    main()
