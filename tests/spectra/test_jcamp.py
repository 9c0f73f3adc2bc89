from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from virtual_lab import write_bruker

from qiskit_nmr_selective import NMRWarning
from qiskit_nmr_selective.experiment import read_fid
from qiskit_nmr_selective.simulation import Signal
from qiskit_nmr_selective.spectra.readers.jcamp_numbers import decode

FID = (1e5 * np.exp((2j * np.pi * 0.07 - 0.02) * np.arange(600))).round()
HEADER = "##.OBSERVE NUCLEUS= ^13C\n##$O1= 900\n"


def lettered(number, positive, negative):
    first, *rest = str(abs(number))
    return (negative if number < 0 else positive)[int(first)] + "".join(rest)


def line(values, form):
    if form in ("AFFN", "PAC", "exponents"):
        return "".join(map({"AFFN": " {}", "PAC": "{:+}"}.get(form, ", {:.9E}").format, values))
    entries = [lettered(value, "@ABCDEFGHI", " abcdefghi") for value in values]
    if "DIF" in form:
        entries[1:] = [lettered(b - a, "%JKLMNOPQR", " jklmnopqr") for a, b in pairwise(values)]
    if "DUP" in form:
        runs = [(entry, len(list(run))) for entry, run in groupby(entries)]
        entries = [e + (lettered(n, " STUVWXYZs", "") if n > 1 else "") for e, n in runs]
    return "".join(entries)


def table(values, form, width=12):
    """In DIF, a line starts with the last value of the line before."""
    values = list(map(int, values))
    return "".join(
        f"{start}{line(values[start : start + width + ('DIF' in form)], form)}\n"
        for start in range(0, len(values), width)
    )


def jcamp(fids, form="DIFDUP", header=HEADER):
    points = len(fids[0])
    pages = "".join(
        f"##PAGE= N={k + 1}\n##DATA TABLE= (X++({name}..{name})), XYDATA\n{table(part, form)}"
        for k, fid in enumerate(fids)
        for name, part in (("R", fid.real), ("I", fid.imag))
    )
    return (
        f"##TITLE= A test\n##JCAMP-DX= 5.01 $$ a comment\n##DATA TYPE= NMR FID\n{header}"
        f"##NTUPLES= NMR FID\n##SYMBOL= X, R, I\n##VAR_DIM= {points}, {points}, {points}\n"
        "##UNITS= SECONDS, ARBITRARY UNITS, ARBITRARY UNITS\n##FACTOR= 0.001, 1, 1\n"
        f"##FIRST= 0, 0, 0\n##LAST= {(points - 1) / 1000}, 0, 0\n"
        f"{pages}##END NTUPLES= NMR FID\n##END=\n"
    )


@pytest.fixture
def read(tmp_path):
    def read(text, **given):
        (tmp_path / "fid.dx").write_text(text)
        return read_fid(tmp_path / "fid.dx", **given)

    return read


FORMS = ["AFFN", "PAC", "exponents", "SQZ", "DIF", "SQZDUP", "DIFDUP"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(-3, 3) | st.integers(-(10**9), 10**9)), st.sampled_from(FORMS))
def test_every_form_keeps_the_numbers(values, form):
    values = [1, *values]
    assert decode(table(values, form, width=5), len(values), 1).tolist() == values


def test_forms_can_be_mixed():
    numbers = decode("0 12 -3A0KU\n5A6Tj1e5\n9 7 @S1\n", 21, 0.5)
    assert (2 * numbers).tolist() == [12, -3, 10, 12, 14, 16, 16, 5, -55, 7, *[0] * 11]


def test_topspins_export_is_its_folder(read, tmp_path):
    stated = {"RG": 57, "PULPROG": "<zg30>", "D": "(0..1)\n0 1.2"}
    folder = write_bruker(tmp_path / "1", Signal("1H", 2250.0, 1e-3, FID), **stated)
    acqus = (folder / "acqus").read_text().partition("\n")[2].replace("##END=\n", "")
    recorded = np.fromfile(folder / "fid", "<i4").astype(float).view(complex)
    np.testing.assert_equal(vars(read(jcamp([recorded], header=acqus))), vars(read_fid(folder)))


@pytest.mark.parametrize(
    "carrier",
    [
        "##$O1= 900\n",
        "##$SFO1= 100.0009\n##$SF= 100\n",
        "##.OBSERVE FREQUENCY= 100\n##.SHIFT REFERENCE= (INTERNAL, CDCl3, 1, 14)\n",
    ],
)
def test_the_standards_labels(read, carrier):
    header = "##.OBSERVENUCLEUS= ^13C\n##.AVERAGES= 4\n##.Pulse Sequence= one\n" + carrier
    signal = read(jcamp([FID], "AFFN", header).replace("0.001, 1, 1", "0.001, 2, 2"))
    assert (signal.isotope, signal.program, signal.scans) == ("13C", "one", 4)
    assert (signal.carrier_hz, signal.dwell_s) == pytest.approx((900, 1e-3))
    np.testing.assert_array_equal(signal.fid, FID / 2)


def test_a_mirrored_axis_a_series_and_linked_blocks(read):
    mirrored = read(jcamp([FID.conj()], header=HEADER + "##$REVERSE= yes\n"))
    np.testing.assert_array_equal(mirrored.fid, FID)
    np.testing.assert_array_equal([s.fid for s in read(jcamp([FID, -FID]))], [FID, -FID])
    spectrum = jcamp([-FID]).replace("NMR FID", "NMR SPECTRUM")
    linked = f"##TITLE= Both\n##DATA TYPE= LINK\n{spectrum}{jcamp([FID])}##END=\n"
    np.testing.assert_array_equal(read(linked).fid, FID)


def test_what_a_file_omits_can_be_given(read):
    bare = jcamp([FID], header="")
    assert read(bare, isotope="19F", carrier_hz=5).carrier_hz == 5
    with pytest.warns(NMRWarning, match="does not state its carrier"):
        assert read(bare, isotope="19F").isotope == "19F"


WHOLE = jcamp([FID])


@pytest.mark.parametrize("dwells", [599, 600])
@pytest.mark.parametrize(
    ("stated", "factor"),
    [("##$SWH= 1602.564103\n", 1), ("##DELTAX= 0.000624\n", 0.001), ("##DELTAX= ?\n", 0.000624)],
)
def test_the_last_time_may_be_one_dwell_late(read, dwells, stated, factor):
    text = jcamp([FID], header=HEADER + stated).replace("FACTOR= 0.001", f"FACTOR= {factor}")
    signal = read(text.replace("LAST= 0.599", f"LAST= {dwells * 0.000624:.6f}"))
    assert signal.dwell_s == pytest.approx(0.000624, rel=1e-8)


def test_a_rounded_step_does_not_overrule_the_last_time(read):
    assert read(WHOLE.replace("LAST= 0.599", "LAST= 0.5996")).dwell_s == 0.5996 / 599


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WHOLE.replace("NMR FID", "NMR SPECTRUM"), "or the spectrum as CSV"),
        (WHOLE[: WHOLE.index("##DATA TABLE= (X++(I")], "1 real and 0 imaginary"),
        (WHOLE[: WHOLE.index("\n120")], "a page has 121 points, not 600"),
        (WHOLE[: WHOLE.index("##END")], "ends too early"),
        (WHOLE.replace("\n0A00000", "\n0A00001"), "does not start with the value"),
        (WHOLE.replace("\n0A00000", "\n0A00000s999999999999"), "is damaged"),
        (WHOLE.replace("\n0A00000", "\n0?"), "is damaged"),
        (WHOLE.replace("DIM= 600", "DIM= 6000000000"), "limited to"),
        (WHOLE.replace("X++(R..R)", "XR..XR"), "not of the form"),
        (WHOLE.replace("SECONDS", "HZ"), "unit of its time"),
        (jcamp([FID], header="##$O1= 0\n"), "does not name its nucleus"),
        (jcamp([FID], header="##.ACQUISITION MODE= SEQUENTIAL\n"), "simultaneously"),
        (jcamp([np.roll(FID, 20)]), "starts late"),
    ],
    ids=lambda value: "" if len(value) > 50 else None,
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=f"fid.dx: .*{message}"):
        read(text)
