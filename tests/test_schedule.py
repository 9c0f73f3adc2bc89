import json
from pathlib import Path

import pytest
from cases import FLUORINES, ghz
from qiskit import transpile
from qiskit.quantum_info import Operator
from reference import fidelity

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, propagator

FIXTURE = Path(__file__).parent / "fixtures" / "schedule_v1.json"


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
    assert fidelity(propagator(schedule).data, Operator(ghz(2)).data) > 0.999


def test_file_with_only_the_required_keys_needs_a_molecule():
    keys = "format version carriers_hz initial_layout final_layout events final_z_rad"
    data = {key: json.loads(FIXTURE.read_text())[key] for key in keys.split()}
    with pytest.raises(ValueError, match="molecule="):
        Schedule.from_dict(data)
    schedule = Schedule.from_dict(data, Molecule.builtin("chloroform"))
    assert schedule.events == Schedule.load(FIXTURE).events
    assert schedule.estimated_fidelity is None
