"""The paper's results on single pulses, and its rules."""

from math import pi

import numpy as np
import paper_inversion
import paper_pi_rotations
import paper_profiles
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, Spin
from qiskit_nmr_selective.pulses import excitation_profile, gaussian_pulse
from qiskit_nmr_selective.schedule import Pulse


def test_sigma_and_profiles():
    assert pytest.approx(3.96e-4, abs=5e-7) == paper_profiles.SIGMA_S
    outside = abs(paper_profiles.OFFSETS_HZ) >= 1000
    short, medium, long = (paper_profiles.profile(n) for n in (2, 3, 4))
    assert short[outside].min() < medium[outside].min() < 0.99 < long[outside].min()
    assert [short[250], medium[250], long[250]] == pytest.approx([-1] * 3)


def test_profile_of_a_rectangle_is_rabis_formula():
    offsets = np.linspace(-3e3, 3e3, 13)
    rate = np.hypot(800, offsets)
    expected = 1 - 2 * (800 / rate * np.sin(pi * rate * 6e-4)) ** 2
    profile = excitation_profile(Pulse(1e-6, {"1H": np.full(600, 800.0)}), offsets)
    np.testing.assert_allclose(profile[:, 2], expected, atol=1e-12)
    assert profile[6, 1] == pytest.approx(-np.sin(2 * pi * 800 * 6e-4))


def test_seven_site_inversion():
    assert paper_inversion.m_z("first").max() <= -0.995
    assert paper_inversion.m_z("zeroth").max() > -0.95
    assert abs(paper_inversion.shifts_hz("zeroth")).max() == pytest.approx(62.53, abs=4)


@pytest.mark.slow
def test_127_pi_rotations():
    first = paper_pi_rotations.curve(paper_pi_rotations.CARBONS, "first")
    zeroth = paper_pi_rotations.curve(paper_pi_rotations.CARBONS, "zeroth")
    uncoupled = paper_pi_rotations.curve(paper_pi_rotations.UNCOUPLED, "first")
    assert len(np.concatenate(first)) == 127
    assert np.concatenate(first).mean() >= 0.98
    assert np.all(np.diff([group.mean() for group in zeroth]) < 0)
    assert zeroth[-1][0] < 0.8
    assert np.concatenate(uncoupled).mean() >= 0.995


@pytest.mark.parametrize("small", [1e-9, 1e-3, 0.05, 0.3, 0.8])
def test_small_rotation_beside_a_large_one(small):
    molecule = Molecule("pair", (Spin("A", "1H", 0), Spin("B", "1H", 3000)))
    rotations = {0: (pi, 0.0), 1: (small, 1.0)}
    shaped = gaussian_pulse(molecule, rotations, length_s=2e-3, sigma_s=4e-4, dwell_s=1e-5)
    assert abs(shaped.detunings_hz).max() < 30
    circuit = QuantumCircuit(2)
    for spin, rotation in rotations.items():
        circuit.r(*rotation, spin)
    schedule = NMRBackend(molecule, correction="first").schedule(circuit)
    assert fidelity(dense_propagator(schedule), Operator(circuit).data) > 0.99999
