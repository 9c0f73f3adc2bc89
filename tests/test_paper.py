"""The paper's results, and its rules."""

from math import pi

import numpy as np
import paper_inversion
import paper_pi_rotations
import paper_profiles
import paper_qft_network
import pytest
from cases import FLUORINES, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector
from qiskit.synthesis import synth_qft_full
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, Spin, evolve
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


def test_127_pi_rotations():
    first = paper_pi_rotations.curve(paper_pi_rotations.CARBONS, "first")
    zeroth = paper_pi_rotations.curve(paper_pi_rotations.CARBONS, "zeroth")
    uncoupled = paper_pi_rotations.curve(paper_pi_rotations.UNCOUPLED, "first")
    assert len(np.concatenate(first)) == 127
    assert np.concatenate(first).mean() >= 0.98
    assert np.all(np.diff([group.mean() for group in zeroth]) < 0)
    assert zeroth[-1][0] < 0.8
    assert np.concatenate(uncoupled).mean() >= 0.995


def test_drawn_network():
    networks = paper_qft_network.networks()
    assert len(networks) == 25
    qft = synth_qft_full(3, do_swaps=False).reverse_bits()
    assert Operator(networks[-1]).equiv(Operator(qft))
    assert min(paper_qft_network.fidelities("first")) >= 0.9735


def test_each_level_improves_the_qft():
    scores = []
    for correction in ("none", "zeroth", "first"):
        backend = NMRBackend(FLUORINES, correction=correction)
        network = transpile(synth_qft_full(3), backend, seed_transpiler=1)
        scores.append(fidelity(dense_propagator(backend.schedule(network)), Operator(network).data))
    assert scores == sorted(scores)
    assert scores[0] < 0.9735 < scores[2]


def test_lone_spins_get_hard_pulses_and_keep_the_global_phase():
    backend = NMRBackend("chloroform", correction="first")
    network = transpile(ghz(2), backend)
    schedule = backend.schedule(network)
    assert max(pulse.duration_s for pulse in schedule.pulses) < 25e-6
    np.testing.assert_allclose(dense_propagator(schedule), Operator(network).data, atol=0.01)


@pytest.mark.parametrize("small", [1e-9, 1e-3, 0.05, 0.3, 0.8])
def test_small_rotation_beside_a_large_one(small):
    molecule = Molecule("pair", (Spin("A", "1H", 0), Spin("B", "1H", 3000)))
    rotations = {0: (pi, 0.0), 1: (small, 1.0)}
    shaped = gaussian_pulse(molecule, rotations, length_s=2e-3, sigma_s=4e-4, dwell_s=1e-5)
    assert abs(shaped.detunings_hz).max() < 150
    circuit = QuantumCircuit(2)
    for spin, rotation in rotations.items():
        circuit.r(*rotation, spin)
    schedule = NMRBackend(molecule, correction="first").schedule(circuit)
    assert fidelity(dense_propagator(schedule), Operator(circuit).data) > 0.9995


@pytest.mark.parametrize("correction", ["none", "first"])
def test_limits_of_the_spectrometer_hold(correction):
    backend = NMRBackend(FLUORINES, correction=correction, max_rf_hz=1500, min_dwell_s=9e-6)
    schedule = backend.schedule(transpile(ghz(3), backend))
    assert schedule.peak_rf_hz <= 1500
    assert min(pulse.dwell_s for pulse in schedule.pulses) >= 9e-6


def test_hard_pulse_just_over_a_whole_number_of_samples():
    circuit = QuantumCircuit(1)
    circuit.r(pi / 2 + 1e-7, 0, 0)
    backend = NMRBackend(Molecule("water", [Spin("H", "1H", 0)]), correction="first")
    assert backend.schedule(circuit).peak_rf_hz <= 25e3


def test_state_assumptions_remove_the_final_phases():
    backend = NMRBackend(FLUORINES, correction="first")
    network = transpile(ghz(3), backend)
    ideal = Statevector(network)
    from_ground = backend.schedule(network, ground_state=True)
    read_in_z = backend.schedule(network, z_readout=True)
    assert from_ground.final_z_rad == read_in_z.final_z_rad == (0, 0, 0)
    assert fidelity(evolve(from_ground).data, ideal.data) > 0.99
    np.testing.assert_allclose(evolve(read_in_z).probabilities(), ideal.probabilities(), atol=0.03)
