"""Our optimisers beside other packages'. `--write` updates docs/results.md.

All get the same isotropic Hamiltonian, length, samples, unitary and RF scales, and dense expm
checks every result. A package that is not installed is left out. Run this on one core.
"""

import time
import warnings
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from itertools import count
from statistics import median

import numpy as np
import other_optimisers
from other_optimisers import Problem
from qiskit import transpile
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full as qft
from report import report
from workloads import DESKTOP_FLUORINES, five_carbons, ghz, toffoli

from qiskit_nmr_selective import Molecule, NMRBackend
from qiskit_nmr_selective.basics.blas import one_blas_thread
from qiskit_nmr_selective.numerics.ensemble import Inhomogeneity
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.numerics.hamiltonian import coupling_hamiltonian
from qiskit_nmr_selective.numerics.operators import placed, raising, z_rotation, z_sum
from qiskit_nmr_selective.optimal import coarse
from qiskit_nmr_selective.optimal.attempts import Optimiser
from qiskit_nmr_selective.optimal.basis import Basis, choose_grid
from qiskit_nmr_selective.optimal.goal import Goal
from qiskit_nmr_selective.optimal.polish.descent import Polisher
from qiskit_nmr_selective.optimal.polish.samples import SampledSchedule, seed_spectrometer
from qiskit_nmr_selective.pulses.design.design_setup import DesignSetup

FIDELITY = 0.999
PEERS = [name for name in ("dynamiqs", "optimalcontrol") if find_spec(name)]
LIMIT_S, LIMIT_RATIO = 60, 12  # a peer is stopped after this time and this multiple of ours
OUR_STARTS = 3
FIRST_POLISH_STEPS = 50  # they double until the fidelity is reached, and all the tries are timed
FLUORINES = Molecule.builtin("iodotrifluoroethylene")
QFT3 = placed(Operator(qft(3)).data, (0, 1, 2), (2, 1, 0))


def posed(setup: DesignSetup, dwell_s: float, unit_hz: float, target: np.ndarray) -> Problem:
    """With the fields in units of `unit_hz`."""
    frame, plus = setup.frame, raising(setup.frame.num_spins).sum(0)
    free = coupling_hamiltonian(frame, True) + np.diag(z_sum(2 * np.pi * frame.offsets_hz))
    drives = np.pi * unit_hz * np.array([plus + plus.T, 1j * (plus.T - plus)])
    return Problem(dwell_s * free + 0j, dwell_s * drives, target, setup.inhomogeneity.rf_scales)


def unit_of_field_hz(length_s: float) -> float:
    """Ten turns over the whole length, in which L-BFGS-B is well scaled."""
    return 10 / length_s


def as_fields(wave_hz: np.ndarray, unit_hz: float) -> np.ndarray:
    return np.column_stack([wave_hz.real, wave_hz.imag]).astype(float) / unit_hz


def from_nothing(
    setup: DesignSetup, unitary: np.ndarray, length_s: float
) -> tuple[Problem, np.ndarray, float]:
    """The problem, the others' random start, and our time with its guesses and failed attempts."""
    frame, unit_hz = setup.frame, unit_of_field_hz(length_s)
    goal = Goal(unitary, tracked=np.zeros((0, frame.num_spins)))
    grid = choose_grid(frame, setup.spectrometer, length_s)
    problem = posed(setup, grid.dwell_s, unit_hz, unitary)

    def ours_s(start: int) -> float:
        began, basis = time.perf_counter(), Basis(frame, setup.spectrometer, grid)
        optimiser = Optimiser(setup, goal, 0.95 * (1 - FIDELITY), 0.0)  # allows for its model
        for seed in count(1000 * start):
            guess = coarse.shortest_guess(frame, goal, seed, give_up_s=grid.length_s)
            if guess.length_s < grid.length_s:
                attempt = optimiser.attempt(basis, guess)
                if attempt.error <= optimiser.target:
                    break
        seconds, wave_hz = (
            time.perf_counter() - began,
            basis.drives_hz(attempt.controls.coefficients)[0],
        )
        assert problem.fidelity(as_fields(wave_hz, unit_hz)) >= FIDELITY
        return seconds

    noise = np.random.default_rng(0).normal(size=(grid.intervals * grid.samples, 2))
    return problem, noise, median(map(ours_s, range(OUR_STARTS)))


def from_a_seed(setup: DesignSetup) -> tuple[Problem, np.ndarray, float]:
    """All start from the same refined schedule, whose time is not counted."""
    frame, spectrometer = setup.frame, seed_spectrometer(setup.frame, setup.spectrometer)
    backend = NMRBackend(frame.molecule, min_dwell_s=spectrometer.min_dwell_s)
    network = transpile(ghz(3), backend, seed_transpiler=1)
    seed = SampledSchedule.of(backend.schedule(network), frame, spectrometer.min_dwell_s)
    unitary, unit_hz = Operator(network).data, unit_of_field_hz(seed.length_s)
    starts = np.linalg.qr(np.random.default_rng(0).normal(size=unitary.shape) + 0j)[0]
    polisher = Polisher(setup=setup, starts=starts, wanted=unitary @ starts, z_readout=False)
    polisher.polish(seed, 1)  # compiles the kernel

    def problem_of(samples: SampledSchedule) -> Problem:
        return posed(setup, seed.dwell_s, unit_hz, z_rotation(-samples.final_z_rad) @ unitary)

    seconds = 0.0
    for doublings in count():
        began = time.perf_counter()
        result = polisher.polish(seed, FIRST_POLISH_STEPS << doublings).samples
        seconds += time.perf_counter() - began
        if problem_of(result).fidelity(as_fields(result.fields_hz[0], unit_hz)) >= FIDELITY:
            break
    return problem_of(seed), as_fields(seed.fields_hz[0], unit_hz), seconds


def ratio(peer: Callable, problem: Problem, first: np.ndarray, ours_s: float) -> str:
    """How many times longer it takes. If it is stopped first, a bound and its best fidelity."""
    trace: list[tuple[float, float, np.ndarray]] = []
    limit_s = max(LIMIT_S, LIMIT_RATIO * ours_s)

    def watch(fidelity: float, fields: np.ndarray) -> None:
        trace.append((fidelity, time.perf_counter(), np.array(fields)))
        if fidelity >= FIDELITY or trace[-1][1] - trace[0][1] > limit_s:
            raise StopIteration

    with suppress(StopIteration):
        peer(problem, first, watch)
    # A package's own figure may count the global phase, so the search's end is checked, and then
    # the first success is found by bisection.
    best = max(range(len(trace)), key=lambda k: trace[k][0])
    reached = problem.fidelity(trace[best][2])
    if reached < FIDELITY:
        return f"> {(trace[-1][1] - trace[0][1]) / ours_s:.0f} ({reached:.4f})"
    success = bisect_left(trace, True, hi=best, key=lambda t: problem.fidelity(t[2]) >= FIDELITY)
    factor = (trace[success][1] - trace[0][1]) / ours_s
    return f"{factor:.1f}" if factor < 10 else f"{factor:.0f}"


def main() -> None:
    warnings.simplefilter("ignore")
    cases = [
        ("QFT3", FLUORINES, lambda setup: from_nothing(setup, QFT3, 8.5e-3)),
        ("Toffoli", DESKTOP_FLUORINES, lambda s: from_nothing(s, Operator(toffoli()).data, 14e-3)),
        ("GHZ3, from a seed", five_carbons(), from_a_seed),
    ]
    rows = []
    for name, molecule, prepare in cases:
        setup = DesignSetup(frame=RotatingFrame(molecule), time_penalty_per_s=0.0, isotropic=True)
        for spread in (0.0, 0.03):
            with one_blas_thread():
                posed_and_timed = prepare(replace(setup, inhomogeneity=Inhomogeneity(spread)))
                ratios = [
                    ratio(getattr(other_optimisers, peer), *posed_and_timed) for peer in PEERS
                ]
            rf = "±3 %" if spread else "exact"
            rows.append([name, molecule.name, rf, f"{posed_and_timed[2]:.2f}", *ratios])
            print(*rows[-1], sep=" | ", flush=True)
    report("peers", "|".join(["circuit|molecule|RF|ours s", *PEERS]), rows)


if __name__ == "__main__":
    main()
