"""Magritek's files, written here byte by byte. A line above the carrier turns backwards in them."""

import struct
import sys

import numpy as np
import pytest

from qiskit_nmr_selective import NMRWarning
from qiskit_nmr_selective.experiment import read_fid
from qiskit_nmr_selective.spectra.readers import numbered_data

POINTS, DWELL_S = 2048, 2e-4
RECORDED = np.exp((-2j * np.pi * 310 - 15) * DWELL_S * np.arange(POINTS))
ACQU = {
    "dataDirectory": '"C:\\Müller = 2"',
    "b1Freq": "43.45d",
    "comment": "",
    "dwellTime": 200.0,
    "experiment": '"Proton"',
    "lowestFrequency": -2240.5,
    "nrScans": 4,
    "rxChannel": '"19F"',
    "tdPhaseCorr": '"none"',
}


def write(folder, kind=504, fid=RECORDED, rows=1, **changes):
    folder.mkdir()
    lines = [f"{name} = {value}" for name, value in (ACQU | changes).items() if value is not None]
    (folder / "acqu.par").write_bytes("\r\n".join([*lines, "", ""]).encode("cp1252"))
    (folder / "proc.par").write_text("\n")
    times = 200.2 * np.arange(len(fid) if kind == 504 else 0)  # too long, as the vendor's are
    values = np.append(times, fid.view(float)).astype("<f4")
    header = b"SORPATAD1.1V" + struct.pack("<5i", kind, len(fid), rows, 1, 1)
    (folder / "data.1d").write_bytes(header + values.tobytes())
    return folder


def peak_hz(signal):
    shifts_hz, values = signal.spectrum()
    return shifts_hz[values.real.argmax()]


@pytest.mark.parametrize("kind", [501, 504])
@pytest.mark.parametrize("name", ["", "data.1d", "acqu.par"])
def test_a_folder(kind, name, tmp_path):
    signal = read_fid(write(tmp_path / "3", kind) / name)
    assert (signal.isotope, signal.scans, signal.program) == ("19F", 4, "Proton")
    assert (signal.dwell_s, signal.carrier_hz) == (DWELL_S, 259.5)
    np.testing.assert_allclose(signal.fid, RECORDED.conj(), atol=1e-7)
    assert peak_hz(signal) == pytest.approx(259.5 + 310, abs=1)
    assert numbered_data(tmp_path) == [(3, tmp_path / "3")]


def test_a_kea_states_no_nucleus_and_no_carrier(tmp_path):
    folder = write(tmp_path / "1", rxChannel=None, lowestFrequency=None)
    assert peak_hz(read_fid(folder, isotope="1H", carrier_hz=90)) == pytest.approx(400, abs=1)
    with pytest.warns(NMRWarning, match="does not state its carrier"):
        assert read_fid(folder, isotope="1H").carrier_hz == 0
    with pytest.raises(ValueError, match="Give isotope"):
        read_fid(folder)


def test_what_is_lost_gets_a_warning(tmp_path):
    with pytest.warns(NMRWarning, match="loses the phase and the sign"):
        read_fid(write(tmp_path / "1", tdPhaseCorr='"autophase"'))
    (write(tmp_path / "2") / "data.2d").touch()
    with pytest.warns(NMRWarning, match="not the series in data.2d"):
        read_fid(tmp_path / "2")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": 503}, "describes no complex FID"),
        ({"rows": 2}, "describes no complex FID"),
        ({"dwellTime": None}, "lack 'dwellTime'"),
        ({"fid": RECORDED * (np.arange(POINTS) >= 512)}, "points 1 to 512 .* are zeros"),
        ({"fid": 0 * RECORDED}, "only zeros"),
        ({"fid": np.nan * RECORDED}, "not numbers"),
    ],
)
def test_refusals(changes, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_fid(write(tmp_path / "1", **changes))


def test_a_short_file_a_spectrum_and_the_extra(tmp_path, monkeypatch):
    data = write(tmp_path / "1") / "data.1d"
    data.with_name("spectrum.1d").write_bytes(data.read_bytes())
    with pytest.raises(ValueError, match=r"Magritek's format.*Name a folder"):
        read_fid(data.with_name("spectrum.1d"))
    data.write_bytes(data.read_bytes()[:-12])
    with pytest.raises(ValueError, match="24,596 bytes, and not 24,608"):
        read_fid(data)
    monkeypatch.setitem(sys.modules, "nmrglue", None)
    with pytest.raises(ImportError, match=r"\.\[fid\]"):
        read_fid(data)


def as_csv(path, step, fid, header=""):
    table = np.column_stack([step * np.arange(len(fid)), fid.real, fid.imag])
    np.savetxt(path, table, "%.6g", ",", header=header, comments="")
    return path


NOISE = np.random.default_rng(0).normal(size=(POINTS, 2)) @ [1, 1j]


@pytest.mark.parametrize("fid", [RECORDED, RECORDED + NOISE, NOISE], ids=["strong", "weak", "none"])
def test_an_fid_as_csv(fid, tmp_path):
    """The vendor rounds the 409.6 ms of this FID to 410."""
    path = as_csv(tmp_path / "data.csv", 410e3 / POINTS, fid)
    with pytest.warns(NMRWarning, match="Magritek's FID with a dwell of 200 us"):
        signal = read_fid(path, isotope="1H", carrier_hz=90)
    assert (signal.dwell_s, signal.carrier_hz) == (DWELL_S, 90)
    np.testing.assert_allclose(signal.fid, fid.conj(), atol=1e-5)


@pytest.mark.parametrize("step", [2e-4, 0.1, 1, 137])
def test_times_in_another_unit_are_never_taken_for_shifts(step, tmp_path):
    path = as_csv(tmp_path / "data.csv", step, (RECORDED + 0.2 * NOISE) * (np.arange(POINTS) > 30))
    with pytest.raises(ValueError, match="seems to be time"):
        read_fid(path, isotope="1H", spectrometer_mhz=43)


def test_an_fid_and_a_spectrum_from_0_hz_are_told_apart(tmp_path):
    spectrum = np.fft.fftshift(np.fft.fft(RECORDED))
    with pytest.raises(ValueError, match="too much for ppm"):
        read_fid(as_csv(tmp_path / "a.csv", 10, spectrum), isotope="1H")
    assert read_fid(as_csv(tmp_path / "b.csv", 10, spectrum, "Hz,re,im"), isotope="1H").fid.any()
    with pytest.warns(NMRWarning, match="looks like an FID"):
        read_fid(as_csv(tmp_path / "c.csv", 200, RECORDED, "Hz,re,im"), isotope="1H")
