import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import random_unitary
from reference import dense_propagator

from qiskit_nmr_selective import Molecule, Schedule, Spin
from qiskit_nmr_selective.numerics.ensemble import Inhomogeneity
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.optimal.basis import Basis, KnotGrid, choose_grid
from qiskit_nmr_selective.optimal.coarse import InitialGuess
from qiskit_nmr_selective.optimal.fine import Controls, FineModel
from qiskit_nmr_selective.optimal.goal import Goal
from qiskit_nmr_selective.optimal.seed import seed_coefficients
from qiskit_nmr_selective.schedule import Delay
from qiskit_nmr_selective.schedule.spectrometer import Spectrometer

SPINS = Spin("A", "13C", 0), Spin("H", "1H", 0), Spin("B", "13C", 9000)
MOLECULE = Molecule("mixed", SPINS, (("A", "H", 160), ("A", "B", 70), ("H", "B", -9)))
FRAME = RotatingFrame(MOLECULE)
MARGIN_S = 3e-5


def random_coefficients(basis, seed, size=0.5):
    return np.random.default_rng(seed).normal(0, size, (3, basis.num_knots, 2)) @ [1, 1j]


def schedule_of(basis, coefficients, margin_s=0.0):
    events = Delay(margin_s), *basis.events(coefficients), Delay(margin_s)
    return Schedule(basis.frame.molecule, basis.frame.carriers_hz, events)


def model_and_coefficients(coupling, substeps, tracked, inhomogeneity=None, **assumptions):
    """A model whose goal is what dense matrices say that it does. The limiter is at work."""
    basis = Basis(FRAME, Spectrometer(max_rf_hz=1500), KnotGrid(6e-6, 16, 12))
    coefficients = random_coefficients(basis, 0)
    unitary = dense_propagator(schedule_of(basis, coefficients, MARGIN_S), coupling=coupling)
    goal = Goal(unitary, tracked, **assumptions)
    sample, isotropic = inhomogeneity or Inhomogeneity(), coupling == "isotropic"
    return FineModel(basis, goal, sample, isotropic, MARGIN_S, 16 * substeps), coefficients


@pytest.mark.parametrize("coupling", ["weak", "isotropic"])
@pytest.mark.parametrize("substeps", [1, 2])
def test_the_model_agrees_with_dense_matrices(coupling, substeps):
    model, coefficients = model_and_coefficients(coupling, substeps, np.zeros((0, 3)))
    assert model.evaluate(Controls(coefficients, np.zeros(0))).cost < 1e-8
    assert model.evaluate(Controls(0.99 * coefficients, np.zeros(0))).cost > 1e-5


@pytest.mark.parametrize("ground_state", [False, True])
@pytest.mark.parametrize("z_readout", [False, True])
def test_the_jacobian_is_the_residuals_slope(ground_state, z_readout):
    tracked = np.eye(0 if z_readout else 3, 3)
    assumptions = {"ground_state": ground_state, "z_readout": z_readout}
    model, coefficients = model_and_coefficients(
        "isotropic", 2, tracked, Inhomogeneity(1e-3, 0.1), **assumptions
    )
    controls = Controls(coefficients, np.zeros(len(tracked)))
    jacobian = model.jacobian(model.evaluate(controls).state)
    for step in np.random.default_rng(1).normal(0, 1e-3, (3, jacobian.shape[1])):
        ahead, behind = (model.evaluate(model.moved(controls, s)).residuals for s in (step, -step))
        slope = (ahead - behind) / 2
        assert np.linalg.norm(jacobian @ step - slope) < 0.02 * np.linalg.norm(slope)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    length_s=st.floats(2e-3, 0.15),
    max_rf_hz=st.floats(300, 25e3),
    max_points=st.sampled_from([400, 3000, 65_500]),
    gap_s=st.sampled_from([0, 4e-4]),
    size=st.sampled_from([0.3, 30]),
)
def test_any_coefficients_can_be_played(length_s, max_rf_hz, max_points, gap_s, size):
    spectrometer = Spectrometer(max_rf_hz, 2e-6, 1e-6, gap_s, max_points)
    grid = choose_grid(FRAME, spectrometer, length_s)
    basis = Basis(FRAME, spectrometer, grid)
    schedule = schedule_of(basis, random_coefficients(basis, 0, size))
    assert schedule.duration == pytest.approx(length_s, rel=0.05)
    assert schedule.peak_rf_hz <= max_rf_hz
    assert 1e6 * grid.dwell_s == pytest.approx(round(1e6 * grid.dwell_s))
    assert all(event.duration_s >= max(gap_s, 140e-6) for event in schedule.events[2:-1:2])
    for pulse in schedule.pulses:
        assert pulse.num_samples <= max_points
        assert pulse.duration_s <= 65.5e-3
        for wave in pulse.channels.values():
            assert abs(wave[[0, -1]]).max() <= 0.03 * pulse.peak_hz


def test_the_power_stays_near_the_lines():
    basis = Basis(FRAME, Spectrometer(), choose_grid(FRAME, Spectrometer(), 20e-3))
    wave = basis.events(random_coefficients(basis, 0))[0].channels["13C"]
    power, hz = abs(np.fft.fft(wave)) ** 2, np.fft.fftfreq(len(wave), basis.grid.dwell_s)
    assert power[abs(abs(hz) - 4500) < 6000].sum() > 0.97 * power.sum()


def test_a_seed_tilts_each_spin_as_its_guess_does():
    """Each spin has its own channel, since cross-talk is left to the fine model."""
    spins = (*SPINS[:2], Spin("F", "19F", 0))
    uncoupled = RotatingFrame(Molecule("uncoupled", spins), {"13C": 700, "1H": -900, "19F": 0})
    layers = np.array([[random_unitary(2, 5 * k + m).data for m in range(5)] for k in range(3)])
    layers /= np.sqrt(np.linalg.det(layers))[..., None, None]
    layers[0, 2] = [[0, -1], [1, 0]]  # a flip, whose axis a first-order step could not find
    basis = Basis(uncoupled, Spectrometer(), KnotGrid(1e-5, 15, 22))
    coefficients = seed_coefficients(
        basis, InitialGuess(layers[..., 0, 0], layers[..., 1, 0], 0, np.zeros(3))
    )
    first, second, third = (np.linalg.multi_dot(own[::-1]) for own in layers)
    left = (
        dense_propagator(schedule_of(basis, coefficients))
        @ np.kron(third, np.kron(second, first)).conj().T
    )
    np.testing.assert_allclose(abs(left), np.eye(8), atol=0.02)
