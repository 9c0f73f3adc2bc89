from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from virtual_lab import MIXED, pulse_and_acquire

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Spin
from qiskit_nmr_selective.experiment import fit_molecule
from qiskit_nmr_selective.simulation import Signal
from qiskit_nmr_selective.spectra.fitting.peaks import apparent_width_hz
from qiskit_nmr_selective.spectra.fitting.response import Response

CROTONIC = Molecule.builtin("crotonic_acid")
# Four protons of a benzene ring at 300 MHz, much as aspirin's are.
RING = Molecule(
    "ring",
    [Spin(name, "1H", hz) for name, hz in (("a", 2121), ("b", 2259), ("c", 2185), ("d", 2412))],
    [("a", "b", 8.1), ("a", "c", 1.2), ("b", "c", 7.4), ("b", "d", 1.7), ("c", "d", 7.9)],
)


@cache
def spectrum(molecule, isotope, width_hz=4000, **options):
    return pulse_and_acquire(molecule, isotope, width_hz, 0.8, **options)


def stale(molecule, moves_hz, scale=1.0):
    spins = zip(molecule.spins, moves_hz, strict=True)
    return replace(
        molecule,
        spins=[replace(spin, shift_hz=spin.shift_hz + hz) for spin, hz in spins],
        couplings_hz=[(a, b, scale * hz) for a, b, hz in molecule.couplings_hz],
    )


def shifts(molecule):
    return np.array([spin.shift_hz for spin in molecule.spins])


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.floats(-100, 100), min_size=4, max_size=4), st.sampled_from([1, 0.93, 1.05]))
def test_crotonic_acid_from_a_stale_table(moves_hz, scale):
    signal = spectrum(CROTONIC, "13C", 30_000)
    fitted = fit_molecule(stale(CROTONIC, moves_hz, scale), [signal], couplings=scale != 1)
    np.testing.assert_allclose(shifts(fitted), shifts(CROTONIC), rtol=0, atol=0.003)
    np.testing.assert_allclose(fitted.j_matrix_hz, CROTONIC.j_matrix_hz, atol=0.006)
    assert len(fitted.coupling_errors_hz) == 6 * (scale != 1)


@pytest.mark.slow
def test_strong_coupling_and_equivalent_spins():
    spins = [Spin("A", "1H", 400), Spin("B", "1H", 430), Spin("Fa", "19F", 0), Spin("Fb", "19F", 0)]
    pairs = [("A", "B", -12), ("A", "Fa", 9), ("A", "Fb", 9), ("Fa", "Fb", 150)]
    molecule = Molecule("roofed", spins, pairs)
    signals = [spectrum(molecule, isotope, 1000) for isotope in ("19F", "1H")]
    fitted = fit_molecule(stale(molecule, [6, -5, 8, 8], 0.9), signals, couplings=True)
    np.testing.assert_allclose(shifts(fitted), shifts(molecule), atol=0.003)
    assert fitted.spins[2].shift_hz == fitted.spins[3].shift_hz
    # No spectrum shows the coupling of equivalent spins.
    assert list(fitted.pairs_hz.values()) == pytest.approx([-12, 9, 9, 0.9 * 150], abs=0.001)


@pytest.mark.slow
def test_standard_errors_match_the_scatter():
    signals = [pulse_and_acquire(MIXED, "13C", 500, 0.8, seed=k, noise=0.03) for k in range(30)]
    fits = [fit_molecule(MIXED, signal, couplings=True) for signal in signals]
    misses = [
        (
            (fit.spins[2].shift_hz - 9000) / fit.shift_errors_hz["C"],
            (fit.pairs_hz[1, 2] - 170) / fit.coupling_errors_hz["B", "C"],
        )
        for fit in fits
    ]
    assert np.sqrt(np.mean(np.square(misses), 0)) == pytest.approx([1, 1], rel=0.35)


def test_the_result_is_a_molecule(tmp_path):
    table = stale(MIXED, [3, -4, 5])
    fitted = fit_molecule(table, spectrum(MIXED, "1H"))
    assert (list(fitted.shift_errors_hz), fitted.spins[2]) == (["A", "B"], table.spins[2])
    fitted.save(tmp_path / "today.json")
    saved = Molecule.load(tmp_path / "today.json")
    assert (saved == fitted, fitted != table, hash(saved) == hash(fitted)) == (True,) * 3
    assert NMRBackend(fitted, coupling="isotropic").molecule == saved


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: replace(s, carrier_hz=s.carrier_hz + 400), "not counted from 0 ppm"),
        (lambda s: replace(s, carrier_hz=0), "a line lies at 2.* Hz"),
        (lambda s: replace(s, fid=s.fid.conj()), "once the axis is mirrored"),
        (
            lambda s: replace(s, fid=np.random.default_rng(0).normal(size=3000)),
            "no lines of A or B",
        ),
        (lambda s: replace(s, isotope="31P"), "its isotope must be one of '1H', '13C'"),
    ],
)
def test_a_spectrum_that_is_not_the_molecule_s(change, message):
    with pytest.raises(ValueError, match=f"signal 2: .*{message}"):
        fit_molecule(MIXED, [spectrum(MIXED, "13C"), change(spectrum(MIXED, "1H"))])


@pytest.mark.slow
def test_exchanged_spins_are_not_taken_for_a_mirrored_axis():
    with pytest.raises(ValueError, match="fit if A and B change places") as refusal:
        fit_molecule(stale(MIXED, [-1900, 1900, 0]), [spectrum(MIXED, "1H")])
    assert "conjugate" not in str(refusal.value)


def test_a_crowd_of_narrow_lines_is_not_taken_for_a_wide_one():
    times_s = np.arange(2048) / 1000
    lines = np.exp(2j * np.pi * np.outer(times_s, [-12.2, -6.1, 6.1, 12.2])) @ [1, 2, 2, 1]
    narrow, wide = (Signal("1H", 0, 1e-3, lines * np.exp(-np.pi * hz * times_s)) for hz in (2, 90))
    assert apparent_width_hz(narrow) < 10
    assert apparent_width_hz(wide) == pytest.approx(90, rel=0.2)


def test_the_width_and_the_centre_of_a_shape():
    rates = np.array([[2j * np.pi * hz - 2 * np.pi] for hz in (100, 400)])
    doublet = Response(rates, np.ones((2, 1)), *np.zeros((2, 2, 1, 0)))
    assert doublet.width_hz(duration_s=5) == pytest.approx(2, rel=0.002)
    assert doublet.centre_hz == pytest.approx(150)


def test_stale_couplings_that_are_not_fitted_warn():
    with pytest.warns(NMRWarning, match="couplings=True"):
        fit_molecule(stale(MIXED, [0, 0, 0], 1.008), spectrum(MIXED, "1H"))


def ring_spectrum():
    signal = pulse_and_acquire(RING, "1H", 800, 1.5, noise=1e-5)
    return replace(signal, fid=signal.fid * np.exp(2 * np.pi * signal.times_s))  # 1 Hz wide


def with_couplings(molecule, values_hz):
    pairs = zip(molecule.couplings_hz, values_hz, strict=True)
    return replace(molecule, couplings_hz=[(a, b, hz) for (a, b, _), hz in pairs])


@pytest.mark.slow
def test_a_rough_start_does_not_exchange_couplings():
    table = stale(with_couplings(RING, [7, 2, 8.5, 1, 7]), [-30, 25, 40, -60])
    fitted = fit_molecule(table, ring_spectrum(), couplings=True)
    np.testing.assert_allclose(shifts(fitted), shifts(RING), rtol=0, atol=0.006)
    np.testing.assert_allclose(fitted.j_matrix_hz, RING.j_matrix_hz, atol=0.006)


def test_couplings_that_no_spectrum_tells_apart_are_ambiguous():
    """The carbon shows both splittings, but not which proton makes which."""
    sample = with_couplings(MIXED, [60, 31, 25])
    with pytest.warns(NMRWarning, match=r"ambiguous.* J\(A, C\) = 25\.00 Hz instead of 31\.00"):
        fitted = fit_molecule(
            with_couplings(MIXED, [60, 29, 28]), spectrum(sample, "13C", 500), couplings=True
        )
    assert fitted.coupling_errors_hz["A", "C"] == pytest.approx(6, abs=0.01)


@pytest.mark.slow
def test_a_solvent_and_an_uneven_line_shape_do_not_move_the_fit():
    signal = spectrum(MIXED, "13C", 1000)
    times_s = signal.times_s
    fid = signal.fid + 1e8 * np.exp((2j * np.pi * 5 - 3 * np.pi) * times_s)
    fid *= np.cos(np.pi * 2.5 * times_s) ** 2  # an unresolved triplet
    fitted = fit_molecule(stale(MIXED, [0, 0, 70], 1.02), replace(signal, fid=fid), couplings=True)
    found_hz = fitted.spins[2].shift_hz, fitted.pairs_hz[1, 2], fitted.pairs_hz[0, 2]
    assert found_hz == pytest.approx((9000, 170, 25), abs=0.05)


@pytest.mark.slow
def test_a_splitting_that_the_table_lacks_warns():
    sample = with_couplings(MIXED, [60, 14, 170])
    table = replace(MIXED, couplings_hz=[("A", "B", 60), ("B", "C", 170)])
    with pytest.warns(NMRWarning) as caught:
        fit_molecule(table, spectrum(sample, "1H"))
    assert "the lines of A are weak, and others stand beside" in str(caught[-1].message)


def wide_doublet(width_hz):
    """Of the proton in dimethylphosphite, 20 Hz from the table, beside six methoxy protons."""
    times_s = np.arange(512) / 5000
    lines = np.exp(2j * np.pi * np.outer(times_s, [-330, 370, -110])) @ [0.5, 0.5, 6]
    noise = np.random.default_rng(0).normal(0, 2e-3, (512, 2)) @ [1, 1j]
    return Signal("1H", 0, times_s[1], lines * np.exp(-np.pi * width_hz * times_s) + noise)


def test_wide_lines_beside_a_strong_foreign_one():
    fitted = fit_molecule(Molecule.builtin("dimethylphosphite"), wide_doublet(90), couplings=True)
    assert fitted.spins[0].shift_hz == pytest.approx(20, abs=1.5)
    assert fitted.j_matrix_hz[0, 1] == pytest.approx(700, abs=1.5)


def test_lines_that_are_too_wide_blame_the_shim():
    with pytest.raises(ValueError, match=r"peaks are about \d{3} Hz wide.*shim"):
        fit_molecule(Molecule.builtin("dimethylphosphite"), wide_doublet(300))
