"""Imports of the optional dependencies."""

from importlib import import_module
from types import ModuleType


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'this needs {module.partition(".")[0]}. Install the extra "{extra}": '
            f'pip install ".[{extra}]" in a checkout of qiskit-nmr-selective.'
        ) from error
