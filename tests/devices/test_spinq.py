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

import numpy as np
import pytest
from dense_device import PHOSPHITE, error_of, first_day, on, probability_of_11
from loopback_gemini import ACCOUNT, PASSWORD, SAMPLE, STATED_PERCENT, TRUE_P90_US, LoopbackGemini
from qiskit.providers import JobStatus

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.calibration.procedure import first_queue
from qiskit_nmr_selective.cli import main
from qiskit_nmr_selective.devices import Calibration, DeviceError, SpinQDevice, spinq_link
from qiskit_nmr_selective.experiment import read_fid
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


def test_the_slow_calibration_is_there_on_request():
    with LoopbackGemini() as server, logged_in(server) as device:
        found = device.calibrate(PHOSPHITE, quick=False)
        backend, network = on(device, found)
        assert len(server.tasks) == 32
        assert error_of(backend.run(network).outcomes()[0].probabilities) < 0.02
    for isotope in TRUE_P90_US:
        np.testing.assert_allclose([*found.console.amplifier_gain(isotope).values()], 1, atol=0.01)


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
def test_the_same_call_goes_on_after_a_fault(fault, message):
    with LoopbackGemini({2: fault, 4: "fail"}) as server, logged_in(server) as device:
        with pytest.raises(DeviceError, match=f"number 2: .*{message}.* 1 of the 10 runs are kept"):
            device.calibrate(PHOSPHITE, folder="data")
        with pytest.raises(DeviceError, match=r"number 3: .* 2 of the 10 runs are kept"):
            device.calibrate(PHOSPHITE, folder="data")
    assert server.tasks[0] != server.tasks[1] == server.tasks[2] != server.tasks[3]


def test_a_calibration_is_the_same_after_a_break(today):
    with LoopbackGemini({3: "cut"}) as server, logged_in(server) as device:
        with pytest.raises(DeviceError, match="2 of the 10 runs are kept"):
            device.calibrate(PHOSPHITE, folder="data")
        found = device.calibrate(PHOSPHITE, folder="data")
    assert len(server.tasks) == 11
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


def first_signal(device, recycle_s=30, scans=1, wait=time.sleep):
    queue = first_queue(PHOSPHITE, device.console, recycle_s, scans)
    return next(device.play(queue, lambda seconds, _="": wait(seconds)))


@pytest.mark.parametrize(("recycle_s", "expected_s"), [(30, []), (600, [600, 600])])
def test_scans_are_tasks_and_a_long_wait_is_paused_for_in_full(recycle_s, expected_s):
    """The device may count its own 30 s from the previous task."""
    pauses_s = []

    def wait(seconds):
        (pauses_s.append if seconds > 1 else time.sleep)(seconds)

    with LoopbackGemini() as server, logged_in(server) as device:
        assert first_signal(device, recycle_s, 2, wait).recycle_s == recycle_s
        queue = first_queue(PHOSPHITE, device.console, recycle_s, 2)
        assert device._timeout_for(queue) == device.timeout_s + 30 * len(expected_s)
    assert pauses_s == pytest.approx(expected_s, abs=20)
    assert server.tasks == [server.tasks[0] | {"relaxation_time": 30}] * 2


def test_charts_may_follow_the_end_of_the_task_and_its_removal():
    with LoopbackGemini({1: "late charts"}) as server, logged_in(server) as device:
        assert len(first_signal(device).fid) == server.tasks[0]["sampleCount"] - 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("remove", "ended the task with an error"),
        ("no charts", "finished the task, but has sent no FID"),
        ("half rate", "asked to sample at 10000 Hz, but .* shows 5000 Hz"),
    ],
)
def test_a_task_without_the_right_fid_fails(monkeypatch, fault, message):
    monkeypatch.setattr(spinq_link, "_CHARTS_S", 0.05)
    with (
        LoopbackGemini({1: fault}) as server,
        logged_in(server) as device,
        pytest.raises(DeviceError, match=message),
    ):
        first_signal(device)


@pytest.mark.parametrize("per_s", [1, 1e3, 1e6])
@pytest.mark.parametrize("rate_hz", [2500, 5000, 9900, 10_000, 20_000])
def test_a_result_s_own_axis_overrules_the_rate_that_was_asked_for(rate_hz, per_s):
    points = np.column_stack([np.arange(1024, dtype="f4") * per_s / rate_hz, np.arange(1024)])
    result = {"fidRe": points, "fidIm": points, "sampleFre": 10_000, "samplePath": 0}
    assert read_fid(result).dwell_s == pytest.approx(1 / rate_hz, rel=1e-6)
    with pytest.raises(ValueError, match="not evenly spaced"):
        read_fid(result | dict.fromkeys(("fidRe", "fidIm"), np.delete(points, range(9, 19), 0)))


def test_a_long_task_reaches_a_device_that_reads_slowly():
    segments = [{"width": 1, "amplitude": 1, "phase": 0, "detuning": 0}] * 3016
    with LoopbackGemini({1: "refuse"}) as server, logged_in(server) as device:
        server.stall_s, link = 1.2, device._link
        link._link.connection.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        with pytest.raises(DeviceError, match="refused the task"):
            link.play({}, [segments, segments], time.sleep)
    assert len(server.tasks[0]["pulse"]["pPulse"]) == 3016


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
