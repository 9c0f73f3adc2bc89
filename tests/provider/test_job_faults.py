"""Jobs behave alike with a device and without one, and say what they cannot honour."""

import json
import threading
from concurrent import futures

import numpy as np
import pytest
from dense_device import PHOSPHITE, PROTON, on_a_proton, stalling
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendEstimatorV2
from qiskit.providers import JobTimeoutError
from qiskit.quantum_info import SparsePauliOp
from qiskit.result import Result

from qiskit_nmr_selective import NMRBackend, NMREstimator, NMRWarning
from qiskit_nmr_selective.devices import DeviceError, SimulatedDevice

pytestmark = pytest.mark.usefixtures("compile_once", "in_own_folder")
either_way = pytest.mark.parametrize("has_device", [False, True])


def flip(angle=np.pi):
    circuit = QuantumCircuit(1, metadata={"step": 1})
    circuit.r(angle, 0, 0)
    return circuit


@either_way
def test_a_job_keeps_its_own_circuits(has_device):
    backend, circuit, unmeasured = on_a_proton(has_device), flip(), flip(Parameter("t"))
    circuit.measure_all()
    angles = np.array([np.pi])
    job, estimate = backend.run(circuit), NMREstimator(backend).run([(unmeasured, "Z", angles)])
    for changed in (circuit, circuit.metadata, unmeasured):
        changed.clear()
    angles[:] = 0
    assert job.result().get_counts()["1"] > 1000
    assert job.result().results[0].header["metadata"] == {"step": 1}
    assert estimate.result()[0].data.evs == pytest.approx(-1, abs=0.02)


def test_a_device_s_result_is_json():
    result = on_a_proton().run(flip().measure_all(inplace=False)).result()
    again = Result.from_dict(json.loads(json.dumps(result.to_dict())))
    assert again.get_counts() == result.get_counts()
    assert again.data(0)["outcome"]["probabilities"] == result.data(0)["outcome"].probabilities


@either_way
def test_the_estimator_takes_the_identity_and_nothing(has_device):
    estimator = NMREstimator(backend := on_a_proton(has_device))
    assert len(estimator.run([]).result()) == 0
    (found,) = estimator.run([(flip(), ["I", SparsePauliOp("I", 2.5)])]).result(timeout=60)
    assert (*found.data.evs, *found.data.stds) == pytest.approx([1, 2.5, 0, 0])
    assert not (has_device and backend.device.played)


@either_way
def test_a_timeout_and_a_cancel_raise_the_same_errors(has_device):
    released = threading.Event()
    with futures.ThreadPoolExecutor(1) as pool:
        pool.submit(released.wait, 20)
        backend = on_a_proton(has_device, faults={1: stalling})
        executor = None if has_device else pool
        job = backend.run(flip(), executor=executor)
        estimate = NMREstimator(backend, executor=executor).run([(flip(), "Z")])
        for waiting in (job, estimate):
            with pytest.raises(JobTimeoutError, match=r"not ended after 0\.01 s"):
                waiting.result(timeout=0.01)
        job.cancel()
        released.set()
        with pytest.raises(DeviceError, match="cancelled"):
            job.result()
        assert estimate.result()[0].data.evs == pytest.approx(-1, abs=0.02)


def test_shots_that_promise_too_much_are_warned_of():
    backend = on_a_proton()
    with pytest.warns(NMRWarning, match=r"4,096 shots promise .* NMREstimator"):
        BackendEstimatorV2(backend=backend).run([(flip(), "Z")]).result()
    BackendEstimatorV2(backend=backend).run([(flip(np.pi / 2), "Z")], precision=0.05).result()
    circuit = flip().measure_all(inplace=False)
    noisy = NMRBackend(PROTON, device=SimulatedDevice(noise=0.01, seed=1))
    with pytest.warns(NMRWarning, match="300,000 shots promise"):
        noisy.run(circuit, shots=300_000).result()


def test_too_many_circuits_are_refused_before_any_is_bound(monkeypatch):
    backend, circuit = on_a_proton(), QuantumCircuit(1)
    circuit.r(Parameter("a"), Parameter("b"), 0)
    monkeypatch.delattr(QuantumCircuit, "assign_parameters")
    grid = {"a": np.zeros((9000, 1)), "b": np.zeros((1, 9000))}
    for call in (
        lambda: NMREstimator(backend).run([(circuit, "Z", np.zeros((6000, 2)))] * 2),
        lambda: backend.experiment(circuit, parameter_values=grid),
    ):
        with pytest.raises(ValueError, match="limited to 10,000"):
            call()


@pytest.mark.slow
def test_a_device_honours_z_readout():
    backend, circuit = NMRBackend(PHOSPHITE, device=SimulatedDevice(seed=1)), QuantumCircuit(2)
    circuit.ry(1, 0)
    circuit.rzz(1.5, 0, 1)
    network = transpile(circuit, backend, initial_layout=[0, 1])
    jobs = [backend.run(network, z_readout=z_readout) for z_readout in (False, True)]
    whole_s, short_s = (job.experiment.runs[-1].parts.circuit.duration for job in jobs)
    assert whole_s - short_s == pytest.approx(1.5 / (np.pi * 697.4), rel=0.2)
    for job in jobs:
        assert job.outcomes()[0].probabilities["01"] == pytest.approx(np.sin(0.5) ** 2, abs=0.02)
    with pytest.warns(NMRWarning, match="ignoring z_readout"):
        backend.run(jobs[0].experiment, z_readout=True).cancel()


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_reset_of_a_qubit_that_is_not_pure_is_refused(level, is_hidden):
    backend, circuit = NMRBackend(PHOSPHITE), QuantumCircuit(2)
    circuit.initialize([0, 1], 1) if is_hidden else circuit.reset(1)
    circuit.x(0)
    network = transpile(circuit, backend, initial_layout=[1, 0], optimization_level=level)
    for start, words in (({"mixed_qubits": [1]}, "mixed"), ({"preparation": "thermal"}, "at th")):
        with pytest.raises(ValueError, match=f"resets qubit 1.* starts {words}"):
            backend.experiment(network, ["ZZ"], **start)
    assert backend.experiment(network, ["ZI"], mixed_qubits=[0]).qubits.mixed == (0,)
    assert circuit.metadata == {}


@pytest.mark.slow
@pytest.mark.parametrize("preparation", ["spatial", "temporal"])
def test_two_qubits_that_wait_together_show_their_own_t1(preparation):
    backend, delays_s = NMRBackend(PHOSPHITE), np.array([0.01, 4.0])
    networks = []
    for delay_s in delays_s:
        circuit = QuantumCircuit(2)
        circuit.x([0, 1])
        circuit.delay(delay_s, unit="s")
        networks.append(transpile(circuit, backend, initial_layout=[0, 1], optimization_level=0))
    experiment = backend.experiment(networks, ["IZ", "ZI"], preparation, line_width_hz=3)
    found = experiment.analyse(experiment.simulate(relaxation=True))
    exact = -np.exp(-np.outer(delays_s, [1 / 4, 1 / 7.2]))
    with pytest.warns(NMRWarning, match="T1 leads them to equal populations"):
        backend.experiment(networks, "populations", preparation)
    np.testing.assert_allclose([each.expectation_values for each in found], exact, atol=0.015)


@pytest.mark.parametrize("call", ["run", "experiment"])
def test_a_qubit_that_must_wait_for_another_is_named(call):
    backend, circuit = NMRBackend(PHOSPHITE), QuantumCircuit(2)
    circuit.delay(1, 0, "s")
    circuit.delay(2, 1, "s")
    network = transpile(circuit, backend, initial_layout=[0, 1], optimization_level=0)
    with pytest.warns(NMRWarning, match="H also relaxes while other qubits wait"):
        getattr(backend, call)(network)
