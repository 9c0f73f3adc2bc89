"""How well a calibration finds a sample and a spectrometer that are not as stated."""

import time
import warnings
from dataclasses import replace

import numpy as np
from experiments import FLUORINES, REAL, after_uneven_input, error, with_runs_that_differ
from qiskit import transpile
from report import report
from workloads import THIOPHENE, ghz

from qiskit_nmr_selective import Molecule, NMRBackend
from qiskit_nmr_selective.devices import SimulatedDevice

MOLECULES = [*map(Molecule.builtin, ("dimethylphosphite", FLUORINES, "crotonic_acid")), THIOPHENE]
REPETITIONS, STATED_S = 20, 10e-6


class Benchtop(SimulatedDevice):
    """Its pulses are up to 20 % off and its lines up to 50 Hz, and no two runs are alike."""

    def __init__(self, table: Molecule, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        moves_hz = {isotope: rng.uniform(-48, 48) for isotope in table.channels}
        spins = [
            replace(spin, shift_hz=spin.shift_hz + moves_hz[spin.isotope] + rng.uniform(-2, 2))
            for spin in table.spins
        ]
        couplings = [(a, b, hz + rng.uniform(-0.5, 0.5)) for a, b, hz in table.couplings_hz]
        self.sample = replace(table, spins=spins, couplings_hz=couplings)
        self.p90_s = {isotope: STATED_S * rng.uniform(0.8, 1.2) for isotope in table.channels}
        self.runs = 0
        self.sign = int(rng.choice([-1, 1]))
        truth = {"p90_s": self.p90_s, "phase_sign": self.sign, "relaxation": False}
        super().__init__(self.sample, **truth, line_width_hz=1e-3, drift_hz=0, noise=0)

    def play(self, queue, wait):
        for signal in super().play(queue, wait):
            self.runs += 1
            yield from with_runs_that_differ([signal], self.rng)


def measure(table: Molecule) -> list[str]:
    # Each has (true error, standard error).
    pulses, shifts, couplings, seconds, complaints = [], [], [], [], 0
    for seed in range(REPETITIONS):
        device, start_s = Benchtop(table, seed), time.perf_counter()
        found = device.calibrate(table)
        seconds.append(time.perf_counter() - start_s)
        complaints += bool(found.warnings)
        for isotope, p90_s in device.p90_s.items():
            assert found.console.phase_sign(isotope) == device.sign
            off_s = found.console.p90_s(isotope) - p90_s
            pulses.append((100 * off_s / p90_s, 100 * found.p90_errors_s[isotope] / p90_s))
        for spin, true in zip(found.molecule.spins, device.sample.spins, strict=True):
            shifts.append((spin.shift_hz - true.shift_hz, found.shift_errors_hz[spin.name]))
        off_hz = found.molecule.j_matrix_hz - device.sample.j_matrix_hz
        for names, error_hz in found.coupling_errors_hz.items():
            couplings.append((off_hz[tuple(map(table.names.index, names))], error_hz))
    cells = [
        f"{abs(own[:, 0]).max():.3f} ({np.mean(abs(own[:, 0]) < 2 * own[:, 1]):.0%})"
        for own in map(np.array, (pulses, shifts, couplings))
    ]
    runs = str(device.runs)
    backend = NMRBackend.for_lab(found.molecule, found.console, device=device)
    circuit = after_uneven_input(ghz(2))
    (outcome,) = backend.run(transpile(circuit, backend, seed_transpiler=1)).outcomes()
    answer = f"{error(outcome, circuit):.3f}"
    return [table.name, runs, *cells, str(complaints), f"{np.median(seconds):.1f}", answer]


def relaxation(table: Molecule) -> list[str]:
    """From a table without the times, so that the delays are guesses."""
    bare = replace(table, spins=[replace(s, t1_s=None, t2_s=None) for s in table.spins])
    found = SimulatedDevice(table, noise=REAL["noise"], seed=1).calibrate(bare, relaxation=True)
    return [
        f"{table.name}, {spin.name}"
        f"|{true.t1_s:g}|{spin.t1_s:.2f} ± {found.t1_errors_s[spin.name]:.2f}"
        f"|{true.t2_s:g}|{spin.t2_s:.3f} ± {found.t2_errors_s[spin.name]:.3f}"
        for spin, true in zip(found.molecule.spins, table.spins, strict=True)
    ]


def main() -> None:
    warnings.simplefilter("ignore")  # the results keep theirs
    worst = "90° pulse, %|shift, Hz|coupling, Hz"
    columns = f"molecule|runs|{worst}|warnings|seconds|error of a Bell circuit"
    report("calibration", columns, list(map(measure, MOLECULES)))
    tables = map(Molecule.builtin, ("dimethylphosphite", "chloroform"))
    rows = [row.split("|") for table in tables for row in relaxation(table)]
    report("relaxation times", "spin|true T1, s|measured|true T2, s|measured", rows)


if __name__ == "__main__":
    main()
