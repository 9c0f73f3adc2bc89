from dataclasses import replace
from math import pi

import numpy as np
import pytest
from cases import FLUORINES, design_setup
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, Schedule, Spin
from qiskit_nmr_selective.numerics.ensemble import Inhomogeneity
from qiskit_nmr_selective.pulses.design.library import PulseLibrary
from qiskit_nmr_selective.pulses.design.request import PulseRequest

SETUP = design_setup(Molecule.builtin(FLUORINES))


def assert_acts_as_its_model(designed):
    frame, model = SETUP.frame, QuantumCircuit(3)

    def couple(times_s):
        for pair, angle in zip(frame.pairs.tolist(), pi * frame.j_hz * times_s, strict=True):
            model.rzz(angle, *pair)

    couple(designed.before_s)
    for spin, z in enumerate(designed.post_z_rad):
        model.r(*designed.rotations.get(spin, (0, 0)), spin)
        model.rz(z, spin)
    couple(designed.after_s)
    played = dense_propagator(Schedule(frame.molecule, frame.carriers_hz, (designed.pulse,)))
    error = 1 - fidelity(played, Operator(model).data)
    assert error < 4e-5
    assert error == pytest.approx(designed.error, rel=0.02, abs=1e-7)


@pytest.mark.parametrize("angles", [{0: pi}, {1: pi, 2: pi}, {0: pi / 2, 2: 0.3}])
def test_pulse_acts_as_its_model_about_any_axes(angles):
    library = PulseLibrary(SETUP)
    nominal, phases = library.pulse(PulseRequest.of(angles)), {spin: 1.0 - spin for spin in angles}
    turned = library.about_axes(nominal, phases)
    assert_acts_as_its_model(nominal)
    assert_acts_as_its_model(turned)
    assert turned.length_s == nominal.length_s
    np.testing.assert_allclose(
        [turned.rotations[spin] for spin in angles], [(angles[k], phases[k]) for k in angles]
    )


def test_a_request_is_designed_once():
    library = PulseLibrary(SETUP)
    assert library.pulse(PulseRequest.of({0: 0.3, 1: 0.2})) is library.pulse(
        PulseRequest.of({1: 0.2, 0: 0.1 + 0.2})
    )


def test_an_offset_error_acts_for_the_times_that_the_model_gives():
    setup = design_setup(Molecule.builtin(FLUORINES), inhomogeneity=Inhomogeneity(0, 30))
    designed = PulseLibrary(setup).pulse(PulseRequest.of({0: pi / 2, 1: pi}))
    spins = [replace(spin, shift_hz=spin.shift_hz + 30) for spin in setup.frame.molecule.spins]
    moved, still = (
        dense_propagator(
            Schedule(Molecule("apart", own), setup.frame.carriers_hz, (designed.pulse,))
        )
        for own in (spins, setup.frame.molecule.spins)
    )
    before, after = QuantumCircuit(3), QuantumCircuit(3)
    for spin, (before_s, after_s) in enumerate(designed.offset_times_s.T):
        before.rz(2 * pi * 30 * before_s, spin)
        after.rz(2 * pi * 30 * after_s, spin)
    error = 1 - fidelity(moved, Operator(after).data @ still @ Operator(before).data)
    assert error < 1e-6 < 2e-4 < 1 - fidelity(moved, still)
    assert error == pytest.approx(sum(designed.causes["offsets"].values()), rel=0.02, abs=1e-6)


def test_only_a_channel_with_long_pulses_is_decoupled():
    def decoupled_from_s(separation_hz):
        spins = [Spin("C", "13C", 0), Spin("Ha", "1H", 0), Spin("Hb", "1H", separation_hz)]
        library = PulseLibrary(
            design_setup(Molecule("CH2", spins, [("C", "Ha", 147), ("C", "Hb", 147)]))
        )
        return library.decoupled_from_s([0]), library.decoupled_from_s([1])

    on_carbon, on_proton = decoupled_from_s(300)
    assert on_proton < 4e-4 < on_carbon == np.inf
    assert decoupled_from_s(9000) == (np.inf, np.inf)
