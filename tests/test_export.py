import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import FLUORINES, ghz
from playback import read_back
from qiskit import transpile
from qiskit.synthesis import synth_qft_full as qft
from reference import fidelity

from qiskit_nmr_selective import (
    JEvolution,
    Molecule,
    NMRBackend,
    Schedule,
    Spin,
    evolve,
    propagator,
)
from qiskit_nmr_selective.export import Console, export, phase_check_schedule
from qiskit_nmr_selective.schedule import Delay, Pulse

FORMATS = ("bruker", "varian", "spinq", "pulseq")
BUILTIN = {name: Molecule.builtin(name) for name in Molecule.builtin_names()}
THREE_CHANNELS = Molecule(
    "CHF", [Spin(k, k, 0) for k in ("1H", "13C", "19F")], [("1H", "13C", 220), ("13C", "19F", -310)]
)


def compiled(molecule, circuit, **options):
    backend = NMRBackend(molecule, **options)
    return backend.schedule(transpile(circuit, backend, seed_transpiler=1))


def played_back(schedule, console, folder):
    export(schedule, console, folder)
    full_hz = {k: 1 / (4 * console.p90_s(k)) for k in console.channel_order(schedule.molecule)}
    return read_back(console.format, folder, schedule.molecule, full_hz)


def assert_same_action(first, second):
    assert fidelity(propagator(first).data, propagator(second).data) > 1 - 1e-6
    assert first.duration == pytest.approx(second.duration, abs=1e-11)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("name", "correction"),
    [(FLUORINES, "first"), (FLUORINES, "refined"), ("crotonic_acid", "refined")],
)
def test_default_schedules_play_back(format, name, correction, tmp_path):
    schedule = compiled(name, qft(BUILTIN[name].num_spins), correction=correction)
    assert_same_action(played_back(schedule, Console(format), tmp_path), schedule)
    assert Schedule.load(tmp_path / "schedule.json") == schedule


@pytest.mark.parametrize(
    ("molecule", "console"),
    [
        (BUILTIN["dimethylphosphite"], Console("spinq")),
        (BUILTIN["chloroform"], Console("bruker", p90_s={"13C": 14e-6}, channels=["13C", "1H"])),
        (BUILTIN["chloroform"], Console("varian", p90_s=8e-6)),
        (THREE_CHANNELS, Console("varian")),
        (THREE_CHANNELS, Console("bruker", max_shapes=3)),
        (BUILTIN[FLUORINES], Console("varian", clock_s=3e-7, min_dwell_s=4e-6, gap_s=1e-4)),
        (BUILTIN[FLUORINES], Console("pulseq", clock_s=1e-5)),
    ],
)
def test_compiler_and_files_keep_to_the_console(molecule, console, tmp_path):
    schedule = compiled(molecule, ghz(molecule.num_spins), **console.backend_options(molecule))
    played = played_back(schedule, console, tmp_path)
    assert_same_action(played, schedule)
    assert schedule.estimated_fidelity > 0.999
    assert len(list(tmp_path.glob("nmrsel_*"))) <= console.max_shapes
    for events in (schedule.events, played.events):
        steps_s = np.array([getattr(event, "dwell_s", event.duration_s) for event in events])
        np.testing.assert_allclose(steps_s / console.clock_s, (steps_s / console.clock_s).round())
        assert min(e.dwell_s for e in events if isinstance(e, Pulse)) > console.min_dwell_s - 1e-12
        if console.gap_s:
            assert "PulsePulse" not in "".join(type(event).__name__ for event in events)
            assert min(e.duration_s for e in events if isinstance(e, Delay)) > console.gap_s - 1e-12


def test_raw_evolution_off_the_dwell_is_a_delay(tmp_path):
    circuit = ghz(3)
    circuit.append(JEvolution(BUILTIN[FLUORINES], 1.00005e-3), range(3))
    circuit.h(0)
    schedule = compiled(FLUORINES, circuit)
    assert_same_action(played_back(schedule, Console("bruker", max_shapes=2), tmp_path), schedule)


def by_hand(*events, name="chloroform"):
    return Schedule(BUILTIN[name], dict.fromkeys(BUILTIN[name].channels, 0), events)


SHORT = Pulse(1e-6, {"1H": [1e3, 2e3]})


@pytest.mark.parametrize(
    ("schedule", "console", "message"),
    [
        (
            by_hand(SHORT, Delay(1.00001e-3)),
            Console("bruker"),
            r"events\[1\].*off the console's grid",
        ),
        (by_hand(SHORT, Delay(1e-7), SHORT), Console("varian"), "below min_dwell_s"),
        (by_hand(SHORT), Console("bruker", p90_s=2e-4), "1H needs 2000 Hz.*1250 Hz"),
        (by_hand(SHORT), Console("varian", max_points=1), "max_points"),
        (by_hand(SHORT), Console("varian", max_shapes=1), "max_shapes"),
        (by_hand(SHORT), Console("bruker", p90_s={"19F": 1e-5}), "names 19F"),
        (by_hand(SHORT), Console("pulseq"), "one RF channel"),
        (by_hand(SHORT), Console("spinq"), "1H and 31P"),
        (by_hand(SHORT, name="dimethylphosphite"), Console("spinq", max_points=1), "max_points"),
    ],
)
def test_refusals_write_nothing(schedule, console, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        export(schedule, console, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_bruker_power_in_watts_and_header(tmp_path):
    export(by_hand(SHORT), Console("bruker", p90_s=12.5e-6, p90_watts=20), tmp_path)
    watts, share = re.search(r'"spw1=(.*)\*(.*)"', (tmp_path / "pulseprogram").read_text()).groups()
    assert float(watts) * float(share) == pytest.approx(20 * (4 * 12.5e-6 * 2000) ** 2)
    header = dict(re.findall(r"##(.*)= (.*)", (tmp_path / "nmrsel_001.pk").read_text()))
    figures = [float(header[key]) for key in ("MINX", "MAXX", "$SHAPE_INTEGFAC", "NPOINTS")]
    assert figures == [50, 100, 0.75, 2]


@pytest.mark.parametrize("format", FORMATS)
def test_names_stay_text(format, tmp_path):
    hostile = 'a\n  100u\r*/ "b" /* ;$$ ##END\\\u2028[BLOCKS]??/'
    pulse = Pulse(1e-6, {"1H": [1e3, 2e3]})
    for folder, name in (("plain", "x" * len(hostile)), ("hostile", hostile)):
        schedule = Schedule(Molecule(name, [Spin(name, "1H", 0)]), {"1H": 0}, (pulse,))
        assert_same_action(played_back(schedule, Console(format), tmp_path / folder), schedule)
    for plain in (tmp_path / "plain").iterdir():
        if plain.suffix != ".json":
            texts = (path.read_text() for path in (plain, tmp_path / "hostile" / plain.name))
            first, second = (re.sub(r"[\w ]", "", text) for text in texts)
            assert first == second


@pytest.mark.parametrize("name", ["chloroform", FLUORINES])
def test_phase_check_tells_the_sign(name, tmp_path):
    schedule = phase_check_schedule(BUILTIN[name], Console("bruker"))
    spin = schedule.pulses[0].rotations[0][0]
    right, wrong = (
        evolve(played_back(schedule, Console("bruker", phase_sign=sign), tmp_path / str(sign)))
        for sign in (-1, 1)
    )
    assert right.probabilities([spin])[1] == pytest.approx(0.5, abs=0.03)
    assert wrong.probabilities()[0] > 0.999


def test_nothing_is_overwritten_unasked_or_left_half_written(tmp_path, monkeypatch):
    def contents():
        return {path.name: path.read_text() for path in tmp_path.iterdir()}

    schedule = by_hand(SHORT)
    export(schedule, "bruker", tmp_path)
    before, other = contents(), replace(schedule, events=(SHORT, Delay(1e-3), SHORT))
    with pytest.raises(FileExistsError, match="overwrite"):
        export(other, "bruker", tmp_path)

    def failing(source, target, move=Path.replace):
        if source.name == "nmrsel_002.pk":
            raise OSError("no space")
        return move(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing)
        for folder in (tmp_path, tmp_path / "new" / "deeper"):
            with pytest.raises(OSError, match="no space"):
                export(other, "bruker", folder, overwrite=True)
    assert contents() == before
    export(other, "bruker", tmp_path, overwrite=True)
    assert Schedule.load(tmp_path / "schedule.json") == other
