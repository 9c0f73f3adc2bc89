"""The vendor's real client, against a server of our own."""

import getpass
import io
import logging
import pickle
import socket
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
from dense_device import PHOSPHITE, error_of, first_day, on, probability_of_11
from loopback_gemini import ACCOUNT, PASSWORD, SAMPLE, STATED_PERCENT, TRUE_P90_US, LoopbackGemini
from qiskit.providers import JobStatus

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.cli import main
from qiskit_nmr_selective.devices import Calibration, DeviceError, SpinQDevice, spinq_link
from qiskit_nmr_selective.export import Console

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compile_once")]


@pytest.fixture(autouse=True)
def without_a_password(monkeypatch):
    monkeypatch.delenv("SPINQ_PASSWORD", raising=False)


def logged_in(server, **options):
    return SpinQDevice(*server.address, ACCOUNT, PASSWORD, **options)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    with LoopbackGemini() as server, logged_in(server) as device:
        found = device.calibrate(PHOSPHITE, folder=tmp_path_factory.mktemp("today"))
    assert (len(server.tasks), server.logouts) == (10, 1)
    return found


def test_a_calibration_finds_the_device(today):
    for isotope, p90_us in TRUE_P90_US.items():
        assert 1e6 * today.console.p90_s(isotope) == pytest.approx(p90_us, rel=2e-3)
        assert today.console.phase_sign(isotope) == -1
    shifts_hz = [spin.shift_hz for spin in today.molecule.spins]
    assert shifts_hz == pytest.approx([spin.shift_hz for spin in SAMPLE.spins], abs=0.05)


def test_counts_at_fixed_carriers_and_within_the_stated_power(today, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    with LoopbackGemini() as server, logged_in(server) as device:
        backend, network = on(device, today)
        job = backend.run(network, shots=100_000, seed_simulator=1)
        assert error_of(job.result().get_counts()) < 0.01
        shown = repr([device, vars(device), vars(device._link), vars(device._link._link)])
        with pytest.raises(TypeError, match="never pickled"):
            pickle.dumps(device._login)
    for name, isotope in (("hPulse", "1H"), ("pPulse", "31P")):
        strongest = max(each["am"] for task in server.tasks for each in task["pulse"][name])
        assert 0.5 * STATED_PERCENT[isotope] < strongest <= STATED_PERCENT[isotope]
    assert {task["relaxation_time"] for task in server.tasks} == {30}
    stored = b"".join(path.read_bytes() for path in Path().rglob("*") if path.is_file())
    assert len(list(job.folder.glob("run_*.npz"))) == len(server.tasks) == 10
    assert PASSWORD not in shown + caplog.text + "".join(capfd.readouterr())
    assert PASSWORD.encode() not in stored


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("hang up", "connection to 127.0.0.1:.* broke"),
        ("fail", "ended the task with an error"),
        ("refuse", "refused the task: 'too many segments'"),
        ("unlock", "lost its lock during the run"),
        ("cut", r"sent \d+ of the \d+ points"),
    ],
)
def test_the_same_call_goes_on_after_a_fault(today, fault, message):
    with LoopbackGemini({3: fault}) as server, logged_in(server) as device:
        with pytest.raises(DeviceError, match=f"number 3: .*{message}.* 2 of the 10 runs are kept"):
            device.calibrate(PHOSPHITE, folder="data")
        found = device.calibrate(PHOSPHITE, folder="data")
    assert len(server.tasks) == 11
    assert server.tasks[2] == server.tasks[3]
    assert found.console.p90_s("1H") == pytest.approx(today.console.p90_s("1H"), rel=2e-3)


def test_a_silent_device_times_out():
    with (
        LoopbackGemini({1: "silence"}) as server,
        logged_in(server, timeout_s=0.1) as device,
        pytest.raises(DeviceError, match=r"overdue by more than timeout_s=0\.1"),
    ):
        device.calibrate(PHOSPHITE, recycle_s=0.01)


def test_leaving_the_block_cancels_a_task(today):
    with LoopbackGemini({1: "silence"}) as server, logged_in(server) as device:
        backend, network = on(device, today)
        job = backend.run(network)
        assert server.has_task.wait(10)
        assert job.status() is JobStatus.RUNNING
    assert job.status() is JobStatus.CANCELLED
    with pytest.raises(DeviceError, match="the device was closed"):
        job.result()


def test_nothing_is_played_without_the_lock():
    with LoopbackGemini() as server:
        server.is_locked = False
        with logged_in(server) as device, pytest.raises(DeviceError, match="has lost its lock"):
            device.calibrate(PHOSPHITE)
    assert server.tasks == []


def test_scans_are_tasks_and_a_long_wait_is_a_pause(today):
    with LoopbackGemini({3: "fail"}) as server, logged_in(server) as device:
        start_s = time.monotonic()
        with pytest.raises(DeviceError, match="1 of the 10 runs"):
            device.calibrate(PHOSPHITE, scans=2, recycle_s=30.2)
        assert time.monotonic() - start_s > 3 * 0.2
    assert server.tasks[0] == server.tasks[1] != server.tasks[2]
    assert server.tasks[0]["relaxation_time"] == 30


def test_what_the_device_cannot_play_is_refused_at_once():
    with LoopbackGemini() as server, logged_in(server) as device:
        network = on(device)[1]
        for console, message in (
            (Console("spinq", p90_s=40e-6), "states p90_percent=80 for 1H"),
            (Console("bruker"), "this device has 'spinq'"),
        ):
            with pytest.raises(ValueError, match=message):
                NMRBackend(PHOSPHITE, console=console, device=device).run(network)
        with pytest.raises(ValueError, match="cannot play a gradient"):
            on(device)[0].run(network, preparation="spatial")
        carbon = replace(
            PHOSPHITE, spins=[replace(PHOSPHITE.spins[0], isotope="13C")], couplings_hz=()
        )
        with pytest.raises(ValueError, match="none for 13C"):
            device.calibrate(carbon)
        device.console = Console("spinq", p90_s=40e-6)
        with pytest.raises(ValueError, match="states p90_percent=80"):
            device.calibrate(PHOSPHITE)
    assert server.tasks == []


def test_a_wrong_password_is_refused_and_not_repeated():
    with (
        LoopbackGemini() as server,
        pytest.raises(DeviceError, match="refused the login") as caught,
    ):
        SpinQDevice(*server.address, ACCOUNT, "guessed")
    assert "guessed" not in str(caught.value)


def test_the_password_comes_from_the_environment_or_a_prompt(monkeypatch):
    with LoopbackGemini() as server:
        monkeypatch.setattr(sys, "stdin", io.StringIO())
        with pytest.raises(ValueError, match="environment variable SPINQ_PASSWORD"):
            SpinQDevice(*server.address, ACCOUNT)
        sys.stdin.isatty = lambda: True
        monkeypatch.setattr(getpass, "getpass", lambda prompt: PASSWORD)
        SpinQDevice(*server.address, ACCOUNT).close()
        monkeypatch.setattr(getpass, "getpass", None)
        monkeypatch.setenv("SPINQ_PASSWORD", PASSWORD)
        SpinQDevice(*server.address, ACCOUNT).close()
    assert server.logouts == 2


def test_a_server_that_is_no_gemini(monkeypatch):
    monkeypatch.setattr(spinq_link, "_LOGIN_S", 0.1)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        with pytest.raises(DeviceError, match="cannot connect to 127"):
            SpinQDevice(*own.getsockname(), ACCOUNT, PASSWORD)
        own.listen()
        with pytest.raises(DeviceError, match="has not sent an answer"):
            SpinQDevice(*own.getsockname(), ACCOUNT, PASSWORD)
    with LoopbackGemini(stated_us=0) as server, pytest.raises(DeviceError, match="width_Q1"):
        logged_in(server)


def test_there_is_no_default_host():
    with pytest.raises(TypeError, match="host"):
        SpinQDevice()
    with pytest.raises(ValueError, match="give the device's host"):
        SpinQDevice("", account=ACCOUNT, password=PASSWORD)


def test_the_client_loads_without_graphics(monkeypatch):
    for name in [name for name in sys.modules if name.startswith(("spinqlablink", "pyqtgraph"))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "PyQt5", None)
    monkeypatch.setenv("PYQTGRAPH_QT_LIB", "PyQt5")
    assert spinq_link.client.__wrapped__().Pulse(width=3).width == 3
    assert "pyqtgraph" not in sys.modules


def test_the_first_day(monkeypatch, capsys):
    monkeypatch.setenv("SPINQ_PASSWORD", PASSWORD)
    with LoopbackGemini({12: "hang up"}) as server:
        address = "{} --port {}".format(*server.address)
        calibrate, run = first_day("gemini.example", address)
        assert main(calibrate) == 0
        assert main(run) == 2
        assert "1 of the 10 runs are kept" in capsys.readouterr().err
        assert main(run) == 0
    assert probability_of_11(capsys.readouterr().out) == pytest.approx(0.5, abs=0.01)
    assert Calibration.load("monday.json").device == "SpinQDevice"
