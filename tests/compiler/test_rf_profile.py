"""Pulses for the mean over an RF profile, and for a block that is played many times."""

import numpy as np
import pytest
from cases import FLUORINES, ghz, random_molecule
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from qiskit.synthesis import synth_qft_full
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import NMRBackend, propagator
from qiskit_nmr_selective.compiler.splicing import _regular_repeats
from qiskit_nmr_selective.export import Console
from qiskit_nmr_selective.numerics.ensemble import Inhomogeneity
from qiskit_nmr_selective.numerics.rf_profile import RFProfile
from qiskit_nmr_selective.schedule import Pulse

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_nmr_selective.NMRWarning")
TUBE = {0.6: 0.03, 0.72: 0.05, 0.82: 0.08, 0.9: 0.12, 0.96: 0.22, 1.0: 0.35, 1.03: 0.15}
tables = st.dictionaries(st.integers(50, 120), st.floats(0.01, 1), min_size=1, max_size=40).map(
    lambda table: tuple((percent / 100, share) for percent, share in sorted(table.items()))
)


def compiled(molecule, circuit, profile=TUBE, **options):
    backend = NMRBackend.for_lab(molecule, Console("json", rf_profile=profile), **options)
    network = transpile(circuit, backend, seed_transpiler=1)
    return backend.schedule(network), Operator(network)


def mean_fidelity(schedule, wanted):
    each = [fidelity(propagator(schedule, rf_scale=scale), wanted) for scale in TUBE]
    return np.average(each, weights=list(TUBE.values()))


@given(tables, st.integers(3, 8))
def test_a_few_levels_have_the_profile_s_moments(table, count):
    scales, weights = RFProfile((table,)).quadrature(count)
    given_scales, shares = np.transpose(table)
    assert len(weights) <= count
    for power in range(2 * count):
        mean = np.average(given_scales**power, weights=shares)
        assert weights @ scales[:, 0] ** power == pytest.approx(mean, rel=1e-6)


@given(tables, tables)
def test_channels_are_paired_by_rank_and_keep_their_own_profiles(first, second):
    profile = RFProfile((first, second))
    assert (np.diff(profile.scales, axis=0) >= 0).all()
    scales, weights = profile.quadrature(5)
    for spin, table in enumerate((first, second)):
        total = sum(share for _, share in table)
        for scale, share in table:
            own = profile.weights[profile.scales[:, spin] == scale].sum()
            assert own == pytest.approx(share / total, abs=1e-8)
        assert weights @ scales[:, spin] == pytest.approx(profile.means[spin], abs=1e-6)


@pytest.mark.slow
def test_qft3_over_a_tube_with_a_tail():
    schedule, wanted = compiled(FLUORINES, synth_qft_full(3))
    each = [
        fidelity(dense_propagator(schedule, coupling="isotropic", rf_scale=k), wanted) for k in TUBE
    ]
    mean = np.average(each, weights=list(TUBE.values()))
    assert (mean > 0.997, schedule.duration < 8.5e-3) == (True, True)
    assert schedule.estimated_fidelity == pytest.approx(mean, abs=3e-4)
    assert mean_fidelity(*compiled(FLUORINES, synth_qft_full(3), rf_spread=0.03)) < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"polish_steps": 400}, {"correction": "refined"}])
def test_on_five_spins_the_estimate_is_the_mean_and_beats_a_narrow_design(options):
    molecule, options = random_molecule(5, 3), options | {"offset_spread_hz": 0}
    schedule, wanted = compiled(molecule, ghz(3), **options)
    mean = mean_fidelity(schedule, wanted)
    assert schedule.estimated_fidelity == pytest.approx(mean, abs=0.1 * (1 - mean))
    narrow = mean_fidelity(*compiled(molecule, ghz(3), rf_spread=0.03, **options))
    assert 1 - mean < 0.8 * (1 - narrow)


@pytest.mark.slow
def test_the_estimate_without_a_simulation_follows_the_mean(monkeypatch):
    """As on more than twelve spins."""
    monkeypatch.setattr("qiskit_nmr_selective.compiler.lab.MAX_OPTIMAL_SPINS", 0)
    schedule, wanted = compiled("crotonic_acid", ghz(4), correction="refined", offset_spread_hz=0)
    error = 1 - mean_fidelity(schedule, wanted)
    assert 0.7 * error < 1 - schedule.estimated_fidelity < 2 * error


@pytest.mark.slow
def test_each_channel_has_its_own_profile():
    profiles = {"1H": {0.8: 1, 1.0: 1}, "13C": {1.0: 1, 1.15: 1}}
    schedule, wanted = compiled("chloroform", ghz(2), profiles)
    for scales in ({"1H": 0.8, "13C": 1.0}, {"1H": 1.0, "13C": 1.15}):
        events = [
            Pulse(e.dwell_s, {i: scales[i] * wave for i, wave in e.channels.items()})
            if isinstance(e, Pulse)
            else e
            for e in schedule.events
        ]
        felt = type(schedule)(schedule.molecule, schedule.carriers_hz, events, schedule.final_z_rad)
        assert fidelity(dense_propagator(felt), wanted) > 0.998


@pytest.mark.slow
def test_fifty_equal_steps_do_not_add_up_their_errors():
    circuit = QuantumCircuit(2)
    for _ in range(50):
        circuit.rzz(0.9, 0, 1)
        circuit.rx(0.5, [0, 1])
        circuit.barrier()
    schedule, wanted = compiled("chloroform", circuit, None)
    each = [fidelity(propagator(schedule, rf_scale=scale), wanted) for scale in (0.97, 1, 1.03)]
    assert np.mean(each) > 0.999


def test_only_a_regular_pattern_counts_as_repeats():
    assert _regular_repeats([b"start", *[b"even", b"odd"] * 6]) == {b"even": 8, b"odd": 8}
    assert _regular_repeats([b"a", b"b", b"a", b"c", b"a", b"d", b"a", b"e", b"a"]) == {}


def test_the_polish_begins_at_the_nominal_field_and_ends_across_the_profile():
    """A long seed is lost even at the profile's mean field, and its gradient there is noise."""
    table = ((0.6, 0.2), (0.9, 0.3), (1.0, 0.5))
    sample, rng = Inhomogeneity().with_profile(RFProfile((table,))), np.random.default_rng(0)
    first, last = (
        np.array([each.rf_scale for _ in range(500) for each in sample.random_pair(1, rng, share)])
        for share in (0.01, 1)
    )
    assert abs(first - 1).max() < 0.005
    assert [np.isclose(last, scale).mean() for scale, _ in table] == pytest.approx(
        [0.2, 0.3, 0.5], abs=0.04
    )
