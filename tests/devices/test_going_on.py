"""Who may write to a folder, and how a call finds its own runs again."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import FIXTURES
from dense_device import (
    CIRCUIT,
    PHOSPHITE,
    PROTON,
    DenseDevice,
    error_of,
    measured,
    moved,
    on,
    on_a_proton,
    raising,
    stalling,
)
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2

from qiskit_nmr_selective import NMRBackend, NMREstimator, NMRWarning
from qiskit_nmr_selective.devices import DeviceError
from qiskit_nmr_selective.experiment import Experiment
from qiskit_nmr_selective.provider.experiments import ExperimentBuilder

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compile_once")]

STALLED_PROGRAM = """
from dense_device import DenseDevice, on, stalling
backend, network = on(DenseDevice(faults={4: stalling}))
job = backend.run(network, folder="data")
print(backend.device.reached.wait(60), flush=True)
job.result(60)
"""


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*.*") if path.is_file()}


def turned(angle):
    circuit = QuantumCircuit(1)
    circuit.r(angle, 0, 0)
    return circuit.measure_all(inplace=False)


def test_a_killed_program_s_job_goes_on_without_compiling(monkeypatch):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", STALLED_PROGRAM]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as other:
        try:
            assert other.stdout.readline() == "True\n"
            monkeypatch.delattr(ExperimentBuilder, "build")
            # Another processor rounds the calibration and the angles differently.
            backend = NMRBackend(
                moved(PHOSPHITE, 1e-9, 0), coupling="isotropic", device=DenseDevice()
            )
            network = measured(CIRCUIT, backend)
            for k, item in enumerate(network.data):
                if item.name == "r":
                    network.data[k] = item.replace(params=[p + 1e-13 for p in item.params])
            with pytest.raises(FileExistsError, match="in use by another job"):
                backend.run(network, folder="data")
        finally:
            other.kill()
    before = contents("data")
    job = backend.run(network, folder="data")
    assert error_of(job.outcomes()[0].probabilities) < 0.01
    assert backend.device.played == [run.name for run in job.experiment.runs[3:]]
    assert before.items() <= contents("data").items()
    with pytest.raises(FileExistsError, match="differs in its circuits"):
        backend.run(measured(CIRCUIT.inverse(), backend), folder="data")


def test_a_folder_is_taken_before_its_first_run():
    first, second = on_a_proton(faults={1: stalling}), on_a_proton()
    job = first.run(turned(1), folder="data")
    behind = first.run(turned(1), folder="data")
    with pytest.raises(FileExistsError, match="in use by another job"):
        second.run(turned(2), folder="data")
    job.cancel()
    assert behind.outcomes()[0].probabilities["1"] == pytest.approx(np.sin(0.5) ** 2, abs=0.01)
    assert second.device.played == []


def test_a_damaged_or_replaced_experiment_file_is_made_again():
    backend = on_a_proton()
    played = backend.run(turned(1), folder="data").outcomes()
    for text in ("{", backend.experiment(turned(2)).to_json()):
        Path("data/experiment.json").write_text(text)
        job = backend.run(turned(1), folder="data")
        assert job.outcomes()[0].probabilities == played[0].probabilities
        assert Experiment.load("data/experiment.json") == job.experiment
    again = backend.run(Experiment.load("data/experiment.json"), folder="data")
    assert again.outcomes()[0].probabilities == played[0].probabilities
    assert len(backend.device.played) == len(job.experiment.runs)


@pytest.mark.filterwarnings("ignore:.*does not record the call")  # on another processor
def test_a_folder_without_inputs_goes_on():
    shutil.copytree(FIXTURES / "folder_v1", "data")
    before = contents("data")
    backend, network = on(device := DenseDevice())
    assert error_of(backend.run(network, folder="data").outcomes()[0].probabilities) < 0.01
    assert len(device.played) == 4
    today = device.calibrate(PHOSPHITE, folder="data")
    assert today.console.p90_s("1H") == pytest.approx(12e-6, rel=0.005)
    assert len(device.played) == 4 + 9
    assert before.items() <= contents("data").items()


def test_such_a_folder_goes_on_with_other_pulses_but_not_with_another_circuit():
    shutil.copytree(FIXTURES / "folder_v1", "data")
    revised = replace(PHOSPHITE, source="", spins=[replace(s, t2_s=0.4) for s in PHOSPHITE.spins])
    backend = NMRBackend(revised, coupling="isotropic", max_rf_hz=19e3, device=DenseDevice())
    nudged, longer = CIRCUIT.copy(), CIRCUIT.copy()
    nudged.rz(0.2, 0)
    nudged.barrier()
    longer.delay(0.01, unit="s")
    for other in (nudged, longer):
        with pytest.raises(FileExistsError, match="data of another experiment"):
            backend.run(measured(other, backend), folder="data")
    with pytest.warns(NMRWarning, match="does not record the call"):
        job = backend.run(measured(CIRCUIT, backend), folder="data")
    assert error_of(job.outcomes()[0].probabilities) < 0.01
    backend.run(Experiment.load("data/experiment.json"), folder="data").result()
    assert len(backend.device.played) == 4


def test_a_calibration_goes_on_although_its_pulses_are_rounded_differently():
    device = DenseDevice(PROTON, faults={3: raising(OSError("off"))})
    with pytest.raises(DeviceError, match="off"):
        device.calibrate(PROTON, folder="data")
    (spin,) = PROTON.spins
    rounded = replace(PROTON, spins=[replace(spin, shift_hz=spin.shift_hz + 1e-9)])
    today = device.calibrate(rounded, folder="data")
    assert today.console.p90_s("1H") == pytest.approx(12e-6, rel=0.005)
    assert len(device.played) == len(set(device.played)) + 1  # only the broken run was repeated
    with pytest.raises(FileExistsError, match="differs in its molecule"):
        device.calibrate(moved(PROTON, 1), folder="data")


def test_a_sampler_takes_several_numbers_of_shots_and_a_loop():
    def loop(backend):
        sampler = BackendSamplerV2(backend=backend, options={"run_options": {"folder": "data"}})
        for angle in (0.6, 1.2):
            pubs = [(turned(angle), None, 20_000), (turned(2 * angle), None, 30_000)]
            ones = [result.data.meas.array.mean() for result in sampler.run(pubs).result()]
            assert ones == pytest.approx(np.sin([angle / 2, angle]) ** 2, abs=0.015)
        return backend.device.played

    assert loop(on_a_proton())
    assert sorted(path.name for path in Path("data").glob("call_*")) == ["call_2", "call_3"]
    assert loop(on_a_proton()) == []


def test_the_backend_s_own_folder_serves_many_calls_and_may_be_in_the_home_folder(monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(Path("home").absolute()))
    backend = on_a_proton()
    backend.set_options(folder="~/data")
    jobs = [backend.run(turned(angle)) for angle in (1, 2)]
    jobs.append(NMREstimator(backend).run([(QuantumCircuit(1), "Z")]))
    for job in jobs:
        job.result()
    data = Path("home/data").absolute()
    assert [job.folder for job in jobs] == [data, data / "call_2", data / "1"]
    assert json.loads((data / "acquisition.json").read_text())["version"] == 1
    assert os.listdir() == ["home"]
