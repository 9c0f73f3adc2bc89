from math import pi

import numpy as np
import pytest
from cases import FLUORINES, ghz
from qiskit import transpile
from qiskit.quantum_info import Operator
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.pulses import read_shape

BRUKER = """##TITLE= three points
##JCAMPDX= 5.0
##NPOINTS= 77 $$ not the count
##$SHAPE_LIST= (0..1)
1 2
##NPOINTS= 3
##XYPOINTS= (XY..XY)
5.0E01, 0.0
$$ a comment
100.003, 1.8E02
25, 90
##END=
"""
VARIAN = "# a comment\n0 1023 0 0\n450.0 511.5 2.0 1\n180 1023 1\n\n0 1023 1 0 # gated off\n"


def saved(folder, text, encoding="utf-8"):
    (folder / "shape").write_text(text, encoding, newline="\r\n")
    return folder / "shape"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_reading(encoding, tmp_path):
    assert read_shape(saved(tmp_path, BRUKER, encoding)) == pytest.approx([0.5, -1.00003, -0.25j])
    assert read_shape(saved(tmp_path, VARIAN, encoding)) == pytest.approx([0.5j, 0.5j, -1, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BRUKER.replace("25, 90\n", ""), "2 points of NPOINTS = 3"),
        (BRUKER.replace("##END=", ""), "truncated"),
        (BRUKER.replace("25, 90", "25, nan"), "line 11"),
        (VARIAN.replace("2.0", "256"), "line 3: a duration"),
        ("hello", "line 1"),
        ("", "no shape"),
    ],
)
def test_bad_shape_files(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_shape(saved(tmp_path, text))


@pytest.mark.parametrize("turns", [0, 20], ids=["plain", "written off resonance"])
def test_pulses_keep_the_labs_envelopes(turns, tmp_path):
    def hermite(x):
        return (1 - 0.973 * x**2) * np.exp(-(x**2))

    def gaussian(x):
        return np.exp(-(x**2))

    def middles(count):
        return 6 * (np.arange(count) + 0.5) / count - 3

    wave = hermite(middles(1000)) * np.exp(2j * pi * turns * middles(1000) / 6)
    rows = "".join(f"{np.angle(w, deg=True)} {1023 * abs(w)} 1\n" for w in wave)
    backend = NMRBackend(
        FLUORINES, flip_shape=saved(tmp_path, rows), rotation_shape=gaussian(middles(300))
    )
    network = transpile(ghz(3), backend)
    schedule = backend.schedule(network)
    assert fidelity(dense_propagator(schedule), Operator(network).data) > 0.998
    seen = set()
    for pulse in (pulse for pulse in schedule.pulses if len(pulse.rotations) == 1):
        shape = hermite if pulse.rotations[0][1] == pi else gaussian
        sizes = abs(pulse.channels["19F"])
        np.testing.assert_allclose(sizes / sizes.max(), abs(shape(middles(len(sizes)))), atol=5e-3)
        seen.add(shape)
    assert seen == {hermite, gaussian}


def test_shape_that_cannot_rotate_is_refused():
    with pytest.raises(ValueError, match="flip_shape"):
        NMRBackend(FLUORINES, flip_shape=[0, 0])
