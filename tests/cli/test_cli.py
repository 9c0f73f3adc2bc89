import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import FLUORINES, with_t2
from pages import ROOT
from qiskit import qasm2
from qiskit.quantum_info import Operator
from reference import dense_propagator, fidelity, survival

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, load_qasm
from qiskit_nmr_selective.cli import main

BELL = (ROOT / "examples" / "bell.qasm").read_text()
VERSION_3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[2] q;\nx q[1];\ncp(0.5) q[0], q[1];\n'


@pytest.mark.slow
@pytest.mark.parametrize(
    ("format", "file"),
    [
        ("json", "schedule.json"),
        ("bruker", "pulseprogram"),
        ("varian", "nmrsel.c"),
        ("spinq", "spinq.json"),
        ("pulseq", "nmrsel.seq"),
    ],
)
def test_compile(run, format, file):
    line = f"compile bell.qasm --molecule {FLUORINES} --format {format} --out out --no-for-lab"
    code, out, err = run(line)
    schedule = Schedule.load("out/schedule.json")
    assert (code, Path("out", file).exists()) == (0, True)
    assert "--p90-us" in err if format == "spinq" else not err
    assert format == "json" or re.search(rf"^copy +{file} to ", out, re.M)
    assert f"{1e3 * schedule.duration:.3f} ms" in out
    for words in ("pulses", "peak field", "estimated fidelity", "10 us on 19F (assumed", "F2-F3"):
        assert words in out
    assert "exists" in run(line)[2]
    assert run(line + " --overwrite")[0] == 0


def conditions(out):
    return re.search(r"^conditions +(.*)$", out, re.M)[1].split()[1::2]


@pytest.mark.slow
def test_a_console_s_format_is_compiled_for_a_real_sample(run):
    Path("pair.csv").write_text("Hz,H1,H2\nH1,0\nH2,100,2000")
    code, out, err = run("compile bell.qasm --molecule pair.csv --format bruker --out out")
    assert (code, err, conditions(out)) == (0, "", ["optimal", "isotropic", "0.03", "1"])
    schedule = Schedule.load("out/schedule.json")
    centre, edge = (dense_propagator(schedule, coupling="isotropic", rf_scale=s) for s in (1, 1.03))
    assert (schedule.coupling, fidelity(centre, edge) > 0.999) == ("isotropic", True)


@pytest.mark.parametrize(
    ("flags", "expected", "warning"),
    [
        ("", "refined weak 0 0", ""),
        ("--format varian --no-for-lab", "refined weak 0 0", ""),
        ("--format varian --correction first", "first isotropic 0 0", "--rf-spread 0.03 or"),
        ("--for-lab --correction refined --coupling weak", "refined weak 0.03 1", ""),
        (
            "--format varian --rf-spread 0 --offset-spread-hz 0",
            "optimal isotropic 0 0",
            "falling back",
        ),
    ],
)
def test_flags_override_the_lab_s_conditions(run, flags, expected, warning):
    code, out, err = run(f"compile bell.qasm --molecule chloroform --out out {flags}")
    assert (code, conditions(out), bool(err)) == (0, expected.split(), bool(warning))
    assert warning in err


@pytest.mark.slow
def test_a_console_too_small_for_the_lab_s_pulses_gets_the_plain_ones(run):
    with_t2(Molecule.builtin("chloroform"), 100).save("slow.json")  # where robust pulses pay
    line = "compile bell.qasm --molecule slow.json --format varian --correction refined --out out"
    assert run(f"{line} --memory-words 50 --for-lab")[0] == 2
    code, out, err = run(f"{line} --memory-words 50")
    assert (code, conditions(out), err.count("\n")) == (0, ["refined", "weak", "0", "0"], 1)
    assert "without the lab's conditions" in err


@pytest.mark.slow
def test_calibration_limits_the_field(run):
    Path("sample.csv").write_text("ppm;H;C\nH;7,26\nC;215;77,2")
    _, out, _ = run(
        "compile bell.qasm --molecule sample.csv --spectrometer-mhz 500 --format bruker --out out "
        "--correction refined --p90-us 1H=8,13C=25 --phase-sign -1"
    )
    assert "8 us on 1H, 25 us on 13C\n" in out
    assert Schedule.load("out/schedule.json").peak_rf_hz <= 10e3 + 1e-6


def outcomes(text):
    return {key: float(value) for key, value in re.findall(r"^  ([01]+)  (.*)$", text, re.M)}


@pytest.mark.slow
def test_simulate(run):
    out = run("simulate bell.qasm --molecule dimethylphosphite")[1]
    assert float(re.search(r"process fidelity +(.*)", out)[1]) > 0.9999
    compiled = run("compile bell.qasm --molecule dimethylphosphite --out bell")[1]
    schedule = Schedule.load("bell/schedule.json")
    exact = abs(dense_propagator(schedule)[:, 0]) ** 2
    assert outcomes(out) == pytest.approx({"00": exact[0], "11": exact[3]}, abs=5.1e-5)
    for text in (out, compiled):
        shown = float(re.search(r"estimated fidelity .*\nwith relaxation +(.*)", text)[1])
        assert shown == pytest.approx(schedule.estimated_fidelity * survival(schedule), abs=1e-5)
    relaxed = run("simulate bell.qasm --molecule dimethylphosphite --relaxation")[1]
    assert 0.99 < float(re.search(r"state fidelity +(.*)", relaxed)[1]) < 0.9995

    Path("three.qasm").write_text(VERSION_3)
    assert outcomes(run(f"simulate three.qasm --molecule {FLUORINES}")[1])["10"] > 0.9998
    run(f"compile three.qasm --molecule {FLUORINES} --out out")
    assert outcomes(run("simulate out/schedule.json")[1])["010"] > 0.9998


def test_molecules_and_phase_check(run):
    assert "7 x 13C, 5 x 1H" in run("molecules")[1]
    assert "-128.1" in run(f"molecules {FLUORINES}")[1]
    assert (
        "signal from F3" in run(f"phase-check --molecule {FLUORINES} --format varian --out out")[1]
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", [BELL + "cu1(-0.5) q[0], q[1];\nsx q[0];", VERSION_3])
def test_qasm_saved_on_windows(encoding, text, tmp_path):
    (tmp_path / "a").write_text(text)
    (tmp_path / "b").write_text(
        "// \u00e9\n" + text.replace("-0", "\u20130"), encoding, newline="\r\n"
    )
    assert load_qasm(tmp_path / "a") == load_qasm(tmp_path / "b")


@pytest.mark.parametrize(
    ("circuit", "arguments", "message"),
    [
        (BELL, "--molecule benzene", "neither a file nor a built-in"),
        (BELL, "--molecule bell.qasm", "found no table"),
        (BELL, "--molecule .", "directory"),
        (BELL, "--molecule chloroform --format jeol", "invalid choice"),
        (BELL, "--molecule chloroform --format pulseq --correction refined", "one RF channel"),
        (BELL, "--molecule chloroform --p90-us fast", "--p90-us"),
        (BELL, "--molecule chloroform --p90-us nan", "--p90-us: it must be a finite"),
        (BELL, "--molecule chloroform --flip-shape none.RF", "none.RF: No such file"),
        (BELL, "", "--molecule"),
        ("", "--molecule chloroform", "no OpenQASM"),
        (BELL + "h r[0];", "--molecule chloroform", "line 8"),
        (BELL + "if (c==1) x q[0];", "--molecule chloroform", "ensemble"),
        (BELL.replace("[2]", "[3]"), "--molecule chloroform", "greater than"),
        (VERSION_3 + "x q[;", "--molecule chloroform", "not valid OpenQASM 3"),
        (VERSION_3 + "input float a; rx(a) q[0];", "--molecule chloroform", "unbound"),
    ],
)
def test_bad_input_gives_one_line(run, circuit, arguments, message):
    Path("c.qasm").write_text(circuit)
    code, out, err = run(f"compile c.qasm --out out {arguments}")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not Path("out").exists()


@pytest.mark.slow
def test_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypulseq", None)
    err = run(f"compile bell.qasm --molecule {FLUORINES} --format pulseq --out out --no-for-lab")[2]
    assert 'pip install ".[pulseq]"' in err


HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\ncreg c[3];\n'


@pytest.mark.slow
@pytest.mark.parametrize(
    "gates",
    ["h q[0]; s q[0];", "h q; cz q[0],q[1]; t q[2];", "h q[0]; cu1(1) q[0],q[2]; swap q[0],q[1];"],
)
@pytest.mark.parametrize("flags", ["", "--ground-state"])
def test_diagonal_gates_before_a_measurement_are_kept(run, gates, flags):
    Path("c.qasm").write_text(f"{HEADER}{gates} measure q -> c;")
    assert run(f"compile c.qasm --molecule {FLUORINES} --out out {flags}")[0] == 0
    schedule = Schedule.load("out/schedule.json")
    circuit = qasm2.loads(HEADER + gates, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)

    def placing(layout):
        basis = np.arange(8)
        return np.eye(8)[:, sum((basis >> qubit & 1) << spin for qubit, spin in enumerate(layout))]

    played = placing(schedule.final_layout).T @ dense_propagator(schedule)
    played = played @ placing(schedule.initial_layout)
    columns = slice(1 if flags else None)
    assert fidelity(played[:, columns], Operator(circuit).data[:, columns]) > 0.9999


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--z-readout"])
def test_outcomes_follow_the_measurements(run, flags):
    gates = "x q[0]; measure q[0] -> c[2]; x q[1]; swap q[1],q[2]; measure q[1] -> c[1];"
    Path("c.qasm").write_text(f"{HEADER}{gates} measure q[2] -> c[0];")
    assert outcomes(run(f"simulate c.qasm --molecule crotonic_acid {flags}")[1])["101"] > 0.9997


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        ("--p90-us 1H=-8", "--p90-us: it must be above 0, not -8"),
        ("--p90-us 1H=8,13C", "--p90-us: expected a number"),
        ("--p90-us 1e8", "--p90-us"),
        ("--p90-watts 0", "--p90-watts"),
        ("--phase-sign 2", "--phase-sign"),
        ("--channels 1H", "--channels"),
        ("--format spinq", "--channels"),
        ("--clock-ns 0", "--clock-ns"),
        ("--gap-us -1", "--gap-us"),
        ("--format spinq --channels 1H,13C --gap-us 5", "--gap-us"),
        ("--format bruker --max-points 1", "--max-points 1"),
        ("--format bruker --max-shapes 1 --no-for-lab", "--max-shapes 1"),
        ("--format varian --memory-words 9 --no-for-lab", "--memory-words 9"),
        ("--rf-spread 3", "--rf-spread"),
        ("--rf-spread 0.03 --correction first", "--correction refined"),
        ("--flip-shape weak.RF", "--flip-shape"),
        (f"--molecule {FLUORINES} --min-dwell-us 50", "--min-dwell-us 50"),
        ("--molecule ppm.csv", "--spectrometer-mhz 500"),
        ("--molecule ppm.csv --spectrometer-mhz -5", "--spectrometer-mhz"),
        ("--molecule close.json --spectrometer-mhz 500", "--spectrometer-mhz"),
        ("--molecule close.json", "--coupling isotropic"),
        ("--molecule close.json --coupling isotropic", "expected fidelity"),
        ("--out .", "--overwrite"),
    ],
)
def test_messages_name_flags(run, arguments, flag):
    Path("ppm.csv").write_text("ppm,H,C\nH,7.26\nC,215,77.2")
    Path("weak.RF").write_text("0 1023 1\n180 1023 1\n180 1023 1\n0 1023 1\n" * 40)
    Path("schedule.json").touch()
    spins = [{"name": f"H{k}", "isotope": "1H", "shift_hz": 21 * k} for k in (1, 2)]
    Path("close.json").write_text(json.dumps({"spins": spins, "couplings_hz": [["H1", "H2", 6]]}))
    err = run(f"compile bell.qasm --molecule chloroform --out out {arguments}")[2]
    assert flag in err
    assert not re.search(r"[a-z0-9]_[a-z]|[a-z]=|NMRBackend", err)


def test_a_built_in_s_name_is_loose_unless_a_file_has_it(run):
    assert "215.1" in run("molecules Chloroform")[1]
    Path("Chloroform").write_text("Hz,H,C\nH,0\nC,209,0")
    assert "209" in run("molecules Chloroform")[1]
    assert NMRBackend("Chloroform").molecule.j_matrix_hz[0, 1] == 209
    Path("Crotonic-Acid").mkdir()
    assert NMRBackend("Crotonic-Acid", coupling="isotropic").molecule.name == "crotonic_acid"


@pytest.mark.slow
def test_the_optimization_level_reaches_the_transpiler(run):
    Path("c.qasm").write_text(f"{HEADER}h q[0]; swap q[0],q[1];")
    line = f"compile c.qasm --molecule {FLUORINES} --out out --overwrite"
    durations_s = []
    for flags in ("", "--optimization-level 0"):
        run(f"{line} {flags}")
        durations_s.append(Schedule.load("out/schedule.json").duration)
    assert durations_s[0] < 1 / (2 * 128.1) < durations_s[1]


@pytest.mark.usefixtures("run")
def test_a_closed_pipe_ends_quietly_and_loses_no_file(monkeypatch, capsys):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe, monkeypatch.context() as patch:  # closing flushes it again
        patch.setattr(sys, "stdout", pipe)
        code = main(["compile", "bell.qasm", "--molecule", "chloroform", "--out", "out"])
    assert (code, capsys.readouterr().err, Path("out/schedule.json").exists()) == (0, "", True)
