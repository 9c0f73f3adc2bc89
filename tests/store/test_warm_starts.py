"""A new process recalls its parts, and a new calibration starts from them but never plays them."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import FIVE_SPINS, FLUORINES, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule
from qiskit_nmr_selective.compiler import comparison
from qiskit_nmr_selective.compiler.polished import PolishedCompiler
from qiskit_nmr_selective.experiment import Experiment
from qiskit_nmr_selective.experiment.design import spatial
from qiskit_nmr_selective.optimal import layouts, warm_start
from qiskit_nmr_selective.optimal.attempts import Optimiser
from qiskit_nmr_selective.optimal.polish.descent import Polished, Polisher
from qiskit_nmr_selective.pulses.design.library import PulseLibrary

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:optimal control has not removed"),
]
TABLE = Molecule.builtin(FLUORINES)
OPTIMAL = {"correction": "optimal", "rf_spread": 0.03}


@pytest.fixture
def searches(monkeypatch):
    """Counts the searches that start from nothing."""
    counts = Counter()

    def count(name, owner, attribute):
        search = getattr(owner, attribute)
        monkeypatch.setattr(owner, attribute, lambda *a: counts.update([name]) or search(*a))

    count("waveform", warm_start, "shortest_attempt")
    count("layout", layouts, "_searched")
    count("preparation", spatial, "_best_stages")
    count("pulse", PulseLibrary, "_design")
    count("seed", PolishedCompiler, "_seed")
    return counts


def recalibrated(molecule, shift_hz=10, coupling_hz=0.3):
    signs = [(-1) ** k for k in range(len(molecule.couplings_hz) + molecule.num_spins)]
    spins = zip(molecule.spins, signs, strict=False)
    couplings = zip(molecule.couplings_hz, signs, strict=False)
    return replace(
        molecule,
        spins=[replace(spin, shift_hz=spin.shift_hz + sign * shift_hz) for spin, sign in spins],
        couplings_hz=[(a, b, hz + sign * coupling_hz) for (a, b, hz), sign in couplings],
    )


def compiled(molecule, store, circuit=None, **options):
    """The schedule, and its error at the weak end of the RF spread."""
    backend = NMRBackend.for_lab(molecule, store=store, **options)
    network = transpile(circuit or ghz(2), backend, seed_transpiler=1)
    schedule = backend.schedule(network)
    played = dense_propagator(schedule, coupling="isotropic", rf_scale=0.97)
    return schedule, 1 - fidelity(played, Operator(network))


@cache
def cold_today():
    return compiled(recalibrated(TABLE), False)


@pytest.mark.parametrize("options", [{"correction": "first"}, {}, OPTIMAL], ids=str)
def test_a_new_backend_recalls_the_very_same_schedule(options, tmp_path, searches):
    def schedule(store):
        backend = NMRBackend(TABLE, store=store, **options)
        return backend.schedule(transpile(ghz(2), backend, seed_transpiler=1))

    cold = schedule(False)
    assert schedule(tmp_path) == cold
    searches.clear()
    assert schedule(tmp_path).to_json() == cold.to_json()
    assert not searches
    assert "warm_started" not in cold.to_dict()


def test_another_circuit_takes_stored_pulses_and_comes_out_as_without_them(tmp_path, searches):
    def schedule(circuit, store):
        searches.clear()
        backend = NMRBackend("crotonic_acid", store=store)
        return backend.schedule(transpile(circuit, backend, seed_transpiler=1)), searches["pulse"]

    schedule(ghz(3), tmp_path)
    (cold, all_pulses), (warm, new_pulses) = (schedule(ghz(4), s) for s in (False, tmp_path))
    assert warm == cold
    assert new_pulses < all_pulses - 4


def test_a_stored_block_serves_another_request_as_it_is(tmp_path, searches):
    circuit = ghz(2)
    first, _ = compiled(TABLE, tmp_path, circuit)
    circuit.global_phase = 1.0
    second, _ = compiled(TABLE, tmp_path, circuit)
    assert searches["waveform"] == 1
    assert (second.events, second.warm_started) == (first.events, False)


def test_after_a_recalibration_the_pulses_are_new_and_as_good_as_cold_ones(tmp_path, searches):
    yesterday, _ = compiled(TABLE, tmp_path)
    searches.clear()
    today, error = compiled(recalibrated(TABLE), tmp_path, max_rf_hz=24e3)
    assert not {"waveform", "layout"} & set(searches)
    assert (yesterday.warm_started, today.warm_started) == (False, True)
    assert error < 3e-4
    assert error < 1.2 * (1 - today.estimated_fidelity)
    assert today.duration < 1.03 * cold_today()[0].duration
    stale = replace(yesterday, molecule=today.molecule)
    right = dense_propagator(today, coupling="isotropic")
    assert fidelity(dense_propagator(stale, coupling="isotropic"), right) < 0.999

    today.save(tmp_path / "today.json")
    assert Schedule.load(tmp_path / "today.json") == today
    assert compiled(recalibrated(TABLE), tmp_path, max_rf_hz=24e3)[0] == today


def test_a_warm_start_that_falls_short_gives_the_cold_schedule(tmp_path, monkeypatch):
    compiled(TABLE, tmp_path)
    monkeypatch.setattr(Optimiser, "_optimised", stopping_warm_starts(Optimiser._optimised))
    assert compiled(recalibrated(TABLE), tmp_path) == cold_today()


def stopping_warm_starts(optimised):
    """The first descent claims success and does nothing, which the exact model must then see."""
    calls = []

    def lying(self, model, controls, target):
        calls.append(controls)
        if len(calls) > 1:
            return optimised(self, model, controls, target)
        return replace(model.evaluate(controls._replace(coefficients=0 * controls[0])), cost=0.0)

    return lying


@pytest.mark.parametrize(
    ("molecule", "options"),
    [
        (recalibrated(TABLE, coupling_hz=5), {}),
        (recalibrated(TABLE, shift_hz=300), {}),
        (TABLE, {"max_rf_hz": 15e3}),
        (TABLE, {"rf_spread": 0.02}),
        (TABLE, {"min_dwell_s": 2e-6}),
    ],
    ids=["couplings", "shifts", "power", "sample", "console"],
)
def test_other_conditions_are_no_recalibration(molecule, options, tmp_path):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    compiled(TABLE, tmp_path, circuit)
    assert compiled(molecule, tmp_path, circuit, **options) == compiled(
        molecule, False, circuit, **options
    )


def test_a_whole_experiment_starts_warm_and_its_file_says_so(tmp_path, searches):
    circuit, angle = QuantumCircuit(2), Parameter("angle")
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    angles, table = np.array([1.0, 1.2, 1.4]), Molecule.builtin("dimethylphosphite")

    def experiment(molecule):
        backend = NMRBackend.for_lab(molecule, store=tmp_path)
        network = transpile(circuit, backend, seed_transpiler=1)
        return backend.experiment(network, parameter_values=angles)

    assert not any(run.schedule.warm_started for run in experiment(table).runs)
    assert searches["preparation"] == 1
    searches.clear()
    experiment(recalibrated(table)).save(tmp_path / "today.json")
    assert not searches
    today = Experiment.load(tmp_path / "today.json")
    assert all(run.schedule.warm_started for run in today.runs)
    found = [outcome.probabilities["11"] for outcome in today.analyse(today.simulate())]
    assert found == pytest.approx(np.sin(angles / 2) ** 2, abs=0.005)


def test_a_warm_start_makes_plain_pulses_again_unless_they_were_hopeless(
    tmp_path, searches, monkeypatch
):
    compiled(TABLE, tmp_path, rf_spread=0.06)  # plain pulses then lose 2 %
    for shift_hz, share, is_hopeless in ((5, 0.8, False), (10, 0.995, True)):
        monkeypatch.setattr(comparison, "_HOPELESS_SHARE", share)
        searches.clear()
        assert compiled(recalibrated(TABLE, shift_hz), tmp_path, rf_spread=0.06)[0].warm_started
        assert (searches["pulse"] == 0) == is_hopeless


def test_the_polish_starts_from_yesterday_s_waveform_unless_that_falls_short(
    tmp_path, searches, monkeypatch
):
    options = {"circuit": ghz(3), "polish_steps": 400}
    yesterday, then = compiled(FIVE_SPINS, tmp_path, **options)
    today, now = compiled(recalibrated(FIVE_SPINS), tmp_path, **options)
    assert (searches["seed"], yesterday.warm_started, today.warm_started) == (1, False, True)
    assert today.duration == yesterday.duration
    assert now < 1.3 * then

    polish = Polisher.polish
    monkeypatch.setattr(
        Polisher,
        "polish",
        lambda self, samples, steps, rate=1.0: (
            polish(self, samples, steps) if rate == 1 else Polished(samples, 1.0)
        ),
    )
    later, error = compiled(recalibrated(FIVE_SPINS, -10, -0.2), tmp_path, **options)
    assert (searches["seed"], later.warm_started) == (2, False)
    assert error < 0.01
