"""The Hamiltonian and its transitions, against dense matrices and the AB quartet."""

import numpy as np
import pytest
from cases import random_molecule
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, random_density_matrix, random_statevector
from reference import segments, spin_operator
from scipy.linalg import expm

from qiskit_nmr_selective import Molecule, Schedule, Spin
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.numerics.hamiltonian import Hamiltonian, coupling_hamiltonian
from qiskit_nmr_selective.numerics.transitions import Transitions
from qiskit_nmr_selective.schedule import Delay

FRAMES = st.builds(random_molecule, st.integers(1, 4), st.integers(0, 10**6)).map(RotatingFrame)
TIME_S = 7e-3


def dense(frame, isotropic):
    schedule = Schedule(frame.molecule, frame.carriers_hz, (Delay(TIME_S),))
    ((matrix, _),) = segments(schedule, "isotropic" if isotropic else "weak")
    return matrix


@given(FRAMES, st.booleans())
def test_free_evolution_and_the_couplings(frame, isotropic):
    count, matrix = frame.num_spins, dense(frame, isotropic)
    z = np.array([spin_operator("z", k, count) for k in range(count)])
    couplings = matrix - 2 * np.pi * np.tensordot(frame.offsets_hz, z, 1)
    np.testing.assert_allclose(coupling_hamiltonian(frame, isotropic), couplings, atol=1e-9)
    errors_hz = 1.0 + np.arange(count)
    propagate = Hamiltonian(frame, isotropic, errors_hz).free(TIME_S)
    expected = expm(-1j * TIME_S * (matrix + 2 * np.pi * np.tensordot(errors_hz, z, 1)))
    np.testing.assert_allclose(propagate(np.eye(2**count, dtype=complex)), expected, atol=1e-11)


@given(FRAMES, st.booleans(), st.sampled_from([random_statevector, random_density_matrix]))
def test_the_transitions_add_up_to_the_signal(frame, isotropic, draw):
    count, isotope = frame.num_spins, frame.isotopes[0]
    state, lines = draw(2**count, seed=1), Transitions(Hamiltonian(frame, isotropic), isotope)
    phases = np.exp(2j * np.pi * lines.frequencies_hz * TIME_S)
    later = DensityMatrix(state).evolve(expm(-1j * TIME_S * dense(frame, isotropic))).data
    for spin in frame.channels[isotope]:
        detected = 2 * spin_operator("x", spin, count) + 2j * spin_operator("y", spin, count)
        signal = lines.strengths[spin] * lines.coherences(state.data) @ phases
        assert signal == pytest.approx(np.trace(later @ detected), abs=1e-11)


@pytest.mark.parametrize(("weakest", "kept"), [(0, slice(None)), (1, slice(1, 3))])
def test_an_ab_quartet(weakest, kept):
    """With shifts 30 Hz apart and J = 40 Hz, the intensities are 1 -+ J / 50 Hz."""
    molecule = Molecule("AB", [Spin("A", "1H", -15), Spin("B", "1H", 15)], [("A", "B", 40)])
    lines = Transitions(Hamiltonian(RotatingFrame(molecule), isotropic=True), "1H", weakest)
    order = np.argsort(lines.frequencies_hz)
    assert lines.frequencies_hz[order] == pytest.approx([-45, -5, 5, 45][kept])
    assert lines.strengths.sum(0)[order] ** 2 / 4 == pytest.approx([0.2, 1.8, 1.8, 0.2][kept])
