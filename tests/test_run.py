from cases import FLUORINES, ghz
from qiskit import transpile
from qiskit.providers import JobStatus

from qiskit_nmr_selective import NMRBackend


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
