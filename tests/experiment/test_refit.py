from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from virtual_lab import MIXED, pulse_and_acquire

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Spin
from qiskit_nmr_selective.experiment import fit_molecule

CROTONIC = Molecule.builtin("crotonic_acid")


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


@settings(max_examples=8)
@given(st.lists(st.floats(-10, 10), min_size=4, max_size=4), st.sampled_from([1, 0.93, 1.05]))
def test_crotonic_acid_from_a_stale_table(moves_hz, scale):
    signal = spectrum(CROTONIC, "13C", 30_000)
    fitted = fit_molecule(stale(CROTONIC, moves_hz, scale), [signal], couplings=scale != 1)
    np.testing.assert_allclose(shifts(fitted), shifts(CROTONIC), rtol=0, atol=0.01)
    np.testing.assert_allclose(fitted.j_matrix_hz, CROTONIC.j_matrix_hz, atol=0.03)
    assert len(fitted.coupling_errors_hz) == 6 * (scale != 1)


def test_strong_coupling_and_equivalent_spins():
    spins = [Spin("A", "1H", 400), Spin("B", "1H", 430), Spin("Fa", "19F", 0), Spin("Fb", "19F", 0)]
    pairs = [("A", "B", -12), ("A", "Fa", 9), ("A", "Fb", 9), ("Fa", "Fb", 150)]
    molecule = Molecule("roofed", spins, pairs)
    signals = [spectrum(molecule, isotope, 1000) for isotope in ("19F", "1H")]
    fitted = fit_molecule(stale(molecule, [6, -5, 8, 8], 0.9), signals, couplings=True)
    np.testing.assert_allclose(shifts(fitted), shifts(molecule), atol=0.01)
    assert fitted.spins[2].shift_hz == fitted.spins[3].shift_hz
    # No spectrum shows the coupling of equivalent spins.
    assert list(fitted.pairs_hz.values()) == pytest.approx([-12, 9, 9, 0.9 * 150], abs=0.01)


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


def test_stale_couplings_that_are_not_fitted_warn():
    with pytest.warns(NMRWarning, match="couplings=True"):
        fit_molecule(stale(MIXED, [0, 0, 0], 1.008), spectrum(MIXED, "1H"))
