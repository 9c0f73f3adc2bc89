from math import pi

import numpy as np
import pytest
from cases import FLUORINES, design_setup
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, Schedule, Spin
from qiskit_nmr_selective.pulses.design.lengths import slow_channels
from qiskit_nmr_selective.pulses.design.library import PulseLibrary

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
    assert error < 1e-4
    assert error == pytest.approx(designed.error, rel=0.5, abs=1e-6)


@pytest.mark.parametrize("angles", [{0: pi}, {1: pi, 2: pi}, {0: pi / 2, 2: 0.3}])
def test_pulse_acts_as_its_model_about_any_axes(angles):
    library = PulseLibrary(SETUP)
    nominal, phases = library.pulse(angles), {spin: 1.0 - spin for spin in angles}
    turned = library.about_axes(nominal, phases)
    assert_acts_as_its_model(nominal)
    assert_acts_as_its_model(turned)
    assert turned.length_s == nominal.length_s
    np.testing.assert_allclose(
        [turned.rotations[spin] for spin in angles], [(angles[k], phases[k]) for k in angles]
    )


def test_a_request_is_designed_once():
    library = PulseLibrary(SETUP)
    assert library.pulse({0: 0.3, 1: 0.2}) is library.pulse({1: 0.2, 0: 0.1 + 0.2})


def test_only_a_channel_with_long_pulses_is_slow():
    def labels(separation_hz):
        spins = [Spin("C", "13C", 0), Spin("Ha", "1H", 0), Spin("Hb", "1H", separation_hz)]
        return slow_channels(design_setup(Molecule("CH2", spins, [("C", "Ha", 147)])))

    assert (labels(300) > 0).tolist() == [False, True, True]
    assert not labels(3000).any()
