"""A calibration finds what the spectrometer of dense matrices was given."""

import json
import re
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from cases import FIXTURES, FLUORINES
from dense_device import (
    PHOSPHITE,
    PROTON,
    STATED_S,
    WIDTH_HZ,
    BlochDevice,
    DenseDevice,
    error_of,
    moved,
    on,
    raising,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from virtual_lab import METHYLENE, MIXED

from qiskit_nmr_selective import Molecule, NMRWarning, Spin, plots
from qiskit_nmr_selective.devices import Calibration, DeviceError, SimulatedDevice

pytestmark = pytest.mark.slow
# The spectrum is the same if these two trade places.
PAIR = Molecule("pair", [Spin("A", "1H", 400), Spin("B", "1H", 430)], [("A", "B", 9)])


def assert_found(found, device, runs=16):
    """To within four standard errors, which must be small."""
    sample = device.sample
    for isotope, p90_s in device.p90_s.items():
        assert (
            abs(found.console.p90_s(isotope) - p90_s)
            < 4 * found.p90_errors_s[isotope]
            < p90_s / 100
        )
        assert found.console.phase_sign(isotope) == device.sign
        assert found.line_widths_hz[isotope] == pytest.approx(WIDTH_HZ, rel=0.05)
    for spin, true in zip(found.molecule.spins, sample.spins, strict=True):
        assert abs(spin.shift_hz - true.shift_hz) < found.shift_errors_hz[spin.name] < 0.3
    np.testing.assert_allclose(found.molecule.j_matrix_hz, sample.j_matrix_hz, atol=0.05)
    assert device.strongest < 1 + 1e-9
    assert len(device.played) == runs * len(sample.channels)


@settings(max_examples=6)
@given(
    st.lists(st.floats(0.8, 1.2), min_size=2, max_size=2),
    st.lists(st.floats(-50, 50), min_size=2, max_size=2),
    st.sampled_from([1, -1]),
    st.booleans(),
)
def test_pulses_a_fifth_off_and_lines_50_hz_off(factors, moves_hz, sign, quick):
    p90_s = {"1H": factors[0] * STATED_S, "31P": factors[1] * STATED_S}
    sample = replace(moved(PHOSPHITE, *moves_hz), couplings_hz=[("H", "P", 700.3)])
    device = DenseDevice(sample, p90_s, sign)
    assert_found(device.calibrate(PHOSPHITE, quick=quick), device, 5 if quick else 16)


@pytest.mark.parametrize(
    ("table", "moves_hz", "factor"),
    [
        (Molecule.builtin(FLUORINES), (50, -50, 20), 1.2),  # with offsets as large as the field
        (MIXED, (-50, 35, 50), 0.8),
        (METHYLENE, (10, -50, 50, 50), 1.2),
        (PAIR, (-48, -49), 0.8),
    ],
)
def test_other_molecules(table, moves_hz, factor):
    p90_s = dict.fromkeys(table.channels, factor * STATED_S)
    device = DenseDevice(moved(table, *moves_hz), p90_s, -1)
    found = device.calibrate(table)
    assert_found(found, device)
    for isotope in table.channels:  # the device has none of these faults
        assert found.console.unobserved_gain(isotope) == pytest.approx(1, abs=0.005)
        assert max(abs(gain - 1) for gain in found.console.amplifier_gain(isotope).values()) < 0.005
        assert found.rf_spreads[isotope] < 0.01


def test_a_circuit_fails_without_the_calibration_and_works_with_it():
    device = DenseDevice(moved(PHOSPHITE, 45, -38), {"1H": 14e-6, "31P": 10e-6}, -1)
    backend, network = on(device)
    with pytest.raises(ValueError, match="phase sign"):
        backend.run(network).result()
    backend, network = on(device, today := device.calibrate(PHOSPHITE))
    job = backend.run(network, shots=100_000, seed_simulator=1)
    assert error_of(job.result().get_counts()) < 0.01
    assert job.experiment.line_width_hz == today.console.line_width_hz
    assert today.console.line_width_hz == pytest.approx(WIDTH_HZ - 1 / (np.pi * 0.5), rel=0.03)


def test_an_uneven_field_is_measured_and_named():
    scales = 1.1 * (1 + 0.08 * np.array([-1, 0, 0, 0, 0, 1]) * 3**0.5)
    device = DenseDevice(PROTON, rf_scales=scales)
    with pytest.warns(NMRWarning, match=r"varies by 8%.*rf_spread=0\.08"):
        found = device.calibrate(device.sample, quick=True)
    assert found.console.p90_s("1H") == pytest.approx(STATED_S / 1.1, rel=2e-3)
    assert "varies by 8%" in found.warnings[0]


@pytest.mark.parametrize("p90_us", [2.4, 4, 6.4, 100])
def test_a_pulse_that_is_far_from_the_stated_one(p90_us):
    """On resonance and in an even field, the first two give the very curve of the stated 12 us."""
    found = BlochDevice(1, 1, p90_s={"1H": 1e-6 * p90_us}, sign=-1).calibrate(PROTON)
    assert 1e6 * found.console.p90_s("1H") == pytest.approx(p90_us, rel=3e-3)
    assert (found.console.phase_sign("1H"), found.warnings) == (-1, ())


@pytest.mark.parametrize(
    ("p90_us", "message"),
    [(1.33, "too short for steps"), (6, "twice too long"), (500, "far from the stated 12 us")],
)
def test_a_pulse_that_cannot_be_found_is_refused(p90_us, message):
    with pytest.raises(ValueError, match=message):
        BlochDevice(1, 1, p90_s={"1H": 1e-6 * p90_us}).calibrate(PROTON)


def test_only_an_aliased_channel_is_played_again_and_it_goes_on_after_a_break():
    """The field fades as an ordinary one would, so only the tilt of the lines shows the alias."""
    p90_s, faults = {"1H": 3.96e-6, "31P": 11e-6}, {15: raising(OSError("off"))}
    device = DenseDevice(p90_s=p90_s, faults=faults, rf_scales=(0.99, 1.01))
    with pytest.raises(DeviceError, match="off"):
        device.calibrate(PHOSPHITE, folder="data", quick=True)
    found = device.calibrate(PHOSPHITE, folder="data", quick=True)
    assert {i: found.console.p90_s(i) for i in p90_s} == pytest.approx(p90_s, rel=3e-3)
    assert [name.split()[0] for name in device.played[10:]] == ["1H"] * (3 + 5 + 1)
    assert device.strongest < 1 + 1e-9


def test_lines_that_are_not_there_are_refused():
    with pytest.raises(
        ValueError, match=r"run '31P after 90 degrees': .*within 100 Hz.*data are kept in"
    ):
        DenseDevice(moved(PHOSPHITE, 0, 260)).calibrate(PHOSPHITE)


def test_a_console_that_ignores_phases_is_refused():
    device = DenseDevice()
    felt = device.felt
    device.felt = lambda pulse, *rest: felt(
        replace(pulse, channels={name: abs(wave) for name, wave in pulse.channels.items()}), *rest
    )
    with pytest.raises(ValueError, match="do not follow the lengths and phases"):
        device.calibrate(PHOSPHITE)


def test_a_run_at_another_gain_is_named():
    device, acquire = DenseDevice(), DenseDevice().acquire

    def weaker(run, console):
        signal = acquire(run, console)
        return replace(signal, fid=signal.fid * (0.83 if run.name == "1H after 270 degrees" else 1))

    device.acquire = weaker
    with pytest.warns(NMRWarning, match="nutation curve of 1H leaves [5-9]%"):
        device.calibrate(PHOSPHITE)


def test_noise_widens_the_errors_and_is_named():
    device = SimulatedDevice(p90_s=11e-6, noise=0.012, seed=1)
    with pytest.warns(NMRWarning, match="known only to .* more scans"):
        found = device.calibrate(PHOSPHITE, quick=True)
    assert abs(found.console.p90_s("1H") - 11e-6) < 3 * found.p90_errors_s["1H"]
    assert device.calibrate(PHOSPHITE, scans=16, quick=True).warnings == ()


def test_the_same_call_goes_on_without_a_folder():
    device = DenseDevice(faults={7: raising(OSError("off"))})
    with pytest.raises(DeviceError, match=r"6 of the 10 runs .* also name that folder") as caught:
        device.calibrate(PHOSPHITE)
    shutil.copytree(re.search(r"kept in (.*nmr_data.*?)\. ", str(caught.value))[1], "named")
    (other := DenseDevice()).calibrate(PHOSPHITE, folder="named")
    device.calibrate(PHOSPHITE)
    assert (len(device.played), len(other.played)) == (33, 26)
    device.calibrate(PHOSPHITE)
    assert len(device.played) == 65


def test_t1_and_t2_at_carriers_that_are_off_the_lines():
    """The T1 of each partner adds a tenth or more to the decay of the echoes."""
    times_s = {"A": (1.5, 0.9), "B": (3.0, 0.4), "C": (6.0, 1.6)}
    spins = [replace(s, t1_s=times_s[s.name][0], t2_s=times_s[s.name][1]) for s in MIXED.spins]
    device = SimulatedDevice(
        replace(MIXED, spins=spins), offset_errors_hz=23.4, p90_s=11e-6, phase_sign=-1, seed=1
    )
    found = device.calibrate(MIXED, relaxation=True)
    for spin in found.molecule.spins:
        errors_s = found.t1_errors_s[spin.name], found.t2_errors_s[spin.name]
        for value_s, true_s, error_s in zip(
            (spin.t1_s, spin.t2_s), times_s[spin.name], errors_s, strict=True
        ):
            assert abs(value_s - true_s) < 3 * error_s < 0.12 * true_s
    assert found.console.line_width_hz == pytest.approx(1, abs=0.1)
    assert len(plots.plot_calibration(found).subfigs[1].axes) == 2 * 4 + 2 * 3


@pytest.mark.parametrize(
    ("true_s", "table_s", "runs"),
    [
        ((3, 0.5), (4, 0.3), 8),
        ((20, 0.1), (20, 7), 12),
        ((0.05, 0.03), (None, None), 16),
        ((6, 5), (2, 0.05), 16),  # whose recycle delay saturates the spin
    ],
)
def test_times_that_are_far_from_the_table_s(true_s, table_s, runs):
    device, spin = BlochDevice(*true_s), Spin("H", "1H", 20, *table_s)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the (recycle delay|nutation curve)")
        found = device.calibrate(replace(PROTON, spins=[spin]), relaxation=True)
    (spin,), errors_s = found.molecule.spins, [found.t1_errors_s["H"], found.t2_errors_s["H"]]
    assert (abs(np.subtract((spin.t1_s, spin.t2_s), true_s)) < 3 * np.array(errors_s)).all()
    assert (errors_s < 0.04 * np.array(true_s)).all()
    assert (
        sum("echo at" in n or "inversion" in n or "equilibrium" in n for n in device.played) == runs
    )


def test_a_time_that_the_data_do_not_show_stays_the_table_s():
    table = replace(PROTON, spins=[Spin("H", "1H", 20, 7.2, 0.5)])
    with pytest.warns(NMRWarning, match="do not determine the T1 of H, T2 of H"):
        found = SimulatedDevice(relaxation=False, seed=1).calibrate(table, relaxation=True)
    assert [(s.t1_s, s.t2_s) for s in found.molecule.spins] == [(7.2, 0.5)]
    assert found.t1_errors_s == found.t2_errors_s == {}


def test_a_short_recycle_delay_is_named():
    with pytest.warns(NMRWarning, match="recycle_s=5, is short against the T1 of P"):
        DenseDevice().calibrate(PHOSPHITE, recycle_s=5)


def test_it_is_saved_whole():
    found = DenseDevice(moved(PHOSPHITE, 3, 4), sign=-1).calibrate(PHOSPHITE)
    found.save("today.json")
    loaded = Calibration.load("today.json")
    assert (loaded, loaded.molecule, str(loaded)) == (found, found.molecule, str(found))
    assert repr(loaded.console) == repr(found.console)
    points = plots.plot_calibration(loaded).subfigs[1].axes[0].containers[0][0].get_data()
    np.testing.assert_allclose(points, [12 * np.arange(1, 6), [1, 0, -1, 0, 1]], atol=0.01)


def test_a_calibration_of_version_1_opens_whole():
    path = FIXTURES / "calibration_v1.json"
    found = Calibration.load(path)
    assert found.to_dict() == json.loads(path.read_text())
    assert found.console.phase_sign("1H") == -1
    assert found.console.p90_s("1H") == pytest.approx(11e-6, rel=0.01)
    assert found.molecule.spins[0].t1_s == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "newer than this release"),
        ({"format": "nmr-selective-molecule"}, "format must be"),
        ({"console": {"format": "spinq", "power": 1}}, "wrong field.*power"),
        ({"shift_errors_hz": {}}, "shift_errors_hz lacks the field 'H'"),
        ({"p90_errors_s": {"1H": "small"}}, "must be a finite number"),
        ({"curves": [{"title": "t"}]}, "wrong field"),
    ],
)
def test_a_damaged_file_is_refused(change, message):
    data = json.loads((FIXTURES / "calibration_v1.json").read_text())
    with pytest.raises(ValueError, match=message):
        Calibration.from_dict(data | change)
