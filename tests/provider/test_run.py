import pytest
from cases import FLUORINES, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.providers import JobStatus
from qiskit.transpiler import TranspilerError

from qiskit_nmr_selective import NMRBackend


@pytest.mark.slow
def test_counts_memory_and_seed():
    backend = NMRBackend(FLUORINES)
    circuit = ghz(3)
    circuit.measure_all()
    network = transpile(circuit, backend)
    jobs = [backend.run(network, shots=500, memory=True, seed_simulator=s) for s in (1, 1, 2)]
    first, again, other = (job.result().get_memory() for job in jobs)
    assert jobs[0].status() == JobStatus.DONE
    assert first == again != other
    counts = jobs[0].result().get_counts()
    assert counts == {key: first.count(key) for key in set(first)}
    assert min(counts["000"], counts["111"]) > 200
    assert counts["000"] + counts["111"] > 490


BACKEND = NMRBackend(FLUORINES)


def test_circuits_that_run_cannot_take():
    with pytest.raises(TranspilerError, match=r"cx, h.*transpile\(circuit, backend\)"):
        BACKEND.run(ghz(2))
    with pytest.raises(TranspilerError, match="4 qubits but iodotrifluoroethylene has only 3"):
        BACKEND.run(QuantumCircuit(4))
    with pytest.raises(ValueError, match="shots"):
        BACKEND.run(QuantumCircuit(3), shots=0)


@pytest.mark.parametrize(
    "options",
    [
        {"correction": "second"},
        {"coupling": "strong"},
        {"rf_spread": 3},
        {"rf_spread": 0.03, "correction": "first"},
        {"max_rf_hz": 0},
        {"min_dwell_s": 1e-3},
    ],
)
def test_bad_backend_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        NMRBackend(FLUORINES, **options)
