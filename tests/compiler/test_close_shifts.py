"""Only shifts that are too close for selective pulses make a compiler do without its rival."""

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from reference import fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, Spin, propagator
from qiskit_nmr_selective.compiler import refined
from qiskit_nmr_selective.pulses.design.lengths import ShiftsTooCloseError

pytestmark = pytest.mark.slow

CLOSE = Molecule("close", [Spin("A", "19F", 0), Spin("B", "19F", 1.1), Spin("C", "19F", 1e5)])


def flip_of_last_spin(backend, level):
    circuit = QuantumCircuit(backend.num_qubits)
    circuit.x(-1)
    layout = range(backend.num_qubits)
    return transpile(circuit, backend, optimization_level=level, initial_layout=list(layout))


def test_a_waveform_serves_where_selective_pulses_are_refused():
    plain, lab = NMRBackend(CLOSE), NMRBackend.for_lab(CLOSE, rf_spread=0, offset_spread_hz=0)
    with pytest.raises(ShiftsTooCloseError, match="shifts that almost coincide"):
        plain.schedule(flip_of_last_spin(plain, 1))
    network = flip_of_last_spin(lab, 1)
    assert fidelity(propagator(lab.schedule(network)).data, Operator(network).data) > 0.999


@pytest.mark.parametrize("level", [0, 1])
def test_any_other_error_of_the_rival_is_not_hidden(level, monkeypatch):
    def faulty(*_):
        raise ValueError("a fault of the planner")

    monkeypatch.setattr(refined, "plan_echoes", faulty)
    backend = NMRBackend.for_lab(Molecule("one", [Spin("H", "1H", 0)]))
    with pytest.raises(ValueError, match="a fault of the planner"):
        backend.schedule(flip_of_last_spin(backend, level))
