"""Molecules, circuits and files for the tests."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Operator, Pauli

from qiskit_nmr_selective import Dephase, Molecule, Schedule, Spin
from qiskit_nmr_selective.compiler.compilation import compilation_of
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.pulses.design.design_setup import DesignSetup
from qiskit_nmr_selective.schedule import Delay, Pulse

FLUORINES = "iodotrifluoroethylene"
CARBONS = "dichlorocyclobutanone"
# Its couplings are strong, so that its schedules are short enough for dense matrices.
FIVE_SPINS = Molecule(
    "five spins",
    [Spin(f"C{k}", "13C", hz, 2.0, 0.5) for k, hz in enumerate((0, 9000, 3100, 13500, 6200))],
    [(f"C{k}", f"C{k + 1}", hz) for k, hz in enumerate((110, 95, 120, 85))] + [("C0", "C2", 4)],
)
LEVELS = (0, 1, 2, 3)
FIXTURES = Path(__file__).parent / "fixtures"


def ghz(count):
    circuit = QuantumCircuit(count)
    circuit.h(0)
    for k in range(count - 1):
        circuit.cx(k, k + 1)
    return circuit


def random_molecule(count, seed):
    """A tree of bonds, weak or absent couplings besides, and lines at least 700 Hz apart."""
    rng = np.random.default_rng(seed)
    isotopes = rng.choice(["13C", "13C", "1H", "19F"], count)
    shifts = rng.permutation(np.cumsum(700 + rng.exponential(2000, count)))
    spins = tuple(Spin(f"S{k}", str(isotopes[k]), shifts[k]) for k in range(count))
    bonds = {(int(rng.integers(k)), k) for k in range(1, count)}
    couplings = []
    for k, j in combinations(range(count), 2):
        bonded_hz = rng.uniform(30, 70) * (1 if isotopes[k] == isotopes[j] else 2.5)
        hz = bonded_hz if (k, j) in bonds else rng.choice([0, 0.4, 2, 8]) * rng.uniform(0.5, 1)
        couplings.append((f"S{k}", f"S{j}", hz * rng.choice([-1, 1])))
    return Molecule(f"random {seed}", spins, tuple(couplings))


def with_t2(molecule, t2_s):
    """With T1 five times as long; None takes both away."""
    times = {"t1_s": t2_s and 5 * t2_s, "t2_s": t2_s}
    return replace(molecule, spins=tuple(replace(spin, **times) for spin in molecule.spins))


def random_gates(count, depth, seed):
    return random_circuit(count, depth, max_operands=min(count, 3), seed=seed)


def noise_schedule(molecule, seed, dwell_s=3e-6):
    """Random samples on every channel: nothing that a compiler would write."""
    rng = np.random.default_rng(seed)

    def pulse(samples):
        shape = (samples, 2)
        return Pulse(dwell_s, {i: rng.normal(0, 2e3, shape) @ [1, 1j] for i in molecule.channels})

    carriers = {spin.isotope: spin.shift_hz + 300 for spin in molecule.spins}
    events = (pulse(41), Delay(1.3e-3), pulse(7), pulse(30))
    return Schedule(molecule, carriers, events, tuple(rng.normal(size=molecule.num_spins)))


def design_setup(molecule, **conditions):
    return DesignSetup(frame=RotatingFrame(molecule), time_penalty_per_s=0.03, **conditions)


def damaged(fixture, keys, value, folder):
    data = place = json.loads((FIXTURES / fixture).read_text())
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = value
    (folder / "bad.json").write_text(json.dumps(data))
    return folder / "bad.json"


def evolution_time(network):
    return sum(item.params[0] for item in network.data if item.name == "j_evolution")


def assert_same_unitary(network, circuit):
    """Global phase included; spins beyond the circuit's width must see the identity."""
    wide = QuantumCircuit(network.num_qubits).compose(circuit, range(circuit.num_qubits))
    np.testing.assert_allclose(Operator.from_circuit(network).data, Operator(wide).data, atol=1e-7)


def with_dephasing(*steps):
    """The circuit of these circuits and lists of qubits to dephase, and the state that it makes."""
    circuit = QuantumCircuit(steps[0].num_qubits)
    rho = DensityMatrix(circuit)
    for step in steps:
        if isinstance(step, QuantumCircuit):
            circuit.compose(step, inplace=True)
            rho = rho.evolve(step)
        else:
            circuit.append(Dephase(len(step)), step)
            for qubit in step:
                rho = (rho + rho.evolve(Pauli("Z"), [qubit])) / 2
    return circuit, rho


def request_for(backend, network):
    """What the backend's compiler is given."""
    return compilation_of(backend.target, backend._runner.compiler, network).requests[0]


class CountingExecutor(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *task):
        self.tasks += 1
        return super().submit(*task)
