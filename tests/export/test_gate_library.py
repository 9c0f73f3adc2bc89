"""A library's shapes, played from its table alone, are its gates; and shapes can be brought in."""

import csv
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import FLUORINES, ghz
from hypothesis import given
from hypothesis import strategies as st
from playback import polar
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate, RYGate
from qiskit.quantum_info import Operator
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Schedule, Spin
from qiskit_nmr_selective.export import Console, export
from qiskit_nmr_selective.schedule import Delay, Pulse

pytestmark = pytest.mark.usefixtures("compile_once")

PHOSPHITE = Molecule.builtin("dimethylphosphite")
PROTON = Molecule("proton", [Spin("H", "1H", 0)])
P90_S = 10e-6
COMPRESSING = {"amplifier_gain": {0.1: 1.12, 0.5: 1.08, 1: 1}, "amplifier_phase_deg": {0: 0, 1: 9}}


def circuits(count):
    hadamard, phase = QuantumCircuit(count), QuantumCircuit(count)
    hadamard.h(1)
    phase.t(0)
    return {"h": hadamard, "t": phase, "ghz": ghz(count)}


@cache
def library(molecule, format, **keywords):
    console = Console(format, p90_s=P90_S, **keywords)
    backend = NMRBackend(molecule, console=console)
    count = backend.num_qubits
    networks = {
        name: transpile(circuit, backend, initial_layout=range(count), seed_transpiler=1)
        for name, circuit in circuits(count).items()
    }
    gates = {name: backend.schedule(net, self_contained=True) for name, net in networks.items()}
    return backend, console, gates


def table(folder):
    with (folder / "gates.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def wave_hz(folder, row):
    """By the vendor's rules, from the attenuation below the hard pulse."""
    path, full_hz = folder / row["file"], 10 ** (-float(row["attenuation_db"]) / 20) / (4 * P90_S)
    if path.suffix == ".pk":
        percent, degrees = np.loadtxt(path, delimiter=",", ndmin=2).T
        return full_hz * polar(percent / 100, -degrees)
    if path.suffix == ".RF":
        degrees, sizes, counts = np.loadtxt(path).T
        return np.repeat(full_hz * polar(sizes / 1023, degrees), counts.astype(int))
    items = json.loads(path.read_text())["pulse"][f"channel{1 + (row['channel'] == '31P')}_pulse"]
    waves = [full_hz * polar(item["amplitude"] / 100, item["phase"]) for item in items]
    return waves, [1e-6 * item["width"] for item in items]


def played(folder, name, molecule):
    rows = [row for row in table(folder) if row["gate"] == name]
    waves = {row["channel"]: wave_hz(folder, row) for row in rows}
    carriers_hz = json.loads((folder / f"{name}.json").read_text())["carriers_hz"]
    carriers_hz |= {row["channel"]: float(row["carrier_hz"]) for row in rows}
    first = next(iter(waves.values()))
    if isinstance(first, tuple):
        events = [
            Pulse(s, {i: [w[0][k]] for i, w in waves.items()}) for k, s in enumerate(first[1])
        ]
    else:
        events = [Pulse(1e-6 * float(rows[0]["length_us"]) / len(first), waves)]
    return Schedule(molecule, carriers_hz, events)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("molecule", "format", "keywords"),
    [
        (FLUORINES, "bruker", {}),
        (FLUORINES, "varian", {"fixed_carriers_hz": 1234.5}),
        ("chloroform", "bruker", {}),
        ("chloroform", "varian", {}),
        ("dimethylphosphite", "spinq", {}),
    ],
)
def test_shapes_alone_are_the_gates(molecule, format, keywords, tmp_path):
    backend, console, gates = library(molecule, format, **keywords)
    export(gates, console, tmp_path)
    for name, circuit in circuits(backend.num_qubits).items():
        unitary = dense_propagator(played(tmp_path, name, backend.molecule))
        found = fidelity(unitary, Operator(circuit).data)
        stated = {float(row["fidelity"]) for row in table(tmp_path) if row["gate"] == name}
        assert found > 0.998
        assert list(stated) == [pytest.approx(found, abs=5e-4)]
        assert Schedule.load(tmp_path / f"{name}.json") == gates[name]
    if keywords:
        assert {float(row["carrier_hz"]) for row in table(tmp_path)} == {1234.5}


def test_table_gives_the_power_in_watts(tmp_path):
    quarter = Schedule(PROTON, {"1H": 0}, [Pulse(4 * P90_S, {"1H": [1 / (16 * P90_S)]})])
    export({"x90": quarter}, Console("bruker", p90_s=P90_S, p90_watts=32), tmp_path)
    (row,) = table(tmp_path)
    assert float(row["share_of_hard_pulse"]) == 0.25
    assert float(row["power_watts"]) == 2
    assert float(row["attenuation_db"]) == pytest.approx(12.0412)
    assert (float(row["length_us"]), row["fidelity"]) == (40, "")


def test_gate_without_pulses_has_a_row_but_no_shape(tmp_path):
    wait = Schedule(PROTON, {"1H": 0}, [Delay(1e-3)])
    written = export({"wait": wait}, Console("bruker", p90_s=P90_S), tmp_path)
    assert {path.name for path in written} == {"gates.csv", "wait.json"}
    assert [(row["file"], float(row["length_us"])) for row in table(tmp_path)] == [("", 1000)]


PLAIN = Schedule(PROTON, {"1H": 0}, [Pulse(1e-5, {"1H": [1e3]})])


@pytest.mark.parametrize(
    ("gates", "console", "message"),
    [
        ({}, "bruker", "at least one gate"),
        ({"../x": PLAIN}, "bruker", "cannot name a gate's files"),
        ({"=1+1": PLAIN}, "bruker", "cannot name a gate's files"),
        ({"x": PLAIN, "X": PLAIN}, "bruker", "two gates are named"),
        ({"x": replace(PLAIN, final_z_rad=(1,))}, "bruker", "gate 'x': .* self_contained=True"),
        ({"x": PLAIN}, "pulseq", "adds delays of its own"),
        ({"x": PLAIN}, Console("bruker", fixed_carriers_hz=50), "made for other carriers"),
        ({"x": PLAIN}, Console("bruker", p90_s=1e-3), "gate 'x': .*1000 Hz"),
    ],
)
def test_library_is_refused_whole(gates, console, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        export(gates, console, tmp_path / "library")
    assert not (tmp_path / "library").exists()


@pytest.mark.slow
@pytest.mark.parametrize("format", ["bruker", "varian"])
@pytest.mark.parametrize("faults", [{}, COMPRESSING | {"unobserved_gain": 0.9}], ids=["", "faulty"])
def test_library_comes_back_in_through_the_same_amplifier(format, faults, tmp_path):
    console = Console(format, p90_s=P90_S, **faults)
    backend = NMRBackend("chloroform", console=console)
    gate = backend.schedule(transpile(ghz(2), backend, initial_layout=[0, 1]), self_contained=True)
    export({"bell": gate}, console, tmp_path)
    rows = table(tmp_path)
    schedule = backend.import_shapes(
        {row["channel"]: tmp_path / row["file"] for row in rows},
        duration_s=1e-6 * float(rows[0]["length_us"]),
        full_scale_hz={row["channel"]: float(row["full_scale_hz"]) for row in rows},
        gate=ghz(2),
    )
    assert fidelity(dense_propagator(schedule), dense_propagator(gate)) > 0.9999
    assert schedule.estimated_fidelity > 0.999


def bruker_shape(path, points):
    lines = [f"{percent}, {degrees}" for percent, degrees in points]
    path.write_text(
        "\n".join([f"##NPOINTS= {len(lines)}", "##XYPOINTS= (XY..XY)", *lines, "##END="])
    )
    return path


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    """At half the full scale, with the Bruker phase that means +y."""
    return bruker_shape(tmp_path_factory.mktemp("shapes") / "square", [(50, 270)] * 10)


@given(st.floats(0.5, 3), st.floats(0.85, 1.15))
def test_fidelity_of_a_square_pulse_over_the_profile_has_its_closed_form(square, angle, scale):
    profile = {1.0: 0.7, round(scale, 2) + 0.001: 0.3}
    backend = NMRBackend(PROTON, console=Console("bruker", rf_profile=profile))
    schedule = backend.import_shapes(
        square, duration_s=1e-4, full_scale_hz=angle / np.pi / 1e-4, gate=RYGate(angle)
    )
    # A budget keeps three digits of each error.
    expected = sum(share * np.cos(angle * (s - 1) / 2) ** 2 for s, share in profile.items())
    assert schedule.estimated_fidelity == pytest.approx(expected, abs=1e-6 + 0.006 * (1 - expected))


def test_carriers_margins_and_unequal_shapes(square, tmp_path):
    ramp = tmp_path / "ramp.RF"
    ramp.write_text("0 1023 1\n90 511.5 3\n")
    schedule = NMRBackend(PHOSPHITE).import_shapes(
        {"H1": square, "31P": ramp},
        duration_s=2e-4,
        full_scale_hz={"1H": 2000, "31P": 600},
        carriers_hz={"31P": 77},
        margin_s=4e-6,
    )
    before, pulse, after = schedule.events
    assert before == after == Delay(4e-6)
    assert (pulse.dwell_s, schedule.carriers_hz["31P"]) == (1e-5, 77)
    np.testing.assert_allclose(pulse.channels["1H"], [1000j] * 20, atol=1e-9)
    np.testing.assert_allclose(pulse.channels["31P"], [600] * 5 + [300j] * 15, atol=1e-9)
    assert schedule.estimated_fidelity is None


def test_consoles_phase_sign_counts_for_its_own_format_only(square):
    for console, sign in ((Console("bruker", phase_sign=1), -1), (Console("varian"), 1)):
        backend = NMRBackend(PROTON, console=console)
        (pulse,) = backend.import_shapes(square, duration_s=1e-4, full_scale_hz=2).pulses
        np.testing.assert_allclose(pulse.channels["1H"], sign * 1j, atol=1e-12)


def test_shape_that_makes_another_gate_is_warned_of(square):
    with pytest.warns(NMRWarning, match=r"fidelity of only 0\.2[45].*phase_sign"):
        NMRBackend(PROTON).import_shapes(
            square, duration_s=1e-4, full_scale_hz=5000, gate=RXGate(np.pi / 2)
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shapes": "square"}, "name the isotope for each of the shapes"),
        ({"shapes": {}}, "at least one file"),
        ({"shapes": {"13C": "square"}}, "each isotope that is named"),
        ({"duration_s": 0}, "duration_s"),
        ({"margin_s": -1}, "margin_s"),
        ({"full_scale_hz": {"31P": 5}}, "no field for 1H"),
        ({"carriers_hz": 5}, "name the isotope for each of the carriers"),
        ({"gate": ghz(3)}, "gate has 3 qubits"),
        ({"gate": np.ones((2, 2))}, "gate must be a bound, unitary"),
        ({"gate": RXGate(Parameter("angle"))}, "gate must be a bound, unitary"),
        ({"gate": "h"}, "gate must be a bound, unitary"),
    ],
)
def test_import_names_what_is_wrong(square, changes, message):
    arguments = {"shapes": {"1H": square}, "duration_s": 1e-4, "full_scale_hz": 5e3} | changes
    with pytest.raises(ValueError, match=message):
        NMRBackend(PHOSPHITE).import_shapes(**arguments)
