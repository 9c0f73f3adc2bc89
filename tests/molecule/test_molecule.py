import dataclasses
import json
from math import nan
from pathlib import Path

import pytest
from cases import FIXTURES, damaged

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Spin


@pytest.mark.parametrize("name", Molecule.builtin_names())
def test_builtins_have_a_source_and_survive_saving(name, tmp_path):
    molecule = Molecule.builtin(name)
    assert molecule.source
    molecule.save(tmp_path / "m.json")
    assert Molecule.load(tmp_path / "m.json") == molecule
    assert NMRBackend(tmp_path / "m.json").molecule == molecule


def test_seven_are_built_in_and_frozen():
    assert len(Molecule.builtin_names()) == 7
    with pytest.raises(dataclasses.FrozenInstanceError):
        Molecule.builtin("chloroform").name = "other"


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("Chloroform", "chloroform"),
        (" Crotonic acid", "crotonic_acid"),
        ("CROTONIC-ACID-9", "crotonic_acid_9"),
        ("dimethyl phosphite", "dimethylphosphite"),
    ],
)
def test_builtin_names_as_people_type_them(typed, name):
    assert Molecule.builtin(typed).name == name


@pytest.mark.parametrize("typed", ["chloroform.json", "./chloroform", "", Path("chloroform"), None])
def test_what_is_no_builtin_name(typed):
    with pytest.raises(ValueError, match="must be one of 'chloroform'"):
        Molecule.builtin(typed)


def test_version_1_file_opens_whole():
    molecule = Molecule.load(FIXTURES / "molecule_v1.json")
    assert molecule.spins[0] == Spin("Ha", "1H", -400.0, 3.0, 1.5)
    assert molecule.pairs_hz == {(0, 1): -11.0, (1, 2): 140.0}
    assert molecule.to_dict() == json.loads((FIXTURES / "molecule_v1.json").read_text())


def test_decoupled_isotopes():
    path = FIXTURES / "molecule_v1_decoupled.json"
    assert Molecule.load(path).decoupled == ("1H",)
    assert Molecule.load(path).to_dict() == json.loads(path.read_text())
    needing = [name for name in Molecule.builtin_names() if Molecule.builtin(name).decoupled]
    assert needing == ["crotonic_acid", "dichlorocyclobutanone"]


def test_each_carbon_of_crotonic_acid_has_the_t2_of_its_line():
    """The source numbers the carbons the other way, so they are matched by their shifts."""
    t2_s_by_shift_hz = {2995.72: 0.791, 25531.06: 0.656, 21584.04: 0.916, 29489.74: 0.841}
    for spin in Molecule.builtin("crotonic_acid").spins:
        nearest_hz = min(t2_s_by_shift_hz, key=lambda hz: abs(hz - spin.shift_hz))
        assert spin.t2_s == t2_s_by_shift_hz[nearest_hz]


def test_twelve_spins_have_relaxation_times():
    molecule = Molecule.builtin("dichlorocyclobutanone_12")
    assert molecule.spins[11] == Spin("H5", "1H", 3646.83, 3.472, 0.276)
    assert all(spin.t1_s for spin in molecule.spins)
    assert molecule.pairs_hz[6, 11] == 148.46


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (("decouple",), "'decouple' of the molecule .* 'decoupled'"),
        (("spins", 0, "t2"), "'t2' of spin 'Ha' .* 't2_s'"),
    ],
)
def test_unknown_key_warns_with_the_nearest_name(keys, message, tmp_path):
    path = damaged("molecule_v1.json", keys, 1, tmp_path)
    with pytest.warns(NMRWarning, match=f"bad.json: .*{message}"):
        assert Molecule.load(path) == Molecule.load(FIXTURES / "molecule_v1.json")
    with pytest.warns(NMRWarning, match=message):
        Molecule.from_dict(json.loads(path.read_text()))


def test_misspelt_couplings_are_not_dropped_silently():
    data = {"spins": [{"name": "H", "isotope": "1H", "shift_hz": 0}], "couplings": []}
    with pytest.warns(NMRWarning, match="'couplings' .* ignored.* 'couplings_hz'"):
        Molecule.from_dict(data)


def test_unknown_name_lists_the_builtins():
    with pytest.raises(FileNotFoundError, match="chloroform"):
        NMRBackend("chlorofrom")


def test_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(self, *_args, **_kwargs):
        self.touch()
        raise OSError("no space")

    path = tmp_path / "m.json"
    path.write_text("old")
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match="no space"):
        Molecule.builtin("chloroform").save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("m.json", "old")]


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (("spins", 1, "shift_hz"), nan, "'Hb': shift_hz must be a finite"),
        (("decoupled",), ["1H"], "1H is decoupled, yet spin 'Ha' is 1H"),
        (("decoupled",), ["protons"], "decoupled: isotope 'protons'"),
        (("decoupled",), True, "decoupled must be a list"),
        (("spins", 1, "name"), "Ha", "duplicate spin name 'Ha'"),
        (("spins", 0, "t2_s"), 6.1, "'Ha': T2 .* twice T1"),
        (("spins", 0, "t1_s"), -1, "'Ha': t1_s must be above 0"),
        (("spins", 0), {"name": "Ha", "isotope": "1H", "shift": 1}, "'shift_hz', and has.*'shift'"),
        (("spins", 2, "isotope"), "14N", "'C': isotope '14N' is not a spin-1/2"),
        (("spins", 2, "isotope"), "2H", "'C': deuterium .* not a spin-1/2.*Leave it out"),
        (("spins", 2, "isotope"), "D", "'C': deuterium"),
        (("decoupled",), ["H-2"], "decoupled: deuterium"),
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
