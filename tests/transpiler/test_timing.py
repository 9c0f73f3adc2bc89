"""Qiskit's own schedulers, and its estimate of a duration."""

import io
from math import pi

import pytest
from cases import FLUORINES, LEVELS, assert_same_unitary, ghz
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full as qft
from qiskit.transpiler import TranspilerError
from reference import fidelity

from qiskit_nmr_selective import JEvolution, NMRBackend, propagator

PAIR, TRIANGLE, CHAIN = map(NMRBackend, ("chloroform", FLUORINES, "crotonic_acid"))


def timed(circuit, backend, method="alap", **options):
    return transpile(circuit, backend, scheduling_method=method, seed_transpiler=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("backend", "method"), [(TRIANGLE, "asap"), (CHAIN, "alap")])
def test_timed_circuit_plays_in_about_its_estimate(backend, method, level):
    circuit = qft(backend.num_qubits)
    network = timed(circuit, backend, method, optimization_level=level)
    assert_same_unitary(network, circuit)
    schedule = backend.schedule(network)
    assert fidelity(propagator(schedule).data, Operator(network).data) > 0.999
    assert network.estimate_duration(backend.target) == pytest.approx(schedule.duration, rel=0.2)
    assert len(network.op_start_times) == len(network.data)


@pytest.mark.parametrize("angle", [0.2, -1.0, pi + 0.5])
def test_estimate_is_the_coupling_time_and_the_idle(angle):
    circuit = QuantumCircuit(2)
    circuit.rzz(angle, 0, 1)
    circuit.delay(7, unit="ms")
    expected_s = min(abs(angle), abs(angle - pi)) / (pi * 215.1) + 7e-3
    estimate_s = timed(circuit, PAIR).estimate_duration(PAIR.target)
    assert estimate_s == pytest.approx(expected_s, abs=PAIR.dt)


@pytest.mark.slow
def test_padding_is_not_played_but_a_users_delay_is():
    circuit = ghz(3)
    circuit.delay(20, 0, "ms")
    circuit.h(0)
    circuit.measure_all()
    network, stream = timed(circuit, TRIANGLE), io.BytesIO()
    qpy.dump(network, stream)
    plain_s = TRIANGLE.schedule(transpile(circuit, TRIANGLE, seed_transpiler=1)).duration
    for form in (network, *qpy.load(io.BytesIO(stream.getvalue())), transpile(network, TRIANGLE)):
        assert TRIANGLE.schedule(form).duration == pytest.approx(plain_s, abs=1e-4)
    assert len(TRIANGLE.run(network, shots=100, seed_simulator=1).result().get_counts()) == 4
    later = timed(ghz(2), PAIR)  # its gates need no echo that could move into the delay
    before_s = PAIR.schedule(later).duration
    later.delay(20, unit="ms")
    assert PAIR.schedule(later).duration == pytest.approx(before_s + 0.02, abs=2e-4)


@pytest.mark.parametrize("level", LEVELS)
def test_raw_evolution_has_its_length(level):
    circuit = QuantumCircuit(3, 1)
    circuit.append(JEvolution(TRIANGLE.molecule, 0.05), range(3))
    circuit.measure(0, 0)
    network = timed(circuit, TRIANGLE, optimization_level=level)
    assert max(network.op_start_times) * TRIANGLE.dt == pytest.approx(0.05, abs=TRIANGLE.dt)
    schedule = TRIANGLE.schedule(network)
    assert (schedule.duration, schedule.pulses) == (pytest.approx(0.05), ())


@pytest.mark.slow
def test_unbound_circuits():
    circuit, angle = ghz(3), Parameter("angle")
    circuit.crz(angle, 0, 2)
    network = timed(circuit, TRIANGLE).assign_parameters([0.4])
    assert_same_unitary(network, circuit.assign_parameters([0.4]))
    assert fidelity(propagator(TRIANGLE.schedule(network)).data, Operator(network).data) > 0.9998
    circuit.delay(angle, 0, "ms")
    with pytest.raises(TranspilerError, match="'delay' of unbound length"):
        timed(circuit, TRIANGLE)
