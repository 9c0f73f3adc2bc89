"""Settles what each gate's name means, then hands the program to Qiskit's parsers."""

import io
import re
from contextlib import redirect_stderr
from dataclasses import replace

from qiskit import QuantumCircuit, qasm2, qasm3

from ..basics import files
from ..basics.extras import import_extra
from . import source
from .dephase_statement import parse_with_dephasing
from .foreign_gates import DEFINITIONS
from .reserved import is_reserved

_LEGACY = {instruction.name: instruction for instruction in qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
_UNKNOWN_GATE = (
    "Define it with a `gate` statement, or have the program that wrote the file decompose the "
    "circuit first, to gates such as rx, ry, rz and cx."
)


def load_qasm(path: files.PathLike) -> QuantumCircuit:
    """OpenQASM 2, or with the extra "qasm3" OpenQASM 3.

    A gate that the file defines means what the file says; if Qiskit has an operation of that name,
    it comes back as `own_NAME`. Names left undefined are those of Qiskit, Cirq, PennyLane, Braket
    and pytket, and `dephase` is `Dephase`.
    """
    with files.naming(path):
        code = source.read_code(files.as_path(path))
        if not code.strip():
            raise ValueError("the file holds no OpenQASM program")
        is_version_3 = re.search(r"\A\s*OPENQASM\s+3|stdgates\.inc|^\s*qubit\b", code, re.M)
        parse = _parse_version_3 if is_version_3 else _parse_version_2
        return parse_with_dephasing(code, parse)


def _parse_version_2(code: str) -> QuantumCircuit:
    defined, opaque = (source.declared_gates(code, keyword) for keyword in ("gate", "opaque"))
    known = opaque & {*_LEGACY, *DEFINITIONS}
    # PennyLane writes gphase, on any number of qubits. This version has no global phase to keep.
    unwanted = [*(f"opaque {name}" for name in known), *({"gphase"} - defined)]
    code = source.without_statements(code, unwanted)
    if "id" not in defined:  # PennyLane writes one for several qubits
        code = source.on_single_qubits(code, "id")
    foreign = source.called_gates(code) & set(DEFINITIONS) - defined - set(_LEGACY)
    code, names = _with_safe_names(code, defined | (opaque - known), foreign)
    # Only those in use, since a register may be called p or u.
    legacy = sorted(source.called_gates(code) & set(_LEGACY))
    try:
        return qasm2.loads(
            code,
            include_path=(),
            custom_instructions=[replace(_LEGACY[name], builtin=True) for name in legacy],
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except qasm2.QASM2Error as error:
        problem = error.message.replace("<input>:", "line ")
        raise ValueError(f"not valid OpenQASM 2: {_explained(problem, code, names)}") from None


def _parse_version_3(code: str) -> QuantumCircuit:
    import_extra("qiskit_qasm3_import", "qasm3")
    defined = source.declared_gates(code, "gate")
    undefined = source.called_gates(code) - defined
    foreign = undefined & set(DEFINITIONS)
    code, names = _with_safe_names(source.with_angles_in_order(code), defined, foreign)
    # Braket writes no include, and the foreign gates need it before them.
    if foreign or undefined & {gate.name for gate in qasm3.STDGATES_INC_GATES}:
        code = source.without_include(code, "stdgates.inc")
        code = source.with_prelude(code, 'include "stdgates.inc";')
    complaints = io.StringIO()  # the parser prints where it failed, and raises without a message
    try:
        with redirect_stderr(complaints):
            return qasm3.loads(code)
    except Exception as error:
        problem = complaints.getvalue().strip() or getattr(error, "message", str(error))
        problem = re.sub(r"^(?=\d+,\d+:)", "line ", problem) or "a syntax error"
        raise ValueError(f"not valid OpenQASM 3: {_explained(problem, code, names)}") from None


def _with_safe_names(code: str, own: set[str], foreign: set[str]) -> tuple[str, dict[str, str]]:
    """The code with `foreign` defined, and the new name of each gate that needed one."""
    names = {}
    for name in filter(is_reserved, own | foreign):
        names[name] = f"own_{name}"
        while re.search(rf"\b{names[name]}\b", code):
            names[name] += "_"
    prelude = "".join(f"gate {names.get(n, n)} {DEFINITIONS[n]}" for n in sorted(foreign))
    return source.with_prelude(source.renamed(code, names), prelude), names


def _explained(problem: str, code: str, names: dict[str, str]) -> str:
    """The parser's complaint in the file's own names, with advice if a gate is unknown."""
    called = source.called_gates(code)
    if (name := re.search(r"'(\w+)' is not defined", problem)) and name[1] in called:
        problem = f"{problem.rstrip('.')}. {_UNKNOWN_GATE}"
    elif "capital letter" in problem and (
        capitals := [n for n in sorted(called - {"OPENQASM", "U", "CX"}) if n[0].isupper()]
    ):
        problem = f"{problem.partition(': ')[0]}: '{capitals[0]}' is not defined. {_UNKNOWN_GATE}"
    elif "unable to find" in problem:
        problem = f"{problem}. Put that file in the circuit's folder."
    return source.renamed(problem, {new: old for old, new in names.items()})
