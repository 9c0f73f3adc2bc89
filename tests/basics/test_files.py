"""A file that is not JSON says why."""

import pytest
from cases import FIXTURES

from qiskit_nmr_selective import Molecule, Schedule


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
