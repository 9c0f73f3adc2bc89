"""The plans for a pseudo-pure state, as ideal gates."""

import numpy as np
import pytest
from cases import CARBONS, FLUORINES, random_molecule
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, partial_trace
from reference import HZ_PER_T
from virtual_lab import after, experiment_on, thermal_deviation

from qiskit_nmr_selective import Molecule, NMRBackend, Spin
from qiskit_nmr_selective.experiment.design.cnots import CnotRouter
from qiskit_nmr_selective.experiment.design.register import Register
from qiskit_nmr_selective.experiment.design.spatial import plan_spatial
from qiskit_nmr_selective.experiment.design.temporal import plan_temporal
from qiskit_nmr_selective.store.disk import PartStore

NITROGEN = Molecule("amide", [Spin("N", "15N", 0), Spin("H", "1H", 0)], [("N", "H", -92)])


def assert_pseudo_pure(rho, register, pure_yield, tolerance=1e-4):
    unused = [k for k in range(register.molecule.num_spins) if k not in register.spins]
    rho = partial_trace(DensityMatrix(rho), unused).data if unused else rho
    expected = np.diag(np.eye(len(rho))[0] - 1 / len(rho))
    np.testing.assert_allclose(rho / (2 * pure_yield), expected, atol=tolerance)


def most_yield(register):
    """The fullest level's excess over the mean of the others."""
    rho = thermal_deviation(Molecule("own", [register.molecule.spins[k] for k in register.spins]))
    return rho.max() * len(rho) / (len(rho) - 1) / 2


def averaged(register):
    plan, rho = plan_temporal(register), thermal_deviation(register.molecule)
    circuits = [register.circuit(steps) for steps, _ in plan.permutations]
    for circuit in circuits:
        for item in circuit.data:
            spins = sorted(circuit.find_bit(qubit).index for qubit in item.qubits)
            assert len(spins) == 1 or tuple(spins) in register.molecule.pairs_hz
    states = [DensityMatrix(rho).evolve(circuit).data for circuit in circuits]
    weights = [weight for _, weight in plan.permutations]
    assert sum(weights) == pytest.approx(1)
    assert_pseudo_pure(np.tensordot(weights, states, 1), register, plan.pure_yield)
    assert plan.pure_yield > 0.69 * most_yield(register)
    return len(circuits)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 1000), st.sets(st.integers(0, 3), min_size=1, max_size=3))
def test_temporal_averaging_on_any_spins(seed, spins):
    assert averaged(Register(random_molecule(4, seed), sorted(spins))) < 2 ** len(spins)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "permutations"), [(2, 3), (3, 3), (4, 5), (5, 7)])
def test_one_isotope_takes_few_permutations(count, permutations):
    assert averaged(Register(Molecule.builtin(CARBONS), range(7 - count, 7))) == permutations


def test_a_negative_gamma_is_turned_over():
    assert averaged(Register(NITROGEN, [0, 1])) == 3
    assert averaged(Register(NITROGEN, [0])) == 1


def test_the_last_resort_of_synthesis_is_right_too():
    strings = (0b0111, 0b1010, 0b1111, 0b0110)
    cnots, sources, _ = CnotRouter(Register(random_molecule(4, 0), range(4)))._eliminated(strings)
    circuit = QuantumCircuit(4)
    for cnot in cnots:
        circuit.cx(*cnot)
    for source, string in zip(sources, strings, strict=True):
        first, last = (
            f"{bits:04b}".translate({48: "I", 49: "Z"}) for bits in (1 << source, string)
        )
        unitary = Operator(circuit)
        assert unitary @ Operator.from_label(first) @ unitary.adjoint() == Operator.from_label(last)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("molecule", "spins", "gradients"),
    [
        (NITROGEN, [0, 1], 1),
        (Molecule.builtin("crotonic_acid"), [0, 2], 2),  # only through the spin between them
        (random_molecule(3, 0), [0, 1, 2], 1),
    ],
)
def test_spatial_averaging_leaves_nothing_to_the_phase_of_a_spared_term(molecule, spins, gradients):
    register = Register(molecule, spins)
    plan, rho = plan_spatial(register, PartStore()), thermal_deviation(molecule)
    levels = rho.diagonal()
    for stage in plan.stages:
        rho = DensityMatrix(rho).evolve(register.circuit(stage.steps)).data
        spared = rho * np.isclose(levels[:, None], levels)
        rho = np.diag(rho.diagonal())
        np.testing.assert_allclose(spared, rho, atol=4e-6)
    assert_pseudo_pure(rho, register, plan.pure_yield)
    assert plan.pure_yield == pytest.approx(most_yield(register), rel=0.03)
    assert len(plan.stages) == gradients


def test_the_played_preparation_has_no_echo():
    experiment = experiment_on(FLUORINES, 3, "populations", "spatial")
    preparation, molecule = experiment.runs[-1].parts.preparation, experiment.molecule
    rho = after(preparation, thermal_deviation(molecule))
    assert len(preparation.gradients) == 2
    assert_pseudo_pure(rho, Register(molecule, range(3)), experiment.pure_yield, 0.01)
    assert experiment.pure_yield == pytest.approx(
        3 / 7 * HZ_PER_T["19F"] / HZ_PER_T["1H"], rel=0.01
    )


def test_spins_that_nothing_joins_are_refused():
    with pytest.raises(ValueError, match="no chain of couplings joins A to B"):
        NMRBackend(Molecule("apart", [Spin("A", "1H", 0), Spin("B", "13C", 0)])).experiment(
            QuantumCircuit(2)
        )
