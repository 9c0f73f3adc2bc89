"""Files and devices get waveforms that are corrected for the amplifiers, and only once."""

import json

import numpy as np
import playback
import pytest
from hypothesis import given
from hypothesis import strategies as st
from virtual_lab import experiment_on

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin
from qiskit_nmr_selective.devices import Device, DeviceError
from qiskit_nmr_selective.export import Console, export
from qiskit_nmr_selective.export.console import channel_of
from qiskit_nmr_selective.export.rf_tables import read_amplifier, read_rf_profile
from qiskit_nmr_selective.schedule import Pulse

FULL_HZ, AMPLITUDES = 25e3, np.linspace(0, 1, 101)
PAIR = Molecule("pair", [Spin("H", "1H", 0), Spin("P", "31P", 0)], [("H", "P", 700)])
RAMP_HZ = np.linspace(500, 22_000, 200) * np.exp(1j * np.linspace(0, 9, 200))
CURVES = {
    "p90_s": 10e-6,
    "amplifier_gain": dict(zip(AMPLITUDES, 50 * (1.15 - 0.15 * AMPLITUDES**3), strict=True)),
    "amplifier_phase_deg": dict(zip(AMPLITUDES, 20 + 6 * AMPLITUDES**2, strict=True)),
    "unobserved_gain": 0.9,
}


def amplified(wave_hz, sign=1):
    """What an amplifier with those curves makes of it."""
    level = abs(wave_hz) / FULL_HZ
    return wave_hz * (1.15 - 0.15 * level**3) * np.exp(1j * sign * np.radians(6) * (level**2 - 1))


def waves(schedule, isotope):
    return np.concatenate([p.channels[isotope] for p in schedule.pulses if isotope in p.channels])


@pytest.mark.parametrize("format", ["bruker", "varian", "spinq", "pulseq"])
def test_every_format_gives_the_spins_the_schedule_s_field(format, tmp_path):
    molecule = Molecule("proton", PAIR.spins[:1]) if format == "pulseq" else PAIR
    pulse = Pulse(1e-6, dict.fromkeys(molecule.channels, RAMP_HZ))
    schedule = Schedule(molecule, dict.fromkeys(molecule.channels, 0), (pulse,))
    export(schedule, console := Console(format, **CURVES), tmp_path)
    played = playback.read_back(
        format, tmp_path, molecule, dict.fromkeys(molecule.channels, FULL_HZ)
    )
    for isotope, role in zip(molecule.channels, (1, 0.9), strict=False):
        field_hz = role * amplified(waves(played, isotope), console.phase_sign(isotope))
        np.testing.assert_allclose(field_hz[field_hz != 0], RAMP_HZ, atol=0.003 * FULL_HZ)
    assert Schedule.load(tmp_path / "schedule.json").events == schedule.events


class Recorder(Device):
    def play(self, queue, wait):
        self.queue = queue
        raise OSError("seen enough")


def queue_for(experiment, console):
    device = Recorder(console)
    backend = NMRBackend(experiment.molecule, coupling="isotropic", device=device)
    with pytest.raises(DeviceError, match="seen enough"):
        backend.run(experiment).result()
    return device.queue


@pytest.mark.slow
@pytest.mark.usefixtures("in_own_folder")
def test_a_device_gets_corrected_runs_that_no_export_corrects_again(tmp_path):
    console = Console("spinq", **CURVES | {"unobserved_gain": 1.1})
    experiment = experiment_on("dimethylphosphite", 2, "populations", "temporal")
    queue = queue_for(experiment, console)
    for run, played in zip(experiment.runs, queue.runs, strict=True):
        assert run.is_played_by(played.program_name("text"))
        for isotope in {name for pulse in run.schedule.pulses for name in pulse.channels}:
            role = 1 if isotope == run.observe else 1.1
            field_hz = role * amplified(waves(played.schedule, isotope))
            np.testing.assert_allclose(field_hz, waves(run.schedule, isotope), atol=1)

    played, texts = queue.runs[-1].schedule, set()
    for k, (schedule, own) in enumerate(
        [
            (played, Console("spinq", p90_s=10e-6)),
            (played, console),
            (Schedule.from_dict(played.to_dict()), queue.console),
        ]
    ):
        export(schedule, own, tmp_path / str(k))
        texts.add((tmp_path / str(k) / "spinq.json").read_text())
    export(experiment, console, tmp_path / "whole")
    last = json.loads((tmp_path / "whole" / f"spinq_{len(queue.runs)}.json").read_text())
    (text,) = texts
    assert last == json.loads(text)


def test_the_weaker_second_channel_sets_the_peak_field(tmp_path):
    console = Console("bruker", p90_s=10e-6, unobserved_gain={"31P": 0.8})
    assert console.backend_options(PAIR)["max_rf_hz"] == 20_000
    lone = Molecule("phosphorus", PAIR.spins[1:])
    assert console.backend_options(lone)["max_rf_hz"] == 25_000
    schedule = Schedule(PAIR, {"1H": 0, "31P": 0}, (Pulse(1e-6, {"31P": RAMP_HZ}),))
    with pytest.raises(ValueError, match="31P needs 22000 Hz, but it has only 20000 Hz while 1H"):
        export(schedule, console, tmp_path)


@given(st.floats(-0.2, 0.25), st.floats(1, 3), st.floats(-20, 20), st.sampled_from([1, -1]))
def test_the_correction_inverts_any_rising_curve(loss, power, turn_deg, sign):
    gains, phases = 1 - loss * AMPLITUDES**power * 0.9, turn_deg * AMPLITUDES**power
    tables = [list(zip(AMPLITUDES, values, strict=True)) for values in (gains, phases)]
    console = Console(
        "json", amplifier_gain=tables[0], amplifier_phase_deg=tables[1], phase_sign=sign
    )
    wanted_hz = np.append(RAMP_HZ, [0, FULL_HZ])
    asked_hz = channel_of(console, "1H").corrected(wanted_hz, True)
    level = abs(asked_hz) / FULL_HZ
    turned = np.exp(1j * sign * np.radians(np.interp(level, AMPLITUDES, phases) - turn_deg))
    given_hz = asked_hz * np.interp(level, AMPLITUDES, gains) / gains[-1] * turned
    np.testing.assert_allclose(given_hz, wanted_hz, atol=0.05)
    assert level.max() == pytest.approx(1, abs=1e-12)


def test_tables_survive_json_for_one_channel_or_for_all():
    console = Console(
        "bruker",
        rf_profile={0.9: 0.2, 1.0: 0.8},
        amplifier_gain={"13C": {0.1: 1.08, 1: 1}},
        calibration_errors={"t2": 0.03},
    )
    again = Console(**json.loads(json.dumps(console.to_dict())))
    assert again.to_dict() == console.to_dict()
    assert again.rf_profile("1H") == again.rf_profile("13C") == {0.9: 0.2, 1.0: 0.8}
    assert (again.amplifier_gain("1H"), again.amplifier_gain("13C")) == ({}, {0.1: 1.08, 1: 1})
    assert Console("json", rf_profile={"0.9": 1, "1": 4}).rf_profile("1H") == {0.9: 1, 1: 4}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rf_profile": 0.9}, "must be a table such as"),
        ({"rf_profile": {"1H": 0.9}}, "must be a table such as"),
        ({"rf_profile": {90: 0.2, 100: 0.8}}, "as a ratio to the nominal field"),
        ({"rf_profile": {-0.03: 0.5, 0.03: 0.5}}, "as a ratio to the nominal field"),
        ({"rf_profile": {0.9: -1, 1: 2}}, "must be 0 or more"),
        ({"rf_profile": {0.9: float("nan")}}, "finite number"),
        ({"rf_profile": [(1, 1), (1.0, 2)]}, "two values for one field"),
        ({"rf_profile": dict.fromkeys(np.linspace(0.9, 1, 1001), 1)}, "limited to 1,000"),
        ({"amplifier_gain": {10: 1.1, 100: 1}}, "between 0 and 1, and include 1"),
        ({"amplifier_phase_deg": {0.1: 0, 0.8: 2}}, "between 0 and 1, and include 1"),
        ({"amplifier_gain": {0.1: 0, 1: -0.7}}, "not in decibels"),
        ({"amplifier_gain": {0.8: 1.5, 1: 1}}, "no longer rises from the amplitude 0.80"),
        ({"unobserved_gain": 96}, "such as 0.96"),
        ({"calibration_errors": {"T3": 1}}, "must be one of 'shift_hz'"),
    ],
)
def test_what_a_console_refuses(keywords, message):
    with pytest.raises(ValueError, match=message):
        Console("json", **keywords)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("amplitude,gain,phase_deg\n0.1,1.085,-1.5\n1,1,0\n", "utf-8"),
        ("Amplitude;Gain;Phase (°)\r\n1;1;0\r\n0,1;1,085;-1,5\r\n;;\r\n", "utf-8-sig"),
        ("# May, at 20 °C\namplitude\tphase\tgain\n0.1\t\u22121.5\t1.085\n1\t0\t1", "utf-16"),
        (
            "Our amplifier\n\n amplitude  gain  phase\n 0.10  1.085  -1.5\n 1.00  1.000   0.0\n",
            "ascii",
        ),
        ("|amplitude|gain|phase|\n|--|--|--|\n|0.1|1.085|-1.5|\n|1|1|0|\n", "ascii"),
    ],
)
def test_a_table_as_labs_save_it(text, encoding, tmp_path):
    (path := tmp_path / "amplifier.txt").write_bytes(text.encode(encoding))
    console = Console("json", **read_amplifier(path))
    assert console.amplifier_gain("1H") == {0.1: 1.085, 1: 1}
    assert console.amplifier_phase_deg("13C") == {0.1: -1.5, 1: 0}


def test_a_table_with_a_column_of_isotopes(tmp_path):
    (path := tmp_path / "profile.csv").write_text("isotope,field,share\n1H,.9,2\n1h,1,8\nC13,1,5")
    console = Console("json", **read_rf_profile(path))
    assert (console.rf_profile("1H"), console.rf_profile("13C")) == ({0.9: 2, 1: 8}, {1: 5})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found no table"),
        ("0.1,1.08\n1,1\n", "expected the headings amplitude, gain"),
        ("amplitude,gain (dB)\n0.1,50.7\n1,50\n", r"line 1.*'gain \(dB\)'.*with no unit"),
        ("amplitude,gain,gain\n0.1,1.1,1.2\n1,1,1\n", "each once"),
        ("amplitude,gain\n0.1,\n1,1\n", "line 2.*expected a plain number"),
        ("amplitude,gain\n0,1,1,08\n1,1\n", "expected the headings"),
        ("amplitude,gain\n10,1.08\n100,1\n", "include 1"),
        ("isotope,amplitude,gain\nXy,1,1\n", "line 2"),
    ],
)
def test_a_table_that_is_refused(text, message, tmp_path):
    (path := tmp_path / "amplifier.csv").write_text(text)
    with pytest.raises(ValueError, match=rf"amplifier\.csv: .*{message}"):
        read_amplifier(path)
