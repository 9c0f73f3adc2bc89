"""The examples in the docs and in examples/ run, and the docs agree with each other."""

import ast
import importlib
import math
import re
import shlex
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from pages import DOCS, README, ROOT, anchors, blocks, commands, python_blocks, table_after

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.cli import main

RESULTS = DOCS / "results.md"
# The tutorial runs as a notebook instead, and the README has a test of its own.
PAGES = sorted(page for page in DOCS.glob("*.md") if page.name != "tutorial.md")
SUBPACKAGES = [
    "transpiler",
    "schedule",
    "pulses",
    "simulation",
    "experiment",
    "devices",
    "export",
    "plots",
]
PUBLIC_MODULES = ["qiskit_nmr_selective", *(f"qiskit_nmr_selective.{name}" for name in SUBPACKAGES)]

# What the tutorial's text says of its results. This runs as the notebook's last cell.
TUTORIAL_CLAIMS = """
waits_ms = [1e3 * op.params[0] for op in network.data if op.operation.num_qubits == 3]
assert [round(2 * ms) for ms in waits_ms] == [7, 7, 4, 4], waits_ms
# The echoes differ between processors. Any good choice adds no more than its pulses to the waits.
pulses_ms = 1e3 * sum(pulse.duration_s for pulse in schedule.pulses)
assert abs(1e3 * schedule.duration - sum(waits_ms)) < pulses_ms < sum(waits_ms) / 4, schedule

for scale in (0.95, 1.05):
    default, withstanding = (
        process_fidelity(propagator(played, rf_scale=scale), Operator(network))
        for played in (schedule, robust)
    )
    assert 0.85 < default < 0.98 and withstanding > 0.999, (default, withstanding)

shifts_hz, spectrum = acquire(schedule, "19F", start, spins=["F1"]).spectrum()
left, right = (spectrum.real[abs(shifts_hz - hz) < 10].sum() for hz in (11892.6, 11775.0))
assert left > 0 and abs(left / right + 3) < 0.05, (left, right)

assert [run.role == "circuit" for run in experiment.runs] == [False] * 2 + [True] * 3
assert 0.02 < experiment.runs[-1].schedule.duration < 0.045, experiment.runs[-1].schedule
assert 0.02 < 1 - outcome.probabilities["000"] - outcome.probabilities["111"] < 0.1, outcome
unrelaxed = experiment.analyse(experiment.simulate(noise=1e-4, seed=1)).probabilities
assert abs(unrelaxed["000"] - 0.75) < 0.01 and abs(unrelaxed["111"] - 0.25) < 0.01, unrelaxed

assert abs(2e6 * today.console.p90_s("19F") - 23) < 0.1, today
found = result.data(0)["outcome"].probabilities
assert 0.02 < 1 - found["000"] - found["111"] < 0.08 and 2 < found["000"] / found["111"] < 4, found
gains = today.console.amplifier_gain("19F")
assert abs(gains[0.2] - 1.09) < 0.005 and abs(gains[0.72] - 1.057) < 0.005, gains
assert 1 - uncorrected > 10 * (1 - corrected), (corrected, uncorrected)
found = mitigated.probabilities
assert abs(found["000"] - 0.75) < 0.015 and abs(found["111"] - 0.25) < 0.015, found
"""


def numbers_in(line):
    return [float(number) for number in re.findall(r"\d+\.\d+", line)]


def shares_in(line):
    """Printed counts, as the share of each of the eight outcomes."""
    counts = ast.literal_eval(line)
    assert sum(counts.values()) == 1000
    return np.array([counts.get(f"{outcome:03b}", 0) for outcome in range(8)]) / 1000


def python_of(page):
    """test_qiskit_experiments.py runs the rest."""
    return "\n".join(block for block in python_blocks(page) if "qiskit_experiments" not in block)


@pytest.mark.slow
@pytest.mark.usefixtures("compile_once")
@pytest.mark.parametrize("page", list(filter(python_of, PAGES)), ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    exec(compile(python_of(page), page.name, "exec"), {"__name__": "__main__"})
    for command in commands(page):
        assert main(shlex.split(command)) == 0


@pytest.mark.slow
@pytest.mark.usefixtures("compile_once", "in_own_folder")
@pytest.mark.filterwarnings("ignore:the answer is biased")  # the text says so
def test_readme_shows_what_its_examples_print(capsys):
    exec(compile(python_of(README), README.name, "exec"), {})
    printed = capsys.readouterr().out.splitlines()
    shown = "".join(blocks(README, "text")).splitlines()
    assert len(printed) == len(shown) == 3

    # Another processor finds other echoes. Over 24 seeds of the search, the length varied by 6 %.
    assert re.sub(r"\d+", "", printed[0]) == re.sub(r"\d+", "", shown[0])
    ms, fidelity, relaxed = numbers_in(shown[0])
    assert numbers_in(printed[0]) == [
        pytest.approx(ms, rel=0.1),
        pytest.approx(fidelity, abs=1e-4),
        pytest.approx(relaxed, abs=0.01),
    ]
    # 1,000 shots have a standard deviation of up to 0.015, and other pulses may change the draw.
    for line, shown_line in zip(printed[1:], shown[1:], strict=True):
        assert shares_in(line) == pytest.approx(shares_in(shown_line), abs=0.05)
    for _, simulated, measured in (printed, shown):
        assert shares_in(simulated)[[0, 7]] == pytest.approx([0.75, 0.25], abs=0.05)
        assert shares_in(simulated)[1:7].sum() < 0.003
        assert 0.02 < shares_in(measured)[1:7].sum() < 0.12

    shutil.copytree(ROOT / "examples", "examples")
    for command in commands(README):
        assert main(shlex.split(command)) == 0
    bell = dict(re.findall(r"^  (00|11)  (\S+)", capsys.readouterr().out, re.M))
    assert [float(bell["00"]), float(bell["11"])] == pytest.approx([0.5, 0.5], abs=0.02)


@pytest.mark.slow
def test_tutorial_runs_in_a_kernel_and_says_what_happens():
    import regenerate  # here, since Jupyter's packages are slow to import

    notebook = regenerate.nbformat.read(regenerate.NOTEBOOK, as_version=4)
    notebook.cells.append(regenerate.new_code_cell(TUTORIAL_CLAIMS))
    pictures = regenerate.run_tutorial(notebook)
    assert {*pictures, "overview.png"} == {path.name for path in (DOCS / "pictures").iterdir()}
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    said = re.findall(r"Warning: ([^:]*)", "".join(output.get("text", "") for output in outputs))
    # The device's bias lies at the limit for a warning, and the text says so.
    assert said in (["the answer is biased"], ["the answer is biased"] * 2)


def test_notebook_is_the_tutorial():
    import regenerate

    stored = regenerate.nbformat.read(regenerate.NOTEBOOK, as_version=4)
    assert stored.cells == regenerate.tutorial_notebook().cells, "run docs/regenerate.py"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        pytest.param("qft3", r"refined .* 0\.9999", marks=pytest.mark.slow),
        ("paper_profiles", r"sigma = 3\.96e-04 s \(paper"),
        ("paper_inversion", r"6\d\.\d Hz \(paper"),
        pytest.param("paper_qft_network", r"ends at 0\.98", marks=pytest.mark.slow),
    ],
)
def test_script_prints_its_figure(script, expected, capsys):
    importlib.import_module(script).main()
    assert re.search(expected, capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize(("script", "most"), [("one_clean_qubit", 0.06), ("thermal_qubit", 0.01)])
def test_sweep_script_agrees_with_theory(script, most, tmp_path, monkeypatch, capsys):
    """With fewer points and plain pulses, which compile sooner."""
    monkeypatch.chdir(tmp_path)
    importlib.import_module(script).main(4, partial(NMRBackend, coupling="isotropic"))
    assert float(re.search(r"from theory: (\S+)", capsys.readouterr().out)[1]) < most
    assert (tmp_path / f"{script}.png").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("in_own_folder")
@pytest.mark.filterwarnings("ignore:.*expected fidelity")
def test_ising_script_agrees_with_theory_only_when_mitigated(capsys):
    importlib.import_module("ising_chain").main([0, 11])
    mitigated, plain = map(float, re.findall(r"from theory: (\S+)", capsys.readouterr().out))
    assert mitigated < 0.02 < 0.08 < plain
    assert Path("ising_chain.png").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("in_own_folder")
def test_vqe_script_finds_the_ground_state_on_the_device(capsys):
    importlib.import_module("vqe").main()
    found, error, _ = numbers_in(capsys.readouterr().out)
    assert abs(found - np.sqrt(1 + 4 * 0.7**2)) < 3 * error < 0.1


@pytest.mark.slow
@pytest.mark.usefixtures("in_own_folder")
def test_closed_loop_script_finds_the_amplifiers_fault(capsys):
    importlib.import_module("closed_loop").main()
    first, _, last, tuned = map(numbers_in, capsys.readouterr().out.splitlines())
    assert first[0] == pytest.approx(0.85 * 90, abs=1)
    assert last == pytest.approx([90, 0], abs=1.5)
    assert tuned == [pytest.approx(1 / 0.85, abs=0.015), pytest.approx(12, abs=1.5)]


def test_pi_rotations_script_prints_the_mean_over_all_rotations(monkeypatch, capsys):
    """The real curves take seconds, and tests/pulses/paper checks them."""
    script = importlib.import_module("paper_pi_rotations")
    groups = [np.full(math.comb(7, spins), 1 - spins / 10) for spins in range(1, 8)]
    monkeypatch.setattr(script, "curve", lambda molecule, correction: groups)
    script.main()
    # The mean number of spins is 7 * 64 / 127, and the last figure is the worst rotation's.
    assert re.search(r"first order +0\.900 .* 0\.647 +0\.300 ", capsys.readouterr().out)


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_reference_lists_every_public_name(module):
    reference = (DOCS / "reference.md").read_text("utf-8")
    names = importlib.import_module(module).__all__
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []


def test_api_page_has_every_public_module():
    shown = re.findall(r"^::: (.*)$", (DOCS / "api.md").read_text("utf-8"), re.M)
    assert sorted(shown) == sorted(PUBLIC_MODULES)


def test_readme_table_quotes_the_results():
    samples = {row["circuit"]: row for row in table_after(RESULTS, "<!-- real sample -->")}
    tubes = {row["circuit"]: row for row in table_after(RESULTS, "<!-- full tube -->")}
    # These try every pattern of offset errors, so where they exist they are the stricter figures.
    optimal = table_after(RESULTS, "<!-- optimal -->")
    every_pattern = {row["circuit"]: row for row in optimal if row["sample"] != "ideal"}
    for quoted in table_after(README, "## Figures"):
        row = samples[quoted["circuit"]]
        real = every_pattern.get(quoted["circuit"])
        assert quoted["ideal sample"] == "{ideal} in {ms} ms".format_map(row)
        assert quoted["real sample"] == (
            "{optimal} in {ms} ms".format_map(real)
            if real
            else "{and offsets} in {`for_lab` ms} ms".format_map(row)
        )
        assert quoted["with relaxation"] == row["and relaxation"]
        assert quoted["full tube"] == "{for the tube} in {ms} ms".format_map(tubes[row["circuit"]])


def test_readme_compares_with_the_paper_on_its_own_network():
    rows = table_after(RESULTS, "## The paper's results")
    (row,) = (row for row in rows if "`paper_qft_network.py`" in row.values())
    words = " ".join(README.read_text("utf-8").split())
    assert "{here} here, and {paper} in the paper".format_map(row) in words


def test_readme_links_lead_somewhere():
    """The build of the site checks the links of the other pages."""
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", README.read_text("utf-8"))
    assert [path for path, _ in links if not (ROOT / path).exists()] == []
    assert [name for path, name in links if name and name not in anchors(ROOT / path)] == []
    assert set(DOCS.glob("*.md")) - {ROOT / path for path, _ in links} == {
        DOCS / "index.md",
        DOCS / "api.md",
    }
