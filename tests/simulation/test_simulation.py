from dataclasses import replace
from math import exp, pi

import numpy as np
import pytest
import qutip
from cases import FLUORINES, ghz, noise_schedule, random_molecule
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import (
    Pauli,
    Statevector,
    partial_trace,
    random_density_matrix,
    random_statevector,
)
from reference import dense_propagator, final_rotation, segments, spin_operator
from scipy.linalg import expm
from uneven_device import dissipator, generator

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin, evolve, propagator
from qiskit_nmr_selective.schedule import Delay, Pulse
from qiskit_nmr_selective.simulation import repeats, thermal_state
from qiskit_nmr_selective.simulation.splitting import SplitPulse

couplings = st.sampled_from(["weak", "isotropic"])
PROTON = Molecule("water", [Spin("H", "1H", 0, t1_s=2.0, t2_s=0.5)])


def on_proton(*events):
    return Schedule(PROTON, {"1H": 0}, events)


@pytest.mark.slow
@given(st.integers(1, 5), st.sampled_from([1e-6, 3e-6, 40e-6]), couplings, st.integers(0, 10**6))
def test_propagator_matches_dense_expm(spins, dwell_s, coupling, seed):
    schedule = noise_schedule(random_molecule(spins, seed), seed, dwell_s)
    physics = {"coupling": coupling, "rf_scale": 0.9}
    np.testing.assert_allclose(
        propagator(schedule, **physics).data, dense_propagator(schedule, **physics), atol=2e-4
    )


@pytest.mark.parametrize("draw", [random_statevector, random_density_matrix])
@pytest.mark.parametrize(("spins", "coupling"), [(5, "weak"), (8, "isotropic")])
def test_evolve_matches_dense_expm(draw, spins, coupling):
    schedule = noise_schedule(random_molecule(spins, 3), 3)
    schedule = replace(schedule, events=schedule.events[1:3], coupling=coupling)
    state = draw(2**spins, seed=1)
    result = evolve(schedule, state)
    assert type(result) is type(state)
    expected = state.evolve(dense_propagator(schedule, coupling=coupling))
    np.testing.assert_allclose(result.data, expected.data, atol=1e-6)


def test_flip_flop_follows_rabis_formula():
    molecule = Molecule("AB", [Spin("A", "1H", 0), Spin("B", "1H", 30)], [("A", "B", 40)])
    schedule = Schedule(molecule, {"1H": 0}, (Delay(0.007),))
    swapped = evolve(schedule, Statevector.from_label("01"), coupling="isotropic").probabilities()[
        2
    ]
    assert swapped == pytest.approx((40 / 50 * np.sin(pi * 50 * 0.007)) ** 2)


def test_rf_distribution_damps_nutation():
    schedule = on_proton(Pulse(1e-5, {"1H": np.full(100, 2500.0)}))
    state = evolve(schedule, rf_scale={0.9: 1, 1.0: 2, 1.05: 1})
    expected = np.cos(5 * pi * np.array([0.9, 1.0, 1.05])) @ [0.25, 0.5, 0.25]
    assert state.expectation_value(Pauli("Z")) == pytest.approx(expected)
    assert state == evolve(schedule, rf_scale=[0.9, 1, 1, 1.05])


@pytest.mark.parametrize("errors", [3.0, [3.0], {"H": 3.0}])
def test_offset_error_precesses(errors):
    state = evolve(on_proton(Delay(0.05)), Statevector.from_label("+"), offset_errors_hz=errors)
    assert state.expectation_value(Pauli("Y")) == pytest.approx(np.sin(2 * pi * 3 * 0.05))


@pytest.mark.parametrize("wait_s", [0.3, 1e4])
def test_t1_and_t2_closed_forms(wait_s):
    def after(label):
        start = Statevector.from_label(label)
        return evolve(on_proton(Delay(wait_s)), start, relaxation=True, polarization=0.2)

    assert after("+").expectation_value(Pauli("X")) == pytest.approx(exp(-wait_s / 0.5))
    assert after("1").expectation_value(Pauli("Z")) == pytest.approx(0.2 - 1.2 * exp(-wait_s / 2))


@pytest.mark.slow
def test_nutation_decays_at_the_mean_rate():
    schedule = on_proton(Pulse(0.1, {"1H": [500.0, 500.0]}))
    z = evolve(schedule, relaxation=True).expectation_value(Pauli("Z"))
    assert z == pytest.approx(exp(-0.2 * (1 / 2 + 1 / 0.5) / 2), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["weak", "isotropic"])
def test_relaxation_matches_qutip(coupling):
    spins = [
        Spin("A", "1H", 0, 0.05, 0.02),
        Spin("B", "1H", 700, 0.03, 0.04),
        Spin("C", "13C", 0, 0.02),
    ]
    molecule = Molecule("fast", spins, [("A", "B", -30), ("B", "C", 150)])
    schedule = noise_schedule(molecule, 1, 2e-5)
    schedule = replace(schedule, events=(*schedule.events, Delay(0.01)))
    equilibrium, jumps = thermal_state(molecule, 0.3), []
    for k, spin in enumerate(spins):
        x, y, z = (qutip.Qobj(spin_operator(axis, k, 3)) for axis in "xyz")
        up, down = equilibrium.probabilities([k]) / spin.t1_s
        dephasing = 1 / spin.t2_s - 0.5 / spin.t1_s if spin.t2_s else 0
        jumps += [up**0.5 * (x + 1j * y), down**0.5 * (x - 1j * y), (2 * dephasing) ** 0.5 * z]
    start = random_density_matrix(8, rank=1, seed=2)
    rho = qutip.Qobj(start.data)
    for hamiltonian, duration_s in segments(schedule, coupling):
        rho = (qutip.liouvillian(qutip.Qobj(hamiltonian), jumps) * duration_s).expm()(rho)
    turn = final_rotation(schedule)
    actual = evolve(schedule, start, coupling=coupling, relaxation=True, polarization=0.3)
    np.testing.assert_allclose(actual.data, turn @ rho.full() @ turn.conj().T, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("spins", [2, 5])
def test_relaxing_pulses_that_repeat_with_other_phases(spins):
    """Up to four spins they share a superoperator, and on more each is played step by step."""
    pair = [Spin("H", "1H", 300, 0.05, 0.02), Spin("C", "13C", 0, 0.1, 0.03)]
    others = [Spin(f"N{k}", "15N", 100 * k, 1, 1) for k in range(spins - 2)]
    molecule = Molecule("fast", pair + others, [("H", "C", 150)])
    waves = np.random.default_rng(0).normal(0, 2000, (2, 30, 2)) @ [1, 1j]
    events = []
    for turn in range(4):
        channels = {"1H": waves[0] * np.exp(1j * turn), "13C": waves[1] * np.exp(-2j * turn)}
        events += [Pulse(2e-5, channels), Delay(1e-3)]
    small = Molecule("pair", pair, molecule.couplings_hz)
    loss, rho = dissipator(small), np.eye(1, 16)[0] + 0j
    for hamiltonian, time_s in segments(Schedule(small, {"1H": 0, "13C": 0}, events)):
        rho = expm(time_s * generator(hamiltonian, loss)) @ rho
    schedule = Schedule(molecule, dict.fromkeys(molecule.channels, 0), events)
    final = partial_trace(evolve(schedule, relaxation=True), list(range(2, spins)))
    np.testing.assert_allclose(final.data.ravel(), rho, atol=1e-4)


@pytest.mark.slow
def test_seven_relaxing_spins_lose_what_the_budget_says():
    backend = NMRBackend("dichlorocyclobutanone", correction="first")
    schedule = backend.schedule(transpile(ghz(2), backend))
    start = random_statevector(128, seed=1)
    kept = evolve(schedule, start, relaxation=True).expectation_value(
        evolve(schedule, start).to_operator()
    )
    assert 1 - kept.real == pytest.approx(schedule.error_budget.relaxation, rel=0.03)


@pytest.mark.slow
def test_run_with_relaxation():
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.delay(2, unit="s")
    circuit.measure(0, 0)
    backend = NMRBackend("dimethylphosphite")
    network = transpile(circuit, backend, initial_layout=[0])
    counts = (
        backend.run(network, shots=20000, seed_simulator=1, relaxation=True).result().get_counts()
    )
    assert counts["1"] / 20000 == pytest.approx((1 + exp(-2 / 4)) / 2, abs=0.01)
    assert backend.run(network, shots=100, seed_simulator=1).result().get_counts() == {"1": 100}
    with pytest.raises(ValueError, match="crotonic_acid_9 gives neither for C1"):
        NMRBackend("crotonic_acid_9").run(QuantumCircuit(4), relaxation=True)


@pytest.mark.parametrize("coupling", ["weak", "isotropic"])
@pytest.mark.parametrize("spins", [3, 6])
def test_repeats_are_found_from_the_samples(spins, coupling, monkeypatch):
    schedule = noise_schedule(random_molecule(spins, 4), 4)
    base = schedule.events[2]

    def turned(angle, scale=1.0):
        waves = enumerate(base.channels.items(), 1)
        return replace(
            base, channels={i: scale * np.exp(1j * k * angle) * w for k, (i, w) in waves}
        )

    schedule = replace(schedule, events=(base, turned(1.0), turned(1.0, 1.001), turned(-2.5), base))
    built = []
    monkeypatch.setattr(repeats, "SplitPulse", lambda *args: built.append(1) or SplitPulse(*args))
    expected = dense_propagator(schedule, coupling=coupling)[:, 0]
    np.testing.assert_allclose(evolve(schedule, coupling=coupling).data, expected, atol=3e-5)
    assert len(built) == 2


@pytest.mark.slow
def test_one_pulse_on_twenty_spins():
    spins = [Spin(f"H{k}", "1H", 10.0 * k) for k in range(20)]
    molecule = Molecule("long", spins, [(f"H{k}", f"H{k + 1}", 5) for k in range(19)])
    state = evolve(Schedule(molecule, {"1H": 95}, (Pulse(5e-6, {"1H": [25e3] * 4}),)))
    assert abs(state.data[-1]) ** 2 == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "physics",
    [
        {"coupling": "dipolar"},
        {"rf_scale": []},
        {"rf_scale": {1.0: -1}},
        {"offset_errors_hz": [1, 2]},
        {"offset_errors_hz": {"F9": 1}},
        {"polarization": 2},
    ],
)
def test_bad_physics(physics):
    with pytest.raises(ValueError, match=next(iter(physics))):
        evolve(noise_schedule(Molecule.builtin(FLUORINES), 0), **physics)
