"""Process tomography, on the spectrometer of dense matrices and against closed forms."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import FIXTURES, FLUORINES, damaged, ghz, with_dephasing
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import PTM, Choi, Operator, process_fidelity
from virtual_lab import MIXED, acquired, backend_for, built, lopsided

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Spin, plots
from qiskit_nmr_selective.experiment import Experiment
from qiskit_nmr_selective.schedule import Pulse

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compile_once")]

PAIR = Molecule("pair", [Spin("H", "1H", 450), Spin("C", "13C", 1200)], [("H", "C", 215)])
PROTONS = Molecule("protons", [Spin("A", "1H", 0), Spin("B", "1H", 2400)], [("A", "B", 60)])
PROTON = Molecule("proton", [Spin("H", "1H", 0, 2.0, 0.5)])


@cache
def process_of(molecule, qubits):
    return built(backend_for(molecule), lopsided(qubits), "process")


@cache
def data_of_pair():
    return acquired(process_of(PAIR, 2))


@pytest.mark.parametrize(("molecule", "qubits"), [(PAIR, 1), (PAIR, 2), (PROTONS, 2), (MIXED, 2)])
def test_channel_is_the_circuit(molecule, qubits):
    experiment = process_of(molecule, qubits)
    outcome = experiment.analyse(acquired(experiment))
    assert len(experiment.runs) <= 130
    assert isinstance(outcome.process, Choi)
    assert outcome.process.is_cptp(atol=1e-6)
    found = process_fidelity(outcome.process, Operator(lopsided(qubits)))
    assert outcome.process_fidelity == pytest.approx(found, abs=1e-6)
    assert found > 0.99
    assert outcome.process_fidelity_error < 0.02


def test_three_qubits_work():
    experiment = built(NMRBackend(FLUORINES), circuit := lopsided(3), "process")
    outcome = experiment.analyse(experiment.simulate())
    assert process_fidelity(outcome.process, Operator(circuit)) > 0.99
    assert len(plots.plot_outcome(outcome).axes[0].get_xticks()) == 64


def test_qubits_keep_their_order_where_the_transpiler_moves_them():
    circuit = lopsided(2)
    circuit.swap(0, 1)
    experiment = built(backend_for(PAIR), circuit, "process", initial_layout=[1, 0])
    assert experiment.qubits.initial_spins != experiment.qubits.final_spins
    outcome = experiment.analyse(experiment.simulate())
    assert process_fidelity(outcome.process, Operator(circuit)) > 0.995


@settings(max_examples=4)
@given(st.floats(0.01, 1))
def test_a_delay_shows_t1_and_t2(delay_s):
    circuit = QuantumCircuit(1)
    circuit.delay(round(1e3 * delay_s), 0, "ms")
    experiment = built(backend_for(PROTON), circuit, "process")
    outcome = experiment.analyse(experiment.simulate(relaxation=True, noise=1e-5, seed=1))
    kept = np.exp(-round(delay_s, 3) / np.array([np.inf, 0.5, 0.5, 2.0]))
    np.testing.assert_allclose(PTM(outcome.process).data, np.diag(kept), atol=0.005)
    assert abs(outcome.process_fidelity - kept.mean()) < 3 * outcome.process_fidelity_error


def test_a_fault_of_the_circuit_alone_shows_in_full():
    """Its pulses are a fifth too weak, so it turns by 72 degrees in place of 90."""
    circuit = QuantumCircuit(1)
    circuit.rx(np.pi / 2, 0)
    experiment = built(backend_for(PROTON), circuit, "process")

    def weakened(run):
        events, first = list(run.schedule.events), len(run.parts.preparation.events)
        for k, event in enumerate(run.parts.circuit.events * (run.role == "circuit"), first):
            if isinstance(event, Pulse):
                events[k] = Pulse(event.dwell_s, {"1H": 0.8 * event.channels["1H"]})
        return replace(run, schedule=replace(run.schedule, events=events))

    played = replace(experiment, runs=tuple(map(weakened, experiment.runs)))
    outcome = experiment.analyse(acquired(played))
    assert outcome.process_fidelity == pytest.approx(np.cos(np.radians(9)) ** 2, abs=0.002)


def test_error_bar_covers_the_scatter_of_noisy_data():
    circuit = QuantumCircuit(1)
    circuit.delay(200, 0, "ms")
    experiment = built(backend_for(PROTON), circuit, "process")
    outcomes = [
        experiment.analyse(experiment.simulate(relaxation=True, noise=1e-3, seed=seed))
        for seed in range(20)
    ]
    exact = (1 + 2 * np.exp(-0.4) + np.exp(-0.1)) / 4
    scores = [(o.process_fidelity - exact) / o.process_fidelity_error for o in outcomes]
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.parametrize("fault", ["lost", "swapped"])
def test_a_run_that_is_lost_or_out_of_place_is_warned_of(fault):
    experiment, signals = process_of(PAIR, 2), list(data_of_pair())
    names = [run.name for run in experiment.runs]
    runs = [k for k, name in enumerate(names) if re.match(r"input \d+: 1H", name)]
    second, *_, first = sorted(runs, key=lambda k: abs(signals[k].fid).max())
    if fault == "lost":
        noise = np.random.default_rng(0).normal(0, 1e3, (len(signals[first].fid), 2)) @ [1, 1j]
        signals[first] = replace(signals[first], fid=noise)
    else:
        signals[first], signals[second] = signals[second], signals[first]
    with pytest.warns(NMRWarning, match="no one state explains|fit no physical channel"):
        outcome = experiment.analyse(signals)
    assert 1 - outcome.process_fidelity < 3 * outcome.process_fidelity_error


def test_sweep_of_processes(tmp_path):
    circuit, backend = QuantumCircuit(1), backend_for(PROTON)
    circuit.ry(Parameter("angle"), 0)
    network = transpile(circuit, backend)
    experiment = backend.experiment(network, "process", parameter_values=[[0.4], [2.0]])
    experiment.save(tmp_path / "sweep.json")
    outcomes = Experiment.load(tmp_path / "sweep.json").analyse(experiment.simulate())
    for outcome, angle in zip(outcomes, (0.4, 2.0), strict=True):
        assert PTM(outcome.process).data[1, 3].real == pytest.approx(np.sin(angle), abs=0.005)
    assert plots.plot_sweep(outcomes).axes[0].get_ylabel() == "process fidelity"


def test_picture_and_dictionary_hold_the_channel():
    outcome = process_of(PAIR, 2).analyse(data_of_pair())
    measured, difference = (
        axes.images[0].get_array() for axes in plots.plot_outcome(outcome).axes[:2]
    )
    ideal = PTM(Operator(lopsided(2))).data.real
    np.testing.assert_allclose(measured, ideal, atol=0.02)
    np.testing.assert_allclose(measured - difference, ideal, atol=1e-6)
    data = json.loads(json.dumps(outcome.to_dict()))["process"]
    np.testing.assert_allclose(
        np.add(data["real"], 1j * np.array(data["imag"])), outcome.process.data
    )


def test_more_qubits_are_refused_with_the_number_of_runs():
    backend = NMRBackend("dichlorocyclobutanone")
    with pytest.raises(ValueError, match=r"On 4 it would take [\d,]+ runs .* each of 256 inputs"):
        built(backend, ghz(4), "process")
    with pytest.raises(ValueError, match=r"On 7 it would take at least 311,296 runs"):
        built(backend, ghz(7), "process")


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (with_dephasing(ghz(2), [0])[0], {}, "one with Dephase has none"),
        (ghz(2), {"preparation": "spatial"}, "makes its own inputs"),
        (ghz(2), {"mitigate": True}, "mitigate"),
        (ghz(2), {"mixed_qubits": [0]}, "mixed_qubits"),
    ],
)
def test_what_a_process_cannot_be_combined_with(circuit, options, message):
    with pytest.raises(ValueError, match=message):
        built(backend_for(PAIR), circuit, "process", **options)


def test_an_experiment_of_version_4_opens_whole():
    path = FIXTURES / "experiment_v4.json"
    experiment = Experiment.load(path)
    assert json.loads(experiment.to_json()) == json.loads(path.read_text())
    outcome = experiment.analyse(acquired(experiment))
    assert PTM(outcome.process).data[1, 3].real == pytest.approx(np.sin(1.2), abs=0.005)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (("circuits", 0, "unitary", "real", 0, 0), 2, "unitary"),
        (("circuits", 0, "unitary"), None, "unitary"),
        (("runs", -1, "input_state"), 99, "input_state"),
        (("runs", -1, "input_state"), -1, "input_state"),
        (("preparation",), "spatial", "makes its own inputs"),
    ],
)
def test_a_damaged_file_is_refused(keys, value, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        Experiment.load(damaged("experiment_v4.json", keys, value, tmp_path))
