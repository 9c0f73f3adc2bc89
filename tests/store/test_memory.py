"""A part is compiled once, and what is recalled is what would have been made."""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from fractions import Fraction

import numpy as np
import pytest
from cases import CountingExecutor, ghz, request_for
from hypothesis import given
from hypothesis import strategies as st
from qiskit import transpile

from qiskit_nmr_selective import Molecule, NMRBackend, NMREstimator
from qiskit_nmr_selective.basics.tasks import finished
from qiskit_nmr_selective.circuit.operations import Barrier, Coupling, Gate, Wait
from qiskit_nmr_selective.compiler.dispatch import Dispatcher
from qiskit_nmr_selective.compiler.interface import Request
from qiskit_nmr_selective.store import memory
from qiskit_nmr_selective.store.keys import key_of
from qiskit_nmr_selective.store.memory import Memory

VALUES = st.recursive(
    st.none() | st.integers(0, 2) | st.sampled_from([0.5, "", "1", "1,", "tuple"]),
    lambda inner: st.lists(inner, max_size=3).map(tuple),
)
REQUEST = Request(operations=[Gate(0, np.eye(2, dtype=complex)), Coupling((0, 1), 0.5)])


@given(VALUES, VALUES)
def test_keys_are_equal_only_for_equal_values(first, second):
    assert (key_of(first) == key_of(second)) == (first == second)


def test_a_key_does_not_depend_on_which_objects_hold_the_values():
    matrix = np.arange(4.0).reshape(2, 2)
    shared = [Gate(0, matrix), Gate(0, matrix), Coupling((0, 1), 0.5)]
    apart = [
        Gate(np.int64(0), matrix),
        Gate(0, matrix.copy("F")),
        Coupling((0, 1), np.float64(0.5)),
    ]
    assert pickle.dumps(shared) != pickle.dumps(apart)
    assert key_of(shared) == key_of(apart)


def test_a_key_tells_kinds_shapes_and_last_digits_apart():
    values = [
        *(Wait((0,), 1.0), Coupling((0,), 1.0), Barrier((0,), 1.0), ((0,), 1.0)),
        *(np.zeros(4), np.zeros((2, 2)), np.zeros(2, complex)),
        *(1.0, np.nextafter(1.0, 2), ((1,), 2), ((1, 2),)),
    ]
    assert len(set(map(key_of, values))) == len(values)
    with pytest.raises(TypeError, match="cannot be made from a set"):
        key_of({1})


@pytest.mark.slow
def test_a_key_is_the_same_in_another_process():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).key)"
    settings = NMRBackend("chloroform", flip_shape=np.hanning(30))._settings
    other = subprocess.run(
        [sys.executable, "-c", program],
        input=pickle.dumps(replace(settings)),
        env=os.environ | {"PYTHONHASHSEED": "1"},
        capture_output=True,
        check=True,
    )
    assert other.stdout.decode().strip() == settings.key


def test_all_of_a_request_counts_but_its_executor():
    others = {"operations": REQUEST.operations[:1], "executor": CountingExecutor()}
    same = [
        field.name
        for field in fields(Request)
        if replace(REQUEST, **{field.name: others.get(field.name, 1)}).key == REQUEST.key
    ]
    assert same == ["executor"]


def test_every_setting_of_a_backend_counts():
    table = Molecule.builtin("chloroform")
    moved = replace(table, spins=[replace(s, shift_hz=s.shift_hz + 1e-9) for s in table.spins])
    lab = {"correction": "optimal", "coupling": "isotropic", "rf_spread": 0.03}
    keywords = [
        *({}, {"correction": "first"}, {"coupling": "isotropic"}, {"rf_spread": 0.01}),
        *({"offset_spread_hz": 1}, {"max_rf_hz": 2e4}, {"gap_s": 1e-5}, {"polish_steps": 5}),
        *({"flip_shape": np.hanning(30)}, {"flip_shape": np.blackman(30)}),
        *({"rotation_shape": np.hanning(30)}, lab | {"offset_spread_hz": 1}),
    ]
    backends = [NMRBackend(table, **own) for own in keywords]
    backends += [NMRBackend(moved), NMRBackend.for_lab(table, offset_spread_hz=1)]
    assert len({backend._settings.key for backend in backends}) == len(backends)


def test_any_molecule_and_any_real_number_make_a_key():
    @dataclass(frozen=True)
    class Sample(Molecule):
        notebook: object = object()

    table = Molecule.builtin("chloroform")
    backend = NMRBackend(Sample(table.name, table.spins, table.couplings_hz), gap_s=Fraction(0))
    assert backend.experiment(transpile(ghz(2), backend)).expected_fidelity[0] > 0.999


def test_a_full_memory_forgets_what_was_used_least_recently(monkeypatch):
    monkeypatch.setattr(memory, "_MOST_BYTES", 25_000)
    kept, made = Memory(), []
    for name, size in [*((name, 1000) for name in "abacab"), ("huge", 4000), ("huge", 4000)]:
        kept.recall_or_make(name, lambda name=name, size=size: made.append(name) or np.zeros(size))
    assert made == [*"abc", "huge", "huge"]
    kept.keep("d", np.zeros(1000))
    with pytest.raises(KeyError):
        kept.recall("c")
    assert len(kept.recall("a")) == len(kept.recall("b")) == 1000


def test_an_experiment_compiles_a_preparation_once_even_if_the_memory_forgets_it(monkeypatch):
    class Recording(Executor):
        def submit(self, function, compiler, requests, *others):
            preparations.extend(request.key for request in requests if request.z_readout)
            return finished(function(compiler, requests, *others))

    monkeypatch.setattr(memory, "_MOST_BYTES", 1)
    backend, preparations = NMRBackend("chloroform"), []
    backend.experiment(transpile(ghz(2), backend), preparation="temporal", executor=Recording())
    assert len(preparations) == len(set(preparations)) > 1


def test_schedule_run_and_the_estimator_share_a_circuit_s_pulses():
    backend = NMRBackend("chloroform")
    network = transpile(ghz(2), backend, seed_transpiler=1)
    with CountingExecutor() as executor:
        backend.run(network, executor=executor).result()
    assert executor.tasks == 2  # to compile and to simulate
    with CountingExecutor() as executor:
        NMREstimator(backend, executor=executor).run([(network, "ZZ")]).result()
    assert executor.tasks == 1
    assert backend.schedule(network).events[0] is backend.schedule(network).events[0]
    for assumption in ({}, {"ground_state": True}, {"z_readout": True}):
        cold = NMRBackend("chloroform").schedule(network, **assumption)
        assert backend.schedule(network, **assumption) == cold


def test_a_part_that_waits_is_not_started_twice_and_a_cancelled_one_is_not_kept():
    backend, release = NMRBackend("chloroform"), threading.Event()
    requests = [request_for(backend, transpile(ghz(2), backend))]
    with CountingExecutor(1) as executor:
        executor.submit(release.wait, 60)
        dispatcher = Dispatcher(backend._runner.compiler, executor)
        waiting = dispatcher.start(requests)
        again = dispatcher.start(requests)
        dispatcher.cancel()
        release.set()
        assert again is waiting
        assert waiting.cancelled()
        assert dispatcher.start(requests).result()[0].schedule.pulses
    assert executor.tasks == 3
