"""backend.run and the primitives on a device, and what becomes of the runs."""

import copy
import json
import shutil
import signal
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import FIXTURES
from dense_device import (
    CIRCUIT,
    PHOSPHITE,
    DenseDevice,
    error_of,
    measured,
    moved,
    on,
    raising,
    recorded,
    stalling,
)
from pages import DOCS, python_blocks
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobStatus, JobTimeoutError
from qiskit.quantum_info import SparsePauliOp, Statevector, state_fidelity

from qiskit_nmr_selective import NMRBackend, NMREstimator, NMRWarning
from qiskit_nmr_selective.basics import progress
from qiskit_nmr_selective.devices import DeviceError, SimulatedDevice
from qiskit_nmr_selective.experiment import Experiment, read_fid
from qiskit_nmr_selective.export import export
from qiskit_nmr_selective.schedule import Pulse

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compile_once")]
RUNS = 6  # of CIRCUIT


def saved(folder):
    return sorted(path.name for path in Path(folder).glob("run_*"))


def test_counts_come_with_the_outcome_and_the_data():
    backend, network = on(DenseDevice())
    job = backend.run(network, shots=200_000, seed_simulator=1, folder="data")
    result = job.result()
    outcome, counts = result.data(0)["outcome"], result.get_counts()
    assert error_of(counts) < 0.01
    assert {key: n / 200_000 for key, n in counts.items()} == pytest.approx(
        outcome.probabilities, abs=0.003
    )
    assert (job.status(), job.progress(), result.data(0)["warnings"]) == (
        JobStatus.DONE,
        (RUNS, RUNS, 0),
        (),
    )
    signals = [read_fid(Path("data", name)) for name in saved("data")]
    again = Experiment.load("data/experiment.json").analyse(signals)
    assert again.probabilities == outcome.probabilities


def test_several_circuits_are_one_experiment_with_their_own_registers():
    crossed = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1), ClassicalRegister(2))
    crossed.x(1)
    crossed.measure([1, 0], [2, 0])
    unmeasured = QuantumCircuit(2)
    unmeasured.x(0)
    backend, network = on(device := DenseDevice())
    networks = [
        network,
        *transpile([crossed, unmeasured], backend, initial_layout=[1, 0], num_processes=1),
    ]
    result = backend.run(networks, shots=5000, memory=True).result()
    assert sum(name.startswith("reference") for name in device.played) == 2
    assert error_of(result.get_counts(0)) < 0.03
    assert result.get_counts(1)["10 0"] > 4900
    assert len(result.get_memory(1)) == 5000
    assert result.get_counts(2) == {"0": 5000}
    assert result.data(2)["outcome"].probabilities["01"] > 0.99


def test_the_sampler():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("t"), 0)
    circuit.cx(0, 1)
    backend, _ = on(DenseDevice())
    sampler = BackendSamplerV2(backend=backend, options={"run_options": {"folder": "data"}})
    pub = measured(circuit, backend), [[0.7], [2.1]]
    for _ in range(2):  # Qiskit gives the bound circuits new names each time
        bits = sampler.run([pub], shots=50_000).result()[0].data.meas
        ones = [bits.get_counts(k)["11"] / 50_000 for k in range(2)]
        assert ones == pytest.approx(np.sin([0.35, 1.05]) ** 2, abs=0.015)
    assert len(backend.device.played) == len(saved("data"))


def test_the_estimator_follows_the_layout_and_goes_on_after_a_fault():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("t"), 0)
    circuit.cx(0, 1)
    circuit.ry(0.5, 1)
    backend, _ = on(device := DenseDevice(faults={3: raising(OSError("a cable"))}))
    network, fixed = (transpile(c, backend, initial_layout=[1, 0]) for c in (circuit, CIRCUIT))
    wanted = [SparsePauliOp("IZ"), SparsePauliOp(["ZI", "XX", "II"], [0.5, 1, 2])]
    angles, laid_out = [[0.7], [2.1]], [[each.apply_layout(network.layout)] for each in wanted]
    pubs = [(network, laid_out, angles), (fixed, wanted[0].apply_layout(fixed.layout))]
    estimator = NMREstimator(backend, folder="data")
    with pytest.raises(DeviceError, match="a cable"):
        estimator.run(pubs).result()
    job = estimator.run(pubs)
    swept, single = job.result()
    states = [Statevector(circuit.assign_parameters(row)) for row in angles]
    exact = [[state.expectation_value(each).real for state in states] for each in wanted]
    np.testing.assert_allclose(swept.data.evs, exact, atol=0.015)
    assert single.data.evs == pytest.approx(
        Statevector(CIRCUIT).expectation_value(wanted[0]), abs=0.015
    )
    assert 0 < swept.data.stds.min() <= swept.data.stds.max() < 0.05
    assert (len(swept.metadata["outcomes"]), swept.metadata["warnings"]) == (2, ())
    assert len(device.played) == len(job.experiment.runs) + 1
    assert estimator.run(pubs[1:]).result()[0].data.evs == pytest.approx(single.data.evs, abs=0.015)
    assert sorted(path.name for path in Path("data").iterdir()) == ["1", "2"]


def test_an_experiment_can_be_run_as_it_is():
    backend, network = on(DenseDevice())
    job = backend.run(experiment := backend.experiment(network, "tomography"), shots=20_000)
    assert state_fidelity(job.outcomes()[0].state, Statevector(CIRCUIT)) > 0.995
    assert error_of(job.result().get_counts()) < 0.02
    with pytest.raises(ValueError, match="its own scans"):
        backend.run(experiment, scans=4)
    with pytest.raises(TypeError, match="only a backend with a device"):
        NMRBackend(PHOSPHITE).run(experiment)


@pytest.mark.parametrize(
    "option", [{"relaxation": True}, {"rf_scale": 0.9}, {"offset_errors_hz": 1}]
)
def test_the_options_of_a_simulation_are_refused(option):
    backend, network = on(device := DenseDevice())
    for call in (lambda: backend.run(network, **option), lambda: NMREstimator(backend, **option)):
        with pytest.raises(ValueError, match=f"only a simulation can honour {next(iter(option))}"):
            call()
    with pytest.raises(AttributeError):
        backend.set_options(**option)
    assert device.played == []


def test_the_analysis_warns_once_and_in_the_result():
    backend, network = on(DenseDevice())
    with pytest.warns(NMRWarning, match="short against"):
        job = backend.run(network, recycle_s=2)
    with pytest.warns(NMRWarning, match="did not start at equilibrium"):
        job.result()
    assert "did not start at equilibrium" in job.result().data(0)["warnings"][0]


def test_data_that_the_analysis_refuses_are_kept():
    backend, network = on(DenseDevice(sign=-1))
    job = backend.run(network, folder="data")
    with pytest.raises(ValueError, match=r"(?s)phase sign.*kept in .*data"):
        job.result()
    assert (job.status(), len(saved("data"))) == (JobStatus.ERROR, RUNS)


@pytest.mark.parametrize("folder", ["data", None])
def test_the_same_call_goes_on_from_the_first_missing_run(folder):
    backend, network = on(device := DenseDevice(faults={4: raising(RuntimeError("a fuse"))}))
    job = backend.run(network, folder=folder)
    with pytest.raises(DeviceError, match=r"number 4: .*a fuse.* 3 of the 6 runs are kept in"):
        job.result()
    assert (job.status(), len(saved(job.folder))) == (JobStatus.ERROR, 3)
    if folder:  # as in a new process
        backend, network = on(DenseDevice())
        backend.device.played = device.played
    again = backend.run(network, folder=folder, shots=50_000)
    assert error_of(again.result().get_counts()) < 0.015
    names = [run.name for run in job.experiment.runs]
    assert (again.folder, device.played) == (job.folder, names[:4] + names[3:])
    backend.run(network, folder=folder).result()
    assert len(device.played) == RUNS + 1 + (0 if folder else RUNS)


@pytest.fixture
def as_in_a_terminal():
    """A process that a shell starts in the background ignores Ctrl-C."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


def test_ctrl_c_stops_the_device_and_says_what_is_kept(as_in_a_terminal):
    def when_waiting(wait):
        waiting.wait(10)
        wait(0.2)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        stalling(wait)

    waiting = threading.Event()
    backend, network = on(device := DenseDevice(faults={3: when_waiting}))
    job = backend.run(network, folder="data")
    waiting.set()
    with pytest.raises(KeyboardInterrupt, match=r"interrupted. 2 of the 6 runs are kept"):
        job.result()
    assert job.cancelled()
    backend.run(network, folder="data").result()
    assert len(device.played) == RUNS + 1


def test_status_progress_timeout_and_cancel(monkeypatch, capsys):
    backend, network = on(device := DenseDevice(faults={3: stalling}))
    first, second = backend.run(network), backend.run(network)
    assert device.reached.wait(10)
    assert (first.status(), second.status()) == (JobStatus.RUNNING, JobStatus.QUEUED)
    assert first.progress()[:2] == (2, RUNS)
    assert second.progress().remaining_s == pytest.approx(second.experiment.total_time_s)
    assert 0 < first.progress().remaining_s < second.progress().remaining_s
    monkeypatch.setattr(progress, "_on_terminal", lambda: True)
    monkeypatch.setattr(progress, "QUIET_S", 0)
    with pytest.raises(JobTimeoutError, match="goes on: 0 of 6 runs, about 4 min left"):
        second.result(timeout=0.3)
    assert "0/6 [00:00, about 4 min left]" in capsys.readouterr().err
    first.cancel()
    with pytest.raises(DeviceError, match=r"cancelled. 2 of the 6 runs are kept"):
        first.result()
    second.result()
    second.cancel()
    assert (first.status(), second.status()) == (JobStatus.CANCELLED, JobStatus.DONE)
    assert first.folder != second.folder


def test_no_wait_is_endless_even_if_the_device_hangs():
    released = threading.Event()
    device = DenseDevice(faults={1: stalling, 2: lambda _: released.wait(20)}, timeout_s=0.1)
    quick = {"recycle_s": 0.01, "folder": "data"}
    for message in ("since the amplifier is silent", "overdue", "not returned from a run"):
        with pytest.raises(DeviceError, match=message):
            device.calibrate(PHOSPHITE, **quick)
    released.set()
    device.close()
    assert saved("data/calibration") == ["run_001.npz"]  # it came late, and is not lost


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda signal: None, "returned no signal"),
        (lambda signal: signal.fid, "expected a Signal"),
        (lambda signal: replace(signal, isotope="13C"), "returned 13C"),
        (lambda signal: replace(signal, dwell_s=2 * signal.dwell_s), "but the device returned"),
        (lambda signal: replace(signal, fid=np.nan * signal.fid), "finite points"),
    ],
)
def test_a_wrong_signal_is_not_saved(change, message):
    device, acquire = DenseDevice(), DenseDevice().acquire
    device.acquire = lambda run, console: change(acquire(run, console))
    with pytest.raises(DeviceError, match=message):
        device.calibrate(PHOSPHITE, folder="data")
    assert saved("data/calibration") == []


def test_a_folder_with_other_data_is_refused():
    backend, network = on(device := DenseDevice())
    job = backend.run(network, folder="data")
    job.result()
    export(job.experiment, "json", "exported")
    Path("by_hand").mkdir()
    shutil.copy("data/run_001.npz", "by_hand")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    other = measured(CIRCUIT.inverse(), backend)
    simulated = NMRBackend(
        PHOSPHITE, coupling="isotropic", console=device.console, device=SimulatedDevice()
    )
    for call, message in (
        (lambda: backend.run(other, folder="data"), "data of another experiment"),
        (lambda: backend.run(network, folder="data", scans=2), "data of another experiment"),
        (lambda: simulated.run(network, folder="data"), "data of a DenseDevice"),
        (lambda: backend.run(network, folder="exported"), "another experiment or its data"),
        (lambda: backend.run(network, folder="by_hand"), "another experiment or its data"),
    ):
        with pytest.raises(FileExistsError, match=message):
            call()
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before
    assert len(device.played) == RUNS


def test_a_removed_run_is_acquired_again_and_a_wrong_one_is_named():
    backend, network = on(device := DenseDevice())
    backend.run(network, folder="data").result()
    shutil.copy("data/run_001.npz", "data/run_002.npz")
    Path("data/run_005.npz").write_bytes(b"PK")
    for number, message in ((2, "does not hold the data of"), (5, "damaged")):
        with pytest.raises(DeviceError, match=f"run_00{number}.npz.*{message}.*Move it away"):
            backend.run(network, folder="data").result()
        Path(f"data/run_00{number}.npz").unlink()
    backend.run(network, folder="data").result()
    assert device.played[RUNS:] == [device.played[1], device.played[4]]


def test_a_folder_without_data_may_serve_another_experiment():
    backend, network = on(DenseDevice(faults={1: raising(OSError("off"))}))
    with pytest.raises(DeviceError, match="off"):
        backend.run(measured(CIRCUIT.inverse(), backend), folder="data").result()
    job = backend.run(network, folder="data")
    job.result()
    assert Path("data/experiment.json").read_text() == job.experiment.to_json()


def test_a_name_from_a_folder_cannot_reach_a_console_s_program():
    device = DenseDevice(faults={2: raising(OSError("off"))})
    with pytest.raises(DeviceError):
        device.calibrate(PHOSPHITE, folder="data")
    path = Path("data/calibration/acquisition.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"name": 'x"; EXIT(); "'}))
    with pytest.raises(ValueError, match="only letters, digits and underscores"):
        device.calibrate(PHOSPHITE, folder="data")


def test_a_saved_run_of_version_1_opens():
    found = read_fid(FIXTURES / "signal_v1.npz")
    np.testing.assert_array_equal(found.fid, np.arange(64) * (1 - 2j))
    assert (found.isotope, found.carrier_hz, found.dwell_s) == ("31P", 12.5, 1e-4)
    assert (found.program, found.gain, found.scans, found.recycle_s) == ("zg", None, 4, 30)


def test_the_manual_s_own_device_works():
    class Driver:
        """Its full power is a tenth weaker than OurDevice states, and its phases run backwards."""

        def start(self, events, run, recycle_s, scans):
            fields = [
                replace(e, channels={i: 22.5e3 * w.conj() for i, w in e.channels.items()})
                if isinstance(e, Pulse)
                else e
                for e in events
            ]
            carriers_hz = {"1H": 0, "31P": 0}
            sample = moved(PHOSPHITE, 12, -8)
            self.signal = recorded(
                sample, carriers_hz, fields, run.observe, run.dwell_s, run.points
            )

        is_done = is_locked = staticmethod(lambda: True)

        def fid(self):
            return self.signal.fid

    exec(python_blocks(DOCS / "devices.md")[-1], names := {})
    device = names["OurDevice"](Driver())
    backend, network = on(device, device.calibrate(PHOSPHITE))
    assert error_of(backend.run(network, shots=100_000).result().get_counts()) < 0.015


def test_a_copy_of_the_backend_has_the_same_device():
    backend, network = on(device := DenseDevice())
    copied = copy.deepcopy(backend)
    copied.set_options(scans=2)
    assert copied.device is device
    assert backend.options.scans == 1
    job = copied.run(network)
    assert error_of(job.outcomes()[0].probabilities) < 0.01
    assert (len(device.played), job.experiment.scans) == (len(job.experiment.runs), 2)


def test_a_device_is_not_given_by_name():
    with pytest.raises(TypeError, match="device must be a Device"):
        NMRBackend(PHOSPHITE, device="spinq")
