import numpy as np
import pytest
from cases import FLUORINES, random_molecule
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, pauli_basis, random_density_matrix

from qiskit_nmr_selective import Molecule, Spin
from qiskit_nmr_selective.experiment.analysis.outcome import nearest_probabilities
from qiskit_nmr_selective.experiment.analysis.paulis import density_matrix, pauli_expectations
from qiskit_nmr_selective.experiment.design.readouts import plan_readouts, visible_products
from qiskit_nmr_selective.experiment.design.register import Register
from qiskit_nmr_selective.experiment.points import z_strings


def planned(molecule, spins, measured):
    register = Register(molecule, spins)
    visible = visible_products(register, np.ones(molecule.num_spins))
    visible[:, 0] = True
    products = np.arange(1, 4 ** len(spins)) if measured is None else z_strings(measured)[1:]
    return register, plan_readouts(register, visible, products)


def seen_operators(register, readouts):
    """The operator of each line, before its readout. Lines within 0.01 Hz count as one."""
    molecule, size = register.molecule, 2**register.molecule.num_spins
    spin_z = 0.5 - (np.arange(size)[:, None] >> np.arange(molecule.num_spins) & 1)
    for readout in readouts:
        unitary = Operator(register.circuit(readout.steps)).data
        for spin in (register.spins[qubit] for qubit in readout.qubits):
            ups = np.flatnonzero(spin_z[:, spin] > 0)
            lines_hz = (spin_z[ups] @ molecule.j_matrix_hz[spin]).round(2)
            for own in (ups[lines_hz == hz] for hz in set(lines_hz)):
                line = unitary[own].conj().T @ unitary[own | 1 << spin]
                yield from (line.ravel(), line.conj().T.ravel())


@pytest.mark.parametrize(
    ("name", "spins", "measured", "runs"),
    [
        (FLUORINES, [0, 1], None, 4),
        (FLUORINES, [0, 1, 2], None, 7),
        ("chloroform", [0, 1], None, 5),
        ("crotonic_acid", [0, 1, 2, 3], [0, 1, 2, 3], 4),
        ("crotonic_acid", [0, 1, 2, 3], [2], 1),
    ],
)
def test_the_number_of_readouts(name, spins, measured, runs):
    assert len(planned(Molecule.builtin(name), spins, measured)[1]) == runs


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 1000), st.booleans())
def test_the_lines_settle_all_that_is_wanted(seed, tomography):
    """These molecules often lack a coupling, or have one that no spectrum resolves."""
    register, readouts = planned(random_molecule(3, seed), range(3), None if tomography else [0, 2])
    seen = np.array(list(seen_operators(register, readouts))).T
    wanted = [p for p in pauli_basis(3)[1:] if tomography or str(p) in ("IIZ", "ZII", "ZIZ")]
    wanted = np.array([pauli.to_matrix().ravel() for pauli in wanted]).T
    np.testing.assert_allclose(
        seen @ np.linalg.lstsq(seen, wanted, rcond=None)[0], wanted, atol=1e-9
    )


def test_equal_couplings_hide_each_partner_but_not_the_two_together():
    spins = [Spin("A", "1H", 0), Spin("B", "13C", 0), Spin("C", "19F", 0)]
    molecule = Molecule("triplet", spins, [("A", "B", 50), ("B", "C", 50)])
    visible = visible_products(Register(molecule, range(3)), np.ones(3))
    assert [np.flatnonzero(row).tolist() for row in visible] == [[0, 2], [0, 5], [0, 2]]


def test_products_are_numbered_as_the_readouts_have_them():
    rho = random_density_matrix(8, seed=1)
    expectations = pauli_expectations(rho.data)
    for pauli in pauli_basis(3):
        x, z = (bits @ [1, 2, 4] for bits in (pauli.x, pauli.z))
        assert expectations[8 * x + z] == pytest.approx(rho.expectation_value(pauli).real)
    np.testing.assert_allclose(density_matrix(expectations), rho.data, atol=1e-12)


def test_nearest_probabilities():
    assert nearest_probabilities(np.array([0.5, -0.1, 0.58, 0.02])) == pytest.approx(
        [0.46, 0, 0.54, 0]
    )
