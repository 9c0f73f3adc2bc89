import json
from math import nan

import numpy as np
import pytest
from cases import FIXTURES, FLUORINES, damaged, ghz
from qiskit import transpile
from qiskit.quantum_info import Operator
from reference import fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, evolve, propagator

FIXTURE = FIXTURES / "schedule_v1.json"


@pytest.mark.slow
def test_saved_schedule_is_equal_and_immutable(tmp_path):
    backend = NMRBackend(FLUORINES)
    network = transpile(ghz(2), backend, initial_layout=[2, 1])
    schedule = backend.schedule(network)
    schedule.save(tmp_path / "s.json")
    assert Schedule.load(tmp_path / "s.json") == schedule
    assert schedule.initial_layout == schedule.final_layout == (2, 1, 0)
    with pytest.raises(ValueError, match="read-only"):
        schedule.pulses[0].channels["19F"][0] = 0


def test_version_1_file_opens_whole():
    schedule = Schedule.load(FIXTURE)
    assert schedule.to_dict() == json.loads(FIXTURE.read_text())
    assert fidelity(propagator(schedule).data, Operator(ghz(2)).data) > 0.99995


def test_version_2_file_opens_whole():
    path = FIXTURES / "schedule_v2.json"
    schedule = Schedule.load(path)
    assert schedule.to_dict() == json.loads(path.read_text())
    # A Bell state's coherence is wound, and its populations stay.
    assert evolve(schedule).data == pytest.approx(np.diag([0.5, 0, 0, 0.5]), abs=3e-5)


def test_file_with_only_the_required_keys_needs_a_molecule():
    keys = "format version carriers_hz initial_layout final_layout events final_z_rad"
    data = {key: json.loads(FIXTURE.read_text())[key] for key in keys.split()}
    with pytest.raises(ValueError, match="molecule="):
        Schedule.from_dict(data)
    schedule = Schedule.from_dict(data, Molecule.builtin("chloroform"))
    assert schedule.events == Schedule.load(FIXTURE).events
    assert schedule.estimated_fidelity is None


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (("events", 0, "channels", "1H", "x_hz", 0), nan, r"events\[0\]: channel 1H.*x_hz"),
        (("events", 0, "channels", "1H", "y_hz"), [0], "but y_hz has 1"),
        (("events", 0, "channels", "1H"), {"x_hz": [0], "y_hz": [0]}, "equal length"),
        (("events", 0, "channels"), {"19F": {"x_hz": [0], "y_hz": [0]}}, "not '19F'"),
        (("events", 0, "dwell_s"), 0, "dwell_s must be above 0"),
        (("events", 1, "duration_s"), -1e-3, r"events\[1\]: duration_s"),
        (("events", 1, "kind"), "acquire", "kind must be"),
        (("events", 1, "kind"), "gradient", "lacks the field 't_per_m'"),
        (("carriers_hz",), {"1H": 0}, "carriers_hz lacks the field '13C'"),
        (("final_z_rad",), [0], "final_z_rad must hold 2"),
        (("final_layout",), [0, 0], "final_layout must list"),
        (("format",), "nmr-selective-molecule", "format must be"),
        (("version",), 3, "version 3 is newer"),
    ],
)
def test_bad_schedule(keys, value, message, tmp_path):
    with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
        Schedule.load(damaged("schedule_v1.json", keys, value, tmp_path))
