"""OpenQASM files, as editors and other toolkits write them."""

from .reader import load_qasm

__all__ = ["load_qasm"]
