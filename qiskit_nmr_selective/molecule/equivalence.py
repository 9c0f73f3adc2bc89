"""Which spins no pulse can tell apart.

These are the equivalent protons of a CH2 or CH3, and any spins of one isotope whose shifts lie too
close to resolve. The package calls both kinds *equivalent*. A group of them can only be inverted
together, so they are spectators, and never qubits. A coupling between equivalent spins commutes
with the rest of the Hamiltonian. It shows in no spectrum and disturbs no qubit, and no echo could
remove it, so the weak-coupling model leaves it out.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from ..basics.arrays import Indices, Pair, Reals
from .system import Molecule

LINE_WIDTH_HZ = 1.0  # in a well-shimmed sample
_KEPT_MOLECULES = 16  # each simulation asks for the groups again, which a short one would notice


@lru_cache(_KEPT_MOLECULES)
def equivalence_labels(molecule: Molecule) -> Indices:
    """Each spin's group. Two spins share one if their shifts differ by under a line width or J."""
    shifts_hz = np.array([spin.shift_hz for spin in molecule.spins])
    isotopes = np.array([spin.isotope for spin in molecule.spins])
    resolution_hz = np.maximum(LINE_WIDTH_HZ, abs(molecule.j_matrix_hz))
    close = (abs(shifts_hz[:, None] - shifts_hz) < resolution_hz) & (isotopes[:, None] == isotopes)
    labels: Indices = scipy.sparse.csgraph.connected_components(close)[1]
    labels.flags.writeable = False
    return labels


def resolved_pairs_hz(molecule: Molecule) -> dict[Pair, float]:
    """`molecule.pairs_hz` without the couplings between equivalent spins."""
    labels = equivalence_labels(molecule)
    return {(k, j): hz for (k, j), hz in molecule.pairs_hz.items() if labels[k] != labels[j]}


def without_equivalent_couplings(molecule: Molecule) -> Molecule:
    """The molecule with only the couplings that act on a qubit or between two groups."""
    names = molecule.names
    kept = tuple((names[k], names[j], hz) for (k, j), hz in resolved_pairs_hz(molecule).items())
    return replace(molecule, couplings_hz=kept)


def spectators(molecule: Molecule) -> list[int]:
    """The spins that are equivalent to another."""
    labels = equivalence_labels(molecule)
    return np.flatnonzero(np.bincount(labels)[labels] > 1).tolist()


def why_spectator(molecule: Molecule, spin: int) -> str:
    """Why this spin cannot be a qubit, for an error message."""
    labels = equivalence_labels(molecule)
    group = [molecule.spins[k] for k in np.flatnonzero(labels == labels[spin])]
    width_hz = max(s.shift_hz for s in group) - min(s.shift_hz for s in group)
    names = ", ".join(s.name for s in group[:-1]) + f" and {group[-1].name}"
    how = f"lie only {width_hz:.3g} Hz apart" if width_hz else "are equivalent"
    return f"{names} {how}, so no pulse can tell them apart"


def cz_times_s(molecule: Molecule) -> Reals:
    """(spin, spin): 1 / 2|J|. It is infinite where there is no coupling, and for a spectator."""
    j_hz, idle = abs(molecule.j_matrix_hz), spectators(molecule)
    j_hz[idle] = j_hz[:, idle] = 0
    with np.errstate(divide="ignore"):
        return 0.5 / j_hz
