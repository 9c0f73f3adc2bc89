"""The inverse of a network is played, and the parts of a fold do not cancel."""

import io
from functools import reduce

import numpy as np
import pytest
from cases import FLUORINES, ghz, random_gates, random_molecule, request_for
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator
from qiskit.transpiler import TranspilerError
from reference import fidelity

from qiskit_nmr_selective import JEvolution, Molecule, NMRBackend, Spin, propagator
from qiskit_nmr_selective.circuit.blocks import cut_into_pieces, unitary_of
from qiskit_nmr_selective.circuit.operations import written_gates
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.transpiler.folds import with_folds_kept

PAIR = NMRBackend("chloroform", correction="first")  # the quickest to compile


def joined(*parts):
    return reduce(QuantumCircuit.compose, parts)


def folded(network):
    return joined(network, network.inverse(), network)


def seconds(backend, network):
    """Of its schedule, which must have the network's unitary."""
    schedule = backend.schedule(network)
    assert fidelity(propagator(schedule).data, Operator(network).data) > 0.998
    return schedule.duration


@pytest.mark.slow
@pytest.mark.parametrize(("correction", "level"), [("refined", 2), ("first", 0), ("first", 2)])
def test_a_fold_takes_three_times_as_long(correction, level):
    backend = NMRBackend("chloroform", correction=correction)
    network = transpile(ghz(2), backend, optimization_level=level)
    lengths_s = [seconds(backend, each) for each in (network, network.inverse(), folded(network))]
    assert np.divide(lengths_s, lengths_s[0]) == pytest.approx([1, 1, 3], rel=0.1)


def test_optimal_control_gets_each_part_of_a_fold_as_a_block():
    backend = NMRBackend("chloroform", correction="optimal")
    network = transpile(ghz(2), backend)
    blocks = cut_into_pieces(request_for(backend, folded(network)).operations, 2)
    for block, part in zip(blocks, (network, network.inverse(), network), strict=True):
        unitary = unitary_of(block.operations, RotatingFrame(backend.molecule))
        assert Operator(unitary).equiv(part)


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from([0, 2]))
def test_the_operations_have_the_unitary_of_any_inverse(seed, level):
    molecule, circuit = random_molecule(3, seed), random_gates(3, 2, seed)
    circuit.append(JEvolution(molecule, 1e-3), range(3))
    backend = NMRBackend(molecule)
    network = transpile(circuit, backend, optimization_level=level, seed_transpiler=1)
    for each in (network.inverse(), folded(network).inverse()):
        request = request_for(backend, each)
        unitary = unitary_of(request.operations, RotatingFrame(molecule))
        np.testing.assert_allclose(
            np.exp(1j * request.global_phase) * unitary, Operator(each).data, atol=1e-9
        )


@pytest.mark.slow
def test_folds_of_single_gates_of_bound_networks_and_of_rotations_alone():
    coupling_s, circuit = 1 / (2 * PAIR.molecule.pairs_hz[0, 1]), ghz(2)
    network = transpile(circuit, PAIR)
    each_gate = network.copy_empty_like()
    for item in network.data:
        for operation in (item.operation, item.operation.inverse(), item.operation):
            each_gate.append(operation, item.qubits)
    assert seconds(PAIR, each_gate) == pytest.approx(3 * coupling_s, rel=0.1)
    circuit.ry(Parameter("angle"), 0)
    for angle in (0, 1):
        fold = folded(transpile(circuit, PAIR)).assign_parameters([angle])
        assert seconds(PAIR, fold) == pytest.approx(3 * coupling_s, rel=0.1)
    rotation = transpile(ghz(1), PAIR)
    assert len(PAIR.schedule(folded(rotation)).pulses) == 3


@pytest.mark.slow
def test_a_delay_keeps_its_length_also_in_a_saved_network():
    circuit, stream = ghz(2), io.BytesIO()
    circuit.delay(20, 0, "ms")
    circuit.cx(1, 0)
    network = transpile(circuit, PAIR)
    qpy.dump(network, stream)
    (loaded,) = qpy.load(io.BytesIO(stream.getvalue()))
    once_s = seconds(PAIR, network)
    assert seconds(PAIR, network.inverse()) == pytest.approx(once_s, rel=0.02)
    assert seconds(PAIR, folded(loaded)) == pytest.approx(3 * once_s, rel=0.02)


def test_the_echoes_of_an_inverse_do_not_become_written_pulses():
    backend = NMRBackend(FLUORINES)
    network = transpile(ghz(3), backend, optimization_level=0)
    assert "echo" in [item.label for item in network.data]
    once, thrice = (
        len(written_gates(request_for(backend, each).operations))
        for each in (network, folded(network))
    )
    assert thrice == 3 * once


def test_spectators_are_left_alone():
    spins = [Spin("C", "13C", 0), Spin("F", "19F", 0), Spin("Ha", "1H", 0), Spin("Hb", "1H", 0)]
    couplings = [("C", "F", 160), ("C", "Ha", 140), ("C", "Hb", 140)]
    backend = NMRBackend(Molecule("methylene", spins, couplings), correction="first")
    network = transpile(ghz(2), backend)
    assert seconds(backend, folded(network)) == pytest.approx(3 / (2 * 160), rel=0.1)


def test_a_network_without_an_inverse_is_not_touched():
    network = transpile(ghz(3), NMRBackend(FLUORINES))
    twice = joined(network, network)
    assert with_folds_kept(twice) is twice


def test_rotations_that_cancel_at_one_point_of_a_sweep_are_no_fold():
    circuit = QuantumCircuit(2)
    circuit.rzz(1, 0, 1)
    circuit.r(1, 0, 0)
    circuit.r(Parameter("angle"), 0, 0)
    point = circuit.assign_parameters([-1])
    assert with_folds_kept(point) is point


def test_refusals_lead_to_a_fold_that_survives():
    with pytest.raises(TranspilerError, match=r"not on the spins of chloroform"):
        PAIR.schedule(transpile(ghz(2), NMRBackend("dimethylphosphite")).inverse())
    with pytest.raises(TranspilerError, match="without scheduling_method"):
        PAIR.run(transpile(ghz(2), PAIR, scheduling_method="alap").inverse())
    with pytest.raises(TranspilerError, match=r"Call transpile.*put a barrier"):
        PAIR.run(folded(ghz(2)))
    (barrier := QuantumCircuit(2)).barrier()
    fold = joined(ghz(2), barrier, ghz(2).inverse(), barrier, ghz(2))
    lengths_s = [seconds(PAIR, transpile(each, PAIR)) for each in (ghz(2), fold)]
    assert lengths_s[1] == pytest.approx(3 * lengths_s[0], rel=0.05)
