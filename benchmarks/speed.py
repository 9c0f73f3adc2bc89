"""Our simulator beside QuTiP's sesolve. `--write` updates docs/results.md.

All play the same whole schedule on one random state. The reference is sesolve at a tight
tolerance; it is then timed at the loosest tolerance that keeps the infidelity under 1e-6.
"""

import math
import time
import warnings
from collections.abc import Callable
from operator import mul

import numpy as np
import qutip
from isolation import with_peak_megabytes
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import random_statevector
from qiskit.synthesis import synth_qft_full as qft
from report import report
from scipy import sparse
from workloads import chain, ghz

from qiskit_nmr_selective import NMRBackend, NMRWarning, Schedule, evolve
from qiskit_nmr_selective.schedule import Delay, Pulse

ACCURACY = 1e-6


class Model:
    """The schedule's Hamiltonian as QuTiP operators, in rad/s."""

    def __init__(self, schedule: Schedule) -> None:
        molecule, self.schedule = schedule.molecule, schedule
        count = molecule.num_spins

        def spin(axis: str, k: int) -> qutip.Qobj:
            return qutip.expand_operator(qutip.jmat(0.5, axis), [2] * count, count - 1 - k).to(
                "csr"
            )

        z = [spin("z", k) for k in range(count)]
        offsets = [s.shift_hz - schedule.carriers_hz[s.isotope] for s in molecule.spins]
        self.free = 2 * np.pi * sum(map(mul, offsets, z))
        self.free += 2 * np.pi * sum(hz * z[k] * z[j] for (k, j), hz in molecule.pairs_hz.items())
        for (k, j), hz in molecule.pairs_hz.items():
            alike = molecule.spins[k].isotope == molecule.spins[j].isotope
            if alike and schedule.coupling == "isotropic":
                self.free += 2 * np.pi * hz * sum(spin(axis, k) * spin(axis, j) for axis in "xy")
        self.energies, self.basis = self.free.diag(), sparse.identity(2**count)
        if schedule.coupling == "isotropic":
            self.energies, self.basis = np.linalg.eigh(self.free.full())
        self.drives = {
            isotope: [2 * np.pi * sum(spin(axis, k) for k in spins) for axis in "xy"]
            for isotope, spins in molecule.channels.items()
        }
        self.final = sum(map(mul, schedule.final_z_rad, z)).diag()

    def play(self, state: np.ndarray, pulse_step: Callable) -> np.ndarray:
        """Delays are diagonal in the free eigenstates, and every method gets them for free."""
        for event in self.schedule.events:
            if isinstance(event, Delay):
                phases = np.exp(-1j * self.energies * event.duration_s)
                state = self.basis @ (phases * (self.basis.conj().T @ state))
            else:
                state = pulse_step(event, state)
        return np.exp(-1j * self.final) * state

    def terms(self, pulse: Pulse) -> list[tuple[qutip.Qobj, np.ndarray]]:
        return [
            term
            for isotope, wave in pulse.channels.items()
            for term in zip(self.drives[isotope], (wave.real, wave.imag), strict=True)
        ]

    def sesolve(self, state: np.ndarray, tolerance: float) -> np.ndarray:
        options = {"atol": tolerance, "rtol": tolerance, "nsteps": 10**9}

        def step(pulse: Pulse, state: np.ndarray) -> np.ndarray:
            times = pulse.dwell_s * np.arange(pulse.num_samples + 1)
            parts = [[operator, np.append(wave, 0)] for operator, wave in self.terms(pulse)]
            hamiltonian = qutip.QobjEvo([self.free, *parts], tlist=times, order=0)
            ket = qutip.Qobj(state, dims=[self.free.dims[0], [1]])
            result = qutip.sesolve(hamiltonian, ket, times[[0, -1]], options=options)
            return result.final_state.full()[:, 0]

        return self.play(state, step)


def timed(function: Callable, repeats: int = 1) -> tuple[np.ndarray, float]:
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return result, best


def infidelity(first: np.ndarray, second: np.ndarray) -> float:
    return 1 - abs(np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second)) ** 2


def ours_alone(schedule: Schedule) -> float:
    evolve(Schedule(chain(5), {"13C": 0}, (Pulse(1e-6, {"13C": [1.0]}),)))  # loads the kernel
    return timed(lambda: evolve(schedule).data)[1]


def compare(name: str, backend: NMRBackend, circuit: QuantumCircuit, **known: bool) -> list[str]:
    schedule = backend.schedule(transpile(circuit, backend, seed_transpiler=1), **known)
    state, model = random_statevector(2**backend.num_qubits, seed=0), Model(schedule)
    reference = model.sesolve(state.data, 1e-11)
    ours, ours_s = timed(lambda: evolve(schedule, state).data, repeats=10)
    for tolerance in 10.0 ** -np.arange(6, 11):
        theirs, qutip_s = timed(lambda tolerance=tolerance: model.sesolve(state.data, tolerance))
        if infidelity(theirs, reference) < ACCURACY:
            break
    errors = [f"{infidelity(result, reference):.0e}" for result in (ours, theirs)]
    return [name, str(backend.num_qubits), f"{ours_s:.3f}", f"{qutip_s / ours_s:.0f}", *errors]


def main() -> None:
    warnings.simplefilter("ignore", NMRWarning)
    twelve = NMRBackend("dichlorocyclobutanone_12")
    rows = [
        compare("QFT3", NMRBackend("iodotrifluoroethylene"), qft(3)),
        compare("GHZ7", NMRBackend("dichlorocyclobutanone"), ghz(7)),
        *(
            compare(
                f"GHZ7 for a real sample, {correction}, isotropic",
                NMRBackend.for_lab("dichlorocyclobutanone", correction=correction),
                ghz(7),
            )
            for correction in ("refined", "optimal")
        ),
        compare("Bell from the ground state", twelve, ghz(2), ground_state=True),
    ]
    columns = "schedule|spins|ours s|sesolve / ours|our error|sesolve's error"
    report("speed", columns, rows)
    wide = Schedule(chain(20), {"13C": 19e3}, (Pulse(5e-6, {"13C": np.full(20, 2500.0)}),))
    schedules = {"GHZ12": twelve.schedule(transpile(ghz(12), twelve, seed_transpiler=1))}
    rows = [
        [name, f"{seconds:.1f}", f"{megabytes:.0f}"]
        for name, schedule in {**schedules, "a 100 us pulse on 20 spins": wide}.items()
        for seconds, megabytes in [with_peak_megabytes(ours_alone, schedule)]
    ]
    report("memory", "schedule|ours s|peak MB", rows)


if __name__ == "__main__":
    main()
