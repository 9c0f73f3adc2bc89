"""OpenQASM files, as editors and other toolkits write them."""

from .loading import load_qasm

__all__ = ["load_qasm"]
