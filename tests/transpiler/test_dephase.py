"""Dephase through transpile, OpenQASM, backend.run and NMREstimator."""

import io

import numpy as np
import pytest
from cases import with_dephasing
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp, state_fidelity
from qiskit.transpiler import TranspilerError

from qiskit_nmr_selective import Dephase, Molecule, NMRBackend, NMREstimator, Spin, load_qasm

LINE = Molecule(
    "line",
    [Spin("H", "1H", 0), Spin("C", "13C", 0), Spin("F", "19F", 0)],
    [("H", "C", 180), ("C", "F", -140)],
)
BACKEND, PAIR = NMRBackend(LINE), NMRBackend("chloroform")
SOME_QUBITS = st.lists(st.integers(0, 2), min_size=1, max_size=3, unique=True)


def ideal_state(network):
    rho = DensityMatrix.from_int(0, 2**network.num_qubits)
    for item in network.data:
        qubits = [network.find_bit(qubit).index for qubit in item.qubits]
        if item.name != "dephase":
            rho = rho.evolve(item.operation, qubits)
        for qubit in qubits * (item.name == "dephase"):
            rho = (rho + rho.evolve(Pauli("Z"), [qubit])) / 2
    return rho


def halved(angle):
    """The second rotation would undo the first, but for the dephasing."""
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.append(Dephase(), [0])
    circuit.ry(-angle, 0)
    return circuit


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 1000), SOME_QUBITS, SOME_QUBITS, st.integers(0, 3))
def test_the_network_is_the_same_channel(seed, first, second, level):
    a, b, c = (random_circuit(3, 2, 2, seed=seed + k) for k in range(3))
    circuit, rho = with_dephasing(a, first, b, second, c)
    network = transpile(circuit, BACKEND, optimization_level=level, seed_transpiler=1)
    on_spins = [
        rho.expectation_value(Pauli(label))
        - ideal_state(network).expectation_value(Pauli(label).apply_layout(network.layout))
        for label in ("XYZ", "IZX", "ZIZ", "YXI", "IIZ", "XII")
    ]
    assert abs(np.array(on_spins)).max() < 1e-6
    assert ideal_state(network).purity() == pytest.approx(rho.purity())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"optimization_level": 0}, {"optimization_level": 3}, {"scheduling_method": "alap"}]
)
def test_counts_after_a_qpy_file(options):
    parts = (random_circuit(3, 2, 2, seed=seed) for seed in (4, 5))
    circuit, rho = with_dephasing(next(parts), [2, 0], next(parts))
    qpy.dump(transpile(circuit.measure_all(False), BACKEND, **options), file := io.BytesIO())
    (network,) = qpy.load(io.BytesIO(file.getvalue()))
    counts = BACKEND.run(network, shots=100_000, seed_simulator=1).result().get_counts()
    shares = [counts.get(f"{state:03b}", 0) / 100_000 for state in range(8)]
    assert shares == pytest.approx(rho.probabilities(), abs=0.01)


@pytest.mark.parametrize("relaxation", [False, True])
def test_the_estimator_along_a_parameter(relaxation):
    network, angles = transpile(halved(Parameter("angle")), PAIR), np.array([0.4, 1.2])
    pub = network, SparsePauliOp("IZ").apply_layout(network.layout), angles[:, None]
    values = NMREstimator(PAIR, relaxation=relaxation).run([pub]).result()[0].data.evs
    assert values == pytest.approx(np.cos(angles) ** 2, abs=2e-3)


def test_many_dephasings_need_no_more_columns_than_states():
    circuit = QuantumCircuit(1)
    for _ in range(40):
        circuit.ry(0.2, 0)
        circuit.append(Dephase(), [0])
    network = transpile(circuit, PAIR)
    pub = network, SparsePauliOp("Z").apply_layout(network.layout)
    value = NMREstimator(PAIR).run([pub]).result()[0].data.evs
    assert value == pytest.approx(np.cos(0.2) ** 40, abs=2e-3)


def test_it_has_no_single_schedule_and_a_measurement_points_to_it():
    for timing in (None, "asap"):
        with pytest.raises(ValueError, match=r"holds Dephase.*backend.experiment"):
            PAIR.schedule(transpile(halved(1.0), PAIR, scheduling_method=timing))
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    circuit.h(0)
    with pytest.raises(TranspilerError, match=r"after its 'measure'.*Dephase"):
        transpile(circuit, PAIR)
    with pytest.raises(ValueError, match="num_qubits must be a whole number of at least 1"):
        Dephase(0)


def test_openqasm_as_qiskit_writes_it(tmp_path):
    a, b = (random_circuit(3, 2, 1, seed=seed) for seed in (1, 2))
    circuit, rho = with_dephasing(a, [0, 2], b, [1], a)
    (tmp_path / "c.qasm").write_text(qasm2.dumps(circuit))
    assert state_fidelity(ideal_state(load_qasm(tmp_path / "c.qasm")), rho) == pytest.approx(1)


@pytest.mark.parametrize(
    ("program", "count"),
    [
        ("OPENQASM 2.0; qreg q[2]; dephase q;", 2),
        ("OPENQASM 3.0; qubit[3] q; dephase q[0], q[2];", 2),
        ("OPENQASM 2.0; qreg q[1]; gate dephase a { U(1, 0, 0) a; } dephase q[0];", 0),
    ],
)
def test_openqasm_needs_no_declaration_but_heeds_a_definition(program, count, tmp_path):
    (tmp_path / "c.qasm").write_text(program)
    assert load_qasm(tmp_path / "c.qasm").count_ops().get("dephase", 0) == count


@pytest.mark.parametrize("use", ["gate g a { dephase a; } g q[0];", "ctrl @ dephase q[0], q[1];"])
def test_openqasm_cannot_hide_it_in_a_gate(use, tmp_path):
    (tmp_path / "c.qasm").write_text(f"OPENQASM 3.0; qubit[2] q; {use}")
    with pytest.raises(ValueError, match="dephase is no gate"):
        load_qasm(tmp_path / "c.qasm")
