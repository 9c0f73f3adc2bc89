"""Our optimiser beside qutip-qtrl's GRAPE. `--write` updates docs/results.md.

Both get the same isotropic Hamiltonian, length, samples and unitary, with its final z angles fixed,
and one BLAS thread. Both start from nothing: our time includes the guesses and failed attempts.
Each is run from the same number of random starts, and our simulator checks every result.
"""

import math
import time
import warnings
from itertools import count
from statistics import median

import numpy as np
import qutip
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full as qft
from qutip_qtrl.pulseoptim import create_pulse_optimizer
from report import report
from speed import Model
from workloads import DESKTOP_FLUORINES, THIOPHENE, ghz, toffoli

from qiskit_nmr_selective import Molecule, Schedule, propagator
from qiskit_nmr_selective.basics.blas import one_blas_thread
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.numerics.hamiltonian import coupling_hamiltonian
from qiskit_nmr_selective.numerics.operators import placed, zz_energies
from qiskit_nmr_selective.optimal import coarse
from qiskit_nmr_selective.optimal.attempts import Optimiser
from qiskit_nmr_selective.optimal.basis import Basis, KnotGrid, choose_grid
from qiskit_nmr_selective.optimal.goal import Goal
from qiskit_nmr_selective.pulses.design.design_setup import DesignSetup
from qiskit_nmr_selective.schedule import Pulse
from qiskit_nmr_selective.schedule.events import Event
from qiskit_nmr_selective.schedule.spectrometer import Spectrometer

FIDELITIES = (0.999, 0.9999)
STARTS = 3
QTRL_LIMIT_S = 90
QTRL_NOISE = 1.0  # its random start, in cycles a unit of time; 0.3 and 4 did no better overall
MODEL_ALLOWANCE = 0.95  # our optimiser aims this far below the error, for its model's own
FLUORINES = Molecule.builtin("iodotrifluoroethylene")
QFT3 = placed(Operator(qft(3)).data, (0, 1, 2), (2, 1, 0))
CASES = (
    ("Bell", THIOPHENE, Operator(ghz(2)).data, 105e-3),
    ("QFT3", FLUORINES, QFT3, 7.5e-3),
    ("Toffoli", FLUORINES, Operator(toffoli()).data, 12.5e-3),
    ("Toffoli", DESKTOP_FLUORINES, Operator(toffoli()).data, 14e-3),
)


def played_fidelity(frame: RotatingFrame, events: list[Event], goal: Goal) -> float:
    schedule = Schedule(frame.molecule, frame.carriers_hz, tuple(events), coupling="isotropic")
    return goal.fidelity(propagator(schedule).data)


def ours_s(frame: RotatingFrame, goal: Goal, grid: KnotGrid, fidelity: float, start: int) -> float:
    began, target = time.perf_counter(), MODEL_ALLOWANCE * (1 - fidelity)
    setup = DesignSetup(frame=frame, time_penalty_per_s=0.0, isotropic=True)
    basis, optimiser = Basis(frame, setup.spectrometer, grid), Optimiser(setup, goal, target, 0.0)
    for seed in count(1000 * start):
        guess = coarse.shortest_guess(frame, goal, seed, give_up_s=grid.length_s)
        if guess.length_s < grid.length_s:
            attempt = optimiser.attempt(basis, guess)
            if attempt.error <= target:
                break
    seconds = time.perf_counter() - began
    assert played_fidelity(frame, basis.events(attempt.controls.coefficients), goal) >= fidelity
    return seconds


def qtrl_run(
    frame: RotatingFrame, goal: Goal, grid: KnotGrid, start: int
) -> list[tuple[float, float]]:
    """The time and the fidelity at each evaluation.

    The unit of time is the waveform's length over 10, in which its L-BFGS-B is well scaled.
    """
    unit_s, samples = grid.length_s / 10, grid.intervals * grid.samples
    model = Model(Schedule(frame.molecule, frame.carriers_hz, ()))
    flip_flops = coupling_hamiltonian(frame, isotropic=True) - np.diag(
        zz_energies(frame.j_matrix_hz)
    )
    ((isotope, drives),) = model.drives.items()
    began, trace = time.perf_counter(), []
    optimiser = create_pulse_optimizer(
        qutip.Qobj((model.free.full() + flip_flops) * unit_s),
        [qutip.Qobj(drive.full()) for drive in drives],
        qutip.qeye(len(goal.unitary)),
        qutip.Qobj(goal.unitary),
        num_tslots=samples,
        evo_time=grid.length_s / unit_s,
        fid_err_targ=1 - math.sqrt(max(FIDELITIES)),
        min_grad=0,
        max_iter=10**6,
        max_wall_time=QTRL_LIMIT_S,
        method_params={"ftol": 0},
        dyn_type="UNIT",
        fid_params={"phase_option": "PSU"},
    )
    error_of = optimiser.dynamics.fid_computer.get_fid_err

    def traced_error() -> float:
        trace.append((time.perf_counter() - began, (1 - (error := error_of())) ** 2))
        return error

    optimiser.dynamics.fid_computer.get_fid_err = traced_error
    noise = np.random.default_rng(start).normal(scale=QTRL_NOISE, size=(samples, 2))
    optimiser.dynamics.initialize_controls(noise)
    result = optimiser.run_optimization()
    pulse = Pulse(grid.dwell_s, {isotope: result.final_amps @ [1, 1j] / unit_s})
    assert math.isclose(
        played_fidelity(frame, [pulse], goal), (1 - result.fid_err) ** 2, abs_tol=1e-4
    )
    return trace


def compare(name: str, molecule: Molecule, unitary: np.ndarray, length_s: float) -> list[str]:
    frame = RotatingFrame(molecule)
    goal = Goal(unitary, tracked=np.zeros((0, frame.num_spins)))
    grid = choose_grid(frame, Spectrometer(), length_s)
    traces = [qtrl_run(frame, goal, grid, start) for start in range(STARTS)]
    row = [name, molecule.name, f"{1e3 * grid.length_s:.1f}"]
    for fidelity in FIDELITIES:
        ours = median(ours_s(frame, goal, grid, fidelity, start) for start in range(STARTS))
        theirs = median(
            next((seconds for seconds, reached in trace if reached >= fidelity), math.inf)
            for trace in traces
        )
        ratio = f"{theirs / ours:.0f}" if theirs < math.inf else f"> {QTRL_LIMIT_S / ours:.0f}"
        row += [f"{ours:.2f}", ratio]
    return [*row, f"{max(reached for trace in traces for _, reached in trace):.5f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    with one_blas_thread():
        rows = [compare(*case) for case in CASES]
    timings = "|".join(f"ours to {fidelity}, s|qtrl / ours" for fidelity in FIDELITIES)
    report("grape", f"circuit|molecule|ms|{timings}|qtrl's best", rows)


if __name__ == "__main__":
    main()
