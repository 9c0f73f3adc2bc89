"""The paper's compiler, at its three levels of correction."""

from math import pi

import numpy as np
import paper_qft_network
import pytest
from cases import FLUORINES, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector
from qiskit.synthesis import synth_qft_full
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, Spin, evolve


@pytest.mark.slow
def test_drawn_network():
    networks = paper_qft_network.networks()
    assert len(networks) == 25
    qft = synth_qft_full(3, do_swaps=False).reverse_bits()
    assert Operator(networks[-1]).equiv(Operator(qft))
    assert min(paper_qft_network.fidelities("first")) >= 0.9735


@pytest.mark.slow
def test_each_level_improves_the_qft():
    scores = []
    for correction in ("none", "zeroth", "first"):
        backend = NMRBackend(FLUORINES, correction=correction)
        network = transpile(synth_qft_full(3), backend, seed_transpiler=1)
        scores.append(fidelity(dense_propagator(backend.schedule(network)), Operator(network).data))
    assert scores == sorted(scores)
    assert scores[0] < 0.9735
    assert scores[2] > 0.993


def test_lone_spins_get_hard_pulses_and_keep_the_global_phase():
    backend = NMRBackend("chloroform", correction="first")
    network = transpile(ghz(2), backend)
    schedule = backend.schedule(network)
    assert max(pulse.duration_s for pulse in schedule.pulses) < 15e-6
    np.testing.assert_allclose(dense_propagator(schedule), Operator(network).data, atol=0.006)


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
    assert fidelity(evolve(from_ground).data, ideal.data) > 0.997
    np.testing.assert_allclose(evolve(read_in_z).probabilities(), ideal.probabilities(), atol=0.002)
