"""What cannot work says why."""

import json
from math import nan
from pathlib import Path

import pytest
from cases import FLUORINES, LEVELS, ghz
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import TranspilerError

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin, evolve, propagator

BACKEND = NMRBackend(FLUORINES)
FIXTURES = Path(__file__).parent / "fixtures"
every_level = pytest.mark.parametrize("level", LEVELS)


def dynamic(kind):
    circuit = QuantumCircuit(3, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    if kind in ("reset", "initialize"):
        circuit.reset(0) if kind == "reset" else circuit.initialize("1", 0)
        return circuit
    circuit.measure(0, 0)
    if kind == "measure":
        circuit.h(0)
    elif kind == "switch_case":
        with circuit.switch(0) as case, case(1):
            circuit.x(2)
    else:
        scopes = {"if_else": circuit.if_test, "while_loop": circuit.while_loop}
        with circuit.for_loop(range(2)) if kind == "for_loop" else scopes[kind]((0, 1)):
            circuit.cx(1, 2)
    return circuit


@every_level
@pytest.mark.parametrize(
    "kind", ["measure", "reset", "initialize", "if_else", "while_loop", "for_loop", "switch_case"]
)
def test_dynamic_circuits(kind, level):
    with pytest.raises(TranspilerError, match=f"{kind}.*ensemble"):
        transpile(dynamic(kind), BACKEND, optimization_level=level)


@every_level
def test_foreign_backend_and_wide_circuit(level):
    with pytest.raises(TranspilerError, match="NMRBackend"):
        transpile(
            ghz(2),
            GenericBackendV2(2),
            optimization_level=level,
            translation_method="nmr_selective",
        )
    with pytest.raises(TranspilerError, match=r"\(4\).*\(3\)"):
        transpile(ghz(4), BACKEND, optimization_level=level)


def test_circuits_that_run_cannot_take():
    with pytest.raises(TranspilerError, match=r"cx, h.*transpile\(circuit, backend\)"):
        BACKEND.run(ghz(2))
    with pytest.raises(TranspilerError, match="4 qubits but iodotrifluoroethylene has only 3"):
        BACKEND.run(QuantumCircuit(4))
    with pytest.raises(ValueError, match="shots"):
        BACKEND.run(QuantumCircuit(3), shots=0)


@pytest.mark.parametrize("gate", ["rx", "rz", "rzz", "cp"])
def test_angle_that_is_not_a_number(gate):
    circuit = QuantumCircuit(2)
    getattr(circuit, gate)(nan, *range(1 if gate in ("rx", "rz") else 2))
    with pytest.raises(TranspilerError, match=f"'{gate}'.*not finite"):
        transpile(circuit, BACKEND, optimization_level=0)


def test_opaque_gate():
    circuit = QuantumCircuit(1)
    circuit.append(Gate("mystery", 1, []), [0])
    with pytest.raises(TranspilerError, match="mystery"):
        transpile(circuit, BACKEND)


@every_level
@pytest.mark.parametrize("couplings", [[], [("1H", "13C", 100)]])
@pytest.mark.parametrize("layout", [None, [0, 1, 2]])
def test_gate_between_uncoupled_parts(level, couplings, layout):
    molecule = Molecule("loose", [Spin(name, name, 0) for name in ("1H", "13C", "19F")], couplings)
    with pytest.raises(TranspilerError, match=r"joins \w+ and \w+, which are in uncoupled parts"):
        transpile(ghz(3), NMRBackend(molecule), optimization_level=level, initial_layout=layout)


def damaged(fixture, keys, value, folder):
    data = place = json.loads((FIXTURES / fixture).read_text())
    for key in keys[:-1]:
        place = place[key]
    place[keys[-1]] = value
    (folder / "bad.json").write_text(json.dumps(data))
    return folder / "bad.json"


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (("spins", 1, "shift_hz"), nan, "'Hb': shift_hz must be a finite"),
        (("spins", 1, "shift_hz"), -400, "'Ha' and 'Hb' are both 1H.*hides one gives wrong pulses"),
        (("decoupled",), ["1H"], "1H is decoupled, yet spin 'Ha' is 1H"),
        (("decoupled",), ["protons"], "decoupled: isotope 'protons'"),
        (("decoupled",), True, "decoupled must be a list"),
        (("spins", 1, "name"), "Ha", "duplicate spin name 'Ha'"),
        (("spins", 0, "t2_s"), 6.1, "'Ha': T2 .* twice T1"),
        (("spins", 0, "t1_s"), -1, "'Ha': t1_s must be above 0"),
        (("spins", 0, "t2"), 1, "'Ha' must be one of"),
        (("spins", 2, "isotope"), "2H", "'C': isotope '2H' is not a spin-1/2"),
        (("spins",), [], "at least one"),
        (("couplings_hz", 0, 2), nan, "'Ha' and 'Hb' must be a finite"),
        (("couplings_hz", 0, 1), "X", "unknown spin 'X'"),
        (("couplings_hz", 0, 1), "Ha", "'Ha' to itself"),
        (("couplings_hz", 0), ["C", "Hb", 141], "'Hb' and 'C' has conflicting values"),
        (("couplings_hz", 0), ["C", 141], r"\[spin, spin, J\]"),
        (("version",), 2, "version 2 is newer"),
    ],
)
def test_bad_molecule(keys, value, message, tmp_path):
    with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
        Molecule.load(damaged("molecule_v1.json", keys, value, tmp_path))


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (("events", 0, "channels", "1H", "x_hz", 0), nan, r"events\[0\]: channel 1H.*x_hz"),
        (("events", 0, "channels", "1H", "y_hz"), [0], "but y_hz has 1"),
        (("events", 0, "channels", "1H"), {"x_hz": [0], "y_hz": [0]}, "equal length"),
        (("events", 0, "channels"), {"19F": {"x_hz": [0], "y_hz": [0]}}, "not '19F'"),
        (("events", 0, "dwell_s"), 0, "dwell_s must be above 0"),
        (("events", 1, "duration_s"), -1e-3, r"events\[1\]: duration_s"),
        (("events", 1, "kind"), "gradient", "kind must be"),
        (("carriers_hz",), {"1H": 0}, "carriers_hz lacks the field '13C'"),
        (("final_z_rad",), [0], "final_z_rad must hold 2"),
        (("final_layout",), [0, 0], "final_layout must list"),
        (("format",), "nmr-selective-molecule", "format must be"),
        (("version",), 2, "version 2 is newer"),
    ],
)
def test_bad_schedule(keys, value, message, tmp_path):
    with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
        Schedule.load(damaged("schedule_v1.json", keys, value, tmp_path))


@pytest.mark.parametrize(("kind", "name"), [(Molecule, "molecule"), (Schedule, "schedule")])
def test_truncated_file(kind, name, tmp_path):
    (tmp_path / "cut.json").write_text((FIXTURES / f"{name}_v1.json").read_text()[:200])
    with pytest.raises(ValueError, match=r"cut\.json: .*truncated"):
        kind.load(tmp_path / "cut.json")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"spins"', '// the nuclei\n"spins"', "line 6.*allows no comments"),
        ('"spins"', '/* the nuclei */ "spins"', "allows no comments"),
        ("{", "# mine\n{", "line 1.*allows no comments"),
        ("1.5", "1.5,", "no comma before a closing bracket"),
        ("140.0", "140.0 ,", "no comma before a closing bracket"),
        ('"spins"', "'spins'", "straight double quotes"),
        ('"spins"', "\u201cspins\u201d", "straight double quotes"),
        ("-400.0,", "-400.0", "expecting ',' delimiter, near '\"t1_s"),
        ("-400.0", "None", "expecting value, near 'None"),
        ("]\n}", "]\n}}", "more text follows"),
    ],
)
def test_bad_json_names_its_fault(old, new, message, tmp_path):
    text = (FIXTURES / "molecule_v1.json").read_text().replace(old, new, 1)
    (tmp_path / "bad.json").write_text(text, "utf-8")
    for kind in (Molecule, Schedule):
        with pytest.raises(ValueError, match=message) as refusal:
            kind.load(tmp_path / "bad.json")
        assert "truncated" not in str(refusal.value)


def silent(count):
    molecule = Molecule("many", [Spin(f"H{k}", "1H", 100.0 * k) for k in range(count)])
    return Schedule(molecule, {"1H": 0}, ())


def test_limits():
    with pytest.raises(ValueError, match="limited to 100"):
        silent(101)
    with pytest.raises(ValueError, match="limited to 12"):
        propagator(silent(13))
    with pytest.raises(ValueError, match="limited to 24"):
        evolve(silent(60))
    with pytest.raises(ValueError, match="limited to 24"):
        NMRBackend(silent(60).molecule).run(QuantumCircuit(1))
    with pytest.raises(ValueError, match=r"state has 2 .* 3 spins"):
        evolve(silent(3), Statevector.from_label("00"))


@pytest.mark.parametrize("correction", ["first", "refined"])
def test_lines_that_almost_coincide(correction):
    molecule = Molecule("close", [Spin(str(hz), "1H", hz) for hz in (0, 1e-4, 9000)])
    backend = NMRBackend(molecule, correction=correction)
    with pytest.raises(ValueError, match="samples in one pulse is limited"):
        backend.schedule(
            transpile(QuantumCircuit(3).compose(ghz(1)), backend, initial_layout=[0, 1, 2])
        )


@pytest.mark.parametrize(
    "options",
    [
        {"correction": "second"},
        {"coupling": "strong"},
        {"rf_spread": 3},
        {"rf_spread": 0.03, "correction": "first"},
        {"max_rf_hz": 0},
        {"min_dwell_s": 1e-3},
    ],
)
def test_bad_backend_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        NMRBackend(FLUORINES, **options)
