"""Broadband pulses and decoupling, in schedules played by dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from cases import CARBONS, design_setup, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin, propagator
from qiskit_nmr_selective.pulses.design.library import PulseLibrary
from qiskit_nmr_selective.pulses.design.request import PulseRequest

pytestmark = pytest.mark.slow

# Two CH groups. A pulse that tells the protons apart lasts longer than their couplings' periods.
CROWDED = Molecule(
    "CH-CH",
    (Spin("Ca", "13C", 0), Spin("Cb", "13C", 6000), Spin("Ha", "1H", 0), Spin("Hb", "1H", 260)),
    (("Ca", "Cb", 50), ("Ca", "Ha", 150), ("Cb", "Hb", 146), ("Ca", "Hb", 1), ("Ha", "Hb", 2)),
)


@pytest.fixture(scope="module")
def crowded():
    return NMRBackend(CROWDED)


def turned(pulse):
    return {spin for spin, _ in pulse.rotations}


@pytest.mark.parametrize("ground_state", [True, False])
@pytest.mark.parametrize("flipped", [(), (3,)])
def test_crowded_protons_join_a_ghz_state_by_hard_pulses(crowded, ground_state, flipped):
    circuit = QuantumCircuit(4)
    circuit.h(0)
    circuit.cx([0, 0, 1], [1, 2, 3])
    for qubit in flipped:
        circuit.x(qubit)
    network = transpile(circuit, crowded, initial_layout=range(4), routing_method="none")
    schedule = crowded.schedule(network, ground_state=ground_state)
    columns = slice(1 if ground_state else None)
    simulated = fidelity(dense_propagator(schedule)[:, columns], Operator(network).data[:, columns])
    assert simulated > 0.9988
    assert 1 - simulated < 3 * (1 - schedule.estimated_fidelity)
    if ground_state:
        on_protons = [pulse for pulse in schedule.pulses if turned(pulse) & {2, 3}]
        assert all(turned(pulse) == {2, 3} and pulse.duration_s < 3e-4 for pulse in on_protons)
        assert schedule.duration < 0.02


def test_a_long_selective_pulse_decouples_the_other_isotope(crowded):
    circuit = QuantumCircuit(4)
    circuit.sx(2)
    schedule = crowded.schedule(transpile(circuit, crowded, initial_layout=range(4)))
    simulated = fidelity(propagator(schedule).data, Operator(circuit).data)
    assert simulated > 0.999
    assert 1 / 1.5 < (1 - schedule.estimated_fidelity) / (1 - simulated) < 1.5

    (rotation,) = (p for p in schedule.pulses if p.rotations[0][1] < 3)
    assert (turned(rotation), set(rotation.channels)) == ({2}, {"1H", "13C"})
    silent = replace(rotation, channels={"1H": rotation.channels["1H"]})
    events = tuple(silent if event is rotation else event for event in schedule.events)
    assert fidelity(propagator(replace(schedule, events=events)).data, Operator(circuit).data) < 0.1


def test_decoupling_flips_do_not_recouple_the_carbons():
    """The usual number of flips would keep time with the carbons' beat of 5 kHz."""
    shifts_hz = (0, 5000, 0, 182.14)
    spins = [replace(spin, shift_hz=hz) for spin, hz in zip(CROWDED.spins, shifts_hz, strict=True)]
    setup = design_setup(replace(CROWDED, spins=spins), isotropic=True)
    designed = PulseLibrary(setup).pulse(PulseRequest.of({2: np.pi / 2, 3: np.pi / 2}))
    played = propagator(
        Schedule(setup.frame.molecule, setup.frame.carriers_hz, (designed.pulse,)),
        coupling="isotropic",
    )
    assert "13C" in designed.pulse.channels
    assert Statevector.from_label("0001").evolve(played).probabilities([0, 1])[1] > 0.9997


def test_equal_first_rotations_of_a_channel_are_one_short_pulse():
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    backend = NMRBackend("crotonic_acid")
    schedule = backend.schedule(transpile(circuit, backend))
    assert turned(schedule.pulses[0]) == {0, 1, 2, 3}
    assert schedule.pulses[0].duration_s < 2e-4  # a selective pulse here lasts 4e-4 s or more
    assert fidelity(dense_propagator(schedule), Operator(circuit).data) > 0.9999


def test_an_opening_broadband_pulse_refocuses_its_own_couplings():
    """No echo can precede it, however cheap one would be."""
    backend = NMRBackend("crotonic_acid", coupling="isotropic", rf_spread=0.03, offset_spread_hz=1)
    network = transpile(ghz(4), backend, seed_transpiler=1)
    schedule = backend.schedule(network)
    assert turned(schedule.pulses[0]) == {0, 1, 2, 3}
    assert fidelity(propagator(schedule).data, Operator(network).data) > 0.999


def test_layout_avoids_crowded_spins_despite_their_strong_couplings(crowded):
    network = transpile(ghz(2), crowded)
    assert sorted(network.layout.initial_index_layout(filter_ancillas=True)) == [0, 1]


def test_bell_on_seven_carbons_is_not_much_longer_than_its_coupling():
    backend = NMRBackend(CARBONS)
    network = transpile(ghz(2), backend, seed_transpiler=1)
    schedule = backend.schedule(network)
    assert schedule.duration < 2.2 / (2 * np.abs(backend.molecule.j_matrix_hz).max())
    assert fidelity(propagator(schedule).data, Operator(network).data) > 0.999
