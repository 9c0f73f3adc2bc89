"""The parts of the polish: its model and gradient, its samples, and its isochromats."""

from dataclasses import replace

import numpy as np
import pytest
from cases import random_molecule
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import random_statevector
from reference import dense_propagator, fidelity

from qiskit_nmr_selective import Schedule
from qiskit_nmr_selective.numerics.ensemble import Inhomogeneity, Isochromat
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.optimal.polish.model import StateModel
from qiskit_nmr_selective.optimal.polish.samples import SampledSchedule
from qiskit_nmr_selective.schedule import Delay, Pulse
from qiskit_nmr_selective.schedule.spectrometer import Spectrometer

DWELL_S = 10e-6


def noise(seed, count=30):
    frame, rng = RotatingFrame(random_molecule(5, seed)), np.random.default_rng(seed)
    fields_hz = (rng.normal(0, 5e3, (len(frame.channels), count, 2)) @ [1, 1j]).astype(np.complex64)
    return SampledSchedule(frame, DWELL_S, fields_hz, rng.normal(size=5), np.ones(count, bool))


def played(samples, coupling="isotropic", rf_scale=1.0, errors_hz=(0,) * 5):
    frame = samples.frame
    moved = zip(frame.molecule.spins, errors_hz, strict=True)
    molecule = replace(
        frame.molecule, spins=[replace(s, shift_hz=s.shift_hz + hz) for s, hz in moved]
    )
    schedule = Schedule(molecule, frame.carriers_hz, samples.events(), tuple(samples.final_z_rad))
    return dense_propagator(schedule, coupling=coupling, rf_scale=rf_scale)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from(["weak", "isotropic"]), st.booleans())
def test_the_error_and_its_gradient_match_finite_differences_of_expm(seed, coupling, z_readout):
    samples, change = noise(seed), noise(seed).fields_hz[:, ::-1] * 1e-4j
    start, other = (random_statevector(32, seed=seed + k).data for k in range(2))
    wanted = played(samples) @ start + other
    wanted /= np.linalg.norm(wanted)
    member, turns = Isochromat(0.9, np.linspace(-30, 30, 5)), np.linspace(1e-4, 5e-4, 5)

    def error(fields_hz=samples.fields_hz, final_z_rad=samples.final_z_rad):
        moved = replace(samples, fields_hz=fields_hz, final_z_rad=final_z_rad)
        final = played(moved, coupling, *member[:2]) @ start
        return 1 - (fidelity(abs(final), abs(wanted)) if z_readout else fidelity(final, wanted))

    model = StateModel(samples.frame, coupling == "isotropic", DWELL_S, z_readout)
    slope = model.slope(samples.fields_hz, samples.final_z_rad, member, start, wanted)
    assert slope.error == pytest.approx(error(), abs=1e-3)
    by_field = error(samples.fields_hz + change) - error(samples.fields_hz - change)
    scale = np.linalg.norm(slope.by_field) * np.linalg.norm(change)
    assert np.vdot(slope.by_field, change).real == pytest.approx(
        by_field / 2, abs=2e-3 * float(scale)
    )
    by_angle = [error(final_z_rad=samples.final_z_rad + sign * turns) for sign in (1, -1)]
    assert slope.by_final_z @ turns == pytest.approx(np.subtract(*by_angle) / 2, abs=1e-6)


def test_a_seed_is_sampled_without_loss():
    samples = noise(1, count=6)
    frame, (first, *_) = samples.frame, samples.frame.channels
    events = (Pulse(3 * DWELL_S, {first: [900, 2000j]}), Delay(4 * DWELL_S), *samples.events())
    seed = Schedule(frame.molecule, frame.carriers_hz, events, (1, 2, 3, 4, 5))
    sampled = SampledSchedule.of(seed, frame, DWELL_S)
    np.testing.assert_allclose(played(sampled, "weak"), dense_propagator(seed), atol=1e-6)


def test_added_time_changes_only_what_the_couplings_do():
    samples = noise(2, count=5)
    samples = replace(
        samples, frame=RotatingFrame(replace(samples.frame.molecule, couplings_hz=()))
    )
    np.testing.assert_allclose(played(samples.resized(12)), played(samples), atol=1e-9)


@given(st.integers(1, 300), st.integers(1, 400), st.sampled_from([0, 2e-5, 3e-4]))
def test_shapes_keep_to_the_console_s_limits(count, max_points, gap_s):
    spectrometer = Spectrometer(max_points=max_points, gap_s=gap_s)
    samples = noise(0, count).with_silences(spectrometer, gap_s)
    events = samples.playable(dict.fromkeys(samples.frame.channels, 4e3)).events()
    pulses = [event for event in events if isinstance(event, Pulse)]
    assert all(pulse.num_samples <= max_points and pulse.peak_hz <= 4e3 for pulse in pulses)
    assert all(event.duration_s >= gap_s - 1e-12 for event in events if isinstance(event, Delay))
    assert sum(event.duration_s for event in events) == pytest.approx(count * DWELL_S + gap_s)
    assert isinstance(events[-1], Delay) or not gap_s


def test_a_long_waveform_is_cut_where_it_is_silent_anyway():
    samples = noise(0, count=9000)
    samples.fields_hz[:, 5000:5014] = 0
    cut = samples.with_silences(Spectrometer(), 0.0)
    assert np.flatnonzero(~cut.rf_on).tolist() == list(range(5000, 5014))


def test_the_polish_never_draws_a_corner_at_which_it_is_checked():
    spreads, rng = Inhomogeneity(0.03, 2.0), np.random.default_rng(0)
    pairs = np.array(
        [
            [[m.rf_scale - 1, *m.offset_errors_hz] for m in spreads.random_pair(7, rng)]
            for _ in range(200)
        ]
    )
    np.testing.assert_allclose(pairs.sum(1), 0, atol=1e-15)
    shares = abs(pairs) / [0.03, *[2.0] * 7]
    assert 1 < shares.max() <= 1.1
    assert shares[..., 0].min() < 0.5
    assert abs(shares - 1).max(-1).min() > 0.01
    corners = np.array([[m.rf_scale - 1, *m.offset_errors_hz] for m in spreads.corners(7, rng)])
    np.testing.assert_allclose(abs(corners), np.tile([0.03, *[2.0] * 7], (10, 1)))
    assert len(np.unique(corners, axis=0)) == 10
