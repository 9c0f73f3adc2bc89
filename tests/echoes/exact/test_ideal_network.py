import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toy_programs import CHAIN_HZ, GHZ, random_couplings, random_operations, unitary_of

from qiskit_nmr_selective.circuit.operations import Coupling, Evolution
from qiskit_nmr_selective.echoes.exact.ideal_network import plan_ideal_network
from qiskit_nmr_selective.echoes.stages.program import build_program


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(2, 5), st.integers(0, 10**6))
def test_free_evolution_and_pulses_make_the_circuits_unitary(count, seed):
    rng = np.random.default_rng(seed)
    pairs_hz = random_couplings(count, rng)
    operations = random_operations(count, pairs_hz, rng)
    network, phase = plan_ideal_network(
        build_program(operations, count, pairs_hz), pairs_hz, np.arange(count)
    )
    assert not any(isinstance(operation, Coupling) for operation in network)
    np.testing.assert_allclose(
        np.exp(1j * phase) * unitary_of(network, count, pairs_hz),
        unitary_of(operations, count, pairs_hz),
        atol=1e-7,
    )


def test_three_spin_ghz_as_docs_architecture_tells_it():
    def in_words(operation):
        if isinstance(operation, Evolution):
            return f"{1e3 * operation.duration_s:g} ms"
        degrees = round(np.degrees(2 * np.arcsin(min(1, abs(operation.matrix[1, 0])))))
        return degrees and f"{degrees} {'ABC'[operation.spin]}"

    network, _ = plan_ideal_network(build_program(GHZ, 3, CHAIN_HZ), CHAIN_HZ, np.arange(3))
    assert ", ".join(filter(None, map(in_words, network))) == (
        "90 A, 90 B, 90 C, 5 ms, 180 C, 5 ms, 90 B, 2.5 ms, 180 A, 2.5 ms, 90 C, 180 A"
    )
