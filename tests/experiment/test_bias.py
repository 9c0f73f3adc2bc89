"""Decay is told with its size, unless it is the user's purpose, and the analysis adds no error."""

import re
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from cases import FLUORINES, ghz
from days import complaint
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector, state_fidelity
from virtual_lab import backend_for, built, distance

from qiskit_nmr_selective import NMRWarning
from qiskit_nmr_selective.experiment import Experiment
from qiskit_nmr_selective.experiment.analysis.inversion import Inversion

PHOSPHITE = "dimethylphosphite"
SAMPLE = {"relaxation": True, "noise": 1e-4, "seed": 1}


def deep_bell(gates, delay_s=0.0):
    circuit = ghz(2)
    for _ in range(gates):
        circuit.barrier()
        circuit.cz(0, 1)
    circuit.barrier()
    if delay_s:
        circuit.delay(delay_s, unit="s")
    return circuit


@cache
def read_as(readout, gates, delay_s=0.0):
    return built(backend_for(PHOSPHITE), deep_bell(gates, delay_s), readout)


def size_in(text):
    return float(re.search(r"(\d\.\d{3}) (lower|higher|of the probability)", text)[1])


@pytest.mark.slow
def test_one_decayed_value_among_sound_ones_is_told_with_its_size():
    experiment = read_as(("ZZ", "XX", "ZI"), 40)
    assert not complaint(experiment, experiment.simulate(noise=1e-4, seed=1))
    with pytest.warns(NMRWarning, match="<XX> is .* lower .* relaxation") as said:
        outcome = experiment.analyse(experiment.simulate(**SAMPLE))
    assert outcome.signal_share > 0.8
    (run, *_) = (run for run in experiment.runs if run.role == "circuit")
    lost = 1 - np.exp(-run.parts.circuit.duration * (1 / 0.3 + 1 / 0.5))
    assert size_in(str(said[0].message)) == pytest.approx(lost, abs=0.02)


@pytest.mark.slow
def test_a_bias_within_the_errors_or_below_the_limit_is_not_told():
    shallow, deep = read_as(("ZZ", "XX", "ZI"), 0), read_as(("ZZ", "XX", "ZI"), 40)
    assert not complaint(shallow, shallow.simulate(**SAMPLE))
    assert "biased" not in complaint(deep, deep.simulate(**SAMPLE | {"noise": 1e-2}))


@pytest.mark.slow
def test_small_shifts_of_several_probabilities_add_up():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    experiment = built(backend_for(PHOSPHITE), circuit)
    signals = [
        replace(signal, fid=signal.fid * (0.85 if run.role == "circuit" else 1))
        for run, signal in zip(experiment.runs, experiment.simulate(), strict=True)
    ]
    with pytest.warns(NMRWarning, match="of the probability lies elsewhere") as said:
        outcome = experiment.analyse(signals)
    assert size_in(str(said[0].message)) == pytest.approx(0.15 / 2, abs=0.003)
    assert distance(outcome, circuit) == pytest.approx(0.15 / 2, abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 1])
def test_decay_in_a_delay_is_not_told_even_if_nothing_is_left(level, tmp_path):
    backend, circuits = backend_for(PHOSPHITE), []
    for delay_s in (0.2, 3):
        circuit = QuantumCircuit(1)
        circuit.h(0)
        circuit.delay(delay_s, 0, "s")
        circuits.append(transpile(circuit, backend, initial_layout=[0], optimization_level=level))
    backend.experiment(circuits, ["X"], "thermal").save(tmp_path / "echo.json")
    experiment = Experiment.load(tmp_path / "echo.json")
    assert [run.delay_s for run in experiment.runs[-2:]] == pytest.approx([0.2, 3], abs=1e-4)
    values = [o.expectation_values[0] for o in experiment.analyse(experiment.simulate(**SAMPLE))]
    assert values == pytest.approx(np.exp(-np.array([0.2, 3]) / 0.3), abs=0.02)


@pytest.mark.slow
def test_a_short_delay_excuses_only_its_own_share():
    experiment = read_as(("XX",), 40, 0.01)
    said = complaint(experiment, experiment.simulate(**SAMPLE))
    (run, *_) = (run for run in experiment.runs if run.role == "circuit")
    in_all, in_delay = np.exp(-np.array([run.parts.circuit.duration, 0.01]) * (1 / 0.3 + 1 / 0.5))
    assert "beyond the decay in its delays" in said
    assert size_in(said) == pytest.approx(in_delay - in_all, abs=0.02)


@given(st.floats(0, 0.5), st.floats(0.05, 0.3))
def test_an_error_of_scale_does_not_pull_the_mean_below_its_data(gap, shared_error):
    """Peelle's puzzle: two readouts of one product, with a common error of scale."""
    readout, data = SimpleNamespace(design=np.eye(1), unit=1.0), np.array([0.5, 0.5 + gap])
    shared = shared_error**2 * np.outer(data, data)
    inversion = Inversion([readout] * 2, data, 1e-4 * np.eye(2), shared, np.array([0]), 2)
    assert inversion.gain @ data == pytest.approx([data.mean()], rel=0.005)
    assert inversion.covariance[0, 0] > (0.99 * shared_error * data.mean()) ** 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the answer is biased")
@pytest.mark.parametrize("qubits", [2, 3])
def test_runs_that_are_a_little_off_move_the_state_a_little(qubits):
    """Some of these runs should be empty, so they must not be called lost either."""
    experiment = built(backend_for(FLUORINES), ghz(qubits), "tomography", line_width_hz=1)
    signals = experiment.simulate(**SAMPLE)
    uneven = [
        replace(signal, fid=signal.fid * (1 + 0.05 * (-1) ** k * (run.role == "circuit")))
        for k, (run, signal) in enumerate(zip(experiment.runs, signals, strict=True))
    ]
    before, after = (
        state_fidelity(experiment.analyse(data).state, Statevector(ghz(qubits)))
        for data in (signals, uneven)
    )
    assert after == pytest.approx(before, abs=0.02)
