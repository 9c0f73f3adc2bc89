"""The subcommands library and import, and the flags for gates and processes."""

import csv
import json
import re
from pathlib import Path

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Schedule

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compile_once")]

HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
ON_CHLOROFORM = "--molecule chloroform --format bruker --p90-us 10"


@pytest.fixture(autouse=True)
def gate_files(run):
    Path("x90.qasm").write_text(HEADER + "qreg q[1];\nrx(pi/2) q[0];\n")
    Path("square.pk").write_text("##XYPOINTS= (XY..XY)\n" + "100, 0\n" * 50 + "##END=\n")


def fidelity_in(text, title):
    return float(re.search(rf"^{title} .*fidelity ([\d.]+)", text, re.M)[1])


def x90_on(spin):
    circuit = QuantumCircuit(2)
    circuit.rx(3.141592653589793 / 2, spin)
    return Operator(circuit).data


def test_library_is_written_and_comes_back_in(run):
    status, out, _ = run(
        f"library x90.qasm bell.qasm {ON_CHLOROFORM} --initial-layout C,H --out gates"
    )
    assert status == 0
    assert fidelity(dense_propagator(Schedule.load("gates/x90.json")), x90_on(1)) > 0.999
    rows = list(csv.DictReader(Path("gates/gates.csv").read_text().splitlines()))
    bell = [row for row in rows if row["gate"] == "bell"]
    assert {row["channel"] for row in bell} == {"1H", "13C"}
    assert float(bell[0]["fidelity"]) == fidelity_in(out, "bell")

    shapes = " ".join(f"{row['channel']}=gates/{row['file']}" for row in bell)
    scales = ",".join(f"{row['channel']}={row['full_scale_hz']}" for row in bell)
    status, back, _ = run(
        f"import {shapes} --duration-us {bell[0]['length_us']} --full-scale-hz {scales} "
        f"--gate bell.qasm --initial-layout C,H {ON_CHLOROFORM} --out back"
    )
    assert status == 0
    assert fidelity_in(back, "as it is") == pytest.approx(fidelity_in(out, "bell"), abs=5e-4)
    assert run(f"library x90.qasm {ON_CHLOROFORM} --out gates")[0] != 0


def test_import_improves_a_shape(run):
    status, out, _ = run(
        "import 13C=square.pk --duration-us 200 --full-scale-hz 1250 --gate x90.qasm --improve "
        f"--initial-layout C {ON_CHLOROFORM} --out better"
    )
    assert status == 0
    assert 0.99 < fidelity_in(out, "as it is") < 0.998 < 0.9995 < fidelity_in(out, "improved")
    better = Schedule.load("better/schedule.json")
    assert fidelity(dense_propagator(better), x90_on(better.molecule.names.index("C"))) > 0.9995


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("import square.pk", "name the isotope"),
        ("import square.pk square.pk", "such as 13C=carbon.pk"),
        ("import 1H=square.pk --improve", "--improve needs the --gate"),
        ("import 1H=absent.pk", "absent.pk"),
        ("import 1H=square.pk --carriers-hz 5", "name the isotope"),
        ("library x90.qasm x90.qasm", "two gates are named"),
        ("library x90.qasm absent.qasm", "absent.qasm"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(run, words, message):
    shape = "--duration-us 200 --full-scale-hz 1250" * words.startswith("import")
    status, _, error = run(f"{words} {shape} {ON_CHLOROFORM} --out refused")
    assert status != 0
    assert message in error
    assert not Path("refused").exists()


def test_compile_makes_a_self_contained_gate(run):
    assert run("compile bell.qasm --molecule chloroform --self-contained --out gate")[0] == 0
    assert not any(Schedule.load("gate/schedule.json").final_z_rad)


def test_process_is_measured_on_a_device_and_analysed_again(run):
    status, out, _ = run(
        "run x90.qasm --molecule chloroform --device simulated --readout process --folder data"
    )
    assert status == 0
    measured, error = re.search(r"process fidelity +([\d.]+) \+/- ([\d.]+)", out).groups()
    assert 1 - 3 * float(error) < float(measured) <= 1
    status, again, _ = run("analyse data data --out outcome.json --plots pictures")
    assert status == 0
    assert measured in again
    assert len(json.loads(Path("outcome.json").read_text())["process"]["real"]) == 4
    assert Path("pictures/outcome.png").stat().st_size
    assert run("analyse data data --out outcome.csv")[0] == 0
    assert "process fidelity" in Path("outcome.csv").read_text()
