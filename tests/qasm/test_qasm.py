"""What a gate's name means in an OpenQASM file."""

import numpy as np
import pytest
from cases import FLUORINES
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Pauli
from scipy.linalg import block_diag, expm

from qiskit_nmr_selective import NMRBackend, load_qasm
from qiskit_nmr_selective.qasm.foreign_gates import DEFINITIONS

BACKEND = NMRBackend(FLUORINES)
HEADERS = {
    2: 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{}];\n',
    3: 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[{}] q;\n',
}


@pytest.fixture
def load(tmp_path):
    def read(text):
        (tmp_path / "c.qasm").write_text(text)
        return load_qasm(tmp_path / "c.qasm")

    return read


def compiled(circuit):
    return Operator.from_circuit(transpile(circuit, BACKEND, seed_transpiler=1))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "name",
    [
        *("swap", "cu", "rzz", "r", "cz", "h", "id", "ecr", "cnot", "Mine", "majority"),
        *("permutation", "qft", "mcx", "clifford", "unitary", "initialize", "j_evolution"),
        "pauli_product_rotation",
    ],
)
def test_a_files_own_gate_wins(load, name, version):
    own = f"gate {name}(a) m,n {{ ry(a) m; cx m,n; }}\n{name}(0.7) q[0],q[1];"
    expected = QuantumCircuit(3)
    expected.ry(0.7, 0)
    expected.cx(0, 1)
    assert compiled(load(HEADERS[version].format(3) + own)).equiv(expected)


def test_own_gate_with_a_standard_signature_wins_also_from_an_include(load, tmp_path):
    own = "gate rxx(t) a,b { h a; h b; cx a,b; rz(2*t) b; cx a,b; h a; h b; } // twice Qiskit's\n"
    (tmp_path / "mine.inc").write_text(own + "gate twice a,b { rxx(pi/4) a,b; rxx(pi/4) a,b; }")
    for gates in (own + "rxx(pi/2) q[0],q[1];", 'include "mine.inc";\ntwice q[0],q[1];'):
        assert compiled(load(HEADERS[2].format(3) + gates)).equiv(Pauli("IXX"))
    assert load(HEADERS[2].format(2) + gates).count_ops() == {"twice": 1}


def test_legacy_names_fill_in_only_what_is_undefined(load):
    text = "qreg p[2];\n// gate swap a,b { }\nopaque rzz(t) a,b;\nswap p[0],p[1]; rzz(1) p[0],p[1];"
    expected = QuantumCircuit(2)
    expected.swap(0, 1)
    expected.rzz(1, 0, 1)
    assert Operator(load("OPENQASM 2.0;\n" + text)) == Operator(expected)


def test_controlled_own_gate_is_not_taken_for_qiskits(load):
    text = "OPENQASM 3;\nqubit[3] q;\ngate swap a,b { x a; }\nctrl @ swap q[0],q[1],q[2];"
    expected = QuantumCircuit(3)
    expected.cx(0, 1)
    assert compiled(load(text)).equiv(expected)


def test_angles_bind_in_their_declared_order(load):
    own = "gate g(theta, phi, lam) a { rx(theta) a; ry(phi) a; rz(lam) a; }\ng(0.1, 0.9, 2) q[0];"
    expected = QuantumCircuit(1)
    expected.rx(0.1, 0)
    expected.ry(0.9, 0)
    expected.rz(2, 0)
    assert Operator(load(HEADERS[3].format(1) + own)) == Operator(expected)


A, B, C = 0.37, 1.1, -0.8
X, Y, Z = (Pauli(label).to_matrix() for label in "XYZ")
XX, YY, ZZ = (np.kron(pauli, pauli) for pauli in (X, Y, Z))
SQRT_X = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2


def turn(angle, generator):
    return expm(-0.5j * angle * generator)


def axis(phase):
    return np.cos(phase) * X + np.sin(phase) * Y


def phase_on(state):
    return np.diag(np.exp(1j * A * np.eye(4)[state]))


# The number of angles, and the matrix with the first qubit as the high bit.
MATRICES = {
    "i": (0, np.eye(2)),
    "si": (0, np.diag([1, -1j])),
    "ti": (0, np.diag([1, np.exp(-0.25j * np.pi)])),
    "v": (0, SQRT_X),
    "vi": (0, SQRT_X.conj()),
    "cv": (0, block_diag(np.eye(2), SQRT_X)),
    "cnot": (0, block_diag(np.eye(2), X)),
    "ccnot": (0, block_diag(np.eye(6), X)),
    "phaseshift": (1, np.diag([1, np.exp(1j * A)])),
    **{f"cphaseshift{bits}": (1, phase_on(k)) for k, bits in enumerate(("00", "01", "10", ""))},
    "pswap": (1, block_diag(1, np.exp(1j * A) * X, 1)),
    "xy": (1, turn(-A / 2, XX + YY)),
    "xx": (1, turn(A, XX)),
    "yy": (1, turn(A, YY)),
    **dict.fromkeys(("zz", "RZZ"), (1, turn(A, ZZ))),
    "gpi": (1, axis(A)),
    "gpi2": (1, turn(np.pi / 2, axis(A))),
    **dict.fromkeys(("prx", "U1q"), (2, turn(A, axis(B)))),
    "ms": (3, turn(C, np.kron(axis(A), axis(B)))),
    "Rz": (1, turn(A, Z)),
    "ZZ": (0, turn(np.pi / 2, ZZ)),
    "Rxxyyzz": (3, turn(1, A * XX + B * YY + C * ZZ)),
}


@pytest.mark.parametrize("header", [*HEADERS.values(), "OPENQASM 3.0;\nqubit[{}] q;\n"], ids="23b")
@pytest.mark.parametrize("name", DEFINITIONS)
def test_other_toolkits_gates(load, name, header):
    if standard := get_standard_gate_name_mapping().get(name):
        angles = len(standard.params)
        matrix = Operator(standard.base_class(*[A, B, C][:angles])).reverse_qargs().data
    else:
        angles, matrix = MATRICES[name]
    width = len(matrix).bit_length() - 1
    values = f"({', '.join(map(str, [A, B, C][:angles]))})" if angles else ""
    qubits = ", ".join(f"q[{k}]" for k in range(width))
    circuit = load(f"{header.format(width)}{name}{values} {qubits};")
    np.testing.assert_allclose(Operator(circuit).reverse_qargs().data, matrix, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "OPENQASM 3.0;\nqubit[2] q;\nh q[0];\ncnot q[0], q[1];\n#pragma braket result probability",
        HEADERS[2].format(2) + "h q[0];\ngphase(0.3) q[0],q[1];\ngphase(-1) ;\ncx q[0],q[1];",
        HEADERS[2].format(2) + "h q[0];\nid q[0],q[1];\ncx q[0],q[1];",
        'OPENQASM 2.0;\ninclude "hqslib1.inc";\nqreg q[2];\nh q[0];\ncx q[0],q[1];',
    ],
    ids=["Braket", "PennyLane's phase", "PennyLane's identity", "pytket"],
)
def test_other_toolkits_files(load, text):
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    assert Operator(load(text)).equiv(bell)


@pytest.mark.parametrize(
    ("version", "gates", "message"),
    [
        (2, "cnot q[0],q[1];\nfsim(1,2) q[0],q[1];", "line 5.*'fsim' is not defined.*decompose"),
        (2, "FSim(1,2) q[0],q[1];", "line 4.*'FSim' is not defined.*decompose"),
        (3, "cnot q[0],q[1];\nfsim(1,2) q[0],q[1];", "line 5.*'fsim' is not defined.*decompose"),
        (2, "gate swap a,b { }\nswap q[0];", "line 5.*'swap' takes 2"),
        (2, 'include "gone.inc";', "gone.inc.*circuit's folder"),
        (2, 'include "c.qasm";', "includes itself"),
    ],
)
def test_refusals_say_what_to_do(load, version, gates, message):
    with pytest.raises(ValueError, match=message):
        load(HEADERS[version].format(2) + gates)


def test_opaque_gate_with_a_reserved_name(load):
    with pytest.raises(Exception, match="permutation"):
        compiled(load(HEADERS[2].format(2) + "opaque permutation a,b;\npermutation q[0],q[1];"))
