import json
import re
import shutil
import warnings
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from cases import FIVE_SPINS, FLUORINES, ghz
from hypothesis import given
from hypothesis import strategies as st
from playback import AbortedError, read_back, scanner
from qiskit import transpile
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full as qft
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import (
    JEvolution,
    Molecule,
    NMRBackend,
    NMRWarning,
    Schedule,
    Spin,
    evolve,
    propagator,
)
from qiskit_nmr_selective.export import Console, export, phase_check_schedule
from qiskit_nmr_selective.schedule import Delay, Gradient, Pulse

# These two have their own tests.
pytestmark = pytest.mark.filterwarnings("ignore:a .* file cannot decouple", "ignore:SpinQ's 90")

FORMATS = ("bruker", "varian", "spinq", "pulseq")
BUILTIN = {name: Molecule.builtin(name) for name in Molecule.builtin_names()}
THREE_CHANNELS = Molecule(
    "CHF", [Spin(k, k, 0) for k in ("1H", "13C", "19F")], [("1H", "13C", 220), ("13C", "19F", -310)]
)


def compiled(molecule, circuit, **options):
    backend = NMRBackend(molecule, **options)
    return backend.schedule(transpile(circuit, backend, seed_transpiler=1))


def played_back(schedule, console, folder, **settings):
    export(schedule, console, folder, overwrite=True)
    full_hz = {k: 1 / (4 * console.p90_s(k)) for k in console.channel_order(schedule.molecule)}
    return read_back(console.format, folder, schedule.molecule, full_hz, **settings)


def assert_plays_back(schedule, console, folder, **settings):
    played = played_back(schedule, console, folder, **settings)
    if console.format == "pulseq":
        # The file ends with the ring-down. The couplings act in it, but the phases allow for it.
        tail_s = played.duration - schedule.duration
        assert -1e-11 < tail_s < console.ringdown_s + 10.1e-6
        evolution = Operator(JEvolution(schedule.molecule, max(0, tail_s))).data
        expected = evolution @ propagator(schedule).data
        assert fidelity(propagator(played).data, expected) > 1 - 1e-6
    else:
        assert_same_action(played, schedule)
    return played


def assert_same_action(first, second):
    assert fidelity(propagator(first).data, propagator(second).data) > 1 - 1e-6
    assert first.duration == pytest.approx(second.duration, abs=1e-11)


@cache
def compiled_qft(name, correction):
    return compiled(name, qft(BUILTIN[name].num_spins), correction=correction)


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("name", "correction"),
    [(FLUORINES, "first"), (FLUORINES, "refined"), ("crotonic_acid", "refined")],
)
def test_default_schedules_play_back(format, name, correction, tmp_path):
    schedule = compiled_qft(name, correction)
    assert_plays_back(schedule, Console(format), tmp_path)
    assert Schedule.load(tmp_path / "schedule.json") == schedule


@pytest.mark.slow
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
    settings = {"model": "vnmrs"} if console.format == "varian" else {}  # which hides no delay
    played = assert_plays_back(schedule, console, tmp_path, **settings)
    assert schedule.estimated_fidelity > 0.9997
    assert len(list(tmp_path.glob("nmrsel_*"))) <= console.max_shapes
    in_files = [event for event in played.events if event.duration_s]
    # A Pulseq file has its own rasters, which `scanner` checks.
    for events in (schedule.events, in_files)[: 1 if console.format == "pulseq" else 2]:
        steps_s = np.array([getattr(event, "dwell_s", event.duration_s) for event in events])
        np.testing.assert_allclose(steps_s / console.clock_s, (steps_s / console.clock_s).round())
        assert min(e.dwell_s for e in events if isinstance(e, Pulse)) > console.min_dwell_s - 1e-12
        if console.gap_s:
            assert "PulsePulse" not in "".join(type(event).__name__ for event in events)
            assert min(e.duration_s for e in events if isinstance(e, Delay)) > console.gap_s - 1e-12


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the weak-coupling model is poor")
@pytest.mark.parametrize("format", FORMATS)
def test_an_optimal_waveform_plays_back(format, tmp_path):
    """This one is longer than a Pulseq shape may be, and has more ticks than SpinQ has segments."""
    molecule = Molecule("pair", [Spin("A", "1H", 0), Spin("B", "1H", 20)], [("A", "B", 5)])
    console = Console(format)
    schedule = compiled(molecule, ghz(2), correction="optimal", **console.backend_options(molecule))
    assert schedule.duration > 0.1
    assert not any(pulse.rotations for pulse in schedule.pulses)
    assert_plays_back(schedule, console, tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:optimal control has not removed")
@pytest.mark.parametrize("format", FORMATS)
def test_a_polished_schedule_plays_back(format, tmp_path):
    """With two waveforms, and the refined echoes of an idle between them."""
    circuit, console = ghz(2), Console(format)
    circuit.delay(4, 0, "ms")
    circuit.cx(0, 1)
    options = {"correction": "optimal", "polish_steps": 100, **console.backend_options(FIVE_SPINS)}
    schedule = compiled(FIVE_SPINS, circuit, **options)
    assert sum(not pulse.rotations for pulse in schedule.pulses) == 2 < len(schedule.pulses)
    played = played_back(schedule, console, tmp_path)
    tail = JEvolution(FIVE_SPINS, max(0, played.duration - schedule.duration))  # Pulseq's ring-down
    expected = Operator(tail).data @ dense_propagator(schedule)
    assert fidelity(dense_propagator(played), expected) > 1 - 1e-6


@pytest.mark.slow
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
        (by_hand(SHORT), Console("varian", memory_words=10), "1H need 14 words.*memory_words"),
        (
            by_hand(Pulse(1.01e-6, {"1H": [1e3]})),
            Console("varian", clock_s=1e-8),
            "step of 1010 ns",
        ),
        (by_hand(name="crotonic_acid"), Console("bruker", channels=["1H", "13C"]), "is observed"),
        (by_hand(Gradient(1e-3, 0.6), Delay(1e-3)), Console("bruker"), "0.6 T/m is above"),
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
    header = dict(re.findall(r"##(.*)= (.*)", next(tmp_path.glob("*.pk")).read_text()))
    figures = [float(header[key]) for key in ("MINX", "MAXX", "$SHAPE_INTEGFAC", "NPOINTS")]
    assert figures == [50, 100, 0.75, 2]


@pytest.mark.parametrize("format", FORMATS)
def test_names_stay_text(format, tmp_path):
    hostile = 'a\n  100u\r*/ "b" /* ;$$ ##END\\\u2028[BLOCKS]??/'
    pulse = Pulse(1e-6, {"1H": [1e3, 2e3]})
    for folder, name in (("plain", "x" * len(hostile)), ("hostile", hostile)):
        schedule = Schedule(Molecule(name, [Spin(name, "1H", 0)]), {"1H": 0}, (pulse,))
        assert_plays_back(schedule, Console(format), tmp_path / folder)
    folders = (sorted((tmp_path / folder).iterdir()) for folder in ("plain", "hostile"))
    for paths in zip(*folders, strict=True):
        if paths[0].suffix != ".json":
            first, second = (re.sub(r"[\w ]", "", path.read_text()) for path in paths)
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
    assert wrong.probabilities()[0] > 0.99999


def test_nothing_is_overwritten_unasked_or_left_half_written(tmp_path, monkeypatch):
    def contents():
        return {path.name: path.read_text() for path in tmp_path.iterdir()}

    schedule = by_hand(SHORT)
    export(schedule, "bruker", tmp_path)
    before, other = contents(), replace(schedule, events=(SHORT, Delay(1e-3), SHORT))
    with pytest.raises(FileExistsError, match="overwrite"):
        export(other, "bruker", tmp_path)

    def failing(source, target, move=Path.replace):
        if source.name == "readout.json" and source.parent.suffix == ".tmp":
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


@pytest.mark.slow
@pytest.mark.parametrize("model", ["inova", "unityplus", "vnmrs"])
@pytest.mark.parametrize("molecule", [BUILTIN[FLUORINES], BUILTIN["chloroform"], THREE_CHANNELS])
def test_varian_hidden_delays_are_taken_out(model, molecule, tmp_path):
    console = Console("varian")
    schedule = compiled(molecule, qft(molecule.num_spins), **console.backend_options(molecule))
    assert_plays_back(schedule, console, tmp_path, model=model)


def test_varian_stops_if_a_delay_is_shorter_than_the_overhead(tmp_path):
    schedule, console = by_hand(SHORT, Delay(4e-6), SHORT), Console("varian", gap_s=1e-6)
    assert_plays_back(schedule, console, tmp_path, model="vnmrs")
    with pytest.raises(AbortedError, match="longer gap"):
        played_back(schedule, console, tmp_path, model="inova")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("molecule", "dataset", "message"),
    [
        (BUILTIN["chloroform"], {"dm": "yyy"}, "13C is pulsed: set dm='nnn'"),
        (BUILTIN["chloroform"], {"dm": "nny"}, "set dm='nnn'"),
        (BUILTIN["chloroform"], {"pwxlvl": 0}, "create pwxlvl, .* hard pulse on 13C"),
        (THREE_CHANNELS, {"dm2": "y"}, "19F is pulsed: set dm2='nnn'"),
        (BUILTIN["crotonic_acid"], {"dm": "nny"}, "1H must be decoupled"),
        (BUILTIN["crotonic_acid"], {"dm": "nyn"}, "1H must be decoupled: set dm='nyy'"),
        (BUILTIN["crotonic_acid"], {"dm": "yyy"}, "Overhauser enhancement: set dm='nyy'"),
        (BUILTIN["chloroform"], {"dm2": "y"}, "Overhauser enhancement: set dm2='nnn'"),
        (BUILTIN["crotonic_acid"], {"dpwr": 58}, "dpwr is too high"),
        (replace(BUILTIN["chloroform"], decoupled=["15N"]), {"dm2": "n"}, "15N must be decoupled"),
    ],
)
def test_varian_refuses_a_dataset_that_would_harm_the_probe(molecule, dataset, message, tmp_path):
    schedule = compiled(molecule, ghz(2))
    assert_plays_back(schedule, Console("varian"), tmp_path)
    with pytest.raises(AbortedError, match=message):
        played_back(schedule, Console("varian"), tmp_path, **dataset)


@pytest.mark.parametrize(
    "dm", ["".join(flag) for length in (1, 2, 3) for flag in product("nys", repeat=length)]
)
def test_varian_decouples_from_the_end_of_d1_or_stops(dm, tmp_path):
    schedule = by_hand(Pulse(1e-6, {"13C": [1e3]}), name="crotonic_acid")
    in_d1, *later = dm.ljust(3, dm[-1])
    with nullcontext() if in_d1 == "n" and "n" not in later else pytest.raises(AbortedError):
        played_back(schedule, Console("varian"), tmp_path, dm=dm)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        ({"gzcal": 40 / 32_766}, None),
        ({"gzcal": 0, "gcal": 0.002}, None),
        ({"gzcal": 40 / 32_768}, "too strong"),
        ({"gzcal": 0, "gcal": 0.001}, r"gradient limit below 0\.3277 T/m"),
        ({"gzcal": 0}, "set gzcal or gcal"),
    ],
)
def test_a_varian_gradient_fits_the_dac_or_stops(dataset, message, sign, tmp_path):
    gap, strengths = Delay(1e-3), [0.1, 0.4 * sign]
    schedule = by_hand(*(e for size in strengths for e in (gap, Gradient(1e-3, size))), gap)
    with pytest.raises(AbortedError, match=message) if message else nullcontext():
        played = played_back(schedule, Console("varian"), tmp_path, **dataset)
    if not message:
        assert [gradient.t_per_m for gradient in played.gradients] == pytest.approx(strengths)


def noise(samples, seed):
    return Pulse(1e-6, {"1H": np.random.default_rng(seed).uniform(0, 1e3, samples)})


@pytest.mark.slow
def test_varian_memory_holds_all_shapes_together(tmp_path):
    gap = Delay(1e-3)
    different = by_hand(noise(40_000, 1), gap, noise(40_000, 2))
    with pytest.raises(ValueError, match=r"1H need 80,0\d\d words.*memory_words=65520"):
        export(different, "varian", tmp_path)
    export(different, Console("varian", memory_words=100_000), tmp_path)
    # A repeated shape is stored once, and silence takes a word for 255 samples.
    assert_plays_back(by_hand(noise(40_000, 1), gap, noise(40_000, 1)), Console("varian"), tmp_path)
    assert_plays_back(by_hand(SHORT, Delay(0.1), SHORT), Console("varian", max_shapes=2), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("format", ["bruker", "varian"])
def test_exports_can_share_one_shape_library(format, tmp_path):
    schedules = [compiled(FLUORINES, circuit) for circuit in (ghz(3), qft(3))]
    library = tmp_path / "library"
    for index, schedule in enumerate(schedules):
        export(schedule, format, tmp_path / str(index))
        shutil.copytree(tmp_path / str(index), library, dirs_exist_ok=True)
    for schedule in schedules:
        assert_plays_back(schedule, Console(format), tmp_path / "again", shape_library=library)


@pytest.mark.parametrize("max_shapes", [64, 500])
def test_bruker_keeps_to_its_slots(max_shapes, tmp_path):
    events = [event for seed in range(80) for event in (noise(5, seed), Delay(30e-6))]
    assert_plays_back(by_hand(*events), Console("bruker", max_shapes=max_shapes), tmp_path)
    assert len(list(tmp_path.glob("*.pk"))) == 63


@pytest.mark.parametrize("format", ["bruker", "varian"])
def test_delays_off_the_dwell_give_a_finer_one_when_the_slots_run_out(format, tmp_path):
    pulses = [Pulse(4e-6, noise(5, seed).channels) for seed in range(9)]
    schedule = by_hand(*(event for pulse in pulses for event in (pulse, Delay(42e-6))))
    assert_plays_back(schedule, Console(format, max_shapes=4), tmp_path)
    with pytest.raises(ValueError, match="more shapes than the console has slots"):
        export(schedule, Console(format, max_shapes=4, min_dwell_s=4e-6), tmp_path / "coarse")


def test_bruker_decouples_on_the_channel_that_is_named(tmp_path):
    molecule = Molecule("amide", [Spin("C", "13C", 0), Spin("N", "15N", 0)], decoupled=["1H"])
    schedule = Schedule(molecule, {"13C": 0, "15N": 0}, (Pulse(1e-6, {"15N": [1e3]}),))
    assert_plays_back(schedule, Console("bruker"), tmp_path)
    export(schedule, Console("bruker", channels=["13C", "1H", "15N"]), tmp_path, overwrite=True)
    program = (tmp_path / "pulseprogram").read_text()
    assert all(words in program for words in ("pl12:f2", "cpd2:f2", "ph1):f3", "spw1=plw3"))
    with pytest.raises(ValueError, match="decoupled isotopes last"):
        export(schedule, Console("varian", channels=["13C", "1H", "15N"]), tmp_path / "varian")


@pytest.mark.parametrize("format", ["spinq", "pulseq"])
def test_formats_without_a_decoupler_say_so(format, tmp_path):
    schedule = by_hand(Pulse(1e-6, {"13C": [1e3]}), name="crotonic_acid")
    with pytest.warns(NMRWarning, match=f"{format} file cannot decouple 1H"):
        export(schedule, Console(format, p90_s=1e-5), tmp_path)


@pytest.mark.parametrize(("isotope", "channel"), [("1H", 1), ("19F", 1), ("31P", 2)])
def test_spinq_drives_one_channel_and_asks_for_its_calibration(isotope, channel, tmp_path):
    molecule = Molecule("lone", [Spin("A", isotope, 0)])
    schedule = Schedule(molecule, {isotope: 0}, (Pulse(1e-6, {isotope: [1250]}), Delay(1e-5)))
    with pytest.warns(NMRWarning, match="90-degree time is assumed.*40 us.*p90_s"):
        export(schedule, "spinq", tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_plays_back(schedule, Console("spinq", p90_s=40e-6), tmp_path)
    arrays = json.loads((tmp_path / "spinq.json").read_text())["pulse"]
    assert [item["amplitude"] for item in arrays[f"channel{channel}_pulse"]] == [20, 0]
    assert arrays[f"channel{3 - channel}_pulse"] == []


@pytest.mark.slow
@given(
    st.lists(st.tuples(st.integers(0, 320), st.integers(1, 25)), max_size=5),
    st.integers(1, 200),
    st.sampled_from([(100, 30), (0, 0), (72, 21)]),
)
def test_pulseq_blocks_fit_a_scanner(tmp_path_factory, lengths_us, last_us, limits_us):
    events = []
    for silence_us, rf_us in lengths_us:
        events += [Delay(silence_us / 1e6), Pulse(1e-6, {"19F": np.linspace(9e3, 2e4j, rf_us)})]
    schedule = by_hand(*events, Delay(last_us / 1e6), name=FLUORINES)
    limits = dict(zip(("dead_time_s", "ringdown_s"), np.array(limits_us) / 1e6, strict=True))
    assert_plays_back(schedule, Console("pulseq", **limits), tmp_path_factory.mktemp("a"), **limits)


@pytest.mark.slow
@pytest.mark.parametrize("clock_s", [5e-8, 3e-7, 1e-5])
def test_pulseq_rasters_do_not_follow_the_clock(clock_s, tmp_path):
    console = Console("pulseq", clock_s=clock_s)
    schedule = compiled(FLUORINES, ghz(2), **console.backend_options(BUILTIN[FLUORINES]))
    assert_plays_back(schedule, console, tmp_path)
    readout = json.loads((tmp_path / "readout.json").read_text())["spins"]
    phases = [spin["receiver_phase_deg"] for spin in readout]
    assert scanner(tmp_path).definitions["ReceiverPhasesDeg"] == pytest.approx(phases)


def test_json_console_asks_for_no_gap_and_writes_the_schedule_alone(tmp_path):
    molecule, console = Molecule.builtin("chloroform"), Console("json", p90_s=25e-6)
    options = console.backend_options(molecule)
    assert (options["gap_s"], options["max_rf_hz"]) == (0, 10e3)
    schedule = phase_check_schedule(molecule, console)
    assert export(schedule, console, tmp_path) == [tmp_path / "schedule.json"]
