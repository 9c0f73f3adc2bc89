"""Plays the samples of a Schedule under the full Hamiltonian, and reads the result as NMR does."""

from .evolution import evolve, propagator
from .readout import Signal, acquire
from .states import product_operator, pseudo_pure_state, thermal_state

__all__ = [
    "Signal",
    "acquire",
    "evolve",
    "product_operator",
    "propagator",
    "pseudo_pure_state",
    "thermal_state",
]
