"""Plain and mitigated answers on spectrometers with real faults, a new one each day."""

import time
import warnings
from dataclasses import replace

import numpy as np
from experiments import FLUORINES, after_uneven_input, error, with_runs_that_differ
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit.synthesis import synth_qft_full
from report import report
from workloads import THIOPHENE, full_tube, ghz, ising_steps

from qiskit_nmr_selective import Molecule, NMRBackend
from qiskit_nmr_selective.devices import Calibration, SimulatedDevice
from qiskit_nmr_selective.export import Console

AMPLITUDES = np.linspace(0, 1, 51)
CASES = [  # with the stated 90-degree pulse in us, and the number of days
    ("Bell", ghz(2), "chloroform", 14, 20),
    ("Bell", ghz(2), THIOPHENE, 10, 10),
    ("60 Ising steps", ising_steps(2, 60), "dimethylphosphite", 25, 20),
    ("QFT3", synth_qft_full(3), FLUORINES, 10, 10),
    ("8 Ising steps", ising_steps(3, 8), FLUORINES, 10, 10),
    ("GHZ4", ghz(4), "crotonic_acid", 10, 1),
]


class Faulty(SimulatedDevice):
    """With its own tube and amplifiers, and with runs that differ."""

    def __init__(self, table: Molecule, p90_s: float, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.gains, self.phases_deg = {}, {}
        for isotope in table.channels:
            loss = 1 - rng.uniform(0, 0.12) * AMPLITUDES ** rng.uniform(2, 5)
            self.gains[isotope] = dict(zip(AMPLITUDES, loss / loss[-1], strict=True))
            turns_deg = rng.uniform(-4, 4) * (AMPLITUDES**2 - 1)
            self.phases_deg[isotope] = dict(zip(AMPLITUDES, turns_deg, strict=True))
        self.unobserved = rng.uniform(0.9, 1.1)
        super().__init__(
            table,
            Console("json", p90_s=p90_s),
            offset_errors_hz=rng.uniform(-10, 10),
            p90_s=p90_s * rng.uniform(0.9, 1.1),
            rf_profile=full_tube(tail=rng.uniform(0.2, 0.5)),
            amplifier_gain=self.gains,
            amplifier_phase_deg=self.phases_deg,
            unobserved_gain=self.unobserved,
            line_width_hz=1e-3,
            noise=0,
            seed=seed,
        )

    def play(self, queue, wait):
        for signal in super().play(queue, wait):
            yield from with_runs_that_differ([signal], self.rng)

    def errors_of(self, found: Calibration) -> list[float]:
        """The largest of the gain, of the phase in degrees, and of the unobserved field."""
        console, levels, worst = found.console, np.linspace(0.2, 1, 17), []

        def gap(measured: dict, true: dict) -> float:
            first, second = (np.interp(levels, list(t), list(t.values())) for t in (measured, true))
            return abs(first - second).max()

        for isotope in self.gains:
            ratio = console.unobserved_gain(isotope) - self.unobserved
            worst.append(
                [
                    gap(console.amplifier_gain(isotope), self.gains[isotope]),
                    gap(console.amplifier_phase_deg(isotope), self.phases_deg[isotope]),
                    abs(ratio) * (len(self.gains) > 1),
                ]
            )
        return list(np.max(worst, 0))


def measure(name: str, circuit: QuantumCircuit, molecule, p90_us: float, days: int) -> list[list]:
    table = Molecule.builtin(molecule) if isinstance(molecule, str) else molecule
    table = replace(
        table, spins=[replace(s, t1_s=s.t1_s or 5, t2_s=s.t2_s or 1) for s in table.spins]
    )
    circuit, found, hardware = after_uneven_input(circuit), [], []
    first_s = time.perf_counter()
    for seed in range(days):
        device = Faulty(table, 1e-6 * p90_us, seed)
        today = device.calibrate(table, relaxation=True)
        backend = NMRBackend.for_lab(today.molecule, today.console, device=device)
        network = transpile(circuit, backend, seed_transpiler=1)
        job = backend.run(network, mitigate=True)
        found += job.outcomes()
        hardware.append(device.errors_of(today))
    day_s = (time.perf_counter() - first_s) / days
    signals, start_s = job.experiment.simulate(), time.perf_counter()
    job.experiment.analyse(signals)
    seconds = time.perf_counter() - start_s
    raw = np.array([list(outcome.raw_probabilities.values()) for outcome in found])
    bars = np.array([list(outcome.standard_errors.values()) for outcome in found])
    deviations = abs(raw - Statevector(circuit).probabilities()) / bars
    errors = [error(outcome, circuit) for outcome in found]
    plain = np.mean([error(outcome.unmitigated, circuit) for outcome in found])
    runs = f"{len(backend.experiment(network).runs)}, {len(job.experiment.runs)}"
    answers = [name, table.name, str(days), runs]
    answers += [f"{value:.3f}" for value in (plain, np.mean(errors), max(errors), bars.mean())]
    answers += [f"{np.mean(deviations < 2):.0%}", f"{deviations.max():.1f}"]
    answers += [f"{day_s:.0f}", f"{seconds:.0f}"]
    print(*answers, flush=True)
    return [answers, hardware]


def main() -> None:
    warnings.simplefilter("ignore")
    answers, hardware = zip(*(measure(*case) for case in CASES), strict=True)
    columns = "circuit|molecule|days|runs|plain error|mean error|worst error|mean standard error"
    report("mitigation", f"{columns}|within 2|worst deviation|s a day|analysis s", list(answers))
    errors = np.concatenate(hardware) * [100, 1, 100]
    rows = [
        [name, *(f"{value:.2f}" for value in (np.median(own[own > 0]), own.max()))]
        for name, own in zip(
            ("gain, %", "phase, degrees", "unobserved field, %"), errors.T, strict=True
        )
    ]
    report("transmitters", "error of the|median|worst", rows)


if __name__ == "__main__":
    main()
