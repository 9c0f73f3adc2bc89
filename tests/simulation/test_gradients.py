from dataclasses import replace

import numpy as np
import pytest
from cases import noise_schedule, random_molecule
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, random_density_matrix
from reference import HZ_PER_T, dense_propagator
from scipy.special import erf

from qiskit_nmr_selective import Molecule, Schedule, Spin, evolve, propagator
from qiskit_nmr_selective.schedule import Delay, Gradient, Pulse

CRUSHER = Gradient(1e-3, 0.2)
FLIP = Pulse(1e-5, {"1H": [5e4]})


def played(spins, events, state, **physics):
    molecule = Molecule("sample", spins)
    schedule = Schedule(molecule, dict.fromkeys(molecule.channels, 0), events)
    return evolve(schedule, DensityMatrix.from_label(state), **physics).data


@pytest.mark.parametrize(("second", "spared"), [("1H", 0.25), ("13C", 0)])
def test_only_zero_quantum_terms_of_one_isotope_are_spared(second, spared):
    rho = played([Spin("A", "1H", 0), Spin("B", second, 0)], (CRUSHER,), "++")
    expected = np.eye(4) / 4
    expected[1, 2] = expected[2, 1] = spared
    np.testing.assert_allclose(rho, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("events", "echo"),
    [
        ((CRUSHER, Gradient(2e-3, -0.1)), np.exp(-3e-3 / 0.05)),
        ((CRUSHER, FLIP, CRUSHER), np.exp(-2e-3 / 0.05)),
        ((CRUSHER, CRUSHER), 0),
        ((CRUSHER, FLIP, Gradient(1e-3, 0.1)), 0),
    ],
)
def test_equal_areas_echo_and_relaxation_goes_on(events, echo):
    rho = played([Spin("A", "1H", 0, t2_s=0.05)], events, "+", relaxation=True)
    assert 2 * rho[0, 1] == pytest.approx(echo, abs=3e-4)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_weak_gradients_match_the_mean_over_slices(seed):
    molecule = random_molecule(2, seed)
    noise = noise_schedule(molecule, seed)
    short, turn = noise.events[2], 1 / (max(HZ_PER_T.values()) * 0.016 * 2e-4)
    gradients = [Gradient(2e-4, turns * turn) for turns in (1.3, -0.9, 0.5, 0.8, -0.6, 0.7)]
    events = (*(event for g in gradients for event in (short, g)), Delay(1e-4), short)
    schedule, rho = replace(noise, events=events), random_density_matrix(4, seed=seed)
    heights_m = np.linspace(-0.013, 0.013, 53)
    profile = erf((heights_m + 0.008) / 2**0.5 / 1e-3) - erf((heights_m - 0.008) / 2**0.5 / 1e-3)
    slices = [dense_propagator(schedule, coupling="isotropic", height_m=z) for z in heights_m]
    expected = np.average([u @ rho.data @ u.conj().T for u in slices], 0, profile)
    np.testing.assert_allclose(
        evolve(schedule, rho, coupling="isotropic").data, expected, atol=1e-4
    )


def test_gradients_have_no_propagator():
    with pytest.raises(ValueError, match="use evolve"):
        propagator(Schedule(Molecule("one", [Spin("A", "1H", 0)]), {"1H": 0}, (CRUSHER,)))
