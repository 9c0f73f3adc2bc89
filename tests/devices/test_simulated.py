"""Each imperfection of the simulated sample, against its closed form."""

from pathlib import Path

import numpy as np
import pytest
from dense_device import CIRCUIT, error_of, measured

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin
from qiskit_nmr_selective.devices import RunQueue, SimulatedDevice
from qiskit_nmr_selective.experiment import Run
from qiskit_nmr_selective.export import Console
from qiskit_nmr_selective.schedule import Delay, Pulse

PROTON = Molecule("proton", [Spin("H", "1H", 0, 2.0, 0.5)])
IDEAL = {"rf_spread": 0, "drift_hz": 0, "noise": 0, "relaxation": False}


def turn(quarters, axis=1j):
    return Pulse(quarters * 1e-5, {"1H": [25e3 * axis]})


def fids(events, count=1, scans=1, **truth):
    schedule = Schedule(PROTON, {"1H": 0}, events)
    run = Run(
        name="r",
        observe="1H",
        schedule=schedule,
        role="reference",
        spins=(0,),
        dwell_s=1e-3,
        points=500,
    )
    queue = RunQueue(
        all_runs=(run,), numbers=(1,) * count, console=Console("json"), recycle_s=9, scans=scans
    )
    signals = SimulatedDevice(seed=1, **IDEAL | truth).play(queue, None)
    return np.array([signal.fid for signal in signals])


def test_the_pulses_are_as_the_truth_has_them():
    assert fids([turn(1)], p90_s=15e-6)[0, 0] == pytest.approx(np.sin(np.pi / 3))
    assert fids([turn(1)], phase_sign=-1)[0, 0] == pytest.approx(-1)
    assert fids([turn(1, 1)], phase_sign=-1)[0, 0] == pytest.approx(-1j)
    uneven = (1 + 2 * np.cos(0.05 * 2.5 * np.pi)) / 3
    assert fids([turn(5)], rf_spread=0.05)[0, 0] == pytest.approx(uneven)


def test_lines_move_broaden_and_relax():
    fid = fids([turn(1)], offset_errors_hz=7, line_width_hz=3, relaxation=True)[0]
    rate = 2j * np.pi * 7 - 3 * np.pi - 1 / 0.5
    np.testing.assert_allclose(fid, np.exp(rate * 1e-3 * np.arange(500)), atol=1e-3)
    recovered = fids([turn(2), Delay(1), turn(1)], relaxation=True)[0, 0]
    assert recovered == pytest.approx(1 - 2 * np.exp(-1 / 2), abs=1e-3)


def test_the_field_drifts_and_the_receiver_is_noisy():
    drifted = fids([turn(1)], 400, drift_hz=0.5)
    assert np.std(np.angle(drifted[:, 100]) / (2 * np.pi * 0.1)) == pytest.approx(0.5, rel=0.2)
    noise = fids([Delay(0)], 4, scans=4, noise=1e-3)
    assert noise.real.std() == pytest.approx(1e-3 / (4 * 1e-3) ** 0.5, rel=0.05)


@pytest.mark.slow
def test_it_needs_no_arguments_and_leaves_no_files():
    backend = NMRBackend.for_lab("chloroform", device=SimulatedDevice(), correction="refined")
    counts = backend.run(measured(CIRCUIT, backend), shots=100_000).result().get_counts()
    assert error_of(counts) < 0.03
    assert list(Path().iterdir()) == []
