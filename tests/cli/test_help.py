"""The defaults that --help states are those that the command uses."""

import re
from pathlib import Path

import pytest

from qiskit_nmr_selective import Molecule, Spin
from qiskit_nmr_selective.cli.arguments import parse
from qiskit_nmr_selective.cli.inputs import read_console
from qiskit_nmr_selective.experiment import Experiment
from qiskit_nmr_selective.export.vendor import VENDORS


@pytest.fixture
def defaults(capsys, monkeypatch):
    """{flag: what follows "default" in its help}"""
    monkeypatch.setenv("COLUMNS", "1000")
    monkeypatch.setenv("NO_COLOR", "1")

    def read(command):
        with pytest.raises(SystemExit):
            parse([command, "--help"])
        entries = re.split(r"\n  (?=--)", capsys.readouterr().out)
        found = (re.match(r"(\S+).*?\bdefault ([^)\n]+)", entry, re.S) for entry in entries[1:])
        return dict(match.groups() for match in found if match)

    return read


@pytest.mark.parametrize("format", VENDORS)
def test_stating_a_console_s_defaults_changes_nothing(defaults, format):
    line = f"experiment c.qasm --molecule m --out out --format {format}".split()

    def settings(flags):
        console = read_console(parse(line + flags))
        public = {key: value for key, value in vars(console).items() if key[0] != "_"}
        return public | {"p90_s": console.p90_s("1H"), "phase_sign": console.phase_sign("1H")}

    stated = list(defaults("experiment").items())
    flags = [flag for flag, _ in stated]
    console_flags = stated[flags.index("--p90-us") : flags.index("--max-gradient-t-per-m") + 1]
    assert len(console_flags) > 10
    for flag, text in console_flags:
        usual, *exceptions = text.split("; ")
        own = [e.split()[0] for e in exceptions if format in e and "31P" not in e]
        assert settings([flag, (own or [usual])[0]]) == settings([]), flag


@pytest.mark.parametrize("command", ["compile", "experiment"])
def test_the_compiler_s_defaults(run, defaults, command):
    Molecule("proton", [Spin("H", "1H", 0)]).save("proton.json")
    Path("c.qasm").write_text('OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[1];\n')
    stated = {flag: re.match(r"[^ ;]+", text)[0] for flag, text in defaults(command).items()}
    out = run(f"{command} c.qasm --molecule proton.json --out out")[1]
    used = re.search(r"^conditions +(.*)$", out, re.M)[1].split()
    assert [stated[flag] for flag in used[::2]] == used[1::2]
    if command == "experiment":
        made = Experiment.load("out/experiment.json")
        for name in ("readout", "preparation", "line_width_hz", "scans"):
            value = getattr(made, name)
            assert type(value)(stated["--" + name.replace("_", "-")]) == value
        times, t1_s = re.findall(r"\b\d+", defaults(command)["--recycle-s"])
        assert made.recycle_s == float(times) * float(t1_s)
