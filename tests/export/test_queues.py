"""An experiment's queue checks what it can, stops at a fault, and names each run's program."""

import json
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import pytest
from cases import ghz
from playback import AbortedError
from qiskit import transpile
from vendor_software import TopSpin, VnmrJ

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning
from qiskit_nmr_selective.experiment import Experiment
from qiskit_nmr_selective.export import Console, export, phase_check_schedule
from qiskit_nmr_selective.schedule import Gradient

SAMPLE = replace(Molecule.builtin("dimethylphosphite"), decoupled=("19F",))
TEMPLATES = [["1H", "31P", "19F"], ["31P", "1H", "19F"]]
SPINQ = Console("spinq", p90_s=1e-5)


@cache
def bell(molecule, preparation, format):
    backend = NMRBackend(molecule, **Console(format).backend_options(molecule))
    return backend.experiment(transpile(ghz(2), backend), preparation=preparation)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folders = {format: tmp_path_factory.mktemp(format) for format in ("bruker", "varian")}
    for format, folder in folders.items():
        export(bell(SAMPLE, "spatial", "bruker"), format, folder)
    return folders


@pytest.fixture
def acquired():
    return []


@pytest.fixture
def topspin(tmp_path, acquired):
    return TopSpin(tmp_path, TEMPLATES, lambda own, _: acquired.append(own))


@pytest.fixture
def vnmrj(tmp_path, acquired):
    return VnmrJ(tmp_path, TEMPLATES, lambda own, _: acquired.append(own))


@pytest.mark.slow
@pytest.mark.parametrize(("format", "key"), [("bruker", "PULPROG"), ("varian", "seqfil")])
def test_the_data_name_their_run_and_are_never_overwritten(
    format, key, exported, acquired, topspin, vnmrj, tmp_path
):
    software = topspin if format == "bruker" else vnmrj
    software.run(exported[format])
    runs = Experiment.load(exported[format] / "experiment.json").runs
    for run, own in zip(runs, acquired, strict=True):
        assert [other for other in runs if other.is_played_by(own[key])] == [run]
    with pytest.raises(AbortedError, match=r"exists. Rename it"):
        type(software)(tmp_path, TEMPLATES, None).run(exported[format])


@pytest.mark.parametrize("channel", [1, 2, 3])
def test_topspin_checks_every_template_first(channel, topspin, exported, acquired):
    topspin.datasets["templates", "8"][f"NUC{channel}"] = "13C"
    with pytest.raises(AbortedError, match=f"NUC{channel} to {TEMPLATES[1][channel - 1]} in .* 8"):
        topspin.run(exported["bruker"])
    assert not acquired


@pytest.mark.parametrize(
    ("number", "changes", "message"),
    [
        ("8", {"PARMODE": "1"}, "Dataset 8 is not 1D"),
        ("7", {"PARMODE": "2D"}, "Dataset 7 is not 1D"),
        ("7", {"PLW 2": "39.2"}, "Set PLW 2 in dataset 7 to 80.0, like PLW 1 in dataset 8.* 31P"),
        ("8", {"PLW 2": "12.7"}, "Set PLW 2 in dataset 8 to 12.5, like PLW 1 in dataset 7.* 1H"),
        ("8", {"PLW 1": "0"}, "Set PLW 1 in dataset 8 to the power of the 90-degree pulse on 31P"),
        ("7", {"O2": "-339"}, "Set O2 in dataset 7 to -340.0, like O1 in dataset 8"),
        ("8", {"O2": None}, "Cannot read O2 in dataset 8"),
    ],
)
def test_topspin_compares_the_templates_first(number, changes, message, topspin, exported):
    topspin.datasets["templates", number] |= changes
    with pytest.raises(AbortedError, match=message):
        topspin.run(exported["bruker"])
    assert not list(topspin.home.iterdir())


def test_topspin_lets_pass_what_does_not_change_the_pulses(topspin, acquired, tmp_path):
    """Rounding, the channel of a decoupled isotope, and a power that the programs state."""
    experiment = bell(SAMPLE, "spatial", "bruker")
    export(experiment, Console("bruker", p90_watts={"31P": 80}), tmp_path / "out")
    topspin.datasets["templates", "7"] |= {"PLW 2": "0", "PLW 3": "0", "O3": "77", "PARMODE": "1D"}
    topspin.datasets["templates", "8"] |= {"PLW 2": "12.501", "O2": "2100.53"}
    topspin.run(tmp_path / "out")
    assert len(acquired) == len(experiment.runs)


@pytest.mark.parametrize(
    ("command", "result", "message"),
    [
        ("WR", None, "Cannot open templates_nmrsel_.*/3"),
        ("PUTPAR", None, "run 3: PULPROG could not be set"),
        ("ZG", SimpleNamespace(getResult=lambda: -1), "run 3: zg failed"),
        ("ZG", SimpleNamespace(getResult=lambda: 0), "run 3: zg did not acquire"),
    ],
)
def test_topspin_stops_when_a_command_fails(command, result, message, topspin, exported, acquired):
    works = getattr(topspin, command)
    setattr(topspin, command, lambda *given: works(*given) if len(acquired) < 2 else result)
    with pytest.raises(AbortedError, match=message):
        topspin.run(exported["bruker"])
    assert len(acquired) == 2
    assert not list(topspin.home.rglob("fid")), "a template's FID would pass for a run's"


@pytest.mark.parametrize(
    ("template", "shared", "message"),
    [
        ({"tn": "C13"}, {}, "Set tn to P31 in nmrsel_31P"),
        ({"dn": "C13"}, {}, "Set dn to H1"),
        ({"dn2": ""}, {}, "Set dn2 to F19"),
        ({"gain": "n"}, {}, "Set gain to a number"),
        ({"pwxlvl": None}, {}, "Create pwxlvl. Then set .* on 1H in nmrsel_31P"),
        ({"dof": None}, {}, "Create dof"),
        ({"dpwr2": None}, {}, "Create dpwr2"),
        ({"dm2": None}, {}, "Create dm2"),
        ({"pwxlvl": 0}, {}, "Set pwxlvl to the power"),
        ({"pwxlvl": 53}, {}, "Set pwxlvl to 56.00 in nmrsel_31P, like tpwr in nmrsel_1H.* 1H"),
        ({"tpwr": 58.5}, {}, "Set pwxlvl to 58.50 in nmrsel_1H, like tpwr in nmrsel_31P.* 31P"),
        ({"dof": 2101}, {}, "Set dof to 2100.50 in nmrsel_31P, like tof in nmrsel_1H"),
        ({"tof": 0}, {}, "Set dof to 0.00 in nmrsel_1H"),
        ({"solvent": "d2o"}, {}, "Give nmrsel_31P the solvent of nmrsel_1H"),
        ({"dm": "yyy"}, {}, "Set dm to nnn in nmrsel_31P"),
        ({"dm": "nny"}, {}, "Set dm to nnn"),
        *(({"dm2": flag}, {}, "Set dm2 to nyy") for flag in ("n", "y", "nn", "nny", "nyn", "yyy")),
        ({"dm3": "y"}, {}, "Set dm3 to nnn"),
        ({"dpwr2": 58}, {}, "Set dpwr2 to at most 49"),
        ({"spin": 20}, {}, "Set spin to 0 in nmrsel_31P"),
        ({"arraydim": 128}, {}, "nmrsel_31P is arrayed or 2D"),
        ({}, {"gradientdisable": "y"}, "Set gradientdisable to n"),
        ({}, {"gradientshaping": "y"}, "Set gradientshaping to n"),
        ({}, {"gradientshaping": "s"}, "Set gradientshaping to n"),
        ({}, {"pfgon": "yyn"}, "Set pfgon"),
        ({"gzcal": 0}, {}, "set gzcal or gcal"),
        ({"gzcal": 0.0005}, {}, r"below 0\.1638"),
        ({}, {"gradtype": "nnl"}, r"below 0\.0409"),
    ],
)
def test_vnmrj_checks_every_template_first(template, shared, message, vnmrj, exported, tmp_path):
    changed = vnmrj.templates[tmp_path / "nmrsel_31P"] | template
    vnmrj.templates[tmp_path / "nmrsel_31P"] = {k: v for k, v in changed.items() if v is not None}
    vnmrj.shared |= shared
    with pytest.raises(AbortedError, match=message):
        vnmrj.run(exported["varian"])
    assert not list(tmp_path.iterdir())


def test_vnmrj_lets_pass_what_does_not_change_the_pulses(vnmrj, exported, acquired, tmp_path):
    harmless = {"dm": "n", "dm2": "ny", "dm3": "nny", "spin": "n", "dof": 2100.6, "dof2": 77}
    vnmrj.templates[tmp_path / "nmrsel_31P"] |= harmless
    vnmrj.shared |= {"gradientdisable": "n", "gradientshaping": ""}
    vnmrj.run(exported["varian"])
    assert len(acquired) == len(bell(SAMPLE, "spatial", "bruker").runs)


@pytest.mark.parametrize(
    ("probe", "shared"), [({"Probegcal": 0.0019}, {"gcal": 0.002}), ({}, {"gcal": 0.0019})]
)
def test_vnmrj_finds_gcal(probe, shared, vnmrj, exported, acquired):
    for template in vnmrj.templates.values():
        del template["gzcal"]
    vnmrj.probe, vnmrj.shared = probe, vnmrj.shared | shared
    vnmrj.run(exported["varian"])
    assert acquired[-1]["gzcal"] == 0.0019


@pytest.mark.slow
def test_vnmrj_needs_no_gradient_for_temporal_averaging(vnmrj, acquired, tmp_path):
    experiment = bell(SAMPLE, "temporal", "bruker")
    export(experiment, "varian", tmp_path / "out")
    vnmrj.shared |= {"pfgon": "nnn", "gradientdisable": "y", "gradientshaping": "s"}
    vnmrj.run(tmp_path / "out")
    assert len(acquired) == len(experiment.runs)


def test_a_gradient_that_is_no_crusher_is_not_stretched(tmp_path):
    experiment = bell(SAMPLE, "spatial", "bruker")
    *others, last = experiment.runs
    events = [
        replace(event, t_per_m=-0.6) if isinstance(event, Gradient) else event
        for event in last.schedule.events
    ]
    last = replace(last, schedule=replace(last.schedule, events=tuple(events)))
    with pytest.raises(ValueError, match=r"build the experiment again.*backend_options"):
        export(replace(experiment, runs=(*others, last)), "bruker", tmp_path)


def on_spinq(t1_s, folder, recycle_s, **acquisition):
    spins = [replace(spin, t1_s=t1_s) for spin in SAMPLE.spins]
    molecule = replace(SAMPLE, spins=spins, decoupled=())
    experiment = bell(replace(SAMPLE, decoupled=()), "temporal", "spinq")
    runs = [
        replace(run, schedule=replace(run.schedule, molecule=molecule), **acquisition)
        for run in experiment.runs
    ]
    export(replace(experiment, runs=tuple(runs), recycle_s=recycle_s), SPINQ, folder)
    return json.loads((folder / "runs.json").read_text())


@pytest.mark.parametrize(
    ("width_hz", "points", "rate_hz", "count"),
    [
        (1000, 50, 10_000, 1024),
        (1000, 300, 10_000, 4096),
        (10_000, 2048, 10_000, 2048),
        (11_000, 50_000, 20_000, 8192),
        (21_000, 500, 50_000, 2048),
        (60_000, 3000, 100_000, 8192),
    ],
)
def test_spinq_s_parameters_are_whole_and_playable(width_hz, points, rate_hz, count, tmp_path):
    listed = on_spinq(7.2, tmp_path, 36, dwell_s=1 / width_hz, points=points)
    saved = Experiment.load(tmp_path / "experiment.json")
    assert saved.recycle_s == listed["recycle_s"] == 30
    for run, entry in zip(saved.runs, listed["runs"], strict=True):
        assert (run.dwell_s, run.points) == (1 / rate_hz, count)
        assert entry["parameters"] == {
            "type_setting": 0,
            "state_initialization": False,
            "relaxation_delay": 30,
            "samplePath": {"1H": 0, "31P": 1}[run.observe],
            "sampleFre": rate_hz,
            "sampleCount": count,
        }


def test_spinq_s_limits(tmp_path):
    assert on_spinq(3, tmp_path / "quick", 15)["runs"][0]["parameters"]["relaxation_delay"] == 15
    with pytest.warns(NMRWarning, match=r"only 3\.0 times the longest T1.*Pause for 50 s"):
        on_spinq(10, tmp_path / "slow", 50)
    with pytest.raises(ValueError, match=r"run 'reference .*up to 100000 Hz"):
        on_spinq(3, tmp_path / "wide", 15, dwell_s=1 / 101_000)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.mark.parametrize(
    ("format", "whole"),
    [(format, True) for format in ("bruker", "varian", "spinq")]
    + [(format, False) for format in ("bruker", "varian", "spinq", "pulseq")],
)
def test_overwriting_removes_the_earlier_export_and_nothing_else(format, whole, tmp_path):
    experiment = bell(replace(SAMPLE, decoupled=()), "temporal", "spinq")
    later = experiment.runs[0].schedule
    lone = Molecule("lone", SAMPLE.spins[:1])
    earlier = experiment if whole else phase_check_schedule(lone, Console(format))
    export(later, "bruker", tmp_path / "expected")
    folder = tmp_path / "out"
    written = export(earlier, Console(format, p90_s=1e-5), folder)
    own = {
        "notes.txt": "nmrsel_0123456789ab.pk",
        "nmrsel_0123456789ab.pk": "a shape of the user's",
        "spinq_99.json": '{"result": {}}',
        "nmrsel_0123456789ab/1.fid/fid": "data",
        "1/pulseprogram": "data",
    }
    # A shape that was edited, or a result saved over its pulses, is the user's now.
    own |= {path.name: "{}" for path in written[-1:] if whole}
    for name, text in own.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    export(later, "bruker", folder, overwrite=True)
    assert contents(folder) == own | contents(tmp_path / "expected")


def test_overwriting_keeps_files_that_only_look_like_an_export_s(tmp_path):
    experiment = bell(SAMPLE, "temporal", "bruker")
    export(experiment.runs[0].schedule, "bruker", tmp_path)
    for name in ("set_shapes.py", "readout.json"):
        (tmp_path / name).unlink()
    (tmp_path / "pulseprogram").write_text('# 1 "/opt/topspin/lists/pp/zg"')
    before = contents(tmp_path)
    export(experiment, "varian", tmp_path, overwrite=True)
    assert before.items() <= contents(tmp_path).items()
