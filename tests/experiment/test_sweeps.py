"""Many circuits in one experiment: what they share, their lengths, their files and their tables."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import FIXTURES, FLUORINES, CountingExecutor, damaged, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from virtual_lab import MIXED, acquired, answer, backend_for, built, distance, lopsided

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Spin, plots
from qiskit_nmr_selective.experiment import Experiment, Sweep
from qiskit_nmr_selective.export import Console, export

ANGLE = Parameter("angle")
ANGLES = np.linspace(0.2, 3, 8)


def entangling(angle=ANGLE):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    return circuit


@cache
def swept(**options):
    return built(backend_for("chloroform"), entangling(), parameter_values=ANGLES, **options)


@cache
def outcomes():
    return answer(swept(), noise=1e-4, seed=1)


def curve(found):
    return [outcome.probabilities["11"] for outcome in found]


@pytest.mark.slow
def test_one_set_of_references_serves_every_point():
    experiment = swept()
    assert [run.role == "circuit" for run in experiment.runs] == [False] * 4 + [True] * 16
    found = experiment.analyse(acquired(experiment))
    assert isinstance(found, list)
    assert curve(found) == pytest.approx(np.sin(ANGLES / 2) ** 2, abs=0.008)
    assert [outcome.parameters for outcome in found] == [{"angle": angle} for angle in ANGLES]
    assert [len(outcome.fits) for outcome in found] == [6] * 8


@pytest.mark.slow
def test_a_long_sweep_repeats_its_references_and_each_point_uses_the_latest():
    circuit = QuantumCircuit(1)
    circuit.rx(ANGLE, 0)
    angles = np.linspace(0, 3, 16)
    options = {"parameter_values": angles, "initial_layout": [0], "recycle_s": 500}
    experiment = built(backend_for("chloroform"), circuit, ["Y"], "thermal", **options)
    assert [k for k, run in enumerate(experiment.runs) if run.role == "reference"] == [0, 10]
    signals = experiment.simulate()
    signals[10:] = [replace(signal, fid=0.8j * signal.fid) for signal in signals[10:]]
    values = [outcome.expectation_values[0] for outcome in experiment.analyse(signals)]
    assert values == pytest.approx(-np.sin(angles), abs=0.005)
    with pytest.raises(ValueError, match="no reference run"):
        replace(
            experiment,
            runs=(
                *experiment.runs[:11],
                replace(experiment.runs[11], observe="13C", spins=(1,)),
                *experiment.runs[12:],
            ),
        )


@pytest.mark.slow
def test_a_list_may_hold_any_widths_and_layouts():
    circuits, backend = [lopsided(2), ghz(2), lopsided(1), lopsided(2)], backend_for(MIXED)
    circuits[1].name = "bell"
    layouts = [0, 1], [1, 0], [2], [2, 1]
    networks = [
        transpile(c, backend, initial_layout=k) for c, k in zip(circuits, layouts, strict=True)
    ]
    experiment = backend.experiment(networks, line_width_hz=3)
    found = answer(Experiment.from_dict(json.loads(experiment.to_json())))
    assert max(map(distance, found, circuits)) < 0.02
    assert [outcome.name for outcome in found] == ["", "bell", "", ""]
    assert [run.circuit for run in experiment.runs if run.role == "pseudo-pure"] == [0, 3]
    assert len(answer(backend.experiment(networks[:1], line_width_hz=3))) == 1


@pytest.mark.slow
def test_readouts_follow_the_frame_phases_of_every_point():
    circuit, labels = lopsided(3), ["XYX", "YYX"]
    circuit.rz(ANGLE, 0)
    circuit.rz(-2 * ANGLE, 1)
    angles = [0.3, 1.4, 2.2]
    experiment = built(backend_for(FLUORINES), circuit, labels, parameter_values={ANGLE: angles})
    for angle, outcome in zip(angles, answer(experiment), strict=True):
        state = Statevector(circuit.assign_parameters([angle]))
        exact = [state.expectation_value(SparsePauliOp(label)).real for label in labels]
        assert outcome.expectation_values == pytest.approx(exact, abs=0.02)
        assert outcome.expectation_errors.max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("as_list", [False, True])
def test_optimal_waveforms_have_one_length_and_change_little(as_list):
    """At the angle 0 the middle block vanishes, and at pi/2 it needs the longest time."""
    circuit, angles = QuantumCircuit(2), np.linspace(0, 2, 9)
    circuit.h([0, 1])
    circuit.barrier()
    circuit.rzz(ANGLE, 0, 1)
    circuit.barrier()
    circuit.h(0)
    backend = NMRBackend("chloroform", correction="optimal")
    network = transpile(circuit, backend)
    if as_list:
        experiment = backend.experiment([network.assign_parameters([a]) for a in angles], ["IZ"])
    else:
        experiment = backend.experiment(network, ["IZ"], parameter_values=angles)
    played = [run.parts.circuit for run in experiment.runs if run.role == "circuit"]
    assert len({schedule.duration for schedule in played}) == 1
    assert 1 < played[0].duration * 2 * 215.1 < 1.4
    waves = np.array([schedule.pulses[1].channels["1H"] for schedule in played])
    assert (
        np.median(np.linalg.norm(np.diff(abs(waves), axis=0), axis=1))
        < 0.5 * np.linalg.norm(waves, axis=1).max()
    )
    values = [outcome.expectation_values[0] for outcome in answer(experiment)]
    assert values == pytest.approx(np.cos(angles), abs=0.02)


@pytest.mark.slow
def test_the_circuits_of_a_list_keep_their_own_lengths():
    def echo(pairs):
        circuit = QuantumCircuit(2)
        for angle in (0.4, -0.4) * pairs:
            circuit.rzz(angle, 0, 1)
            circuit.barrier()
        return transpile(circuit, backend, initial_layout=[0, 1])

    def lengths_s(networks):
        runs = backend.experiment(networks, ["IZ"], "thermal").runs
        return [run.parts.circuit.duration for run in runs if run.role == "circuit"]

    backend = NMRBackend("chloroform", correction="optimal")
    networks = [echo(pairs) for pairs in (1, 3, 5)]
    together = lengths_s(networks)
    assert together == [lengths_s(network)[0] for network in networks]
    assert np.divide(together, together[0]) == pytest.approx([1, 3, 5], rel=0.05)


@pytest.mark.slow
def test_a_step_in_the_lengths_is_named():
    fleeting = Molecule(
        "fleeting", [Spin("H", "1H", 0, t2_s=0.05), Spin("C", "13C", 0)], [("H", "C", 100)]
    )
    circuit = QuantumCircuit(2)
    circuit.rzz(ANGLE, 0, 1)
    with pytest.warns(NMRWarning, match=r"circuits 4 and 5 differ in length by 3.8\d ms.*optimal"):
        built(
            NMRBackend(fleeting),
            circuit,
            ["IX"],
            "thermal",
            parameter_values=[0.1, 0.15, 0.2, 0.3, 1.5],
        )


@pytest.mark.slow
def test_a_backend_keeps_its_preparations_and_readouts():
    backend = NMRBackend("chloroform")
    first = built(backend, entangling(1.0), initial_layout=[0, 1])
    with CountingExecutor() as executor:
        second = built(backend, lopsided(2), initial_layout=[1, 0], executor=executor)
    assert executor.tasks == 1
    assert second.runs[:4] == first.runs[:4]
    assert second == built(NMRBackend("chloroform"), lopsided(2), initial_layout=[1, 0])


@pytest.mark.slow
def test_an_executor_changes_nothing():
    with ThreadPoolExecutor(2) as pool:
        again = built(
            NMRBackend("chloroform", coupling="isotropic"),
            entangling(),
            parameter_values=ANGLES,
            executor=pool,
        )
    assert again == swept()


@pytest.mark.slow
def test_a_fault_stays_with_its_point():
    signals = swept().simulate(noise=1e-4, seed=1)
    signals[8] = replace(signals[8], fid=signals[8].fid * np.exp(40j * signals[8].times_s))
    with pytest.warns(NMRWarning, match="^in circuit 3, the lines of run 'circuit 3: 1H.*drifted"):
        found = swept().analyse(signals)
    assert [bool(outcome.warnings) for outcome in found] == [k == 2 for k in range(8)]


@pytest.mark.slow
def test_shared_parts_are_stored_once(tmp_path):
    experiment = swept()
    experiment.save(tmp_path / "sweep.json")
    assert Experiment.load(tmp_path / "sweep.json") == experiment
    assert Experiment.from_dict(experiment.to_dict()) == experiment
    stored = json.loads((tmp_path / "sweep.json").read_text())
    parts = np.array([run["schedule"]["parts"] for run in stored["runs"][4:]])
    assert [len(set(column)) for column in parts.T] == [1, 8, 2]
    assert all(run["schedule"]["events"] for run in experiment.to_dict()["runs"])


@pytest.mark.slow
@pytest.mark.parametrize("format", ["bruker", "varian"])
def test_a_point_adds_only_its_own_shapes_to_an_export(format, tmp_path):
    """The backend knows no console, and there are too few slots for a shape to each pulse."""

    def shapes(count):
        options = {"parameter_values": ANGLES[:count], "initial_layout": [0, 1, 2]}
        circuit = QuantumCircuit(3)
        circuit.ry(ANGLE, 0)
        experiment = built(backend_for(FLUORINES), circuit, **options)
        paths = export(experiment, Console(format, max_shapes=10), tmp_path / str(count))
        return sum(path.suffix in (".pk", ".RF") for path in paths)

    assert shapes(4) - shapes(2) == 2


def test_version_2_file_opens_whole():
    path = FIXTURES / "experiment_v2.json"
    experiment = Experiment.load(path)
    assert json.loads(experiment.to_json()) == json.loads(path.read_text())
    assert (experiment.cycle_steps, experiment.qubits.mixed) == (2, (1,))
    values = [outcome.expectation_values for outcome in answer(experiment)]
    np.testing.assert_allclose(values, [[np.cos(0.5), 1], [np.cos(2), 1]], atol=0.01)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (("sweep",), False, "exactly one of circuits"),
        (("observables",), [], "observables must be given if"),
        (("observables", 0), [["XQ", 1]], r"observables\[0\] must be a list of terms"),
        (("observables", 0), [["XI", 1]], "registers must hold one list"),
        (("circuits", 1, "qubits", "mixed"), [0, 1], r"circuits\[1\]: mixed must hold some"),
        (("circuits", 0, "parameters", "angle"), "1", "must be a finite number"),
        (("runs", -1, "circuit"), 2, "names a circuit that is not"),
        (("runs", -1, "lag_rad"), [], "one angle for each qubit"),
        (("runs", 0, "schedule", "parts"), [99], r"runs\[0\]: it names part 99"),
        (("parts", 1, "events"), [{}], r"parts\[1\]: the event lacks"),
    ],
)
def test_damaged_files(keys, value, message, tmp_path):
    with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
        Experiment.load(damaged("experiment_v2.json", keys, value, tmp_path))


@pytest.mark.slow
def test_the_table_has_a_row_for_each_point(tmp_path):
    outcomes().save(tmp_path / "sweep.csv")
    outcomes().save(tmp_path / "sweep.json")
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [float(row["angle"]) for row in rows] == list(ANGLES)
    assert [float(row["P(11)"]) for row in rows] == curve(outcomes())
    assert float(rows[2]["P(11) error"]) == outcomes()[2].standard_errors["11"]
    stored = json.loads((tmp_path / "sweep.json").read_text())["outcomes"]
    assert [entry["probabilities"]["11"] for entry in stored] == curve(outcomes())
    with pytest.raises(ValueError, match=r"end its name in \.csv or \.json"):
        outcomes().save(tmp_path / "sweep.txt")


@pytest.mark.slow
def test_a_user_s_names_stay_text_in_a_table():
    odd = replace(outcomes()[0], name='=SUM(A1),"x"\n', parameters={"@a": 1.0, "circuit": 2.0})
    titles, cells = csv.reader(Sweep([odd]).to_csv().splitlines(True))
    assert titles[:4] == ["circuit", "name", "'@a", "circuit"]
    assert cells[:4] == ["1", "'" + odd.name, "1.0", "2.0"]


@pytest.mark.slow
def test_the_plot_has_the_values_and_their_errors():
    (axes,) = plots.plot_sweep(outcomes()).axes
    points, _, (bars,) = axes.containers[3]
    assert (axes.get_xlabel(), axes.containers[3].get_label()) == ("angle", "P(11)")
    np.testing.assert_allclose(points.get_xydata().T.astype(float), [ANGLES, curve(outcomes())])
    heights = [np.ptp(bar[:, 1]) for bar in bars.get_segments()]
    assert heights == pytest.approx([2 * outcome.standard_errors["11"] for outcome in outcomes()])
    assert plots.plot_sweep(outcomes()[:2], [5, 7]).axes[0].lines[0].get_xdata().tolist() == [5, 7]
    with pytest.raises(ValueError, match="no parameter 'time'"):
        plots.plot_sweep(outcomes(), "time")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "at least one circuit, or one point"),
        ([[1, 2, 3]], r"one value for each of \['a', 'b'\]"),
        ([[1, 2], [3]], "must all have the same length"),
        ([[1, np.nan]], "must be a finite number"),
        ({"a": [1]}, r"must name each of \['a', 'b'\]"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "the same number of values"),
        (np.zeros((10_001, 2)), "limited to 10,000"),
        (None, "unbound parameters: a, b"),
    ],
)
def test_wrong_values(values, message):
    circuit = QuantumCircuit(1)
    circuit.r(Parameter("b"), Parameter("a"), 0)
    with pytest.raises(ValueError, match=message):
        backend_for("chloroform").experiment(circuit, parameter_values=values)


def test_values_need_one_circuit_with_parameters():
    backend, empty = backend_for("chloroform"), QuantumCircuit(1)
    with pytest.raises(ValueError, match="the circuit has no parameters"):
        backend.experiment(empty, parameter_values=[1])
    with pytest.raises(ValueError, match="is for one circuit"):
        backend.experiment([empty], parameter_values=[1])
    with pytest.raises(ValueError, match="at least one circuit"):
        backend.experiment([])
