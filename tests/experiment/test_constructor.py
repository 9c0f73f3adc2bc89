"""Both sets of keywords make an experiment, directly and through `dataclasses.replace`."""

import math
from dataclasses import fields, replace

import pytest
from cases import FIXTURES
from qiskit.quantum_info import Statevector, state_fidelity

from qiskit_nmr_selective.experiment import Experiment, Run

SHORT = "runs qubits readout preparation pure_yield line_width_hz recycle_s scans"


@pytest.fixture(scope="module")
def bell():
    return Experiment.load(FIXTURES / "experiment_v1.json")


@pytest.fixture(scope="module")
def sweep():
    return Experiment.load(FIXTURES / "experiment_v2.json")


def short_keywords(experiment):
    return {name: getattr(experiment, name) for name in SHORT.split()}


def test_either_set_of_keywords_makes_the_same_experiment(bell, sweep):
    assert Experiment(**short_keywords(bell)) == bell
    for whole in (bell, sweep):
        own = {field.name: getattr(whole, field.name) for field in fields(whole)}
        assert Experiment(**own) == whole
        assert Experiment(**own | short_keywords(whole)).to_json() == whole.to_json()


def test_runs_that_are_made_without_frame_phases_take_those_of_the_qubits(bell):
    runs = tuple(map(Run.from_dict, bell.to_dict()["runs"]))
    assert not runs[-1].lag_rad
    assert any(bell.runs[-1].lag_rad)
    assert replace(bell, runs=runs) == Experiment(**short_keywords(bell) | {"runs": runs}) == bell


def test_a_change_to_the_runs_or_the_circuits_is_not_undone(bell):
    runs = [replace(run, lag_rad=(1.0, 2.0)) if run.lag_rad else run for run in bell.runs]
    assert replace(bell, runs=runs).qubits.lag_rad == (1, 2)
    assert replace(bell, circuits=(replace(bell.circuits[0], pure_yield=0.1),)).pure_yield == 0.1


def test_a_new_yield_is_saved_and_a_sweep_keeps_its_ratios(bell, sweep):
    assert replace(bell, pure_yield=0.25).to_dict()["pure_yield"] == 0.25
    first, *others = sweep.circuits
    uneven = replace(sweep, circuits=(replace(first, pure_yield=2 * first.pure_yield), *others))
    yields = [point.pure_yield for point in replace(uneven, pure_yield=0.1).circuits]
    assert yields == pytest.approx([0.2] + [0.1] * len(others))


@pytest.mark.slow
def test_new_values_reach_the_analysis(bell):
    signals = bell.simulate()
    first, second = bell.qubits.lag_rad
    qubits = replace(bell.qubits, lag_rad=(first + math.pi, second), registers=((1,),))
    outcome = replace(bell, qubits=qubits).analyse(signals)
    assert state_fidelity(outcome.state, Statevector([1, 0, 0, -1]) / math.sqrt(2)) > 0.99
    assert outcome.probabilities == pytest.approx({"0": 0.5, "1": 0.5}, abs=0.01)
    assert replace(bell, readout="populations").analyse(signals).state is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pure_yield": 0}, "pure_yield must be above 0"),
        ({"readout": "counts"}, "readout must be one of"),
        ({"circuits": ()}, "needs qubits and pure_yield, or else some circuits"),
    ],
)
def test_refusals(bell, change, message):
    with pytest.raises(ValueError, match=message):
        replace(bell, **change)
