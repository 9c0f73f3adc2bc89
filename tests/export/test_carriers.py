"""Pulses that are rewritten for a console's own carriers do what they did before."""

import json

import numpy as np
import playback
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector, state_fidelity
from reference import dense_propagator, fidelity
from virtual_lab import MIXED, acquired, backend_for, built, experiment_on, lopsided

from qiskit_nmr_selective import Dephase, Molecule, Schedule
from qiskit_nmr_selective.experiment import Experiment
from qiskit_nmr_selective.export import Console, export, phase_check_schedule
from qiskit_nmr_selective.export.carriers import experiment_at_carriers, schedule_at_carriers
from qiskit_nmr_selective.schedule import Delay, Pulse

CARRIERS_HZ = {"1H": 1650, "13C": 9000}
MOVED = Console("json", fixed_carriers_hz={"1H": 1587.3, "13C": 9041.9})


def noisy_schedule(seed, dwell_s):
    rng = np.random.default_rng(seed)
    waves = rng.normal(0, 0.05 / dwell_s, (2, 2, 6, 2)) @ [1, 1j]
    first, second = (Pulse(dwell_s, dict(zip(CARRIERS_HZ, own, strict=True))) for own in waves)
    return Schedule(MIXED, CARRIERS_HZ, (first, Delay(3.3e-3), second), tuple(rng.normal(size=3)))


@given(
    st.integers(0, 99), st.floats(-100, 100), st.floats(-100, 100), st.sampled_from([5e-6, 21e-5])
)
def test_the_unitary_stays(seed, proton_hz, carbon_hz, dwell_s):
    schedule = noisy_schedule(seed, dwell_s)
    carriers_hz = {"1H": 1650 + proton_hz, "13C": 9000 + carbon_hz}
    moved = schedule_at_carriers(schedule, Console("json", fixed_carriers_hz=carriers_hz))
    assert moved.carriers_hz == carriers_hz
    before, after = (dense_propagator(each, coupling="isotropic") for each in (schedule, moved))
    assert fidelity(before, after) > 1 - 1e-5


def test_a_console_plays_the_rewritten_schedule(tmp_path):
    schedule = noisy_schedule(1, 21e-5)
    export(schedule, Console("bruker", fixed_carriers_hz=MOVED.carriers_hz(CARRIERS_HZ)), tmp_path)
    played = playback.read_back("bruker", tmp_path, MIXED, dict.fromkeys(CARRIERS_HZ, 25e3))
    assert played.carriers_hz["1H"] == 1587.3
    assert fidelity(dense_propagator(played), dense_propagator(schedule)) > 1 - 1e-5


@pytest.mark.slow
def test_an_experiment_keeps_its_state_and_its_shared_parts(tmp_path):
    experiment = experiment_on("chloroform", 2, "tomography", "temporal")
    export(experiment, Console("varian", fixed_carriers_hz={"1H": -63.7, "13C": 480}), tmp_path)
    played = Experiment.load(tmp_path / "experiment.json")
    assert state_fidelity(played.analyse(acquired(played)).state, Statevector(lopsided(2))) > 0.998
    stored = json.loads(played.to_json())["runs"]
    assert len({run["schedule"]["parts"][1] for run in stored if run["role"] == "circuit"}) == 1


@pytest.mark.slow
def test_observables_after_a_dephasing_stay():
    circuit = QuantumCircuit(2).compose(lopsided(2))
    circuit.append(Dephase(), [0])
    experiment = built(backend_for(MIXED), circuit, ["XI", "YZ"], initial_layout=[1, 2])
    played = experiment_at_carriers(experiment, MOVED)
    exact = [Statevector(lopsided(2)).expectation_value(Pauli(p)).real for p in ("XI", "YZ")]
    assert played.analyse(played.simulate()).expectation_values == pytest.approx(exact, abs=0.02)


def test_a_carrier_far_from_the_lines_is_refused():
    with pytest.raises(ValueError, match="lies 9000 Hz from the middle"):
        schedule_at_carriers(noisy_schedule(0, 5e-6), Console("json", fixed_carriers_hz={"13C": 0}))
    with pytest.raises(ValueError, match="moves the carrier of 1H"):
        phase_check_schedule(Molecule.builtin("chloroform"), Console("bruker", fixed_carriers_hz=0))


def test_a_console_is_made_again_from_its_arguments():
    console = Console(
        "varian", p90_s={"H1": 8e-6}, phase_sign=-1, fixed_carriers_hz=0, memory_words=9
    )
    assert vars(Console(**json.loads(json.dumps(console.to_dict())))) == vars(console)
    assert vars(eval(repr(console))) == vars(console)
    with pytest.raises(ValueError, match="p90_percent must be at most 100"):
        Console("spinq", p90_percent=101)
