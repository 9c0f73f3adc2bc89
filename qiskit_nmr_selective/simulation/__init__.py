"""Plays the samples of a Schedule under the full Hamiltonian."""

from .evolution import evolve, propagator

__all__ = ["evolve", "propagator"]
