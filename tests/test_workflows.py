"""Ordinary Qiskit use, at every optimisation level."""

import copy
import io
import pickle
from math import pi

import dill
import numpy as np
import pytest
from cases import FLUORINES, LEVELS, assert_same_unitary, evolution_time, ghz
from qiskit import ClassicalRegister, QuantumCircuit, generate_preset_pass_manager, qpy, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import (
    MCXGate,
    PauliEvolutionGate,
    PermutationGate,
    QFTGate,
    RYGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2, StatevectorEstimator
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit.utils import should_run_in_parallel
from reference import fidelity

from qiskit_nmr_selective import (
    JEvolution,
    Molecule,
    NMRBackend,
    NMREstimator,
    Spin,
    evolve,
    propagator,
)
from qiskit_nmr_selective.schedule import Delay

TRIANGLE, CHAIN, PAIR = map(NMRBackend, (FLUORINES, "crotonic_acid", "chloroform"))
ANGLES = (-0.4, 0.0, 1e-12, pi, -pi, 2 * pi, 101 * pi)


@pytest.fixture(params=LEVELS)
def level(request):
    return request.param


@pytest.fixture
def lower(level, compile_once):
    """The levels often give the same network, and its schedule takes most of the time here."""

    def run(circuit, backend=TRIANGLE, **options):
        return transpile(circuit, backend, optimization_level=level, seed_transpiler=1, **options)

    return run


def assert_plays(network, backend=TRIANGLE):
    schedule = backend.schedule(network)
    np.testing.assert_allclose(propagator(schedule).data, Operator(network).data, atol=0.03)
    return schedule


def likeliest(result, index=0):
    counts = result.get_counts(index)
    return max(counts, key=counts.get)


@pytest.mark.slow
@pytest.mark.parametrize("angle", ANGLES)
@pytest.mark.parametrize("qubits", [(0,), (0, 1), (1, 2)], ids=["r", "J>0", "J<0"])
def test_angles(lower, level, angle, qubits):
    circuit = QuantumCircuit(3, global_phase=0.3)
    circuit.r(angle, 0.7, 0) if len(qubits) == 1 else circuit.rzz(angle, *qubits)
    network = lower(circuit, initial_layout=[0, 1, 2])
    assert set(network.count_ops()) <= {"r", "rz", "j_evolution"}
    assert all(item.params[0] > 0 for item in network.data if item.name != "rz")
    assert (evolution_time(network) > 0) == (angle == -0.4 and len(qubits) == 2)
    assert_same_unitary(network, circuit)
    if level or len(qubits) == 2 or angle < 100 * pi:
        assert_plays(network)
    else:  # all fifty turns are played, and the couplings act on them for 20 ms
        schedule = TRIANGLE.schedule(network)
        assert ((0, pytest.approx(angle)),) in [pulse.rotations for pulse in schedule.pulses]
        assert fidelity(propagator(schedule).data, Operator(network).data) > 0.997


@pytest.mark.parametrize(
    "gate",
    [g for g in get_standard_gate_name_mapping().values() if g.params and g.name != "delay"],
    ids=lambda gate: gate.name,
)
def test_every_standard_gate_binds_after_transpiling(lower, gate):
    circuit = QuantumCircuit(3)
    circuit.append(gate, range(gate.num_qubits))
    values = dict(zip(circuit.parameters, (0.9, -2.1, 4.0, 0.5), strict=False))
    bound = lower(circuit).assign_parameters(values)
    assert_same_unitary(bound, circuit.assign_parameters(values))


@pytest.mark.slow
def test_binding_late_equals_binding_first(lower):
    angles = ParameterVector("t", 3)
    circuit = ghz(4)
    circuit.ry(angles[0], 0)
    circuit.crz(2 * angles[1], 0, 3)
    circuit.rxx(angles[2] + angles[0], 1, 3)
    network = lower(circuit, CHAIN)
    with pytest.raises(ValueError, match=r"unbound parameters: t\[0\], t\[1\], t\[2\]"):
        CHAIN.run(network)
    for values in ([0.3, -1.0, 2.0], [0, pi, 0]):
        assert_same_unitary(network.assign_parameters(values), circuit.assign_parameters(values))
        assert_plays(network.assign_parameters(values), CHAIN)


def test_parametric_delay_and_evolution(lower):
    wait = Parameter("wait")
    circuit = QuantumCircuit(2)
    circuit.delay(wait, 0, "ms")
    circuit.append(JEvolution(PAIR.molecule, wait / 1000), [0, 1])
    schedule = assert_plays(lower(circuit, PAIR).assign_parameters([7]), PAIR)
    assert schedule.duration == pytest.approx(0.014, abs=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_lists_transpile_in_parallel(lower):
    circuits = [ghz(2), ghz(3), ghz(4)]
    with should_run_in_parallel.override(True):
        networks = lower(circuits, CHAIN, num_processes=2)
    for network, circuit in zip(networks, circuits, strict=True):
        assert_same_unitary(network, circuit)


@pytest.mark.slow
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies(clone, level):
    manager = generate_preset_pass_manager(level, TRIANGLE, seed_transpiler=1)
    network = manager.run(ghz(3))
    schedule = TRIANGLE.schedule(network)
    # Qiskit's own init stage holds a lambda, so a whole preset needs dill, as Qiskit itself uses.
    manager = dill.loads(dill.dumps(copy.deepcopy(manager)))
    manager.translation, manager.scheduling = clone(manager.translation), clone(manager.scheduling)
    assert manager.run(ghz(3)) == network
    assert clone(TRIANGLE).schedule(clone(network)) == schedule == clone(schedule)
    assert clone(TRIANGLE.target).molecule == TRIANGLE.molecule
    assert not clone(schedule).pulses[0].channels["19F"].flags.writeable


def busy_circuit(backend):
    circuit = ghz(backend.num_qubits)
    circuit.delay(20, 0, "ms")
    circuit.cx(0, backend.num_qubits - 1)
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize("backend", [PAIR, CHAIN], ids=["2", "4"])
def test_qpy(lower, backend):
    network, stream = lower(busy_circuit(backend), backend), io.BytesIO()
    qpy.dump(network, stream)
    (loaded,) = qpy.load(io.BytesIO(stream.getvalue()))
    assert backend.schedule(loaded) == backend.schedule(network)
    assert_same_unitary(lower(loaded, backend), network)


@pytest.mark.slow
@pytest.mark.parametrize("backend", [PAIR, CHAIN], ids=["2", "4"])
def test_transpiling_twice(lower, backend):
    once = lower(busy_circuit(backend), backend)
    twice = lower(once, backend)
    assert_same_unitary(twice, once)
    assert evolution_time(twice) == pytest.approx(evolution_time(once))
    assert assert_plays(twice, backend).duration > 0.02


@pytest.mark.slow
def test_network_moves_to_another_molecule(lower):
    once = lower(ghz(3))
    assert_same_unitary(lower(once, CHAIN), once)
    with pytest.raises(Exception, match="transpile"):
        CHAIN.schedule(once)


@pytest.mark.slow
def test_registers_and_bit_order(lower):
    first = QuantumCircuit(3)
    first.add_register(ClassicalRegister(3, "low"), ClassicalRegister(2, "high"))
    first.x([0, 2])
    first.cx(0, 1)
    first.x(0)
    first.measure([2, 0, 1], [0, 1, 3])
    second = QuantumCircuit(2, 4)
    second.x(1)
    second.swap(0, 1)
    second.measure([0, 0], [2, 1])
    result = CHAIN.run(lower([first, second], CHAIN), shots=50, seed_simulator=1).result()
    assert [likeliest(result, 0), likeliest(result, 1)] == ["01 001", "0110"]


@pytest.mark.parametrize("qubits", [[0], [0, 1, 2]])
@pytest.mark.parametrize("correction", ["first", "refined"])
def test_barriers_keep_gates_apart(lower, qubits, correction):
    backend = NMRBackend(
        Molecule("free", [Spin(k, k, 0) for k in ("1H", "13C", "19F")]), correction=correction
    )
    circuit = QuantumCircuit(3)
    for gate in (circuit.x, circuit.x, circuit.h, circuit.h):
        gate(0)
        circuit.barrier(qubits)
    network = lower(circuit, backend)
    assert [item.name for item in network.data if item.name != "rz"] == ["r", "barrier"] * 4
    angles = [pulse.rotations[0][1] for pulse in assert_plays(network, backend).pulses]
    assert angles == pytest.approx([pi, pi, pi / 2, pi / 2])


def test_barrier_keeps_couplings_apart(lower):
    circuit = QuantumCircuit(3)
    circuit.rzz(1.0, 0, 1)
    circuit.barrier(0)
    circuit.rzz(-1.0, 0, 1)
    network = lower(circuit, initial_layout=[0, 1, 2])
    assert evolution_time(network) == pytest.approx(2 / (pi * 69.86))
    assert assert_plays(network).duration >= 2 / (pi * 69.86)


@pytest.mark.parametrize(
    ("duration", "unit"),
    [(0.02, "s"), (20, "ms"), (2e4, "us"), (2e7, "ns"), (2e10, "ps"), (500, "dt")],
)
def test_delay_is_a_refocused_idle(lower, level, duration, unit):
    circuit = QuantumCircuit(3)
    circuit.delay(duration, unit=unit)
    network = lower(circuit, dt=4e-5)
    if level:
        assert evolution_time(network) == pytest.approx(0.02)
    else:
        assert network.count_ops()["delay"] == 3
    assert_same_unitary(network, QuantumCircuit(3))
    assert assert_plays(network).duration == pytest.approx(0.02, abs=1e-5)


@pytest.mark.parametrize(("correction", "least"), [("first", 0.99), ("refined", 0.9999)])
def test_pulse_after_a_long_delay(lower, correction, least):
    backend = NMRBackend(FLUORINES, correction=correction)
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.delay(1, 0, "s")
    circuit.h(0)
    circuit.x(1)
    network = lower(circuit, backend)
    schedule = backend.schedule(network)
    assert schedule.duration == pytest.approx(1, abs=5e-3)
    assert fidelity(evolve(schedule).data, Statevector(network).data) > least


@pytest.mark.slow
@pytest.mark.parametrize("backend", [PAIR, TRIANGLE, CHAIN], ids=["2", "3", "4"])
def test_raw_evolution_is_played_as_it_is(lower, backend):
    count = backend.num_qubits
    circuit = ghz(count)
    circuit.append(JEvolution(backend.molecule, 0.1234), range(count))
    circuit.cx(0, count - 1)
    network = lower(circuit, backend)
    assert_same_unitary(network, circuit)
    events = assert_plays(network, backend).events
    assert max(e.duration_s for e in events if isinstance(e, Delay)) >= 0.1234


@pytest.mark.slow
@pytest.mark.parametrize("layout", [None, [3, 0, 2]])
@pytest.mark.parametrize("routing", [None, "basic"])
def test_layout_gives_the_original_expectation_values(lower, layout, routing):
    circuit = ghz(3)
    circuit.ry(0.8, 1)
    circuit.cx(2, 0)
    circuit.swap(0, 1)
    network = lower(circuit, CHAIN, initial_layout=layout, routing_method=routing)
    assert layout in (None, network.layout.initial_index_layout(filter_ancillas=True))
    observable = SparsePauliOp(["ZIZ", "XIX", "IZI", "ZIX"], [1, 0.7, 0.3, -0.5])
    measured = evolve(CHAIN.schedule(network)).expectation_value(
        observable.apply_layout(network.layout)
    )
    assert measured == pytest.approx(Statevector(circuit).expectation_value(observable), abs=0.03)


def rotated_bell():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    return circuit


@pytest.mark.slow
def test_sampler_sweep(lower):
    circuit = rotated_bell()
    circuit.measure_all()
    sampler = BackendSamplerV2(backend=TRIANGLE, options={"seed_simulator": 1})
    bits = sampler.run([(lower(circuit), [[0], [pi / 2], [pi]])], shots=400).result()[0].data.meas
    assert [bits.get_counts(k).get("11", 0) for k in range(3)] == pytest.approx(
        [0, 200, 400], abs=35
    )


@pytest.mark.slow
def test_estimator_sweep(lower):
    circuit, values = rotated_bell(), [[0.4], [2.0]]
    observable = SparsePauliOp(["ZI", "XX", "YY"], [1, 0.5, -0.25])
    network = lower(circuit)
    estimator = BackendEstimatorV2(backend=TRIANGLE, options={"seed_simulator": 1})
    job = estimator.run(
        [(network, observable.apply_layout(network.layout), values)], precision=0.01
    )
    exact = StatevectorEstimator().run([(circuit, observable, values)]).result()[0].data.evs
    np.testing.assert_allclose(job.result()[0].data.evs, exact, atol=0.025)


def test_run_options_do_not_stick_and_unknown_ones_warn():
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    with pytest.warns(UserWarning, match="shotz"):
        assert PAIR.run(circuit, shots=7, shotz=3).result().get_counts() == {"0": 7}
    assert PAIR.run(circuit).result().get_counts() == {"0": 1024}


@pytest.mark.slow
def test_gates_after_a_measurement_and_an_opening_reset(lower):
    circuit = QuantumCircuit(3, 3)
    circuit.reset(range(3))
    circuit.x([0, 1])
    circuit.measure(1, 1)
    circuit.barrier()
    circuit.cx(0, 2)
    circuit.x(0)
    circuit.measure([0, 2], [0, 2])
    network = lower(
        circuit, CHAIN, initial_layout=[0, 1, 2]
    )  # routing must cross the measured spin
    assert likeliest(CHAIN.run(network, seed_simulator=1).result()) == "110"


@pytest.mark.slow
@pytest.mark.parametrize(
    "operation",
    [
        UnitaryGate(random_unitary(2, seed=1)),
        UnitaryGate(random_unitary(4, seed=1)),
        UnitaryGate(random_unitary(8, seed=1)),
        PauliEvolutionGate(SparsePauliOp("Y"), 0.4),
        PauliEvolutionGate(SparsePauliOp(["XX", "ZZ"], [1, 0.3]), 0.4),
        PauliEvolutionGate(SparsePauliOp(["XYZ", "ZIX"]), 0.4),
        MCXGate(3, ctrl_state="101"),
        RYGate(0.6).control(2, annotated=True),
        RYGate(0.6).control(1, annotated=True),
        QFTGate(2),
        PermutationGate([1, 0]),
        PermutationGate([2, 0, 1]),
        random_clifford(2, seed=1),
        ghz(2).to_gate(),
        ghz(3).to_instruction(),
    ],
    ids=lambda operation: f"{operation.name[:9]}{operation.num_qubits}",
)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")  # in Operator
def test_other_gates(lower, operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    network = lower(circuit, CHAIN)
    expected = Operator(np.eye(16 >> circuit.num_qubits)).tensor(Operator(circuit))
    if operation.name == "clifford":  # which has no global phase
        assert Operator.from_circuit(network).equiv(expected)
    else:
        assert Operator.from_circuit(network) == expected


@pytest.mark.slow
@pytest.mark.parametrize("method", ["initialize", "prepare_state"])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_state_preparation(lower, method, width):
    state, circuit = random_statevector(2**width, seed=width), QuantumCircuit(width)
    getattr(circuit, method)(state)
    network = lower(circuit)
    spins = network.layout.final_index_layout()
    result = evolve(TRIANGLE.schedule(network))
    assert result.expectation_value(state.to_operator(), spins).real > 0.9995


@pytest.mark.parametrize("width", [0, 1, 3])
def test_empty_circuit(lower, width):
    schedule = TRIANGLE.schedule(lower(QuantumCircuit(width)))
    assert (schedule.duration, schedule.estimated_fidelity) == (0, 1)
    assert propagator(schedule) == Operator(np.eye(8))


@pytest.mark.parametrize("correction", ["none", "first", "refined"])
def test_one_spin_molecule(lower, correction):
    backend = NMRBackend(Molecule("water", [Spin("H", "1H", 120.0)]), correction=correction)
    circuit = QuantumCircuit(1)
    circuit.u(2.5, 0.3, 1.0, 0)
    circuit.delay(3, unit="ms")
    network = lower(circuit, backend)
    assert_same_unitary(network, circuit)
    schedule = assert_plays(network, backend)
    assert (len(schedule.pulses), schedule.duration) == (1, pytest.approx(3e-3, abs=3e-5))


@pytest.mark.parametrize("stages", [["translation"], ["scheduling"], ["translation", "scheduling"]])
def test_plugin_named_with_only_a_target(lower, stages):
    methods = {f"{stage}_method": "nmr_selective" for stage in stages}
    network = lower(ghz(4), None, target=CHAIN.target, **methods)
    assert set(network.count_ops()) == {"r", "rz", "j_evolution"}
    assert_same_unitary(network, ghz(4))


def test_target_alone_gives_a_circuit_that_still_runs(lower):
    assert_plays(lower(ghz(3), None, target=TRIANGLE.target))


def test_uncoupled_parts_can_work_side_by_side(lower):
    spins = [Spin(name, name, 0) for name in ("1H", "13C", "19F", "31P")]
    backend = NMRBackend(Molecule("two parts", spins, [("1H", "19F", 50), ("13C", "31P", 80)]))
    circuit = ghz(2).tensor(ghz(2))
    assert_same_unitary(lower(circuit, backend), circuit)


@pytest.mark.parametrize("barrier", [False, True])
def test_qiskit_drops_diagonal_gates_before_a_measurement(lower, level, barrier):
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.s(0)
    whole = circuit.copy()
    if barrier:
        circuit.barrier()
    circuit.measure(0, 0)
    network = lower(circuit, PAIR, initial_layout=[0]).remove_final_measurements(inplace=False)
    kept = Operator(network).equiv(Operator(np.eye(2)).tensor(Operator(whole)))
    assert kept == (barrier or level < 2)


def test_estimator_reports_the_precision_asked_for():
    pub = (transpile(ghz(2), PAIR), "ZZ")
    results = NMREstimator(PAIR).run([pub, (*pub, None, 0.2)], precision=0.01).result()
    assert [result.metadata["target_precision"] for result in results] == [0.01, 0.2]
    assert [result.data.evs for result in results] == pytest.approx([1, 1], abs=3e-5)
