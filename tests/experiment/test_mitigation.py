"""Mitigated answers agree with Qiskit's, within error bars that are honest."""

import json
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import FIXTURES, damaged, random_molecule, with_t2
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector, state_fidelity
from uneven_device import SAMPLE, TAIL, UnevenDevice
from virtual_lab import distance, lopsided

from qiskit_nmr_selective import (
    Dephase,
    Molecule,
    NMRBackend,
    NMREstimator,
    NMRWarning,
    Spin,
    plots,
)
from qiskit_nmr_selective.devices import SimulatedDevice
from qiskit_nmr_selective.experiment import Experiment
from qiskit_nmr_selective.export import Console

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("compile_once", "in_own_folder")]
ERRORS = {"shift_hz": 0.1, "coupling_hz": 0.01, "t1": 0.01, "t2": 0.01, "field": 0.002}
ERRORS |= {"gain": 0.001, "phase_deg": 0.05, "profile": 0.05}
CONSOLE = Console("json", p90_s=20e-6, rf_profile=TAIL, line_width_hz=3, calibration_errors=ERRORS)
TRIPLE = Molecule(
    "triple",
    [Spin("A", "1H", 2600, 2, 0.1), Spin("B", "1H", -900, 1, 0.2), Spin("C", "13C", 0, 3, 0.1)],
    [("A", "B", 90), ("B", "C", 170), ("A", "C", 55)],
)


def deep(steps):
    circuit = lopsided(2)
    for _ in range(steps):
        circuit.barrier()
        circuit.rzz(1.1, 0, 1)
        circuit.rx(0.6, [0, 1])
    return circuit


def planned(circuit, *arguments, molecule=SAMPLE, console=CONSOLE, layout=None, **options):
    backend = NMRBackend.for_lab(molecule, console)
    network = transpile(circuit, backend, initial_layout=layout, seed_transpiler=1)
    return backend.experiment(network, *arguments, mitigate=True, **options)


@cache
def twelve_steps():
    experiment = planned(deep(12))
    return experiment, experiment.simulate(noise=1e-4, seed=1)


def deviations(outcome, circuit):
    """Of the raw probabilities, in standard errors."""
    ideal = Statevector(circuit).probabilities_dict()
    return [(outcome.raw_probabilities[k] - ideal[k]) / outcome.standard_errors[k] for k in ideal]


def test_from_a_calibration_to_the_answer_on_a_device_of_dense_matrices():
    device, circuit = UnevenDevice(), deep(12)
    today = device.calibrate(SAMPLE, relaxation=True)
    backend = NMRBackend.for_lab(today.molecule, today.console, device=device, gradients=False)
    network = transpile(circuit, backend, initial_layout=[0, 1], seed_transpiler=1)
    (outcome,) = backend.run(network, mitigate=True).outcomes()
    assert distance(outcome, circuit) < 0.02 < 0.07 < distance(outcome.unmitigated, circuit)
    assert max(map(abs, deviations(outcome, circuit))) < 3
    assert max(outcome.standard_errors.values()) < 0.02
    assert "mitigate=True" in outcome.unmitigated.warnings[-1]

    device.flipped, flipped = 1, QuantumCircuit(2)
    flipped.x(1)
    with pytest.warns(NMRWarning, match="even after mitigation.*something other than the circuit"):
        (outcome,) = backend.run(network, mitigate=True).outcomes()
    assert distance(outcome, flipped.compose(circuit)) < 0.02 < 0.2 < distance(outcome, circuit)


@pytest.mark.filterwarnings("ignore:.*expected fidelity")
def test_the_error_bars_cover_the_truth_over_many_days():
    """Each has its own hardware, calibration, drift and noise."""
    circuit, found = deep(8), []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        scales = np.sort(1.03 - rng.exponential(rng.uniform(0.04, 0.1), 5)).clip(0.55)
        device = SimulatedDevice(
            SAMPLE,
            Console("json", p90_s=20e-6, line_width_hz=3),
            rf_profile=dict.fromkeys(scales, 1),
            amplifier_gain={0: 1 + (loss := rng.uniform(0, 0.12)), 0.5: 1 + 0.8 * loss, 1: 1},
            amplifier_phase_deg={0: 0, 1: rng.uniform(-4, 4)},
            unobserved_gain=rng.uniform(0.9, 1.1),
            line_width_hz=3,
            noise=5e-4,
            seed=seed,
        )
        today = device.calibrate(SAMPLE, relaxation=True)
        backend = NMRBackend.for_lab(today.molecule, today.console, device=device, store="parts")
        job = backend.run(transpile(circuit, backend, seed_transpiler=1), mitigate=True)
        found += deviations(job.outcomes()[0], circuit)
    assert np.abs(found).max() < 3.5
    assert np.mean(np.abs(found) < 2) > 0.9
    assert np.sqrt(np.mean(np.square(found))) > 0.3  # and they are not so wide as to say nothing


def test_a_simulation_has_the_faults_and_the_plain_result_is_the_usual_one():
    experiment, signals = twelve_steps()
    outcome = experiment.analyse(signals)
    assert distance(outcome, deep(12)) < 0.008 < 0.07 < distance(outcome.unmitigated, deep(12))
    assert outcome.signal_share == pytest.approx(1, abs=0.01)
    explicit = experiment.simulate(rf_scale=TAIL, relaxation=True, noise=1e-4, seed=1)
    np.testing.assert_allclose(signals[-1].fid, explicit[-1].fid, atol=1e-8)
    with pytest.warns(NMRWarning, match="biased.*mitigate=True"):
        plain = replace(experiment, mitigation=None).analyse(signals)
    assert plain.to_dict() == outcome.to_dict()["unmitigated"]
    assert "unmitigated" not in plain.to_dict()
    assert plots.plot_outcome(outcome).axes[0].get_legend().texts[0].get_text() == "unmitigated"


@pytest.mark.parametrize(
    ("kind", "error", "truth"),
    [
        ("t2", 0.15, {"sample": with_t2(SAMPLE, 0.1)}),
        ("gain", 0.01, {"amplifier_gain": {0: 1.01, 0.6: 1.008, 1: 1}}),
        ("phase_deg", 1.0, {"amplifier_phase_deg": {0: -1, 0.6: -0.8, 1: 0}}),
        ("coupling_hz", 2.0, {"sample": replace(SAMPLE, couplings_hz=[("H", "C", 217)])}),
    ],
)
def test_a_calibration_s_error_shows_in_the_bars(kind, error, truth):
    experiment, _ = twelve_steps()
    stated = replace(experiment.mitigation.errors, **{kind: error})
    honest = replace(experiment, mitigation=replace(experiment.mitigation, errors=stated))
    device = SimulatedDevice(**{"sample": SAMPLE} | truth, rf_profile=TAIL, line_width_hz=3, seed=1)
    backend = NMRBackend(SAMPLE, console=CONSOLE, device=device)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NMRWarning)
        (narrow,), (wide,) = (backend.run(each).outcomes() for each in (experiment, honest))
    assert max(wide.standard_errors.values()) > 1.3 * max(narrow.standard_errors.values())
    assert max(map(abs, deviations(wide, deep(12)))) < 2.5


def test_a_sweep_s_bars_grow_with_the_correction():
    circuits = [deep(steps) for steps in (1, 12, 30)]
    experiment = planned(circuits, ["ZZ", "XI", SparsePauliOp(["YZ", "IX"], [0.5, -1])])
    sweep = experiment.analyse(experiment.simulate(noise=1e-3, seed=1))
    for outcome, circuit in zip(sweep, circuits, strict=True):
        ideal = [Statevector(circuit).expectation_value(o).real for o in experiment.observables]
        assert (abs(outcome.expectation_values - ideal) < 3 * outcome.expectation_errors).all()
    ratios = [o.expectation_errors[0] / o.unmitigated.expectation_errors[0] for o in sweep]
    assert ratios[0] < 1.3 < ratios[1] < ratios[2]
    assert "unmitigated <ZZ> error" in sweep.to_csv()
    rings = [
        line for line in plots.plot_sweep(sweep).axes[0].lines if line.get_fillstyle() == "none"
    ]
    assert list(rings[0].get_ydata()) == [o.unmitigated.expectation_values[0] for o in sweep]


@pytest.mark.filterwarnings("ignore:.*expected fidelity")
@pytest.mark.parametrize("preparation", ["spatial", "temporal"])
def test_tomography_on_two_of_three_spins(preparation):
    circuit = deep(3)
    circuit.swap(0, 1)
    experiment = planned(circuit, "tomography", preparation, molecule=TRIPLE, layout=[2, 1])
    outcome, ideal = experiment.analyse(experiment.simulate()), DensityMatrix(circuit)
    assert abs(outcome.raw_state.data - ideal.data).max() < 0.004
    assert state_fidelity(outcome.unmitigated.state, ideal) < 0.93


def test_mixed_and_thermal_starts():
    circuit, labels = deep(8), ["ZI", "XY", "IZ"]
    for options, start in (
        ({"mixed_qubits": [1]}, np.diag([0.5, 0, 0.5, 0])),
        ({"preparation": "thermal"}, SparsePauliOp(["IZ", "ZI"], [1, 0.25145]).to_matrix() / 4),
    ):
        experiment = planned(circuit, labels, layout=[0, 1], **options)
        outcome, final = (
            experiment.analyse(experiment.simulate()),
            DensityMatrix(start).evolve(circuit),
        )
        ideal = [final.expectation_value(SparsePauliOp(label)).real for label in labels]
        np.testing.assert_allclose(outcome.expectation_values, ideal, atol=0.004)
        assert abs(outcome.unmitigated.expectation_values - ideal).max() > 0.05


def test_the_estimator():
    device = SimulatedDevice(SAMPLE, rf_profile=TAIL, line_width_hz=3, seed=1)
    backend = NMRBackend.for_lab(SAMPLE, CONSOLE, device=device)
    network, operator = transpile(deep(12), backend, seed_transpiler=1), SparsePauliOp("IZ")
    pub = network, operator.apply_layout(network.layout)
    (result,) = NMREstimator(backend, mitigate=True).run([pub]).result()
    ideal = Statevector(deep(12)).expectation_value(operator).real
    assert abs(result.data.evs - ideal) < 3 * result.data.stds < 0.07
    assert abs(result.metadata["outcomes"][0].unmitigated.expectation_values - ideal) > 0.06


def test_a_folder_tells_a_mitigated_call_from_a_plain_one():
    device = SimulatedDevice(SAMPLE, rf_profile=TAIL, line_width_hz=3, seed=1)
    backend = NMRBackend.for_lab(SAMPLE, CONSOLE, device=device)
    network = transpile(deep(0), backend, seed_transpiler=1)
    first, again = (backend.run(network, mitigate=True, folder="data").outcomes() for _ in "12")
    assert first.to_dict() == again.to_dict()
    assert Experiment.load("data/experiment.json").mitigation.errors.t2 == ERRORS["t2"]
    with pytest.raises(FileExistsError, match="differs in its options"):
        backend.run(network, folder="data")


def test_without_a_profile_it_warns():
    experiment = planned(deep(0), console=Console("json", p90_s=20e-6, line_width_hz=3))
    with pytest.warns(NMRWarning, match="no RF profile.*quick=False"):
        assert distance(experiment.analyse(experiment.simulate()), deep(0)) < 0.005


def test_what_is_refused():
    dephased, waiting = lopsided(2), lopsided(2)
    dephased.append(Dephase(), [0])
    waiting.delay(0.25, unit="s")
    bare = replace(SAMPLE, spins=[SAMPLE.spins[0], replace(SAMPLE.spins[1], t1_s=None)])
    for circuit, options, message in (
        (deep(0), {"molecule": bare}, "both T1 and T2 of C. Calibrate with relaxation=True"),
        (deep(0), {"molecule": random_molecule(5, 1)}, "limited to 4, but this needs 5"),
        (deep(0), {"whole_unitary": False}, "Leave out whole_unitary=False"),
        (dephased, {}, "Dephase has no inverse"),
        (
            waiting,
            {"readout": "tomography"},
            r"lasts 25\d ms.* magnify every error [\d.]+ times.* allows 10. Shorten",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            planned(circuit, **options)
    backend = NMRBackend(SAMPLE)
    network = transpile(deep(0), backend)
    with pytest.raises(ValueError, match="no device"):
        backend.run(network, mitigate=True)
    with pytest.raises(ValueError, match="no device"):
        NMREstimator(backend, mitigate=True)
    with pytest.raises(ValueError, match="True or False"):
        backend.experiment(network, mitigate="no")


def test_an_experiment_of_version_3_opens_whole():
    path = FIXTURES / "experiment_v3.json"
    experiment = Experiment.load(path)
    assert json.loads(experiment.to_json()) == json.loads(path.read_text())
    assert Experiment.from_dict(experiment.to_dict()).mitigation == experiment.mitigation
    outcome = experiment.analyse(experiment.simulate())
    assert outcome.probabilities["1"] == pytest.approx(np.sin(0.6) ** 2, abs=0.002)


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (("mitigation", "unitaries"), [], "one unitary on all the spins for each circuit"),
        (("mitigation", "unitaries", 0, "real", 0, 0), 2, "one unitary"),
        (("mitigation", "unitaries", 0, "real"), "eye", "tables of numbers"),
        (("mitigation", "errors", "t2"), -1, "0 or more"),
        (("mitigation", "rf_profiles"), {"19F": [[1, 1]]}, "lacks the field '1H'"),
    ],
)
def test_a_damaged_file_is_refused(keys, value, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        Experiment.load(damaged("experiment_v3.json", keys, value, tmp_path))
