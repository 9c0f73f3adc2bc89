import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from toy_programs import random_couplings, random_operations, unitary_of

from qiskit_nmr_selective.echoes.exact.network import plan_ideal_network
from qiskit_nmr_selective.echoes.stages.operations import Coupling
from qiskit_nmr_selective.echoes.stages.program import build_program


@settings(max_examples=15)
@given(st.integers(2, 5), st.integers(0, 10**6))
def test_free_evolution_and_pulses_make_the_circuits_unitary(count, seed):
    rng = np.random.default_rng(seed)
    pairs_hz = random_couplings(count, rng)
    operations = random_operations(count, pairs_hz, rng)
    network, phase = plan_ideal_network(build_program(operations, count, pairs_hz), pairs_hz)
    assert not any(isinstance(operation, Coupling) for operation in network)
    np.testing.assert_allclose(
        np.exp(1j * phase) * unitary_of(network, count, pairs_hz),
        unitary_of(operations, count, pairs_hz),
        atol=1e-7,
    )
