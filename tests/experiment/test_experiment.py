"""Building, saving and simulating. The answers come from the virtual lab where that is quick."""

import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from cases import CARBONS, FIXTURES, FLUORINES, damaged, ghz
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit.transpiler import TranspilerError
from reference import HZ_PER_T
from virtual_lab import (
    CHAIN,
    METHYLENE,
    MIXED,
    acquired,
    answer,
    backend_for,
    built,
    distance,
    experiment_on,
    fid_of,
    lopsided,
)

from qiskit_nmr_selective import JEvolution, Molecule, NMRBackend, NMRWarning, Spin
from qiskit_nmr_selective.experiment import Experiment


@pytest.mark.slow
@pytest.mark.parametrize("preparation", ["spatial", "temporal"])
@pytest.mark.parametrize("readout", ["populations", "tomography"])
def test_an_independent_spectrometer_gives_the_answer(readout, preparation):
    experiment = experiment_on("chloroform", 2, readout, preparation)
    outcome = experiment.analyse(acquired(experiment))
    assert distance(outcome, lopsided(2)) < 0.006
    assert outcome.pure_yield == pytest.approx(
        (1 + HZ_PER_T["13C"] / HZ_PER_T["1H"]) / 3, rel=0.005
    )
    if readout == "tomography":
        assert state_fidelity(outcome.state, Statevector(lopsided(2))) > 0.995
    else:
        assert outcome.state is None


@pytest.mark.slow
@pytest.mark.parametrize(("molecule", "qubits"), [("chloroform", 2), (FLUORINES, 3)])
def test_simulated_fids_are_those_of_dense_matrices(molecule, qubits):
    experiment = experiment_on(molecule, qubits, "populations", "spatial")
    signals = experiment.simulate()
    for run, signal in [*zip(experiment.runs, signals, strict=True)][::4]:
        unit = 2 * HZ_PER_T[run.observe] / HZ_PER_T["1H"]
        expected = fid_of(run.schedule, run.observe, signal.times_s[:2000]) / unit
        np.testing.assert_allclose(signal.fid[:2000], expected, atol=6e-4)
    assert distance(experiment.analyse(signals), lopsided(qubits)) < 0.01


def test_the_sample_s_faults_reach_the_fid():
    backend = backend_for("dimethylphosphite")
    experiment = built(backend, QuantumCircuit(1), initial_layout=[0], scans=4)

    def reference(**sample):
        return experiment.simulate(**sample)[0]

    clean = reference()
    times_s = clean.times_s
    for sample, factor in (
        ({"offset_errors_hz": {"H": 2}}, np.exp(4j * np.pi * times_s)),
        ({"relaxation": True}, np.exp(-times_s / 0.3)),
    ):
        np.testing.assert_allclose(reference(**sample).fid, factor * clean.fid, atol=5e-3)
    uneven = reference(rf_scale={0.5: 1, 1: 3})
    assert uneven.fid[0] == pytest.approx((np.sin(np.pi / 4) + 3) / 4, abs=0.01)
    noisy = reference(noise=1e-3, seed=1).fid
    assert np.std((noisy - clean.fid).real) == pytest.approx(5e-4 / clean.dwell_s**0.5, rel=0.02)
    np.testing.assert_array_equal(noisy, reference(noise=1e-3, seed=1).fid)


@pytest.mark.slow
def test_relaxation_blurs_a_waiting_state():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.delay(0.1, 0, "s")
    experiment = built(
        backend_for("dimethylphosphite"), circuit, "tomography", initial_layout=[0, 1]
    )
    coherence = 2 * answer(experiment, relaxation=True).state.data[0, 1]
    assert coherence == pytest.approx(np.exp(-0.1 / 0.3), abs=0.02)


def waiting(circuit, duration_s):
    circuit = circuit.copy()
    circuit.barrier()
    circuit.delay(duration_s, unit="s")
    return circuit


# The times are short enough for the preparation and the readouts to lose much too.
FLEETING = Molecule(
    "fleeting",
    [Spin("H", "1H", 0, t1_s=0.3, t2_s=0.02), Spin("C", "13C", 0, t1_s=1, t2_s=0.04)],
    [("H", "C", 215)],
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("molecule", "circuit", "preparation"),
    [
        ("dimethylphosphite", waiting(QuantumCircuit(2), 3), "temporal"),  # T1 alone spoils it
        (FLEETING, lopsided(2), "spatial"),
        (FLEETING, lopsided(2), "temporal"),
    ],
)
def test_the_expected_fidelity_is_what_tomography_finds(molecule, circuit, preparation):
    experiment = built(backend_for(molecule), circuit, "tomography", preparation)
    experiment = Experiment.from_dict(json.loads(experiment.to_json()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NMRWarning)  # it may notice the loss
        found = state_fidelity(answer(experiment, relaxation=True).state, Statevector(circuit))
    without, relaxed = experiment.expected_fidelity
    assert found < 0.97 < 0.999 < without
    assert relaxed == pytest.approx(found, abs=0.01)
    assert f"{relaxed:.4f} with relaxation, {without:.4f} without" in repr(experiment)


@pytest.mark.slow
def test_a_large_molecule_s_relaxation_is_that_of_a_random_state():
    """One qubit with T2 alone keeps z and loses x and y, so its mean is (2 + exp(-t / T2)) / 3."""
    isotopes = ["1H", "13C", "19F", "31P", "15N"]
    spins = [Spin(name[-1], name, 0, t2_s=0.5 + k) for k, name in enumerate(isotopes)]
    backend = NMRBackend(Molecule("five", spins))
    experiment = built(backend, waiting(QuantumCircuit(1), 1), initial_layout=[1])
    expected = (2 + np.exp(-1 / 1.5)) / 3
    assert experiment.expected_fidelity.with_relaxation == pytest.approx(expected, abs=1e-5)


def test_the_expected_fidelity_counts_the_pulses_and_says_what_is_unknown():
    bare = Molecule("bare", [Spin("A", "1H", 0), Spin("B", "1H", 900)], [("A", "B", 20)])
    backend = NMRBackend(bare, correction="zeroth")
    with pytest.warns(NMRWarning, match="expected fidelity"):
        experiment = built(backend, ghz(2), preparation="temporal")
    with pytest.warns(NMRWarning, match="expected fidelity"):
        alone = backend.schedule(transpile(ghz(2), backend, seed_transpiler=1))
    assert 0.5 < experiment.expected_fidelity.without_relaxation < alone.estimated_fidelity < 0.999
    assert experiment.expected_fidelity.with_relaxation is None
    assert "no T1 or T2" in repr(experiment)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["first", "optimal"])
def test_other_compilers(correction):
    experiment = built(NMRBackend("chloroform", correction=correction), lopsided(2), "tomography")
    assert state_fidelity(answer(experiment).state, Statevector(lopsided(2))) > 0.995


@pytest.mark.slow
def test_optimal_pulses_are_right_on_the_sample_s_average():
    """Without that, they stop at an infidelity of 2e-4, which moves a probability by 0.01."""
    backend = NMRBackend.for_lab("chloroform", offset_spread_hz=0)
    experiment = built(backend, lopsided(2), "populations", "spatial")
    assert distance(answer(experiment, rf_scale={0.97: 2, 1: 1, 1.03: 2}), lopsided(2)) < 0.002


@pytest.mark.slow
def test_keys_are_those_of_counts():
    circuit = QuantumCircuit(QuantumRegister(3), ClassicalRegister(3), ClassicalRegister(1))
    circuit.compose(lopsided(3), inplace=True)
    circuit.measure([2, 0, 2], [0, 2, 3])
    backend = backend_for(CHAIN)
    network = transpile(circuit, backend, initial_layout=[2, 0, 1], seed_transpiler=1)
    experiment = backend.experiment(network, preparation="temporal", line_width_hz=3)
    counts = backend.run(network, shots=100_000, seed_simulator=1).result().get_counts()
    assert experiment.qubits.initial_spins != experiment.qubits.final_spins
    assert answer(experiment).probabilities == pytest.approx(
        {key: count / 100_000 for key, count in counts.items()}, abs=0.01
    )


@pytest.mark.slow
def test_a_missing_coupling_takes_readouts_with_cnots():
    experiment = built(backend_for(CHAIN), lopsided(3))
    assert any("CX" in run.name for run in experiment.runs)
    assert distance(answer(experiment), lopsided(3)) < 0.015


@pytest.mark.slow
@pytest.mark.parametrize(
    ("molecule", "layout", "preparation"),
    [(CHAIN, [2, 0], "spatial"), (METHYLENE, [0, 1], "spatial"), (MIXED, [2, 1], "temporal")],
)
def test_unused_spins_are_not_prepared(molecule, layout, preparation):
    options = {"preparation": preparation, "initial_layout": layout}
    # Short pulses, so that their errors in the swaps do not hide what is tested.
    backend = NMRBackend(molecule, coupling="isotropic", max_rf_hz=100e3)
    experiment = built(backend, lopsided(2), "tomography", **options)
    assert experiment.qubits.initial_spins == tuple(layout)
    assert state_fidelity(answer(experiment).state, Statevector(lopsided(2))) > 0.99


@pytest.mark.slow
def test_an_idle_qubit_is_prepared_only_if_it_is_read():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(1.0, 1)
    circuit.measure(1, 0)
    experiment = built(backend_for("chloroform"), circuit)
    assert (len(experiment.qubits), len(experiment.runs)) == (1, 3)
    assert answer(experiment).probabilities["1"] == pytest.approx(np.sin(0.5) ** 2, abs=5e-5)
    assert answer(built(backend_for("chloroform"), circuit, "tomography")).state.num_qubits == 2


@pytest.mark.slow
def test_the_whole_unitary_takes_longer():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    short = built(backend_for("chloroform"), circuit, whole_unitary=False)
    whole = built(backend_for("chloroform"), circuit)
    assert (
        short.runs[-1].parts.circuit.duration
        < 1 / (2 * 215.1)
        < whole.runs[-1].parts.circuit.duration + 1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("most_t_per_m", [0.07, 2.0])
def test_a_weak_probe_gets_longer_gradients_of_the_same_area(most_t_per_m):
    usual = experiment_on("chloroform", 2, "populations", "spatial")
    backend = NMRBackend("chloroform", coupling="isotropic", max_gradient_t_per_m=most_t_per_m)
    experiment = built(backend, lopsided(2))
    (gradient,), (strong,) = (e.runs[-1].schedule.gradients for e in (experiment, usual))
    assert gradient.t_per_m <= most_t_per_m
    assert gradient.t_per_m == pytest.approx(min(most_t_per_m, strong.t_per_m), rel=0.01)
    assert gradient.t_per_m * gradient.duration_s == pytest.approx(
        strong.t_per_m * strong.duration_s
    )
    assert (experiment == usual) == (most_t_per_m > strong.t_per_m)
    assert distance(answer(experiment), lopsided(2)) < 0.01


@pytest.mark.slow
def test_the_figures_before_anything_is_played():
    experiment = built(backend_for("dimethylphosphite"), ghz(2), scans=2)
    assert experiment.recycle_s == 5 * 7.2
    assert experiment.total_time_s == pytest.approx(6 * 2 * (36 + 7 / (3 * np.pi)), rel=3e-4)
    assert "yield of 0.468, 6 runs, 7.3 min" in repr(experiment)


@pytest.mark.slow
def test_an_executor_and_a_pickle_change_nothing():
    experiment = experiment_on("chloroform", 2, "populations", "temporal")
    with ThreadPoolExecutor(2) as pool:
        fresh = NMRBackend("chloroform", coupling="isotropic")  # which remembers no part
        again = built(fresh, lopsided(2), "populations", "temporal", executor=pool)
    assert pickle.loads(pickle.dumps(again)) == experiment


@pytest.mark.slow
def test_poor_parts_are_named():
    with pytest.warns(
        NMRWarning, match=r"expected fidelity .* That is for (permutation .|the circuit)"
    ):
        built(NMRBackend(FLUORINES, correction="none"), lopsided(3), "tomography", "temporal")


@pytest.mark.filterwarnings("ignore:.*expected fidelity")
def test_lines_that_cannot_be_told_apart_warn_twice():
    spins = [Spin("A", "1H", 0), Spin("B", "1H", 400)]
    backend = NMRBackend(Molecule("blurred", spins, [("A", "B", 5)]), correction="first")
    with pytest.warns(NMRWarning, match="the lines of A and B cannot be told apart"):
        built(backend, ghz(2), preparation="temporal", line_width_hz=3000)


@pytest.mark.parametrize(
    ("molecule", "qubits", "options", "message"),
    [
        ("chloroform", 2, {"readout": "counts"}, "readout must be one of"),
        ("chloroform", 2, {"preparation": "logical"}, "preparation must be one of"),
        ("chloroform", 2, {"scans": 0}, "scans must be a whole number"),
        ("chloroform", 2, {"line_width_hz": 0}, "line_width_hz must be above 0"),
        (CARBONS, 5, {}, 'limited to 4, but this needs 5. Use preparation="temporal"'),
        (CARBONS, 6, {"readout": "tomography", "preparation": "temporal"}, "limited to 5"),
        ("dichlorocyclobutanone_12", 1, {}, "limited to 9"),
        (METHYLENE, 3, {}, "Ha cannot be prepared or read, since Ha and Hb are equivalent"),
    ],
)
def test_refusals(molecule, qubits, options, message):
    with pytest.raises(ValueError, match=message):
        NMRBackend(molecule).experiment(QuantumCircuit(qubits), **options)


def test_raw_evolution_needs_every_spin_that_it_couples():
    circuit = QuantumCircuit(4, 1)
    circuit.append(JEvolution(METHYLENE, 1e-3), range(4))
    circuit.measure(0, 0)
    with pytest.raises(ValueError, match="Ha cannot be prepared"):
        backend_for(METHYLENE).experiment(circuit)
    with pytest.raises(TranspilerError, match="transpile"):
        backend_for(METHYLENE).experiment(ghz(2))


def test_a_saved_experiment_is_the_same(tmp_path):
    experiment = experiment_on("chloroform", 2, "tomography", "spatial")
    experiment.save(tmp_path / "bell.json")
    assert Experiment.load(tmp_path / "bell.json") == experiment
    versions = [run["schedule"]["version"] for run in experiment.to_dict()["runs"]]
    assert versions == [1 + bool(run.schedule.gradients) for run in experiment.runs]
    with pytest.raises(ValueError, match="no reference run"):
        replace(experiment, runs=experiment.runs[1:])


def test_version_1_file_opens_whole():
    path = FIXTURES / "experiment_v1.json"
    experiment = Experiment.load(path)
    assert experiment.to_dict() == json.loads(path.read_text())
    assert experiment.expected_fidelity.without_relaxation is None
    assert state_fidelity(answer(experiment).state, Statevector(ghz(2))) > 0.995


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (("version",), 5, "version 5 is newer"),
        (("format",), "nmr-selective-schedule", "format must be"),
        (("runs",), [], "runs must hold one with the role"),
        (("pure_yield",), 0, "pure_yield must be above 0"),
        (("runs", 1, "observe"), "19F", r"runs\[1\]: observe must be one of"),
        (("runs", 1, "name"), "reference 1H", "two runs are named"),
        (("runs", 0, "spins"), [1], "spins must be some of"),
        (("runs", 4, "readout_events"), 999, "more than all the events"),
        (("qubits", "lag_rad"), [0], "must hold one angle for each qubit"),
        (("runs", 4, "schedule", "carriers_hz", "1H"), 5, "another molecule or carrier"),
        (("qubits", "final_spins"), [0, 0], "2 different spins"),
        (("qubits", "final_spins"), [0, 2], "a spin that chloroform does not have"),
        (("qubits", "registers"), [[2]], "must read some of the qubits 0 to 1"),
    ],
)
def test_damaged_files(keys, value, message, tmp_path):
    with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
        Experiment.load(damaged("experiment_v1.json", keys, value, tmp_path))
