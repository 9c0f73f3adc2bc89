import numpy as np
import pytest
from cases import CARBONS, FLUORINES, ghz, random_molecule, with_t2
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from reference import dense_propagator, fidelity, survival

from qiskit_nmr_selective import Molecule, NMRBackend, NMRWarning, Spin
from qiskit_nmr_selective.export import Console


def conditions(backend):
    return backend.correction, backend.coupling, backend.rf_spread, backend.offset_spread_hz


@pytest.mark.parametrize("molecule", ["crotonic_acid", CARBONS, f"{CARBONS}_12"])
def test_up_to_twelve_spins_get_optimal_control_and_both_spreads(molecule):
    assert conditions(NMRBackend.for_lab(molecule)) == ("optimal", "isotropic", 0.03, 1)
    assert conditions(NMRBackend(molecule)) == ("refined", "weak", 0, 0)


def test_overrides_win_over_the_lab_and_the_console():
    console = Console("bruker", min_dwell_s=3e-6)
    backend = NMRBackend.for_lab(FLUORINES, console, coupling="weak", rf_spread=0)
    assert (*conditions(backend), backend.target.dt) == ("optimal", "weak", 0, 1, 6e-6)
    assert NMRBackend.for_lab(FLUORINES, console, min_dwell_s=4e-6).target.dt == 4e-6
    assert NMRBackend.for_lab(FLUORINES, "spinq").target.dt == 7e-6


@pytest.mark.parametrize(
    ("molecule", "overrides"),
    [(random_molecule(13, 0), {}), (FLUORINES, {"flip_shape": np.hanning(30)})],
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


def compiled(backend, circuit):
    network = transpile(circuit, backend, initial_layout=range(circuit.num_qubits))
    return network, backend.schedule(network)


def in_the_sample(network, schedule):
    """At the ends of the RF spread, which outweighs the offsets in so short a time."""
    played = (dense_propagator(schedule, coupling="isotropic", rf_scale=s) for s in (0.97, 1.03))
    return min(fidelity(one, Operator(network)) for one in played) * survival(schedule)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:falling back")
@pytest.mark.parametrize("correction", ["optimal", "refined"])
@pytest.mark.parametrize(("t2_s", "plain_wins"), [(0.01, True), (10, False)])
def test_the_lab_never_does_worse_than_plain_pulses(correction, t2_s, plain_wins):
    molecule = with_t2(Molecule.builtin("chloroform"), t2_s)
    options = {"correction": correction, "coupling": "isotropic", "rf_spread": 0.03}
    plain = compiled(NMRBackend(molecule), ghz(2))
    robust = compiled(NMRBackend(molecule, offset_spread_hz=1, **options), ghz(2))
    lab = compiled(NMRBackend.for_lab(molecule, correction=correction), ghz(2))
    assert (in_the_sample(*plain) > in_the_sample(*robust)) == plain_wins
    assert lab[1].events == (plain if plain_wins else robust)[1].events
    # Its estimate is for the real sample, whichever pulses it has.
    assert lab[1].error_budget.fidelity_with_relaxation == pytest.approx(
        in_the_sample(*lab), abs=3e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(("t2_s", "plain_wins"), [(0.02, True), (100, False)])
def test_beyond_twelve_spins_the_estimates_decide(t2_s, plain_wins):
    spins = [Spin("H", "1H", 0), *(Spin(f"C{k}", "13C", 3000 * k) for k in range(12))]
    molecule, circuit = with_t2(Molecule("many", spins), t2_s), QuantumCircuit(1)
    circuit.x(0)
    plain, lab = (compiled(make(molecule), circuit)[1] for make in (NMRBackend, NMRBackend.for_lab))
    assert (lab.events == plain.events) == plain_wins
    hard_flip_error = np.sin(0.03 * np.pi / 2) ** 2
    assert 1 - lab.estimated_fidelity == pytest.approx(plain_wins * hard_flip_error, abs=1e-4)


@pytest.mark.slow
def test_poor_plain_pulses_come_with_the_reason():
    molecule = with_t2(Molecule.builtin("chloroform"), 0.001)
    backend = NMRBackend.for_lab(molecule, correction="refined", rf_spread=0.1)
    with pytest.warns(NMRWarning, match="the pulses are plain ones, since with relaxation"):
        assert compiled(backend, ghz(2))[1].estimated_fidelity < 0.995
