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


def test_fractions_of_a_duration_are_dropped_as_on_a_console(tmp_path):
    text = "0 1023 0.3\n0 511.5 1.44\n180 1023 2.99"
    assert read_shape(saved(tmp_path, text)) == pytest.approx([0.5, -1, -1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BRUKER.replace("25, 90\n", ""), "2 points, but its header says NPOINTS = 3. Correct"),
        (
            BRUKER.replace("25, 90", "25, 90\n1, 0"),
            "4 points, but its header says NPOINTS = 3. Correct",
        ),
        ("0 0 1\n90 0 2", "all its 3 points have amplitude 0"),
        ("0 1023 1 0", "gated off"),
        (VARIAN.replace("2.0", "0.7"), "line 3: an Inova plays a duration of 0.7 as 1"),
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


@pytest.mark.slow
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
    assert fidelity(dense_propagator(schedule), Operator(network).data) > 0.9993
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


@pytest.mark.parametrize(("first", "second", "ratio"), [(-8, 8, 1), (0, 12, 1), (5, 11, 0.6)])
def test_shape_with_two_bands_is_refused(first, second, ratio):
    times = (np.arange(400) + 0.5) / 400 - 0.5
    carriers = np.exp(2j * pi * first * times) + ratio * np.exp(2j * pi * second * times)
    with pytest.raises(ValueError, match="rotation_shape excites 2 separate bands"):
        NMRBackend(FLUORINES, rotation_shape=np.exp(-((5 * times) ** 2)) * carriers)


@pytest.mark.parametrize(
    "shape",
    [[1], np.ones(50), np.sinc(np.linspace(-3, 3, 200)), [1, 1j, 1j, 1], [1, -1, -1, 1, 1, 1]],
    ids=["point", "rectangle", "sinc", "90x 180y 90x", "one step of WALTZ"],
)
def test_side_lobes_are_not_bands(shape):
    assert NMRBackend(FLUORINES, rotation_shape=np.repeat(shape, 20)).correction == "refined"
