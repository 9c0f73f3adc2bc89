import json
import sys

import numpy as np
import pytest
from virtual_lab import write_bruker, write_spinq, write_varian

from qiskit_nmr_selective.experiment import read_fid
from qiskit_nmr_selective.simulation import Signal

TIMES_S = 1e-4 * np.arange(3000)
LINES = 1e6 * np.exp(np.outer(TIMES_S, 2j * np.pi * np.array([1500, -700]) - 40)) @ [1, 0.5]
SIGNAL = Signal("31P", 2400.0, 1e-4, LINES)


def assert_is_the_signal(read, carrier_hz=2400):
    assert (read.isotope, read.carrier_hz) == ("31P", pytest.approx(carrier_hz))
    assert read.dwell_s == pytest.approx(1e-4)
    # A filter rings for a few points where an FID starts.
    np.testing.assert_allclose(read.fid[40:2900], LINES[40:2900], atol=5e3)
    shifts_hz, values = read.spectrum()
    assert shifts_hz[values.real.argmax()] == pytest.approx(carrier_hz + 1500, abs=1)


@pytest.mark.parametrize(
    "settings",
    [
        {"dtype": ">i4"},
        {"dtype": "<f8", "delay": 76},
        {"delay": 61.020833, "GRPDLY": -1, "DSPFVS": 10, "DECIM": 24},
        {"delay": 53.25, "GRPDLY": None, "DSPFVS": 12, "DECIM": 8},
        {"delay": 0, "GRPDLY": None, "DIGMOD": 0, "DSPFVS": 12, "DECIM": 8},
    ],
)
def test_bruker(settings, tmp_path):
    assert_is_the_signal(read_fid(write_bruker(tmp_path / "1", SIGNAL, **settings)))


def test_varian_and_another_scale(tmp_path):
    folder = write_varian(tmp_path / "a.fid", SIGNAL)
    assert_is_the_signal(read_fid(str(folder)))
    assert_is_the_signal(read_fid(folder / "fid", carrier_hz=-5), -5)


def test_spinq(tmp_path):
    path = tmp_path / "result.json"
    assert_is_the_signal(
        read_fid(write_spinq(path, SIGNAL, {"samplePath": 1, "sampleFre": 1e4})), 0
    )
    assert_is_the_signal(read_fid(write_spinq(path, SIGNAL, {}), isotope="P31"), 0)
    with pytest.raises(ValueError, match="does not name its channel"):
        read_fid(path)
    bare = {"fidRe": LINES.real.tolist(), "fidIm": LINES.imag.tolist(), "samplePath": 1}
    assert_is_the_signal(read_fid(bare | {"sampleFre": 10_000}), 0)


def cut_short(folder, name, size):
    (folder / name).write_bytes((folder / name).read_bytes()[:size])
    return folder


def json_file(path, data):
    path.write_text(json.dumps(data))
    return path


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.parent, "holds no one-dimensional data"),
        (lambda path: write_bruker(path, SIGNAL, O1=None), "lack 'O1'"),
        (lambda path: write_bruker(path, SIGNAL, AQ_mod=2), "not acquired in quadrature"),
        (lambda path: write_bruker(path, SIGNAL, NUC1="<2H>"), "not a spin-1/2"),
        (lambda path: write_bruker(path, SIGNAL, GRPDLY=0, DSPFVS=10, DECIM=7), "DECIM 7"),
        (lambda path: cut_short(write_bruker(path, SIGNAL), "fid", 1000), "1,000 of 25,600 bytes"),
        (lambda path: cut_short(write_bruker(path, SIGNAL), "acqus", 70), "Copy the folder again"),
        (lambda path: write_varian(path, SIGNAL, blocks=2), "an array of 2 FIDs"),
        (lambda path: cut_short(write_varian(path, SIGNAL), "fid", 10), "Copy the folder again"),
        (lambda path: cut_short(write_varian(path, SIGNAL), "fid", 999), "Copy the folder again"),
        (
            lambda path: cut_short(write_varian(path, SIGNAL), "procpar", 40),
            "Copy the folder again",
        ),
        (lambda path: json_file(path, {"graph": []}), "one fidRe and one fidIm"),
        (lambda path: json_file(path, {"fidRe": [1, 2], "fidIm": [1]}), "equally long"),
        (lambda path: json_file(path, {"fidRe": [1, 2], "fidIm": [1, 2]}), "sampling rate"),
    ],
)
def test_refusals_name_the_folder(make, message, tmp_path):
    path = make(tmp_path / "data")
    with pytest.raises(ValueError, match=f"{path.name}: .*{message}"):
        read_fid(path)


def test_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nmrglue", None)
    with pytest.raises(ImportError, match=r"\.\[fid\]"):
        read_fid(write_varian(tmp_path / "a.fid", SIGNAL))
