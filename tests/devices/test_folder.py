"""Stand-ins for TopSpin and VnmrJ play the exported queues, and write the vendors' files."""

import shutil
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import playback
import pytest
from dense_device import (
    PHOSPHITE,
    WIDTH_HZ,
    error_of,
    first_day,
    moved,
    on,
    probability_of_11,
    recorded,
)
from playback import AbortedError
from vendor_software import TopSpin, VnmrJ
from virtual_lab import write_bruker, write_varian

from qiskit_nmr_selective import NMRBackend, NMRWarning
from qiskit_nmr_selective.cli import main
from qiskit_nmr_selective.devices import Calibration, DeviceError, FolderDevice
from qiskit_nmr_selective.devices.arrivals import ArrivingData
from qiskit_nmr_selective.export import Console
from qiskit_nmr_selective.export.run_queue import queue_of
from qiskit_nmr_selective.simulation import Signal

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compile_once")]
SAMPLE = moved(PHOSPHITE, -42, 27)
TRUE_P90_S = {"1H": 9.4e-6, "31P": 17e-6}
HOME = Path("console")


@pytest.fixture(autouse=True)
def shared_folder(in_own_folder):
    HOME.mkdir()


def device_for(format, **options):
    console = Console(format, p90_s={"1H": 8e-6, "31P": 20e-6}, line_width_hz=WIDTH_HZ)
    return FolderDevice(HOME, console, **{"poll_s": 0.01, "timeout_s": 20} | options)


@cache
def experiment():
    backend, network = on(device_for("bruker"))
    return backend.experiment(network)


def queue_for(device, scans=4):
    return replace(queue_of(experiment(), device.console), name="q", scans=scans)


class Operator:
    """Starts each queue that appears. Its templates, and so its carriers, never change."""

    def __init__(self, format, stop_at=None):
        self.format, self.stop_at, self.played, self.started = format, stop_at, [], set()

    def start_new_queues(self):
        for export in sorted(set(HOME.glob("*_export")) - self.started):
            if (export / "instructions.txt").exists() and not list(export.glob(".*")):
                self.started.add(export)
                self.export = export
                software = {"bruker": TopSpin, "varian": VnmrJ}[self.format]
                templates = [["1H", "31P"], ["31P", "1H"]]
                software(HOME.absolute(), templates, getattr(self, self.format)).run(export)

    @contextmanager
    def at_work(self):
        done, errors = threading.Event(), []

        def work():
            while not done.wait(0.01):
                try:
                    self.start_new_queues()
                except Exception as error:
                    errors.append(error)

        (thread := threading.Thread(target=work)).start()
        try:
            yield self
        finally:
            done.set()
            thread.join()
        assert [error for error in errors if not isinstance(error, AbortedError)] == []

    def wiring(self, observed):
        return {i: 0.25 / TRUE_P90_S[i] for i in sorted(TRUE_P90_S, key=observed.__ne__)}

    def acquire(self, events, isotope, width_hz, points, folder):
        self.played.append(int(folder.stem))
        if len(self.played) == self.stop_at:
            raise AbortedError("the operator stopped the queue")
        carriers_hz = dict.fromkeys(TRUE_P90_S, 0)
        signal = recorded(
            SAMPLE, carriers_hz, events, isotope, 1 / width_hz, points, len(self.played)
        )
        return replace(signal, carrier_hz=3100)  # from 0 ppm, which the table does not count from

    def bruker(self, own, folder):
        text, isotope = (self.export / own["PULPROG"]).read_text(), own["NUC1"]
        events = playback.bruker_program(text, own, self.export, self.wiring(isotope), ())
        signal = self.acquire(events, isotope, float(own["SWH"]), int(own["TD"]) // 2, folder)
        shutil.rmtree(folder)
        write_bruker(folder, signal, PULPROG=f"<{own['PULPROG']}>", NS=own["NS"])

    def varian(self, own, folder):
        isotope = {"H1": "1H", "P31": "31P"}[own["tn"]]
        events = playback.varian(self.export, self.wiring(isotope), seqfil=own["seqfil"])
        signal = self.acquire(events, isotope, own["sw"], own["np"] // 2, folder)
        write_varian(folder, signal, seqfil=own["seqfil"], ct=own["nt"])


@pytest.mark.parametrize("format", ["bruker", "varian"])
def test_from_a_calibration_to_counts(format, capsys):
    with Operator(format).at_work() as operator, device_for(format) as device:
        today = device.calibrate(PHOSPHITE)
        backend, network = on(device, today)
        counts = backend.run(network, shots=100_000, seed_simulator=1).result().get_counts()
    assert {i: today.console.p90_s(i) for i in TRUE_P90_S} == pytest.approx(TRUE_P90_S, rel=3e-3)
    assert [spin.shift_hz for spin in today.molecule.spins] == pytest.approx([-42, 27], abs=0.1)
    assert error_of(counts) < 0.01
    told = capsys.readouterr().err
    assert (operator.export / "instructions.txt").read_text() in told
    assert ("type: xpy nmrsel_queue" if format == "bruker" else "as nmrsel_31P") in told


@pytest.mark.parametrize("format", ["bruker", "varian"])
def test_a_new_queue_holds_only_the_runs_that_the_console_has_not_acquired(format):
    """The first wait ends before the operator comes, and the first queue stops at run 4."""
    operator, quick = Operator(format, stop_at=4), {"folder": "data", "recycle_s": 0.01}
    with pytest.raises(DeviceError, match=r"overdue.*no data of it have come into"):
        device_for(format, timeout_s=0.01).calibrate(PHOSPHITE, **quick)
    with pytest.raises(AbortedError):
        operator.start_new_queues()
    with operator.at_work(), pytest.warns(NMRWarning, match="recycle"):
        today = device_for(format).calibrate(PHOSPHITE, **quick)
    assert operator.played == [1, 2, 3, 4, *range(4, 11), *range(1, 11), *range(1, 13)]
    assert today.console.p90_s("31P") == pytest.approx(TRUE_P90_S["31P"], rel=3e-3)


def test_a_queue_that_starts_with_the_second_isotope_has_the_same_templates():
    """TopSpin's queue finds them by their order."""
    queue = queue_for(device := device_for("bruker"), scans=1)
    last = max(n for n, run in enumerate(queue.runs, 1) if run.observe == "31P")
    operator = Operator("bruker")

    def wait(seconds, awaited=""):
        if awaited:
            assert not operator.started, awaited
            operator.start_new_queues()

    (signal,) = device.play(replace(queue, numbers=(last,)), wait)
    assert (operator.played, signal.isotope) == ([last], "31P")


def test_the_data_of_an_earlier_calibration_are_not_taken():
    with Operator("varian").at_work() as operator:
        for _ in range(2):
            device_for("varian").calibrate(PHOSPHITE, quick=True)
    assert len(operator.played) == 20


@pytest.mark.parametrize("format", ["bruker", "varian"])
def test_data_are_taken_only_when_they_are_complete(format):
    queue = queue_for(device_for(format))
    run, during_pause = queue.runs[0], []
    data = ArrivingData(HOME, queue, lambda: [action() for action in during_pause])
    signal = recorded(
        SAMPLE, run.schedule.carriers_hz, run.schedule.events, run.observe, run.dwell_s, 2000
    )
    folder = HOME / ("templates_q_1/1" if format == "bruker" else "q_1/1.fid")
    fid, parameters = folder / "fid", folder / ("acqus" if format == "bruker" else "procpar")

    def write(program=run.program_name(""), scans=4, points=2000):  # noqa: B008
        shutil.rmtree(folder, ignore_errors=True)
        own = replace(signal, fid=signal.fid[:points])
        if format == "bruker":
            write_bruker(folder, own, PULPROG=f"<{program}>", NS=scans)
        else:
            write_varian(folder, own, seqfil=program, ct=scans)

    def fault():
        assert data.complete(1) is None
        return data.fault

    assert "no data of it" in fault()
    write(program="zg30")
    assert "another pulse program, 'zg30'" in fault()
    write(scans=3)
    assert "3 of the 4 scans" in fault()
    write(points=256)
    assert f"of the {run.points} points" in fault()
    write()
    whole, text = fid.read_bytes(), parameters.read_bytes()
    parameters.unlink()
    assert "holds no one-dimensional data" in fault()
    parameters.write_bytes(text)
    fid.write_bytes(whole[:5000])
    assert "bytes" in fault()
    fid.write_bytes(whole[:5000].ljust(len(whole), b"\0"))
    assert "zeros" in fault()
    for start in (0, 60, 8192):
        fid.write_bytes(whole[:start] + bytes(4096) + whole[start + 4096 :])
        assert "zeros" in fault()
    fid.write_bytes(whole[:5000] + bytes(8) + whole[5008:])
    during_pause.append(lambda: fid.write_bytes(whole))
    assert "still being written" in fault()
    assert data.complete(1).scans == 4


@pytest.mark.parametrize(
    ("format", "alike", "unlike", "setting"),
    [
        ("bruker", {"PLW": "(0..2)\n0 9 9"}, {"PLW": "(0..2)\n0 9 4.4"}, "power"),
        ("bruker", {"O2": 0}, {"O2": 3}, "offset"),
        ("varian", {"tpwr": 57, "pwxlvl": 57}, {"pwxlvl": 54}, "power"),
        ("varian", {"tof": 5, "dof": 5}, {"dof": 8}, "offset"),
    ],
)
def test_data_whose_unobserved_channel_was_set_otherwise_are_refused(
    format, alike, unlike, setting
):
    """Also if the runs that they contradict were taken before a break."""
    queue = queue_for(device := device_for(format))
    last = len(queue.runs)

    def write(number, parameters):
        run, folder = queue.all_runs[number - 1], HOME / "q_1" / str(number)
        signal = Signal(run.observe, 0, run.dwell_s, 1e3 * np.exp(1j * np.arange(run.points)))
        shutil.rmtree(folder, ignore_errors=True)
        if format == "bruker":
            write_bruker(folder, signal, PULPROG=f"<{run.program_name('')}>", **parameters)
        else:
            write_varian(folder, signal, seqfil=run.program_name(""), **parameters)

    for number in queue.numbers:
        write(number, alike)
    assert len(list(device.play(queue, lambda *_: None))) == last
    write(last, alike | unlike)
    (unobserved,) = set(TRUE_P90_S) - {queue.runs[-1].observe}
    for numbers in (queue.numbers, (last,)):
        with pytest.raises(DeviceError, match=f"the {setting} of {unobserved} in .*{last} is not"):
            list(device.play(replace(queue, numbers=numbers), lambda *_: None))


def test_a_tilde_is_the_home_folder(monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(Path.cwd()))
    assert FolderDevice("~/console", "bruker").folder == HOME.absolute()


def test_a_run_that_later_ones_pass_is_named(capsys):
    backend, network = on(device := device_for("varian"))
    with device:
        job = backend.run(network)
        while not (exports := list(HOME.glob("*_export"))):
            assert not job.in_final_state()
            time.sleep(0.01)
        signal = recorded(SAMPLE, {"1H": 0, "31P": 0}, (), "1H", 1e-3, 100)
        write_varian(HOME / exports[0].name.removesuffix("_export") / "2.fid", signal)
        told = ""
        while "run 1 has not: no data of it" not in (told := told + capsys.readouterr().err):
            assert not job.in_final_state()
            time.sleep(0.01)


def test_what_is_refused_at_once():
    with pytest.raises(ValueError, match="must be one of 'bruker', 'varian'"):
        FolderDevice(HOME, "spinq")
    with pytest.raises(NotADirectoryError, match="in which the console saves"):
        FolderDevice("typo", "bruker")
    device = FolderDevice(HOME, Console("bruker", p90_s=1e-5, p90_watts=20))
    stronger = NMRBackend(
        PHOSPHITE, console=Console("bruker", p90_s=5e-6, p90_watts=80), device=device
    )
    with pytest.raises(ValueError, match="states p90_watts=20 for 1H"):
        stronger.run(on(device)[1])
    with FolderDevice(HOME, "bruker") as guessing:
        backend, network = on(guessing)
        with pytest.warns(NMRWarning, match="1H and 31P is only a guess"):
            backend.run(network)


@pytest.mark.parametrize(("format", "share"), [("bruker", "/mnt/topspin"), ("varian", "/mnt/vnmr")])
def test_the_first_day(format, share, monkeypatch, capsys):
    monkeypatch.setitem(FolderDevice.__init__.__kwdefaults__, "poll_s", 0.01)
    Path("sample.csv").write_text(",H,P,T1,T2\nH,0,,4,0.3\nP,697.4,0,7.2,0.5\n")
    with Operator(format).at_work():
        for line in first_day(share, f"{HOME} --timeout-s 20"):
            assert main(line) == 0
    assert probability_of_11(capsys.readouterr().out) == pytest.approx(0.5, abs=0.01)
    assert Calibration.load("monday.json").console.p90_s("1H") == pytest.approx(9.4e-6, rel=3e-3)
