"""Tables from papers, PDFs, Markdown and spreadsheets."""

import sys

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_nmr_selective import Molecule, Spin

EXPECTED = Molecule(
    "sample",
    [Spin("C1", "13C", 30020), Spin("C2", "13C", -8779.5), Spin("H1", "1H", 310)],
    [("C1", "C2", 57.58), ("C2", "H1", -2.125)],
)
LATEX = r"""
\begin{table}[h] % from the paper
\caption{Shifts and couplings in \si{\hertz}.}\label{tab:1}
\begin{tabular}{@{}l|*{3}{r}@{}}
\toprule
{\bf spin} & \textbf{C$_1$} & $\mathrm{C}_{2}$ & H\textsubscript{1} \\ \midrule
C$_1$ & \cellcolor[gray]{0.9}30\,020 & & \\[2pt]
% C$_2$ & 1 & 2 \\
C$_2$ & $57.58 \pm 0.02$
      & $\mathbf{-8779.5}$ & \\ \cline{2-4}
H$_1$ & --- & --2.125 & \num{310} \\
\multicolumn{4}{l}{Measured in acetone.} \\ \bottomrule
\end{tabular}
\end{table}
"""
SAME = {
    "latex": LATEX,
    "latex rows alone": r"& C1 & C2 & H1\\ C1 & 30020\\ C2 & 57.58 & -8779.5\\ H1 &&-2.125 & 310",
    "markdown": "| | **C1** | __C2__ | H<sub>1</sub> |\n|:-|--:|:-:|---|\n| *C1* | **30020** |\n"
    "| `C2` | 57.58 | **-8779.5** |\n| $H_1$ | | -2.125 | ***310*** |",
    "aligned": "Table 1. The spins C1 and C2\n\n       C1       C2      H1\nC1  30020    57.58\n"
    "C2         -8779.5  -2.125\nH1                     310\nAll in Hz, at 25 C.",
    "single spaces, lower": "C1 C2 H1\nC1 30020\nC2 57.58 -8779.5\nH1 0 -2.125 310",
    "single spaces, upper": "Hz C1 C2 H1\nC1 30020 57.58 -\nC2 -8779.5 -2.125\nH1 310",
    "single spaces, units": "C1 C2 H1\nC1 30.02 kHz\nC2 57.58 \u00b1 0.1 -8779.5 Hz\n"
    "H1 0 -2.125 310 Hz",
    "shift column": ",\u03bd (Hz),C1,C2,H1\nC1,30020,,57.58,\nC2,-8779.5,57.58,,-2.125\n"
    "H1,310,,-2.125,",
    "shift column, last": ",C1,C2,H1,shift\nC1,0,57.58,0,30020\nC2,,0,-2.125,-8779.5\nH1,,,0,310",
    "shift column, kHz": "spin,Offset [kHz],C1,C2\nC1,30.02\nC2,-8.7795,57.58\nH1,0.31,,-2.125",
    "shift column, upper": ",shift,C2,H1\nC1,30020,57.58\nC2,-8779.5,,-2.125\nH1,310",
    "shift column, no corner": "shift,C1,C2,H1\nC1,30020,,57.58\nC2,-8779.5,,,-2.125\nH1,310",
    "shift column, spaces": "spin \u03bd (Hz) C1 C2\nC1 30020\nC2 -8779.5 57.58\nH1 310 0 -2.125",
    "titles that speak of decoupling": "Decoupled 13C\nDecoupled: WALTZ16\n,C1,C2,H1\nC1,30020\n"
    "C2,57.58,-8779.5\nH1,,-2.125,310",
    "shift column, reversed": "H1,C2,C1,shift,\n,,,30020,C1\n,,57.58,-8779.5,C2\n,-2.125,,310,H1",
    "shift row": ",C1,C2,H1\nchemical shift,30020,-8779.5,310\nC1\nC2,57.58\nH1,,-2.125",
    "shifts in the corner": "shift (Hz),C1,C2,H1\nC1,30020\nC2,57.58,-8779.5\nH1,,-2.125,310",
}


@pytest.fixture
def load(tmp_path):
    def read(text, **options):
        (tmp_path / "sample.txt").write_text(text, "utf-8")
        return Molecule.load(tmp_path / "sample.txt", **options)

    return read


@pytest.mark.parametrize("form", SAME)
def test_layouts_give_the_same_molecule(load, form):
    assert load(SAME[form]) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        ",\u00b9\u00b3C,\u00b9H\n\u00b9\u00b3C,7000\n\u00b9H,215,3000",
        ",isotope,a,b\na,\u00b9\u00b3C,7000\nb,\u00b9H,215,3000",
        r"& $^{13}$C & $^1$H \\ $^{13}$C & 7000 \\ $^1$H & 215 & 3000 \\",
        "||<sup>13</sup>C|<sup>1</sup>H|\n|<sup>13</sup>C|7000|\n|<sup>1</sup>H|215|3000|",
        "13C 1H\n13C 7000\n1H 215 3000",
        ",isotope,7,8\n7,13C,7000\n8,1H,215,3000",
        ",isotope,delta,nu\ndelta,13C,7000\nnu,1H,215,3000",
    ],
)
def test_names(load, text):
    molecule = load(text)
    assert [(s.isotope, s.shift_hz) for s in molecule.spins] == [("13C", 7000), ("1H", 3000)]
    assert molecule.pairs_hz == {(0, 1): 215}


def test_shift_column_in_ppm_beside_times(load):
    molecule = load(",\u03b4 (ppm),H,C,T2 (ms)\nH,7.26,,,300\nC,77.2,215,,", spectrometer_mhz=500)
    assert molecule.spins[0] == Spin("H", "1H", 3630, t2_s=0.3)


@pytest.mark.parametrize(
    "line", ["decoupled,19F,", "Decoupled: \u00b9\u2079F", "# decoupled = F19"]
)
def test_decoupled_line(load, line):
    table = SAME["shift column"]
    assert load(f"{line}\n{table}").decoupled == load(f"{table}\n{line}").decoupled == ("19F",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",7,8\n7,3.81,7.0\n8,7.0,1.39", "'7': this does not tell the isotope"),
        (
            "# channels\n600e6\tH\n150e6\tC\n10\tHa\tH\n-700\tCa\tC",
            "found no table.*another program",
        ),
        (";C1;C2\nC1;100\nC2;57;7000;4", "this column has no name.$"),
        ("C1 C2 H1\nC1 30020 57.58\nC2 -8779.5 -2.125\nH1 310", "line 2.*spaces do not show"),
        ("C1 C2 T2\nC1 -900 1.5\nC2 1.5 1100 0.5", "spaces do not show"),
        ("\u03bd (Hz) C1 C2\nC1 -415\nC2 415 103", "spaces do not show"),
        (",shift,C1,C2\nC1,100,101\nC2,7000,57", "'101'.*gives this shift as '100'"),
        (",shift,offset,C1,C2\nC1,1,1\nC2,7000,7000,57", "shifts are given twice"),
        (",shift,C1,C2\nC1,,,57\nC2,7000", "line 2, column 2, '': the shift of C1"),
        (LATEX.replace("\\num{310}", "310$^{1}$"), "line 11, column 4.*expected a number"),
        (LATEX.replace("\\num{310}", "\\frac{1}{2}"), "line 11, column 4.*expected a number"),
        (LATEX + LATEX, "2 tabular environments"),
        (LATEX.replace("\\si{\\hertz}", "ppm"), "in ppm"),
    ],
)
def test_refusals_name_the_true_cause(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


@given(st.data(), st.integers(2, 5), st.sampled_from(["lower", "upper", "both"]), st.booleans())
def test_spaced_tables_are_read_right_or_refused(tmp_path_factory, data, count, half, collapsed):
    names = [f"C{k + 1}" for k in range(count)]
    hz = st.sampled_from([0, 1.5, -12.25, 143])
    j_hz = {(k, j): data.draw(hz) for j in range(count) for k in range(j)}
    t2_s = [data.draw(st.sampled_from([None, 0.5])) for _ in names]

    def cell(k, j):
        shown = half == "both" or (k > j) == (half == "lower")
        return 2000 * k - 900 if k == j else shown and j_hz[min(k, j), max(k, j)]

    rows = [["", *names, "T2"]]
    rows += [[name, *(cell(k, j) for j in range(count)), t2_s[k]] for k, name in enumerate(names)]
    lines = ["".join(str(value or "").rjust(8) for value in row) for row in rows]
    path = tmp_path_factory.mktemp("table") / "spaced.txt"
    path.write_text("\n".join(" ".join(line.split()) if collapsed else line for line in lines))
    try:
        molecule = Molecule.load(path)
    except ValueError:
        assert collapsed
        return
    assert molecule.pairs_hz == {pair: hz for pair, hz in j_hz.items() if hz}
    assert [(s.shift_hz, s.t2_s) for s in molecule.spins] == [
        (cell(k, k), t2_s[k]) for k in range(count)
    ]


ROWS = [
    [None, "C1", "C2", "H1"],
    ["C1", 30020],
    ["C2", 57.58, "\u22128779.5"],
    ["H1", 0, -2.125, 310],
]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["notes on the sample"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in [["Table 1"], [], *rows]:
            sheet.append([None, *row])
    book.save(folder / "sample.xlsx")
    return folder / "sample.xlsx"


def test_workbook(tmp_path):
    assert Molecule.load(workbook(tmp_path, data=ROWS)) == EXPECTED


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({}, "found no table"),
        ({"old": ROWS, "new": ROWS}, "'old' and 'new' each hold a table"),
        ({"data": [*ROWS[:3], ["H1", "=1+1", 2, 310]]}, "sheet 'data', cell C6, '=1.1'"),
    ],
)
def test_doubtful_workbooks(sheets, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        Molecule.load(workbook(tmp_path, **sheets))


def test_workbook_that_cannot_be_opened(tmp_path, monkeypatch):
    path = workbook(tmp_path, data=ROWS)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match="damaged"):
        Molecule.load(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[xlsx\]"):
        Molecule.load(path)


METHYLENE = Molecule(
    "sample",
    [Spin("C1", "13C", 500), Spin("H1", "1H", 310), Spin("H2", "1H", 310)],
    [("C1", "H1", 143.6), ("C1", "H2", 143.6), ("H1", "H2", -17)],
)
METHYLENE_ROWS = [
    ["spin", "C1", "H1", "H2"],
    ["C1", 500],
    ["H1", 143.6, 310],
    ["H2", 143.6, -17, 310],
]


@pytest.mark.parametrize(
    ("between", "ending"),
    [(",", "\n"), ("\t", "\n"), (" ", "\n"), (" | ", " |\n"), (" & ", "\\\\\n")],
)
def test_equivalent_spins_load_from_text(load, between, ending):
    text = "".join(between.join(map(str, row)) + ending for row in METHYLENE_ROWS)
    assert load(text) == METHYLENE


def test_equivalent_spins_load_from_a_workbook_and_from_json(tmp_path):
    book = openpyxl.Workbook()
    for row in METHYLENE_ROWS:
        book.active.append(row)
    book.save(tmp_path / "sample.xlsx")
    METHYLENE.save(tmp_path / "sample.json")
    assert Molecule.load(tmp_path / "sample.xlsx") == METHYLENE
    assert Molecule.load(tmp_path / "sample.json") == METHYLENE
