import numpy as np
import pytest
from cases import FLUORINES
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, PermutationGate, RZZGate, SwapGate, iSwapGate
from qiskit.quantum_info import Operator, random_unitary
from qiskit.synthesis import synth_qft_full as qft

from qiskit_nmr_selective import Molecule, Spin
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.numerics.operators import placed
from qiskit_nmr_selective.optimal import coarse
from qiskit_nmr_selective.optimal.goal import Goal
from qiskit_nmr_selective.optimal.layouts import Placement, shortest_placement
from qiskit_nmr_selective.store.disk import PartStore

CHLOROFORM = RotatingFrame(Molecule.builtin("chloroform"))
SPINS = [Spin(name, "13C", 4000 * k) for k, name in enumerate("ABC")]
CHAIN = RotatingFrame(Molecule("chain", SPINS, (("A", "B", 20), ("B", "C", 100))))
NO_STORE = PartStore()
SAME = Placement((0, 1, 2), (0, 1, 2))


def cx(control, target):
    return Operator(np.eye(8)).compose(CXGate(), [control, target]).data


@pytest.mark.parametrize(
    ("gate", "cz_times"),
    [(CXGate(), 1), (iSwapGate(), 2), (SwapGate(), 3), (RZZGate(np.pi / 8), 1 / 4)],
)
def test_two_spins_take_the_known_least_time(gate, cz_times):
    """It is the sum of the gate's Weyl coordinates, over the coupling."""
    goal = Goal(Operator(gate).data, np.eye(2))
    guesses = [coarse.shortest_guess(CHLOROFORM, goal, seed) for seed in range(4)]
    best = min(filter(coarse.is_solved, guesses), key=lambda guess: guess.length_s)
    assert best.length_s == pytest.approx(cz_times / (2 * 215.1), rel=0.015)
    assert best.error < 1e-4


@pytest.mark.parametrize(("pair", "j_hz"), [((0, 1), 20), ((2, 1), 100), ((0, 2), 20)])
def test_the_estimate_finds_the_narrowest_cut(pair, j_hz):
    assert 0.999 < 2 * j_hz * coarse.estimated_length_s(CHAIN, cx(*pair)) < 1.15
    assert coarse.estimated_length_s(CHAIN, cx(*pair)[:, :1]) == 0


def test_placed_agrees_with_qiskit():
    unitary, circuit = random_unitary(8, 0), QuantumCircuit(3)
    start, end = (1, 2, 0), (2, 1, 0)
    circuit.append(PermutationGate(start), range(3))
    circuit.unitary(unitary, range(3))
    circuit.append(PermutationGate(np.argsort(end)), range(3))
    np.testing.assert_allclose(placed(unitary.data, start, end), Operator(circuit).data)


def test_a_gate_moves_to_the_strongest_coupling_unless_its_start_is_kept():
    start, end = shortest_placement(CHAIN, cx(0, 1), SAME, False, NO_STORE)
    assert {*start[:2]} == {*end[:2]} == {1, 2}
    assert shortest_placement(CHAIN, cx(0, 1), SAME, True, NO_STORE) == SAME
    assert shortest_placement(CHAIN, cx(1, 2), SAME, False, NO_STORE) == SAME


def test_the_swap_of_a_qft_is_left_to_the_layout():
    frame = RotatingFrame(Molecule.builtin(FLUORINES))
    assert shortest_placement(frame, Operator(qft(3)).data, SAME, True, NO_STORE).end == (2, 1, 0)
