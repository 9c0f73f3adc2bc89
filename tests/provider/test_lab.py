import numpy as np
import pytest
from cases import CARBONS, FLUORINES

from qiskit_nmr_selective import NMRBackend, NMRWarning
from qiskit_nmr_selective.export import Console


def conditions(backend):
    return backend.correction, backend.coupling, backend.rf_spread, backend.offset_spread_hz


def test_a_small_molecule_gets_optimal_control_and_both_spreads():
    assert conditions(NMRBackend.for_lab("crotonic_acid")) == ("optimal", "isotropic", 0.03, 1)
    assert conditions(NMRBackend("crotonic_acid")) == ("refined", "weak", 0, 0)


def test_overrides_win_over_the_lab_and_the_console():
    console = Console("bruker", min_dwell_s=3e-6)
    backend = NMRBackend.for_lab(FLUORINES, console, coupling="weak", rf_spread=0)
    assert (*conditions(backend), backend.target.dt) == ("optimal", "weak", 0, 1, 6e-6)
    assert NMRBackend.for_lab(FLUORINES, console, min_dwell_s=4e-6).target.dt == 4e-6
    assert NMRBackend.for_lab(FLUORINES, "spinq").target.dt == 7e-6


@pytest.mark.parametrize(
    ("molecule", "overrides"), [(CARBONS, {}), (FLUORINES, {"flip_shape": np.hanning(30)})]
)
def test_elsewhere_the_refined_compiler_gets_both_spreads(molecule, overrides):
    assert conditions(NMRBackend.for_lab(molecule, **overrides)) == (
        "refined",
        "isotropic",
        0.03,
        1,
    )


def test_the_papers_levels_drop_the_spreads_aloud():
    with pytest.warns(NMRWarning, match="cannot withstand the lab's .*offset_spread_hz=1"):
        backend = NMRBackend.for_lab(FLUORINES, correction="first")
    assert conditions(backend) == ("first", "isotropic", 0, 0)


def test_what_was_asked_for_is_never_dropped():
    with pytest.raises(ValueError, match=r"offset_spread_hz.* need"):
        NMRBackend.for_lab(CARBONS, correction="first", rf_spread=0, offset_spread_hz=1)
    with pytest.raises(ValueError, match="correction must be"):
        NMRBackend.for_lab(FLUORINES, correction="best")
