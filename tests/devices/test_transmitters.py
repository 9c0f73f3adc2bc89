"""A calibration finds the RF profile and the amplifiers of a device of dense matrices."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from cases import FIXTURES, ghz
from dense_device import PHOSPHITE, PROTON, STATED_S, DenseDevice, raising
from qiskit import transpile
from uneven_device import AMPLIFIERS, P90_S, SAMPLE, TAIL, UnevenDevice, soft_limiter

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Spin, plots
from qiskit_nmr_selective.calibration.curves import fit_curve
from qiskit_nmr_selective.devices import Calibration, DeviceError, SimulatedDevice

pytestmark = pytest.mark.slow
AMPLITUDES = np.array([0.1, 0.2, 0.4, 0.6, 0.8, 0.95])


def measured_factors(console, isotope):
    gains, phases_deg = (
        np.interp(AMPLITUDES, list(table), list(table.values()))
        for table in (console.amplifier_gain(isotope), console.amplifier_phase_deg(isotope))
    )
    return gains * np.exp(1j * np.radians(phases_deg))


def transform(profile, angles_rad, factor=1):
    """The mean of exp(i angle scale), which is what a pulse of that angle feels of a profile."""
    turned = np.exp(1j * factor * np.outer(angles_rad, list(profile)))
    return np.average(turned, 1, list(profile.values()))


def crossover(setting):
    """It has less gain at low amplitudes, and none of a limiter's shape."""
    return (1 - 0.1 * np.exp(-4 * setting)) / (1 - 0.1 * np.exp(-4)) + 0j


@pytest.mark.parametrize(
    "truth",
    [
        {},
        {"profile": {0.88: 0.4, 1.06: 0.6}, "unobserved": 1.12, "sign": -1},
        {"profile": {1.0: 1}, "amplifiers": {"1H": crossover, "13C": soft_limiter(0.85, 8)}},
    ],
)
def test_profile_curves_and_second_channel(truth):
    device = UnevenDevice(**truth)
    found = device.calibrate(SAMPLE)
    console, angles_rad = found.console, np.linspace(1, 20, 20)
    assert found.warnings == ()
    for isotope in SAMPLE.channels:
        assert sum(run.observe == isotope for run in device.runs) == 16
        errors = measured_factors(console, isotope) / device.amplifiers[isotope](AMPLITUDES) - 1
        assert abs(errors).max() < 0.006
        assert console.unobserved_gain(isotope) == pytest.approx(device.unobserved, abs=0.006)
        as_stated = transform(
            console.rf_profile(isotope), angles_rad, P90_S / console.p90_s(isotope)
        )
        np.testing.assert_allclose(as_stated, transform(device.profile, angles_rad), atol=0.035)
        assert abs(transform(console.rf_profile(isotope), [2 * np.pi]).imag) < 0.01
    assert device.strongest < 1 + 1e-9


def test_it_is_shown_and_saved():
    found = UnevenDevice().calibrate(SAMPLE)
    found.save("today.json")
    loaded = Calibration.load("today.json")
    assert (loaded, str(loaded)) == (found, str(found))
    rows = {line[:19].strip(): line[19:].split() for line in str(loaded).splitlines()}
    assert float(rows["gain at 10% 13C"][0]) == pytest.approx(
        abs(AMPLIFIERS["13C"](0.1)), abs=0.005
    )
    assert float(rows["unobserved 1H"][0]) == pytest.approx(0.93, abs=0.005)
    mean = np.average(list(TAIL), weights=list(TAIL.values())) * found.console.p90_s("1H") / P90_S
    assert float(rows["RF profile 1H"][0]) == pytest.approx(mean, abs=0.005)
    titles = [axes.get_title("left") for axes in plots.plot_calibration(loaded).subfigs[1].axes]
    assert [title.split(" of ")[0] for title in titles] == 2 * [
        "nutation",
        "RF profile",
        "gain",
        "phase",
    ]
    assert "unobserved: 0.93" in titles[2]


def test_a_calibration_of_version_2_opens_whole():
    path = FIXTURES / "calibration_v2.json"
    found = Calibration.load(path)
    assert found.to_dict() == json.loads(path.read_text())
    assert found.console.unobserved_gain("13C") == pytest.approx(0.93, abs=0.005)
    assert found.console.amplifier_gain("13C")[0.2] == pytest.approx(1.112, abs=0.005)


def test_spins_far_from_the_carrier_and_a_profile_for_each_channel():
    spins = [Spin("A", "19F", 9000), Spin("B", "19F", -9000), Spin("C", "13C", 0)]
    table = Molecule("wide", spins, [("A", "B", 40), ("A", "C", 250), ("B", "C", 30)])
    profiles, gain = {"19F": TAIL, "13C": {0.97: 1, 1.03: 1}}, {0: 1.1, 0.5: 1.08, 1: 1}
    device = SimulatedDevice(rf_profile=profiles, amplifier_gain=gain, unobserved_gain=0.9, seed=1)
    found = device.calibrate(table)
    for isotope, profile in profiles.items():
        np.testing.assert_allclose(
            abs(measured_factors(found.console, isotope)),
            np.interp(AMPLITUDES, list(gain), list(gain.values())),
            atol=0.006,
        )
        deviation = np.cov(list(profile), aweights=list(profile.values()), ddof=0) ** 0.5
        assert found.rf_spreads[isotope] == pytest.approx(deviation, rel=0.15)
        assert found.console.unobserved_gain(isotope) == pytest.approx(0.9, abs=0.01)


def test_sixteen_runs_suffice_even_after_the_short_pulses():
    """A lone line on the carrier leaves its field in doubt."""
    device = DenseDevice(PROTON, rf_scales=(0.8, 0.95, 1, 1, 1.02))
    found = device.calibrate(PROTON)
    assert any(name.endswith(" us") for name in device.played)
    assert len(device.played) == 16
    assert found.rf_spreads["1H"] == pytest.approx(0.084, abs=0.005)


def test_a_second_channel_that_is_silent_is_named():
    with pytest.warns(NMRWarning, match="while another isotope is observed could not be measured"):
        found = UnevenDevice(unobserved=0.0).calibrate(SAMPLE)
    assert found.console.unobserved_gain("13C") == 1
    assert "field" not in found.console.calibration_errors


def test_a_field_that_changes_between_the_queues_is_named():
    device = DenseDevice(rf_scales=(0.8, 0.95, 1, 1, 1.02))
    device.faults[11] = lambda _: device.p90_s.update({"1H": 1.05 * STATED_S})
    with pytest.warns(NMRWarning, match="nutation curve of 1H leaves .* the power"):
        device.calibrate(PHOSPHITE)


def test_a_quick_calibration_keeps_what_the_lab_states():
    device = DenseDevice()
    stated = device.console.to_dict() | {"rf_profile": TAIL, "amplifier_gain": {0: 1.1, 1: 1}}
    device.console = type(device.console)(**stated)
    console = device.calibrate(PHOSPHITE, quick=True).console
    assert len(device.played) == 10
    assert (console.rf_profile("1H"), console.amplifier_gain("31P")) == (TAIL, {0: 1.1, 1: 1})
    assert device.calibrate(PHOSPHITE).console.amplifier_gain("31P")[0.2] == pytest.approx(1, 0.003)


def test_it_goes_on_after_a_break_in_any_step():
    device = DenseDevice(faults={13: raising(OSError("off")), 29: raising(OSError("off"))})
    for _ in range(2):
        with pytest.raises(DeviceError, match="off"):
            device.calibrate(PHOSPHITE, folder="data")
    found = device.calibrate(PHOSPHITE, folder="data")
    assert len(device.played) == 32 + 2
    assert device.calibrate(PHOSPHITE, folder="data") == found


def test_the_folder_of_a_quick_calibration_stays_quick():
    shutil.copytree(FIXTURES / "folder_v1", "data")
    assert DenseDevice().calibrate(PHOSPHITE, folder="data").console.rf_profile("1H") == {}


def test_relaxation_on_a_console_that_counts_its_carriers_from_elsewhere():
    class FromZeroPpm(SimulatedDevice):
        def play(self, queue, wait):
            return (replace(signal, carrier_hz=3100) for signal in super().play(queue, wait))

    found = FromZeroPpm(SAMPLE, seed=1).calibrate(SAMPLE, relaxation=True, quick=True)
    assert found.molecule.spins[1].t2_s == pytest.approx(0.08, rel=0.05)


def test_tomorrow_s_profile_starts_from_today_s_waveform(tmp_path):
    device, started = SimulatedDevice(SAMPLE, rf_profile=TAIL, seed=1), []
    for _ in range(2):
        today = device.calibrate(SAMPLE)
        backend = NMRBackend.for_lab(today.molecule, today.console, store=tmp_path / "parts")
        started.append(backend.schedule(transpile(ghz(2), backend)).warm_started)
    assert started == [False, True]


@pytest.mark.parametrize("start", [0.0, 1e-16, -1e-12, 1e-6])
def test_a_fit_leaves_a_start_that_is_almost_zero(start):
    """As that of an amplifier whose gain is flat, but whose phase is not."""
    fit = fit_curve(lambda values: (values - [0, 0.05]) / 1e-3, [start, 0], ([-1, -1], [1, 1]))
    assert fit.values == pytest.approx([0, 0.05], abs=1e-6)
