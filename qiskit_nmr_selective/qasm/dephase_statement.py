"""The statement `dephase q[0], q[1];`, which neither version of OpenQASM has."""

import re
from collections.abc import Callable

from qiskit import QuantumCircuit

from ..transpiler.dephase import DEPHASE, Dephase
from . import source

_STAND_IN = "nmr_selective_dephase"  # an empty gate, which the parsers accept


def parse_with_dephasing(code: str, parse: Callable[[str], QuantumCircuit]) -> QuantumCircuit:
    """The name may be undefined or opaque. Qiskit numbers it when it writes several widths."""
    undefined = source.called_gates(code) - source.declared_gates(code, "gate")
    if not (names := [name for name in undefined if re.fullmatch(rf"{DEPHASE}(_\d+)?", name)]):
        return parse(code)
    code = source.without_statements(code, [f"opaque {name}" for name in names])
    code = source.renamed(code, dict.fromkeys(names, _STAND_IN))
    if re.search(rf"(@\s*|\{{[^{{}}]*)\b{_STAND_IN}\b", code):
        raise ValueError(
            f"{DEPHASE} is no gate, so it cannot have a modifier or stand inside braces. "
            "Make it a statement of the main program."
        )
    code = source.on_single_qubits(code, _STAND_IN)
    circuit = parse(source.with_prelude(code, f"gate {_STAND_IN} a {{}}"))
    circuit.data = [
        item.replace(operation=Dephase()) if item.name == _STAND_IN else item
        for item in circuit.data
    ]
    return circuit
