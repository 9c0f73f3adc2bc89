"""The names that a file's own gates must not keep.

Qiskit's passes, and this package's, know an operation by its name alone. A gate that a file
defines as `swap` or `permutation` would be treated as Qiskit's, whatever its body says.
"""

import re
from functools import cache

from qiskit.circuit import CONTROL_FLOW_OP_NAMES, SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPluginManager

from ..transpiler.timing import TIMED_NAMES

# Those that no registry of Qiskit's lists.
_UNLISTED = (
    *("unitary", "initialize", "state_preparation", "isometry", "diagonal", "annotated"),
    *("store", "snapshot", "break_loop", "continue_loop", "pauli", "kraus", "quantum_channel"),
    *("phase", "cphase", "u0", "c3x", "c4x", "rc3x", "c3sqrtx", "mcphase", "mcu1", "mcx_gray"),
    *("pauli_product_measurement", "pauli_product_rotation"),
)


def is_reserved(name: str) -> bool:
    """Also if `ctrl @` would make it one, or if Qiskit's OpenQASM 2 parser refuses its capital."""
    controlled = (prefix + name for prefix in ("", "c", "cc", "c3", "c4"))
    return bool(re.match("[A-Z]", name)) or not _operation_names().isdisjoint(controlled)


@cache
def _operation_names() -> frozenset[str]:
    return frozenset(
        [
            *get_standard_gate_name_mapping(),
            *CONTROL_FLOW_OP_NAMES,
            *(key.name for key in SessionEquivalenceLibrary.keys()),  # noqa: SIM118 (no mapping)
            *HighLevelSynthesisPluginManager().plugins_by_op,
            *_UNLISTED,
            *TIMED_NAMES,
            *TIMED_NAMES.values(),
        ]
    )
