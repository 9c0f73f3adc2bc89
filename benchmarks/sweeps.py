"""Sweeps for a real sample: how their time and size grow with the points, and what is shared."""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from experiments import FLUORINES, REAL
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from report import report
from workloads import five_carbons, ghz

from qiskit_nmr_selective import Molecule, NMRBackend
from qiskit_nmr_selective.experiment import Experiment
from qiskit_nmr_selective.export import export

POINTS = (20, 200)


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def partly_entangling(qubits: int) -> QuantumCircuit:
    """Both a rotation and a coupling follow the parameter."""
    circuit, angle = QuantumCircuit(qubits), Parameter("angle")
    circuit.ry(angle, 0)
    for qubit in range(1, qubits):
        circuit.crx(angle, qubit - 1, qubit)
    return circuit


def exported(experiment: Experiment) -> tuple[float, float]:
    """The megabytes and the seconds of its Bruker export."""
    with tempfile.TemporaryDirectory() as folder:
        paths, seconds = timed(partial(export, experiment, "bruker", folder))
        return sum(p.stat().st_size for p in paths) / 1e6, seconds


def sweeps_on(molecule: str | Molecule, qubits: int) -> list[list[str]]:
    """A first experiment compiles the preparation and the readouts, which the sweeps then share."""
    backend, circuit = NMRBackend.for_lab(molecule, "bruker"), partly_entangling(qubits)
    network = transpile(circuit, backend, seed_transpiler=1)
    backend.experiment(network.assign_parameters([1.0]))
    rows = []
    for points in POINTS:
        angles = np.linspace(0, np.pi, points)
        experiment, build_s = timed(partial(backend.experiment, network, parameter_values=angles))
        sweep, analysis_s = timed(partial(experiment.analyse, experiment.simulate(**REAL)))
        exact = [Statevector(circuit.assign_parameters([a])).probabilities() for a in angles]
        errors = abs(np.subtract([list(o.probabilities.values()) for o in sweep], exact)).sum(1) / 2
        played = [run for run in experiment.runs if run.role == "circuit"]
        lengths_ms = [1e3 * run.parts.circuit.duration for run in played]
        export_mb, export_s = exported(experiment)
        rows.append(
            [
                *(backend.molecule.name, str(points), str(len(experiment.runs))),
                " to ".join(dict.fromkeys(f"{f(lengths_ms):.1f}" for f in (min, max))),
                *(f"{figure:.1f}" for figure in (build_s, export_s, analysis_s, export_mb)),
                f"{errors.max():.4f}",
            ]
        )
    return rows


def shared_parts(molecule: str, qubits: int, preparation: str) -> list[str]:
    backend, second = NMRBackend.for_lab(molecule, "bruker"), QuantumCircuit(qubits)
    second.h(range(qubits))
    networks = [transpile(c, backend, seed_transpiler=1) for c in (ghz(qubits), second)]
    (experiment, first_s), (_, second_s) = (
        timed(partial(backend.experiment, network, preparation=preparation)) for network in networks
    )
    figures = (f"{figure:.1f}" for figure in (first_s, second_s, exported(experiment)[0]))
    return [molecule, preparation, str(len(experiment.runs)), *figures]


def main() -> None:
    warnings.simplefilter("ignore")
    cases = ("chloroform", 2), (FLUORINES, 3), (five_carbons(), 2)
    costs = "build s|export s|analysis s|export MB"
    rows = [row for case in cases for row in sweeps_on(*case)]
    report("sweeps", f"molecule|points|runs|circuit ms|{costs}|worst error", rows)
    large = (FLUORINES, 3, "spatial"), ("crotonic_acid", 4, "spatial")
    rows = [shared_parts(*case) for case in (*large, ("dichlorocyclobutanone", 7, "temporal"))]
    report("shared parts", "molecule|preparation|runs|first s|second s|export MB", rows)


if __name__ == "__main__":
    main()
