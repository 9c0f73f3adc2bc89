"""Compile Qiskit circuits to selective pulses for liquid-state NMR, and simulate them."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .basics.warning import NMRWarning
    from .molecule import Molecule, Spin
    from .provider.backend import NMRBackend
    from .provider.estimator import NMREstimator
    from .qasm import load_qasm
    from .schedule import Schedule
    from .simulation import evolve, propagator
    from .transpiler import Dephase, JEvolution, PulseGate

__all__ = [
    "Dephase",
    "JEvolution",
    "Molecule",
    "NMRBackend",
    "NMREstimator",
    "NMRWarning",
    "PulseGate",
    "Schedule",
    "Spin",
    "evolve",
    "load_qasm",
    "propagator",
]

# Qiskit imports the plugin for any `transpile`, so each name waits until it is asked for.
_MODULES = {
    "Dephase": "transpiler",
    "JEvolution": "transpiler",
    "Molecule": "molecule",
    "NMRBackend": "provider.backend",
    "NMREstimator": "provider.estimator",
    "NMRWarning": "basics.warning",
    "PulseGate": "transpiler",
    "Schedule": "schedule",
    "Spin": "molecule",
    "evolve": "simulation",
    "load_qasm": "qasm",
    "propagator": "simulation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return getattr(import_module(f".{_MODULES[name]}", __name__), name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f".{name}", __name__):
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
