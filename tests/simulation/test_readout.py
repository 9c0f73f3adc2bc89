from dataclasses import replace
from math import pi

import numpy as np
import pytest
from cases import FLUORINES
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Pauli
from scipy.signal import find_peaks

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin, evolve
from qiskit_nmr_selective.schedule import Delay
from qiskit_nmr_selective.simulation import (
    acquire,
    product_operator,
    pseudo_pure_state,
    thermal_state,
)

CHLOROFORM = Molecule.builtin("chloroform")


def nothing(molecule):
    return Schedule(molecule, {spin.isotope: 40.0 for spin in molecule.spins}, ())


def peaks(signal):
    """Positions, and heights relative to the largest."""
    hz, values = signal.spectrum()
    found = find_peaks(abs(values.real), height=0.05 * abs(values.real).max())[0]
    return hz[found], values.real[found] / abs(values.real).max()


def test_thermal_state_follows_the_gyromagnetic_ratios():
    state = thermal_state(CHLOROFORM)
    assert state.is_valid()
    assert state.expectation_value(Pauli("IZ")) == pytest.approx(4e-5)
    assert state.expectation_value(Pauli("ZI")) == pytest.approx(4e-5 / 3.977, rel=1e-4)


def test_in_phase_becomes_antiphase():
    schedule = Schedule(CHLOROFORM, {"1H": 0, "13C": 0}, (Delay(0.5 / 215.1),))
    start, end = (product_operator(CHLOROFORM, axes) for axes in ({"H": "x"}, {"H": "y", "C": "z"}))
    assert evolve(schedule, start) == end
    assert end.expectation_value(Pauli("ZY")) == pytest.approx(1)


def test_thermal_multiplets_stand_at_the_shift_plus_or_minus_half_j():
    molecule = Molecule.builtin(FLUORINES)
    hz, heights = peaks(acquire(nothing(molecule), "19F", thermal_state(molecule)))
    expected = [
        shift + a * first / 2 + b * second / 2
        for shift, first, second in (
            (11833.8, 69.86, 47.65),
            (0, 69.86, 128.1),
            (-17324.1, 47.65, 128.1),
        )
        for a in (-1, 1)
        for b in (-1, 1)
    ]
    assert hz == pytest.approx(sorted(expected), abs=0.1)
    assert heights == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("label", "side", "sign"), [("00", 1, 1), ("01", 1, -1), ("10", -1, 1), ("11", -1, -1)]
)
def test_sign_and_side_tell_the_basis_states_apart(label, side, sign):
    hz, heights = peaks(acquire(nothing(CHLOROFORM), "1H", pseudo_pure_state(CHLOROFORM, label)))
    assert (hz, heights) == (pytest.approx([side * 215.1 / 2], abs=0.1), pytest.approx([sign]))


def test_strongly_coupled_pair_shows_the_roof_effect():
    molecule = Molecule("AB", [Spin("A", "1H", -15), Spin("B", "1H", 15)], [("A", "B", 40)])
    signal = acquire(
        nothing(molecule), "1H", thermal_state(molecule), coupling="isotropic", line_width_hz=0.2
    )
    hz, heights = peaks(signal)
    assert hz == pytest.approx([-45, -5, 5, 45], abs=0.05)
    assert heights == pytest.approx([1 / 9, 1, 1, 1 / 9], abs=0.01)


@pytest.mark.slow
def test_receiver_applies_the_final_phases():
    backend, circuit = NMRBackend(FLUORINES), QuantumCircuit(3)
    circuit.h(1)
    circuit.s(1)
    schedule = backend.schedule(transpile(circuit, backend, initial_layout=[0, 1, 2]))
    assert acquire(schedule, "19F", angle_rad=0).fid[0] == pytest.approx(1j, abs=0.008)
    uncorrected = acquire(replace(schedule, final_z_rad=()), "19F", angle_rad=0).fid[0]
    assert uncorrected == pytest.approx(1j * np.exp(-1j * schedule.final_z_rad[1]), abs=0.008)


def test_fid_decays_with_t2_and_line_width():
    molecule = Molecule.builtin("dimethylphosphite")
    signal = acquire(nothing(molecule), "31P", relaxation=True, line_width_hz=2)
    exponent = 2j * pi * (697.4 / 2 - 40) - 1 / 0.5 - 2 * pi
    np.testing.assert_allclose(signal.fid, np.exp(exponent * signal.times_s), atol=1e-9)
