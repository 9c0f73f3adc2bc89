"""The states in which NMR experiments start."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
from qiskit.quantum_info import DensityMatrix

from ..basics import checks
from ..basics.arrays import Matrices, Reals
from ..molecule import Molecule
from ..molecule.system import gammas_of
from ..numerics import su2
from .dynamics import checked_polarization, require_operator_size

_PAULIS = {"x": su2.PAULI_X, "y": su2.PAULI_Y, "z": su2.PAULI_Z}


def polarizations(molecule: Molecule, proton_polarization: float) -> Reals:
    """Each spin's equilibrium <2 Iz> in the field and at the temperature that give 1H that one."""
    ratios = gammas_of(molecule)
    return np.tanh(ratios * np.arctanh(min(checked_polarization(proton_polarization), 1 - 1e-16)))


def thermal_state(molecule: Molecule, polarization: float = 4e-5) -> DensityMatrix:
    """Boltzmann equilibrium. `polarization` is that of 1H; the default is 500 MHz at 300 K."""
    return _product([np.diag([1 + p, 1 - p]) / 2 for p in polarizations(molecule, polarization)])


def pseudo_pure_state(
    molecule: Molecule, label: str | None = None, purity: float = 1e-5
) -> DensityMatrix:
    """(1 - purity) I / 2^n + purity |label><label|, with spin 0 on the right of the label."""
    require_operator_size(molecule.num_spins)
    label = "0" * molecule.num_spins if label is None else label
    if len(label) != molecule.num_spins or set(label) - set("01+-rl"):
        raise ValueError(f"label must be {molecule.num_spins} of 0, 1, +, -, r, l, not {label!r}")
    if not 0 <= checks.finite(purity, "purity") <= 1:
        raise ValueError(f"purity must be between 0 and 1, not {purity}")
    pure = DensityMatrix.from_label(label).data
    return DensityMatrix(purity * pure + (1 - purity) * np.eye(len(pure)) / len(pure))


def product_operator(molecule: Molecule, axes: Mapping[str, str]) -> DensityMatrix:
    """A traceless deviation such as 2 Hx Cz, for `axes` = {"H": "x", "C": "z"}.

    Its size is such that the matching Pauli string has the expectation value 1.
    """
    for name, axis in checks.record(axes, "axes").items():
        checks.one_of(name, molecule.names, "a key of axes")
        checks.one_of(axis, _PAULIS, f"the axis of {name!r}")
    return _product([_PAULIS.get(axes.get(name, ""), su2.IDENTITY) / 2 for name in molecule.names])


def _product(factors: list[Matrices]) -> DensityMatrix:
    require_operator_size(len(factors))
    return DensityMatrix(reduce(np.kron, factors[::-1]))
