"""A loop of jobs that share their references."""

import json
import time
from pathlib import Path

import pytest
from dense_device import CIRCUIT, PHOSPHITE, DenseDevice, error_of, measured, moved, on
from qiskit import QuantumCircuit

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.experiment import Experiment, read_fid

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compile_once")]
RUNS, REFERENCES = 6, 4  # of CIRCUIT


def runs_of_next_job(backend, network, **options):
    backend.device.played.clear()
    assert error_of(backend.run(network, shots=50_000, **options).result().get_counts()) < 0.02
    return len(backend.device.played)


def test_only_the_first_job_of_a_block_plays_them():
    backend, network = on(DenseDevice())
    with backend.shared_references():
        counts = [runs_of_next_job(backend, network) for _ in range(3)]
    assert counts == [RUNS, RUNS - REFERENCES, RUNS - REFERENCES]
    assert not any("reference" in name for name in backend.device.played)
    assert runs_of_next_job(backend, network) == RUNS
    with backend.shared_references():
        assert runs_of_next_job(backend, network) == RUNS


def test_folder_can_be_analysed_alone_and_the_errors_count_what_is_shared():
    backend, network = on(DenseDevice())
    other = QuantumCircuit(2)
    other.ry(0.4, 1)
    with backend.shared_references():
        backend.run(measured(other, backend), folder="first").result()
        (shared,) = backend.run(network, folder="second").outcomes()
    sources = json.loads(Path("second/acquisition.json").read_text())["shared_runs"]
    assert len(sources) == REFERENCES
    signals = [read_fid(path) for path in sorted(Path("second").glob("run_*"))]
    again = Experiment.load("second/experiment.json").analyse(signals)
    assert (again.probabilities, again.standard_errors) == (
        shared.probabilities,
        shared.standard_errors,
    )
    (alone,) = backend.run(network).outcomes()
    assert shared.standard_errors == pytest.approx(alone.standard_errors, rel=0.3)
    for key, error in shared.standard_errors.items():
        assert 0 < shared.reference_errors[f"P({key})"] < error


def test_they_are_repeated_when_the_runs_since_have_taken_long_enough():
    backend, network = on(DenseDevice())
    run_s = backend.experiment(network).total_time_s / RUNS
    with backend.shared_references(max_age_s=10.5 * run_s):
        counts = [runs_of_next_job(backend, network) for _ in range(6)]
    # The oldest is three runs old when the first circuit starts, and each job adds two.
    assert counts[:3] == [RUNS, 2, 2]
    assert counts[3] > 2
    assert sum(counts) < 4 * RUNS


def test_they_are_repeated_after_a_pause(monkeypatch):
    backend, network = on(DenseDevice())
    with backend.shared_references():
        runs_of_next_job(backend, network)
        later_s = time.time() + 3601
        monkeypatch.setattr(time, "time", lambda: later_s)
        assert runs_of_next_job(backend, network) == RUNS


@pytest.mark.filterwarnings("ignore::qiskit_nmr_selective.NMRWarning")
def test_they_are_repeated_once_the_lines_have_moved():
    backend, network = on(device := DenseDevice())
    with backend.shared_references():
        runs_of_next_job(backend, network)
        device.sample = moved(PHOSPHITE, 3, 3)
        assert [runs_of_next_job(backend, network) for _ in range(3)] == [2, RUNS, 2]


def test_runs_that_are_recorded_otherwise_are_not_shared():
    backend, network = on(DenseDevice())
    with backend.shared_references():
        runs_of_next_job(backend, network)
        assert runs_of_next_job(backend, network, scans=2) == RUNS


def test_block_changes_nothing_without_a_device():
    backend = NMRBackend(PHOSPHITE)
    with backend.shared_references():
        counts = backend.run(measured(CIRCUIT, backend), shots=50_000).result().get_counts()
    assert error_of(counts) < 0.02
    with pytest.raises(ValueError, match="max_age_s"):
        backend.shared_references(max_age_s=0)
