"""A poor schedule comes with its cause and a remedy, and a good one in silence."""

import warnings

import numpy as np
import pytest
from cases import FLUORINES, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full as qft
from reference import fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Spin, propagator


def pair(separation_hz, j_hz):
    return Molecule(
        "pair", [Spin("Ha", "1H", 0), Spin("Hb", "1H", separation_hz)], [("Ha", "Hb", j_hz)]
    )


def methylene(separation_hz):
    spins = [Spin("Ha", "1H", 0), Spin("Hb", "1H", separation_hz), Spin("C", "13C", 0)]
    return Molecule("methylene", spins, [("Ha", "C", 147), ("Hb", "C", 147)])


def hadamards(layers):
    circuit = QuantumCircuit(2)
    for _ in range(layers):
        circuit.h([0, 1])
        circuit.barrier()
    return circuit


def scrambling(layers):
    """About random axes, so that the pulses' errors do not cancel in turn."""
    rng, circuit = np.random.default_rng(2), QuantumCircuit(2)
    for _ in range(layers):
        for qubit in range(2):
            circuit.r(np.pi / 2, rng.uniform(0, 6), qubit)
        circuit.barrier()
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("molecule", "circuit", "options", "message"),
    [
        (
            pair(21, 5.5),
            ghz(2),
            {"coupling": "isotropic"},
            "Ha and Hb lie 21 Hz apart.*higher field",
        ),
        (methylene(20), ghz(3), {}, "Ha and Hb lie 20 Hz apart.*147 Hz.*higher field"),
        (FLUORINES, qft(3), {"correction": "none"}, 'correction="none".*Use correction="refined"'),
        ("dimethylphosphite", qft(2), {"max_rf_hz": 200}, "200 Hz is too weak.*Raise max_rf_hz"),
        ("chloroform", ghz(2), {"min_dwell_s": 1.5e-3}, "1.5e.03 us are too coarse.*min_dwell_s"),
        ("crotonic_acid", qft(4), {"flip_shape": np.ones(9)}, "envelope of flip_shape.*or none"),
        (
            "dimethylphosphite",
            hadamards(8),
            {"rf_spread": 0.2, "max_rf_hz": 1e4},
            "rf_spread=0.2.*Lower it",
        ),
        (
            "dimethylphosphite",
            scrambling(150),
            {"rf_spread": 0.12},
            r"add up over \d+ pulses.*Shorten",
        ),
    ],
    ids=["strong", "crowded", "level", "power", "steps", "shape", "spread", "length"],
)
def test_cause_and_remedy(molecule, circuit, options, message):
    backend = NMRBackend(molecule, **options)
    network = transpile(circuit, backend, seed_transpiler=1)
    with pytest.warns(NMRWarning, match=message) as caught:
        schedule = backend.schedule(network)
    assert f"{schedule.estimated_fidelity:.4f}" in str(caught[0].message)
    played = propagator(schedule, rf_scale=1 + options.get("rf_spread", 0))
    assert fidelity(played.data, Operator(network).data) < 0.995


@pytest.mark.slow
def test_crowded_lines_are_no_fault_if_the_schedule_is_good():
    spins = [*methylene(310).spins, Spin("F", "19F", 0)]
    molecule = Molecule("idle protons", spins, [*methylene(310).couplings_hz, ("C", "F", 200)])
    backend = NMRBackend(molecule)
    network = transpile(ghz(2), backend, initial_layout=[2, 3])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert backend.schedule(network, ground_state=True).estimated_fidelity > 0.9999
