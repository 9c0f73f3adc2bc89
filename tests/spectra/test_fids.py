import json
import os
import struct
import sys
import tracemalloc
from argparse import Namespace
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
from virtual_lab import procpar_entry, write_bruker, write_bruker_series, write_spinq, write_varian

from qiskit_nmr_selective import Molecule, NMRWarning, Spin
from qiskit_nmr_selective.cli.data import read_spectra
from qiskit_nmr_selective.experiment import read_fid
from qiskit_nmr_selective.simulation import Signal
from qiskit_nmr_selective.spectra.clipping import is_clipped
from qiskit_nmr_selective.spectra.readers import is_data_folder
from qiskit_nmr_selective.spectra.readers.saved import save_signal

TIMES_S = 1e-4 * np.arange(3000)
LINES = 1e6 * np.exp(np.outer(TIMES_S, 2j * np.pi * np.array([1500, -700]) - 40)) @ [1, 0.5]
SIGNAL = Signal("31P", 2400.0, 1e-4, LINES)
SILENT = replace(SIGNAL, fid=0 * LINES)
FACTORS = [1, 0.5, -1j]
SERIES = [replace(SIGNAL, fid=factor * LINES) for factor in FACTORS]


def assert_is_the_signal(read, carrier_hz=2400):
    assert (read.isotope, read.carrier_hz) == ("31P", pytest.approx(carrier_hz))
    assert read.dwell_s == pytest.approx(1e-4)
    # A filter rings for a few points where an FID starts.
    np.testing.assert_allclose(read.fid[40:2900], LINES[40:2900], atol=2)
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
        {"delay": 0, "GRPDLY": None},
        {"delay": 0, "DSPFVS": 20, "DECIM": 8},
        {"dtype": ">i4", "DTYPA": None},
        {"dtype": "<f8", "DTYPA": None},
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


def settings_of(signal):
    return signal.program, signal.gain, signal.scans, signal.recycle_s, signal.clipped


def test_the_settings_are_those_stated(tmp_path):
    stated = {"PULPROG": "<run_1>", "RG": 40.3, "D": "(0..2)\n3e-06 1.2\n0", "OVERFLW": 1}
    bruker = read_fid(write_bruker(tmp_path / "1", SIGNAL, **stated))
    assert settings_of(bruker) == ("run_1", 40.3, 8, 1.2, True)
    assert_is_the_signal(bruker)
    folder = write_varian(tmp_path / "a", SIGNAL, seqfil="run_2", gain=40, d1=9, acqstatus=[101, 0])
    assert settings_of(read_fid(folder)) == ("run_2", 100, 4, 9, False)
    assert_is_the_signal(read_fid(folder))
    with (folder / "procpar").open("a") as file:
        file.write(procpar_entry("gain", 40, active=False) + procpar_entry("acqstatus", [14, 103]))
    assert settings_of(read_fid(folder)) == ("run_2", None, 4, 9, True)
    for wait, recycle_s in ((20, 20), (0, None)):
        parameters = {"samplePath": 0, "relaxation_time": wait, "makePps": False}
        spinq = read_fid(write_spinq(tmp_path / "r.json", SIGNAL, parameters))
        assert settings_of(spinq) == (None, None, None, recycle_s, False)
    plain = read_fid(write_bruker(tmp_path / "2", SIGNAL))
    assert settings_of(plain) == (None, None, 8, None, False)


def test_any_text_in_procpar(tmp_path):
    comment = 'M\u00fcller\'s "5 \u00b5l"\n\nsw 1\n1 5\nC:\\'
    assert_is_the_signal(read_fid(write_varian(tmp_path / "a", SIGNAL, comment=comment, ct=4)))


def test_clipping_is_seen_before_the_filter_is_undone(tmp_path):
    folder = write_bruker(tmp_path / "1", SIGNAL)
    np.fromfile(folder / "fid", "<i4").clip(-(2**25), 2**25 - 1).tofile(folder / "fid")
    assert read_fid(folder).clipped
    flat = replace(SIGNAL, fid=LINES.view(float).clip(-1e6, 1e6).view(complex))
    assert read_fid(write_varian(tmp_path / "a", flat)).clipped
    assert read_fid(write_spinq(tmp_path / "r.json", flat, {"samplePath": 0})).clipped


def test_a_slow_decay_in_whole_numbers_is_not_clipped():
    assert not is_clipped((1000 * np.exp(-np.arange(20_000) / 1e4)).round() + 0j)


def assert_is_the_series(read, factors=FACTORS):
    assert len(read) == len(factors)
    for signal, factor in zip(read, factors, strict=True):
        np.testing.assert_allclose(signal.fid[40:2800], factor * LINES[40:2800], atol=200)


@pytest.mark.parametrize("settings", [{}, {"dtype": "<f8"}, {"padded": False}])
def test_a_bruker_series(settings, tmp_path):
    folder = write_bruker_series(tmp_path / "1", SERIES, **settings)
    assert is_data_folder(folder)
    assert_is_the_series(read := read_fid(folder / "ser", carrier_hz=7))
    assert {signal.carrier_hz for signal in read} == {7}


@pytest.mark.parametrize("empty_rows", [0, 2])
def test_an_unfinished_bruker_series(empty_rows, tmp_path):
    folder = write_bruker_series(tmp_path / "1", SERIES + empty_rows * [SILENT], planned=5)
    with pytest.warns(NMRWarning, match="1: .*only 3 of its 5 FIDs"):
        assert_is_the_series(read_fid(folder))


def write_array(folder, scans, traces=1, **parameters):
    """SERIES in 32-bit integers, halved as a scale of 1 says, with padding after each trace."""
    write_varian(folder, SIGNAL, **parameters)
    trace_bytes = 8 * len(LINES) + 16
    sizes = len(scans), traces, 2 * len(LINES), 4, trace_bytes, 28 + traces * trace_bytes
    parts = [struct.pack(">6i2hi", *sizes, 0, 0x45, 1)]
    for block, count in enumerate(scans):
        parts.append(struct.pack(">4hi4f", 1, 0x45, block + 1, 0, count, 0, 0, 0, 0))
        for signal in SERIES[block * traces :][:traces]:
            values = ((count or 1) * signal.fid.conj() / 2).view(float)
            parts.append(values.astype(">i4").tobytes() + bytes(16))
    (folder / "fid").write_bytes(b"".join(parts))
    return folder


def test_a_varian_array(tmp_path):
    read = read_fid(write_array(tmp_path / "a", [2, 8, 16], d1=[1, 2, 3], gain=20))
    assert_is_the_series(read)
    assert [(s.scans, s.recycle_s, s.gain) for s in read] == [(2, 1, 10), (8, 2, 10), (16, 3, 10)]
    assert_is_the_series(read_fid(write_array(tmp_path / "b", [4], traces=3)))
    assert_is_the_series(read_fid(write_varian(tmp_path / "c", SIGNAL, blocks=2)), [1, 1])


@pytest.mark.parametrize(
    "make",
    [
        lambda path: write_array(path, [4, 4, 0]),
        lambda path: write_array(path, [4, 4], arraydim=3),
        lambda path: resized(write_array(path, [4, 4, 4]), "fid", 60_000),
    ],
)
def test_an_unfinished_varian_array(make, tmp_path):
    with pytest.warns(NMRWarning, match="only 2 of its 3 FIDs"):
        assert_is_the_series(read_fid(make(tmp_path / "a")), FACTORS[:2])


@pytest.mark.parametrize("write", [write_bruker, write_varian])
def test_only_the_stated_points_are_read(write, tmp_path):
    folder = resized(write(tmp_path / "1", SIGNAL), "fid", 10**8)
    tracemalloc.start()
    try:
        assert_is_the_signal(read_fid(folder))
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def resized(folder, name, size):
    os.truncate(folder / name, size)  # a longer file has a hole, which takes no space
    return folder


def zeroed(folder, name="", start=0, count=4096):
    """As a copy leaves a block that it has not filled yet."""
    with (folder / name).open("r+b") as file:
        file.seek(start)
        file.write(bytes(count))
    return folder


@pytest.mark.parametrize("write", [write_bruker, partial(write_bruker, dtype=">f8"), write_varian])
def test_a_block_that_a_copy_has_not_filled_is_found_anywhere(write, tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.5, (4096, 2)) @ [1, 1j]
    fid = write(tmp_path / "1", replace(SIGNAL, fid=np.pad(LINES, (0, 1096)) + noise)) / "fid"
    whole = fid.read_bytes()
    assert read_fid(fid).isotope == "31P"
    blocks = [(start, 4096) for start in range(0, len(whole) - 4096, 4096)]
    for start, count in [*blocks, (len(whole) - 4096, 4096), (8192, 512)]:
        fid.write_bytes(whole)
        with pytest.raises(ValueError, match="zeros, as when a copy has not finished"):
            read_fid(zeroed(fid, "", start, count))


@pytest.mark.parametrize("noise_steps", [0, 0.2])
def test_a_signal_that_fades_below_one_step_has_no_hole(noise_steps, tmp_path):
    noise = np.random.default_rng(0).normal(0, noise_steps, (len(LINES), 2)) @ [1, 1j]
    signal = replace(SIGNAL, fid=(1e-4 * LINES + noise) / 32)
    fid = read_fid(write_bruker(tmp_path / "1", signal, delay=0)).fid
    assert np.count_nonzero(fid[2000:]) < 100


def test_no_flipped_bit_of_a_saved_run_goes_unseen(tmp_path):
    """Some bytes, such as those of a date, mean nothing. Then the signal must be the same."""
    path = tmp_path / "run_001.npz"
    signal = replace(SIGNAL, fid=LINES[:600], program="zg", scans=4, clipped=True)
    save_signal(path, signal)
    whole, refused = path.read_bytes(), 0
    points, directory = whole.index(signal.fid.tobytes()), whole.index(b"PK\x01\x02")
    # Throughout the headers of the FID, the directory and the end. Then those that NumPy misses.
    flipped = [*range(points - 190, points + 9, 3), *range(directory, len(whole), 5)]
    flips = [(byte, byte % 8) for byte in (*flipped, *range(len(whole) - 22, len(whole)))]
    flips += [(byte, bit) for byte in (directory + 8, directory + 33) for bit in range(8)]
    flips += [(whole.index(b"(600,)") + 1, 1), (whole.rindex(b"scans.npy") - 14, 6)]
    for byte, bit in flips:
        path.write_bytes(whole[:byte] + bytes([whole[byte] ^ 1 << bit]) + whole[byte + 1 :])
        try:
            read = read_fid(path)
        except ValueError as error:
            refused += 1
            assert "run_001.npz: it is damaged" in str(error)  # noqa: PT017
        else:
            assert np.array_equal(read.fid, signal.fid)
            assert vars(read) | {"fid": None} == vars(signal) | {"fid": None}
    assert refused > len(flips) / 2


def spectra_in(*paths):
    flags = dict.fromkeys(("isotope", "carrier_hz", "spectrometer_mhz"))
    options = Namespace(data=paths, users_text=[], **flags)
    return read_spectra(options, Molecule("one", [Spin("P", "31P", 0)]))


@pytest.mark.parametrize(
    ("name", "start", "maker"),
    [
        ("1.jdf", b"JEOL.NMR", "JEOL"),
        ("1.JDF", b"RMN.LOEJ", "JEOL"),
        ("1.tnt", b"TNT1.005", "Tecmag"),
    ],
)
def test_other_makers_files_are_named(name, start, maker, tmp_path):
    (tmp_path / name).write_bytes(start + bytes(2000))
    for read, path in product((read_fid, spectra_in), (tmp_path / name, tmp_path)):
        with pytest.raises(ValueError, match=f"{name} is in {maker}'s .*as JCAMP-DX"):
            read(path)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    write_bruker(tmp_path / "data" / "1", SIGNAL)
    for signal in (
        read_fid("~/data/1"),
        *spectra_in("~/data"),
        *spectra_in("~/data/1", "~/data/1"),
    ):
        assert_is_the_signal(signal)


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
        (lambda path: resized(write_bruker(path, SIGNAL), "fid", 1000), "1,000 of 25,600 bytes"),
        (lambda path: resized(write_bruker(path, SIGNAL), "acqus", 70), "Copy the folder again"),
        (lambda path: write_bruker(path, SIGNAL, O1="x"), "O1 must be a number"),
        (lambda path: write_bruker(path, SIGNAL, DTYPA=1), "DTYPA is 1"),
        (lambda path: write_bruker(path, SIGNAL, dtype="<f8", DTYPA=0), "DTYPA and BYTORDA"),
        (lambda path: write_bruker(path, SIGNAL, DTYPA=2, TD=3000), "DTYPA and BYTORDA"),
        (lambda path: write_bruker(path, SIGNAL, GRPDLY=None), "starts late.*GRPDLY"),
        (lambda path: write_bruker(path, SIGNAL, GRPDLY=None, DSPFVS=20, DECIM=8), "DSPFVS 20"),
        (lambda path: write_bruker(path, SIGNAL, GRPDLY=-1, DSPFVS=12), "is not known"),
        (lambda path: write_bruker(path, SIGNAL, TD=10**9), "points is limited to 4,194,304"),
        (lambda path: write_bruker_series(path, [SILENT, SILENT]), "no acquired FID"),
        (lambda path: write_bruker(path, SILENT), "FID 1 in fid holds only zeros"),
        (lambda path: write_varian(path, SILENT), "FID 1 in fid holds only zeros"),
        (lambda path: write_bruker_series(path, [SILENT, SIGNAL]), "FID 1 in ser holds only"),
        (lambda path: zeroed(write_array(path, [4, 4, 4]), "fid", 24_076, 24_044), "FID 2 in"),
        (lambda path: zeroed(write_bruker(path, SIGNAL), "acqus", 30, 512), "acqus holds only"),
        (lambda path: zeroed(write_spinq(path.with_suffix(".json"), SIGNAL, {})), "only zeros"),
        (lambda path: write_varian(path, SIGNAL, 2, sw=[1e4, 2e4]), "sw is arrayed"),
        (lambda path: write_varian(path, SIGNAL, 2, tof=[0, 50]), "tof, is arrayed"),
        (lambda path: resized(write_bruker(path, SIGNAL), "fid", 2**31), "limited to 200,000,000"),
        (lambda path: resized(write_varian(path, SIGNAL), "fid", 2**31), "limited to 200,000,000"),
        (lambda path: resized(write_bruker_series(path, SERIES), "ser", 2**31), "bytes in ser"),
        (lambda path: resized(write_varian(path, SIGNAL), "procpar", 2**31), "bytes in procpar"),
        (lambda path: resized(json_file(path, {}), "", 2**31), "limited to 32,000,000"),
        (lambda path: json_file(path, {"state": "FAILED", "result": {"graph": []}}), "task failed"),
        (lambda path: write_spinq(path, SIGNAL, {"isTerminated": True}), "was terminated"),
        (lambda path: write_spinq(path, SIGNAL, {"state": "RUNNING"}), "still RUNNING"),
        (lambda path: write_spinq(path, SIGNAL, {"makePps": True}), "state_initialization=False"),
        (lambda path: resized(write_varian(path, SIGNAL), "fid", 10), "Copy the folder again"),
        (lambda path: resized(write_varian(path, SIGNAL), "fid", 999), "Copy the folder again"),
        (
            lambda path: resized(write_varian(path, SIGNAL), "procpar", 40),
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
        read_fid(write_bruker(tmp_path / "1", SIGNAL, GRPDLY=None, DSPFVS=12, DECIM=8))
