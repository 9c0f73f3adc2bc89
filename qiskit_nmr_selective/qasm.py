"""OpenQASM files, as any editor saves them."""

from __future__ import annotations

import io
import re
from contextlib import redirect_stderr
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3

from . import files
from .extras import import_extra


def load_qasm(path: files.PathLike) -> QuantumCircuit:
    """OpenQASM 2, legacy gate names included, or with the extra "qasm3" OpenQASM 3."""
    with files.naming(path):
        text = files.plain_marks(files.read_text(path))
        code = re.sub(r"//.*|/\*(?s:.*?)\*/", "", text).strip()
        if not code:
            raise ValueError("the file holds no OpenQASM program")
        if re.match(r"OPENQASM\s+3", code) or re.search(r"stdgates\.inc|^\s*qubit\b", code, re.M):
            return _parse_version_3(text)
        try:
            return qasm2.loads(
                text,
                include_path=(Path(path).parent,),
                custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS,
                custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
            )
        except qasm2.QASM2Error as error:
            problem = error.message.replace("<input>:", "line ")
            raise ValueError(f"not valid OpenQASM 2: {problem}") from None


def _parse_version_3(text: str) -> QuantumCircuit:
    import_extra("qiskit_qasm3_import", "qasm3")
    complaints = io.StringIO()  # the parser prints where it failed, and raises without a message
    try:
        with redirect_stderr(complaints):
            return qasm3.loads(text)
    except Exception as error:
        problem = complaints.getvalue().strip() or str(error) or "a syntax error"
        raise ValueError(f"not valid OpenQASM 3: {problem}") from None
