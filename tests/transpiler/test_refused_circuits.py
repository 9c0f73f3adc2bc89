"""A circuit that cannot run says why."""

from math import nan

import pytest
from cases import FLUORINES, LEVELS, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import TranspilerError

from qiskit_nmr_selective import Molecule, NMRBackend, Spin

BACKEND = NMRBackend(FLUORINES)


every_level = pytest.mark.parametrize("level", LEVELS)


def dynamic(kind):
    circuit = QuantumCircuit(3, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    if kind in ("reset", "initialize"):
        circuit.reset(0) if kind == "reset" else circuit.initialize("1", 0)
        return circuit
    circuit.measure(0, 0)
    if kind == "measure":
        circuit.h(0)
    elif kind == "switch_case":
        with circuit.switch(0) as case, case(1):
            circuit.x(2)
    else:
        scopes = {"if_else": circuit.if_test, "while_loop": circuit.while_loop}
        with circuit.for_loop(range(2)) if kind == "for_loop" else scopes[kind]((0, 1)):
            circuit.cx(1, 2)
    return circuit


@every_level
@pytest.mark.parametrize(
    "kind", ["measure", "reset", "initialize", "if_else", "while_loop", "for_loop", "switch_case"]
)
def test_dynamic_circuits(kind, level):
    with pytest.raises(TranspilerError, match=f"{kind}.*ensemble"):
        transpile(dynamic(kind), BACKEND, optimization_level=level)


@every_level
def test_foreign_backend_and_wide_circuit(level):
    with pytest.raises(TranspilerError, match="NMRBackend"):
        transpile(
            ghz(2),
            GenericBackendV2(2),
            optimization_level=level,
            translation_method="nmr_selective",
        )
    with pytest.raises(TranspilerError, match=r"\(4\).*\(3\)"):
        transpile(ghz(4), BACKEND, optimization_level=level)


@pytest.mark.parametrize("gate", ["rx", "rz", "rzz", "cp"])
def test_angle_that_is_not_a_number(gate):
    circuit = QuantumCircuit(2)
    getattr(circuit, gate)(nan, *range(1 if gate in ("rx", "rz") else 2))
    with pytest.raises(TranspilerError, match=f"'{gate}'.*not finite"):
        transpile(circuit, BACKEND, optimization_level=0)


def test_opaque_gate():
    circuit = QuantumCircuit(1)
    circuit.append(Gate("mystery", 1, []), [0])
    with pytest.raises(TranspilerError, match="mystery"):
        transpile(circuit, BACKEND)


@every_level
@pytest.mark.parametrize("couplings", [[], [("1H", "13C", 100)]])
@pytest.mark.parametrize("layout", [None, [0, 1, 2]])
def test_gate_between_uncoupled_parts(level, couplings, layout):
    molecule = Molecule("loose", [Spin(name, name, 0) for name in ("1H", "13C", "19F")], couplings)
    with pytest.raises(TranspilerError, match=r"joins \w+ and \w+, which are in uncoupled parts"):
        transpile(ghz(3), NMRBackend(molecule), optimization_level=level, initial_layout=layout)
