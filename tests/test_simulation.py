import numpy as np
import pytest
from cases import noise_schedule, random_molecule
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import random_density_matrix, random_statevector
from reference import dense_propagator

from qiskit_nmr_selective import evolve, propagator


@given(st.integers(1, 5), st.sampled_from([1e-6, 3e-6, 40e-6]), st.integers(0, 10**6))
def test_propagator_matches_dense_expm(spins, dwell_s, seed):
    schedule = noise_schedule(random_molecule(spins, seed), seed, dwell_s)
    np.testing.assert_allclose(propagator(schedule).data, dense_propagator(schedule), atol=2e-4)


@pytest.mark.parametrize("draw", [random_statevector, random_density_matrix])
def test_evolve_matches_dense_expm(draw):
    schedule = noise_schedule(random_molecule(5, 3), 3)
    state = draw(32, seed=1)
    result = evolve(schedule, state)
    assert type(result) is type(state)
    np.testing.assert_allclose(
        result.data, state.evolve(dense_propagator(schedule)).data, atol=1e-4
    )
