"""Tunes a selective 90-degree pulse on the spectrometer, against a fault that no model knows.

The simulated amplifier loses gain and turns the phase at low power, and the console does not say
so. Each round measures where the pulse takes its spin, and corrects its amplitude and its phase.
"""

import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp

from qiskit_nmr_selective import Molecule, NMRBackend, PulseGate, Schedule
from qiskit_nmr_selective.devices import SimulatedDevice
from qiskit_nmr_selective.schedule import Pulse

MOLECULE = Molecule.builtin("iodotrifluoroethylene")
CARRIER_HZ, DWELL_S, SAMPLES = MOLECULE.spins[1].shift_hz, 2e-6, 200  # on the middle line
AXES = [SparsePauliOp(label) for label in ("IXI", "IYI", "IZI")]


def circuit_with_pulse(factor: complex) -> QuantumCircuit:
    envelope = np.hanning(SAMPLES)
    wave_hz = factor * envelope / (4 * DWELL_S * envelope.sum())  # 90 degrees at a factor of 1
    schedule = Schedule(MOLECULE, {"19F": CARRIER_HZ}, (Pulse(DWELL_S, {"19F": wave_hz}),))
    circuit = QuantumCircuit(3)
    circuit.append(PulseGate(schedule), range(3))
    return circuit


def rotation_rad(x: float, y: float, z: float) -> complex:
    """The angle by which a spin was tipped from z, times a phase factor for the direction."""
    return np.arctan2(np.hypot(x, y), z) * np.exp(1j * np.arctan2(y, x))


def main(rounds: int = 3) -> None:
    device = SimulatedDevice(
        amplifier_gain={0: 0.85, 0.06: 0.85, 0.1: 1, 1: 1},
        amplifier_phase_deg={0: 12, 0.06: 12, 0.1: 0, 1: 0},
        seed=1,
    )
    backend = NMRBackend.for_lab(MOLECULE, device=device)
    # The analysis sees that the sample does not follow the model, which is the point here.
    warnings.filterwarnings("ignore", "the answer is biased")
    wanted, factor = -1j * np.pi / 2, 1 + 0j  # a rotation about x takes z to -y
    with backend.shared_references():
        for number in range(1, rounds + 1):
            network = transpile(circuit_with_pulse(factor), backend)
            (outcome,) = backend.run(backend.experiment(network, AXES, "thermal")).outcomes()
            ratio = rotation_rad(*outcome.expectation_values) / wanted
            angle_deg, phase_deg = 90 * abs(ratio), np.angle(ratio, deg=True)
            print(f"round {number}: {angle_deg:.1f} degrees, phase {phase_deg:+.1f} degrees")
            factor /= ratio
    turn_deg = np.angle(factor, deg=True)
    print(f"tuned: the amplitude times {abs(factor):.3f}, and the phase by {turn_deg:+.1f} degrees")


if __name__ == "__main__":
    main()
