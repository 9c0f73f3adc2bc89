"""Spin systems, their readers and the built-in ones."""

from .system import Molecule, Spin

__all__ = ["Molecule", "Spin"]
