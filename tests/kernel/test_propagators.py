"""The loops of optimal control and of the pulse designer, against dense matrices."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from cases import design_setup
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import HALF_PAULI, dense_propagator, fidelity, segments
from scipy.linalg import expm

from qiskit_nmr_selective import Molecule, Schedule, Spin
from qiskit_nmr_selective.numerics.ensemble import Inhomogeneity, Isochromat
from qiskit_nmr_selective.numerics.frame import RotatingFrame
from qiskit_nmr_selective.optimal.basis import Basis, KnotGrid
from qiskit_nmr_selective.optimal.goal import Goal
from qiskit_nmr_selective.optimal.sections import Sections
from qiskit_nmr_selective.pulses.design.lengths import SampleGrid
from qiskit_nmr_selective.pulses.design.terms import PulseGoal, Terms
from qiskit_nmr_selective.pulses.design.trajectory import Tracer
from qiskit_nmr_selective.pulses.deviations import cluster_deviations
from qiskit_nmr_selective.schedule import Pulse
from qiskit_nmr_selective.schedule.spectrometer import Spectrometer

pytestmark = pytest.mark.slow
SEEDS = st.integers(0, 10**6)
ISOTOPES = st.lists(st.sampled_from(["13C", "1H"]), min_size=1, max_size=4)
few = settings(max_examples=12)


def coupled(isotopes, rng):
    shifts_hz = rng.permutation(len(isotopes)) * 2500 + rng.uniform(0, 900, len(isotopes))
    spins = [Spin(f"S{k}", *own) for k, own in enumerate(zip(isotopes, shifts_hz, strict=True))]
    pairs = [(a.name, b.name, rng.uniform(20, 150)) for a, b in combinations(spins, 2)]
    return RotatingFrame(Molecule("coupled", spins, pairs))


def waveform(isotopes, intervals, seed):
    """A basis, its coefficients, and two unlike isochromats."""
    rng = np.random.default_rng(seed)
    basis = Basis(coupled(isotopes, rng), Spectrometer(), KnotGrid(8e-6, 5, intervals))
    coefficients = rng.normal(0, 0.5, (len(isotopes), basis.num_knots, 2)) @ [1, 1j]
    members = [Isochromat(scale, rng.normal(0, 40, len(isotopes))) for scale in (0.8, 1.1)]
    return basis, coefficients, members


def densely(basis, coefficients, member, isotropic):
    frame, errors_hz = basis.frame, iter(member.offset_errors_hz)
    spins = [replace(s, shift_hz=s.shift_hz + next(errors_hz)) for s in frame.molecule.spins]
    played = Schedule(
        replace(frame.molecule, spins=spins), frame.carriers_hz, basis.events(coefficients)
    )
    coupling = "isotropic" if isotropic else "weak"
    return dense_propagator(played, coupling=coupling, rf_scale=member.rf_scale)


@few
@given(ISOTOPES, st.integers(6, 25), st.booleans(), SEEDS)
def test_the_sections_make_the_propagator_of_every_isochromat(isotopes, intervals, isotropic, seed):
    basis, coefficients, members = waveform(isotopes, intervals, seed)
    sections = Sections(basis, members, isotropic, steps=10)
    ends = sections.propagators(basis.limited(coefficients), np.eye(2 ** len(isotopes)))[-1]
    for end, member in zip(ends, members, strict=True):
        np.testing.assert_allclose(end, densely(basis, coefficients, member, isotropic), atol=3e-4)


@few
@given(ISOTOPES, st.integers(6, 20), SEEDS)
def test_their_slopes_are_finite_differences_of_dense_matrices(isotopes, intervals, seed):
    basis, coefficients, members = waveform(isotopes, intervals, seed)
    identity = np.eye(2 ** len(isotopes), dtype=complex)
    goal, sections = (
        Goal(identity, np.zeros((0, len(isotopes)))),
        Sections(basis, members, True, 10),
    )
    propagators = sections.propagators(coefficients, identity)
    slopes = sections.slopes(coefficients, propagators, *goal.elements)
    step = np.random.default_rng(seed).normal(0, 1e-4, slopes.shape[:3])
    basis.limited = lambda same: same  # the kernel's coefficients are those after the limiter
    for member, own in zip(members, np.tensordot(step, slopes, 3), strict=True):
        ahead, behind = (
            densely(basis, coefficients + sign * (step @ [1, 1j]).T, member, True)
            for sign in (1, -1)
        )
        change = goal.coordinates(0.5j * (behind.conj().T @ ahead - identity))
        assert np.linalg.norm(own - change) < 0.005 * np.linalg.norm(change)


def test_a_few_steps_do_for_spins_on_their_carriers():
    rng = np.random.default_rng(0)
    basis = Basis(coupled(["13C", "1H"], rng), Spectrometer(), KnotGrid(1e-6, 23, 20))
    coefficients, member = rng.normal(0, 0.7, (2, 18, 2)) @ [1, 1j], Isochromat(1.0, np.zeros(2))
    end = Sections(basis, [member], False, 6).propagators(basis.limited(coefficients), np.eye(4))
    assert fidelity(end[-1, 0], densely(basis, coefficients, member, False)) > 1 - 1e-5


def random_pulse(frame, rng, samples=30, dwell_s=2e-5):
    waves = {name: rng.normal(0, 1500, (samples, 2)) @ [1, 1j] for name in frame.channels}
    return Pulse(dwell_s, waves)


def only(frame, cluster, with_couplings):
    """The molecule of these spins."""
    spins = [frame.molecule.spins[k] for k in cluster]
    names = {spin.name for spin in spins}
    pairs = [p for p in frame.molecule.couplings_hz if with_couplings and names >= set(p[:2])]
    return Molecule("cluster", spins, pairs)


@few
@given(st.integers(2, 3), st.booleans(), SEEDS)
def test_a_cluster_deviates_as_dense_matrices_say(size, isotropic, seed):
    rng = np.random.default_rng(seed)
    frame = coupled(["13C", "1H", "13C", "13C", "1H"], rng)  # ten clusters fill over one batch
    pulse, clusters = random_pulse(frame, rng), np.array(list(combinations(range(5), size)))
    no_times_s = np.zeros((2, len(frame.pairs)))
    deviations = cluster_deviations(frame, pulse, clusters, no_times_s, isotropic, rf_scale=0.9)
    for deviation, cluster in zip(deviations, clusters, strict=True):
        own = {frame.isotopes[k] for k in cluster}
        events = [Pulse(pulse.dwell_s, {name: pulse.channels[name] for name in own})]
        carriers_hz = {name: frame.carriers_hz[name] for name in own}
        whole, alone = (Schedule(only(frame, cluster, j), carriers_hz, events) for j in (1, 0))
        coupling = "isotropic" if isotropic else "weak"
        played = dense_propagator(whole, coupling=coupling, rf_scale=0.9)
        free, _ = next(segments(whole, coupling, rf_scale=0))
        vectors = np.linalg.eigh(free)[1].real  # the deviation is in their basis
        vectors = vectors[:, abs(vectors).argmax(1)]
        vectors *= np.sign(vectors.diagonal())
        wanted = vectors.T @ played @ vectors @ dense_propagator(alone, rf_scale=0.9).conj().T
        # The steps leave about 1e-7. Three spins' eigenstates are only right to first order.
        assert fidelity(deviation, wanted) > 1 - (1e-5 if isotropic and size == 3 else 1e-6)


def designing(seed, samples, **conditions):
    rng = np.random.default_rng(seed)
    frame = coupled(["13C", "1H", "13C", "13C"], rng)
    setup, grid = design_setup(frame.molecule, **conditions), SampleGrid(samples, 4e-3 / samples)
    half_s = np.full((2, len(frame.pairs)), grid.length_s / 2)
    goal = PulseGoal({0: (np.pi / 2, 0.3), 1: (np.pi, 0.0)}, half_s, np.full_like(half_s, 0.05))
    waves = (rng.normal(0, 300, (2, 8, 2)) @ [1, 1j]).repeat(samples // 8, 1)
    return setup, goal, grid, waves


@few
@given(SEEDS)
def test_the_toggling_frames_and_their_integrals_are_those_of_expm(seed):
    setup, goal, grid, waves = designing(seed, 80)
    terms, paulis = Terms(setup, goal, grid), 2 * np.array(list(HALF_PAULI.values()))
    trajectory = Tracer(terms).trace(waves, 1.1)
    fields_hz = 1.1 * terms.on_channel.T @ waves
    axes = np.empty((len(fields_hz), grid.samples, 3))
    for spin, (wave_hz, offset_hz) in enumerate(
        zip(fields_hz, setup.frame.offsets_hz, strict=True)
    ):
        turn = np.eye(2)
        for sample, field_hz in enumerate(wave_hz):
            vector = np.tensordot([field_hz.real, field_hz.imag, offset_hz], paulis, 1)
            half = expm(-0.5j * np.pi * grid.dwell_s * vector)
            middle, turn = half @ turn, half @ half @ turn
            axes[spin, sample] = (
                np.einsum("ab,iba->i", middle.conj().T @ paulis[2] @ middle, paulis).real / 2
            )
        final = np.einsum("jab,iba->ji", turn.conj().T @ paulis @ turn, paulis).real / 2
        np.testing.assert_allclose(trajectory.final[spin], final, atol=1e-8)
    pairs = np.einsum("pta,ptb->pab", axes[terms.k], axes[terms.j]) * grid.dwell_s
    np.testing.assert_allclose(trajectory.integrals.pairs, pairs.reshape(-1, 9), atol=1e-11)
    for magnus, own in zip(trajectory.integrals.magnus, axes[terms.second], strict=True):
        later = np.cumsum(own[::-1], 0)[::-1]
        np.testing.assert_allclose(
            magnus, np.cross(own, later).sum(0) * grid.dwell_s**2, atol=1e-13
        )


@pytest.mark.parametrize("isotropic", [False, True])
def test_the_slope_of_every_integral_is_its_finite_difference(isotropic):
    conditions = {"isotropic": isotropic, "inhomogeneity": Inhomogeneity(0, 5)}
    setup, goal, grid, waves = designing(1, 1600, **conditions)
    tracer = Tracer(Terms(setup, goal, grid))
    step = np.random.default_rng(0).normal(0, 1e-2, (2, 2, 40)).repeat(40, 2)
    ahead, behind = (tracer.trace(waves + s * (step[:, 0] + 1j * step[:, 1]), 1.0) for s in (1, -1))
    slopes = tracer.slopes(tracer.trace(waves, 1.0))
    for name in slopes._fields[1:]:
        change = (getattr(ahead.integrals, name) - getattr(behind.integrals, name)) / 2
        error = np.tensordot(step.ravel(), getattr(slopes, name), 1) - change
        assert np.linalg.norm(error) < 1e-4 * np.linalg.norm(change), name
