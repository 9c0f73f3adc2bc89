import warnings
from dataclasses import replace
from itertools import product
from math import pi, sin

import pytest
from cases import FLUORINES, ghz, random_molecule
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full as qft
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import JEvolution, Molecule, NMRBackend, NMRWarning, Spin, propagator

STRONG = Molecule("AB", [Spin("Ha", "1H", 0), Spin("Hb", "1H", 100)], [("Ha", "Hb", 10)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("molecule", "circuit", "coupling", "spread", "least", "longest_ms"),
    [
        (FLUORINES, qft(3), "weak", 0.03, 0.9998, 10.5),
        ("chloroform", ghz(2), "weak", 0.1, 0.9998, 4.5),
        ("crotonic_acid", qft(4), "isotropic", 0, 0.9992, 60),
    ],
)
def test_robust_schedules_beat_plain_ones(molecule, circuit, coupling, spread, least, longest_ms):
    def worst(backend):
        network = transpile(circuit, backend, seed_transpiler=1)
        schedule = backend.schedule(network)
        assert 1e3 * schedule.duration <= longest_ms
        played = (
            dense_propagator(schedule, coupling=coupling, rf_scale=scale)
            for scale in {1 - spread, 1, 1 + spread}
        )
        return min(fidelity(unitary, Operator(network).data) for unitary in played)

    robust = worst(NMRBackend(molecule, coupling=coupling, rf_spread=spread))
    assert robust >= least
    assert 1 - robust < (1 - worst(NMRBackend(molecule))) / 3


@pytest.mark.slow
def test_offsets_are_withstood_and_the_budget_tells_the_causes_apart():
    molecule = Molecule.builtin("crotonic_acid")
    molecule = replace(molecule, spins=[replace(spin, t2_s=1.0) for spin in molecule.spins])

    def worst(**spreads):
        backend = NMRBackend(molecule, coupling="isotropic", **spreads)
        network = transpile(qft(4), backend, seed_transpiler=1)
        schedule = backend.schedule(network)
        played = (
            propagator(schedule, rf_scale=scale, offset_errors_hz=errors_hz)
            for scale in (0.97, 1.03)
            for errors_hz in product([-1, 1], repeat=4)
        )
        return schedule, min(fidelity(u.data, Operator(network).data) for u in played)

    (schedule, robust), (_, plain) = (
        worst(rf_spread=0.03, offset_spread_hz=1),
        worst(rf_spread=0.03),
    )
    assert robust > 0.997
    assert 1 - robust < (1 - plain) / 3
    assert 1 / 2 < (1 - schedule.estimated_fidelity) / (1 - robust) < 2
    assert {"pulse", "rf", "offsets"} <= {term.cause for term in schedule.error_budget.terms}
    assert all(cause in str(schedule.error_budget) for cause in ("rf", "offsets", "relaxation"))


def test_an_unrefocused_offset_is_charged_at_its_closed_form():
    backend = NMRBackend(Molecule("one", [Spin("H", "1H", 0)]), offset_spread_hz=2)
    circuit = QuantumCircuit(1)
    circuit.append(JEvolution(backend.molecule, 0.01), [0])
    (term,) = backend.schedule(circuit).error_budget.terms
    assert (term.cause, term.error) == ("offsets", pytest.approx(sin(pi * 2 * 0.01) ** 2, rel=3e-3))


@pytest.mark.slow
def test_robust_pulses_are_never_worse_than_plain_ones():
    # Composite pulses on these fluorines would last for more than a coupling period.
    molecule, circuit = random_molecule(4, 10104), QuantumCircuit(4)
    circuit.r(1.5, 0, 1)
    errors = []
    for spread in (0, 0.03):
        schedule = NMRBackend(molecule, rf_spread=spread).schedule(circuit)
        errors.append(
            1 - fidelity(propagator(schedule, rf_scale=1.03).data, Operator(circuit).data)
        )
    assert errors[1] < errors[0]


def test_weak_model_warns_only_where_it_is_poor():
    with pytest.warns(NMRWarning, match=r"Ha and Hb \(0.10\).*isotropic"):
        NMRBackend(STRONG)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        NMRBackend(STRONG, coupling="isotropic")
        NMRBackend(FLUORINES)


@pytest.mark.slow
def test_run_uses_the_backends_coupling_model():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.delay(0.105, unit="s")
    circuit.measure_all()
    swapped = {}
    for coupling in ("weak", "isotropic"):
        backend = NMRBackend(STRONG, coupling=coupling)
        network = transpile(circuit, backend)
        assert backend.schedule(network).coupling == coupling
        counts = backend.run(network, shots=50000, seed_simulator=1).result().get_counts()
        swapped[coupling] = counts.get("10", 0)
    assert swapped["weak"] < 10 < swapped["isotropic"]
