"""The commands calibrate and run, on the simulated device. tests/devices has the others."""

import json
import re
from pathlib import Path

import pytest

from qiskit_nmr_selective.devices import Calibration, SimulatedDevice


@pytest.mark.slow
def test_calibrate_run_and_analyse_again(run):
    code, out, err = run("calibrate --molecule chloroform --out today.json --plots pictures")
    assert (code, err) == (0, "")
    assert re.search(r"device +simulated\n90 degrees 1H +(9\.9|10\.0)\d\d \+/- 0\.0", out)
    assert str(Calibration.load("today.json")) in out
    assert Path("pictures/calibration.png").read_bytes().startswith(b"\x89PNG")
    line = "run bell.qasm --calibration today.json --correction refined --folder data"
    code, out, err = run(f"{line} --shots 500 --out answer.json")
    assert (code, err) == (0, "")
    answer = json.loads(Path("answer.json").read_text())
    assert answer["probabilities"]["11"] == pytest.approx(0.5, abs=0.02)
    assert (answer["device"], sum(answer["counts"].values())) == ("simulated", 500)
    assert out[out.index("probabilities") : out.index("written")] in run("analyse data data")[1]
    assert "data holds the data of another experiment" in run(f"{line} --scans 2")[2]


@pytest.mark.slow
def test_mitigation_with_a_lab_s_tables(run):
    Path("tube.csv").write_text("field,share\n0.75,1\n0.9,2\n1,7\n")
    Path("amplifier.csv").write_text("amplitude,gain,phase_deg\n0.1,1.08,-2\n1,1,0\n")
    line = "bell.qasm --molecule dimethylphosphite --rf-profile tube.csv --mitigate"
    code, out, err = run(f"run {line} --amplifier amplifier.csv --unobserved-gain 0.9 --out a.json")
    assert (code, err) == (0, "")
    assert re.search(r"^  11  0\.(49|50)\d\d .* unmitigated +0\.\d{4} \+/- ", out, re.M)
    assert json.loads(Path("a.json").read_text())["unmitigated"]["probabilities"]

    assert "for the RF profile" in run(f"experiment {line} --out bell")[1]
    code, out, err = run("analyse bell --simulated")
    assert (code, err) == (0, "")
    assert re.search(r"simulated +with relaxation\n(.*\n)*  11  0\.(499|500)", out)
    assert "Leave out --no-whole-unitary." in run(f"run {line} --no-whole-unitary")[2]
    without_t1 = run("run bell.qasm --molecule iodotrifluoroethylene --mitigate")
    assert "Calibrate with --relaxation" in without_t1[2]
    assert "tube.csv: " in run(f"run {line} --amplifier tube.csv")[2]


@pytest.mark.slow
def test_a_quick_calibration_has_no_profile(run):
    line = "calibrate --molecule chloroform --out today.json --overwrite"
    assert ["RF profile 13C" in run(line + flag)[1] for flag in ("", " --quick")] == [True, False]


@pytest.mark.slow
def test_ctrl_c_says_how_to_go_on(run, monkeypatch):
    def play(self, queue, wait, play=SimulatedDevice.play):
        yield next(play(self, queue, wait))
        raise KeyboardInterrupt

    monkeypatch.setattr(SimulatedDevice, "play", play)
    code, _, err = run("run bell.qasm --molecule chloroform --no-for-lab --folder data")
    assert code == 130
    assert re.search("stopped: .* 1 of the 6 runs are kept in .* the same command again", err)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run bell.qasm", "either --calibration"),
        ("run bell.qasm --calibration bell.qasm", "bell.qasm: not valid JSON"),
        ("run bell.qasm --molecule chloroform --observable ZZ --shots 5", "no probabilities"),
        ("run bell.qasm --molecule chloroform --host here", "--host is not for --device simulated"),
        ("run bell.qasm --molecule chloroform --device spinq", "--device spinq needs --host"),
        ("run bell.qasm --molecule chloroform --device varian", "needs --console-folder"),
        ("run bell.qasm --molecule chloroform --out bell.qasm --overwrite", "a file that is read"),
        ("calibrate --molecule chloroform --out bell.qasm", "bell.qasm exists"),
        ("calibrate --molecule chloroform --out no/today.json", "the folder no does not exist"),
        ("calibrate --molecule chloroform --out t.json --password=typed", "takes no password"),
    ],
)
def test_what_is_refused_before_anything_is_played(run, line, message):
    code, _, err = run(line)
    assert (code, [path.name for path in Path().iterdir()]) == (2, ["bell.qasm"])
    assert message in err
    assert "typed" not in err
