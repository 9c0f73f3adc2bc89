import numpy as np
import pytest

from qiskit_nmr_selective import NMRWarning
from qiskit_nmr_selective.experiment import read_fid

DWELL_S, POINTS, CARRIER_HZ = 1e-3, 1024, 1200.0
LINES = {1042.3: 1.0, 1257.4: -0.6 + 0.3j}  # shift in Hz: amplitude
CARBON_MHZ = 62.37 * 0.25145
GIVEN = {"isotope": "13C", "spectrometer_mhz": 62.37}


def lines_at(times_s, carrier_hz, rate=20):
    exponents = 2j * np.pi * (np.array(list(LINES)) - carrier_hz) - rate
    return np.exp(np.outer(times_s, exponents)) @ list(LINES.values())


def spectrum(filling=1, noise=0.0, size=1, rate=20, seed=0):
    """Columns of Hz, the real part and the imaginary part."""
    fid = size * lines_at(DWELL_S * np.arange(POINTS), CARRIER_HZ, rate)
    fid += np.random.default_rng(seed).normal(0, noise, (POINTS, 2)) @ [1, 1j]
    fid[0] /= 2
    values = np.fft.fftshift(2 * DWELL_S * np.fft.fft(fid, filling * POINTS))
    shifts_hz = CARRIER_HZ + np.fft.fftshift(np.fft.fftfreq(len(values), DWELL_S))
    return np.column_stack([shifts_hz, values.real, values.imag])


def in_ppm(table):
    return table / [CARBON_MHZ, 1, 1]


def as_text(table, header="", delimiter=",", cell="{:.7g}"):
    return header + "".join(delimiter.join(map(cell.format, row)) + "\n" for row in table)


@pytest.fixture
def read(tmp_path):
    def read(text, **given):
        (tmp_path / "spectrum.csv").write_text(text, "utf-8")
        return read_fid(tmp_path / "spectrum.csv", **GIVEN | given)

    return read


def assert_has_the_lines(signal, first=0, atol=2e-3):
    expected = lines_at(signal.times_s, signal.carrier_hz)
    np.testing.assert_allclose(signal.fid[first:], expected[first:], atol=atol)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("filling", [1, 4])
def test_either_sense_and_order_give_the_fid(read, sense, order, filling):
    signal = read(as_text(in_ppm(spectrum(filling, noise=1e-4))[::order] * [1, 1, sense]))
    assert (signal.isotope, signal.carrier_hz) == ("13C", pytest.approx(CARRIER_HZ))
    assert signal.dwell_s == pytest.approx(DWELL_S)
    assert POINTS - 2 <= len(signal.fid) <= POINTS
    assert_has_the_lines(signal)


TABLE = spectrum()
PPM = in_ppm(TABLE)


@pytest.mark.parametrize(
    "text",
    [
        as_text(TABLE, "Frequency (Hz),Real,Imaginary\n"),
        as_text(TABLE, "Chloroform at 62 MHz\n\nshift;re;im\nHz;a.u.;a.u.\n", ";"),
        as_text(TABLE / [1e3, 1, 1], "# f [kHz] real imag\n", "  "),
        as_text(PPM, "\ufeffppm;real;imaginary\n", ";").replace(".", ","),
        as_text(PPM, "", "\t").replace(".", ",").replace("-", "\u2212"),
        as_text(PPM, "", ";", '"{:.7g}"').replace(".", ",").replace(";", ",") + "End of data\n",
        as_text(PPM[:, ::-1], "imag,real,ppm\n").replace("\n", ",\r\n"),
        as_text(np.column_stack([np.arange(POINTS), PPM]), ",ppm,real,imag\n"),
        as_text(PPM[:, :2], "ppm,intensity\n"),
        as_text(PPM * [1, 1, 0]),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_layouts(read, text):
    assert_has_the_lines(read(text), first=1)  # a real part does not fix the first point


def test_a_cropped_spectrum_keeps_its_scale_and_loses_its_zero_filling(read):
    signal = read(as_text(in_ppm(spectrum(4, noise=1e-3))[501:3000]))
    assert signal.times_s[-1] == pytest.approx(POINTS * DWELL_S, rel=0.01)
    assert_has_the_lines(signal, first=10, atol=0.01)  # the lines' lost tails make the start ring


@pytest.mark.parametrize("size", [0, 0.1, 0.2, 0.4])
def test_weak_lines_are_never_read_backwards(read, size):
    sizes = []
    for seed in range(8):
        table = spectrum(noise=0.2, size=size, seed=seed) * [1, 1, (-1) ** seed]
        signal = read(as_text(table, "Hz,re,im\n"))
        lines = lines_at(signal.times_s, CARRIER_HZ)
        sizes.append(np.vdot(lines, signal.fid).real / np.vdot(lines, lines).real)
    assert np.mean(sizes) == pytest.approx(size, abs=0.04)


def test_doubtful_real_parts_get_a_warning(read):
    with pytest.warns(NMRWarning, match="spectrum.csv: .*may be a magnitude"):
        read(as_text(np.column_stack([PPM[:, 0], np.hypot(*PPM.T[1:])])))
    with pytest.warns(NMRWarning, match="Export the imaginary part too"):
        read(as_text(in_ppm(spectrum(rate=3))[:, :2]))


FID = lines_at(DWELL_S * np.arange(POINTS), CARRIER_HZ)


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        (as_text(PPM), {"isotope": None}, "does not name its nucleus"),
        (as_text(PPM), {"spectrometer_mhz": None}, "no unit. For ppm, give the 1H frequency"),
        (as_text(PPM, "ppm,a,b\n"), {"spectrometer_mhz": None}, "in ppm, so give"),
        (as_text(PPM), {"spectrometer_mhz": -1}, "above 0"),
        (as_text(TABLE), {"isotope": "1H"}, "too much for ppm"),
        (as_text(np.delete(PPM, 500, 0)), {}, "not evenly spaced"),
        (as_text(PPM, "Frequency (MHz),re,im\n"), {}, "headed 'mhz'"),
        (as_text(PPM[:20]), {}, "it has 20 points"),
        (as_text(PPM) + "110,1", {}, "line 1025, '110,1': expected 3 numbers"),
        ("Hz,re,im\n1,n/a,2\n" + as_text(PPM), {}, "line 2, '1,n/a,2'"),
        (as_text(PPM[:512]) + "76.5,,1\n" + as_text(PPM[513:]), {}, "line 513"),
        (as_text(PPM, "", ";").replace(".", ",", 1), {}, "both points and commas"),
        (as_text(PPM[:, [0, 1, 2, 1]]), {}, "it has 4 columns"),
        (as_text(PPM[:, [0, 1, 1]]), {}, "do not belong to one decaying FID"),
        (as_text(abs(PPM), "ppm,magnitude,phase\n"), {}, "no real part"),
        (as_text(PPM, "time (ms),real,imag\n"), {}, "seems to be time"),
        (as_text(np.column_stack([np.arange(POINTS), FID.real, FID.imag])), {}, "to be time"),
        ("", {}, "not JCAMP-DX, JSON or a spectrum"),
    ],
    ids=lambda value: "" if len(value) > 50 else None,
)
def test_refusals(read, text, given, message):
    with pytest.raises(ValueError, match=f"spectrum.csv: .*{message}"):
        read(text, **given)
