"""The store's folder: what it keeps, and that nothing in it can cost an answer."""

import errno
import os
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from cases import ghz
from hypothesis import given
from hypothesis import strategies as st
from pages import ROOT
from qiskit import transpile

from qiskit_nmr_selective import NMRBackend
from qiskit_nmr_selective.store import disk
from qiskit_nmr_selective.store.disk import PartStore, chosen_store
from qiskit_nmr_selective.store.encoding import decoded, encoded
from qiskit_nmr_selective.store.keys import key_of
from qiskit_nmr_selective.store.shelf import Readings, Shelf


class Record(NamedTuple):
    value: object


ARRAYS = st.sampled_from([np.eye(2, 3).T, np.zeros((0, 2)), np.ones(3, bool), np.arange(2) * 1j])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | ARRAYS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.lists(inner, max_size=3).map(tuple)
        | st.builds(Record, inner)
        | st.dictionaries(st.tuples(st.integers()), inner, max_size=2)
    ),
)


@given(VALUES)
def test_a_part_comes_back_bit_for_bit(value):
    assert key_of(decoded(encoded(value), [Record], None)) == key_of(value)


def test_a_file_can_make_only_the_records_that_its_reader_names(tmp_path):
    store = PartStore(tmp_path)
    store.write("key", Record(np.arange(3)))
    assert store.read("key", []) is None
    assert store.read("key", [Record]).value.tolist() == [0, 1, 2]
    ((*_, path),) = store.files()
    objects = b'[["array", 0, "O", [1]], [8]]\n' + bytes(8)
    for contents in (pickle.dumps(Record(1)), objects, b"[" * 10**5, b'[["Record"], []]'):
        path.write_bytes(disk._checksum(path, contents) + contents)
        assert store.read("key", [Record]) is None


def bell(store, **options):
    backend = NMRBackend("chloroform", store=store, **options)
    return backend.schedule(transpile(ghz(2), backend, seed_transpiler=1))


def test_damage_costs_no_answer_and_is_mended(tmp_path):
    right = bell(False)
    assert bell(tmp_path) == right
    whole = {file.path: file.path.read_bytes() for file in PartStore(tmp_path).files()}
    another_s = list(whole.values())[::-1]
    for damage in (
        lambda data: b"",
        lambda data: data[:-9],
        lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
        lambda data: another_s[another_s.index(data) - 1],
    ):
        for path, data in whole.items():
            path.write_bytes(damage(data))
        assert bell(tmp_path) == right
        assert {path: path.read_bytes() for path in whole} == whole
    for path in whole:
        path.unlink()
        path.mkdir()
    assert bell(tmp_path) == right


def test_a_store_that_cannot_be_written_costs_no_answer(tmp_path, monkeypatch):
    (blocked := tmp_path / "file").touch()
    assert bell(blocked) == bell(blocked / "below") == bell(False)

    def fill_up(path, data):
        path.write_text("half of it")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert bell(tmp_path / "full") == bell(False)
    assert list((tmp_path / "full").iterdir()) == []


def test_a_read_only_store_still_serves(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    PartStore(tmp_path).write("key", 7)
    monkeypatch.setattr(os, "utime", refuse)
    assert PartStore(tmp_path).read("key", []) == 7


def test_the_limit_removes_what_was_used_least_recently_and_no_other_file(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "MOST_BYTES", 100_000)
    store, own = PartStore(tmp_path), [tmp_path / "notes.txt", tmp_path / "download.part"]
    for path in own:
        path.write_bytes(bytes(200_000))
    for number in range(60):
        store.write(str(number), np.full(500, number))
        os.utime(tmp_path / disk._file_name(str(number)), (number, number))
        assert store.read("0", []) is not None
        assert sum(file.size_bytes for file in store.files()) <= 100_000
    kept = [number for number in range(60) if store.read(str(number), []) is not None]
    assert kept == [0, *range(61 - len(kept), 60)]
    assert len(kept) > 20
    store.write("huge", np.zeros(5000))
    assert store.read("huge", []) is None
    store.trim(0)
    assert sorted(tmp_path.iterdir()) == sorted(own)


@pytest.mark.slow
def test_a_change_to_any_source_file_outdates_every_part(tmp_path, monkeypatch):
    package = ROOT / "qiskit_nmr_selective"
    copy = shutil.copytree(package, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    store = PartStore(tmp_path)
    store.write("key", 1)
    monkeypatch.setattr("importlib.resources.files", lambda _: copy)
    monkeypatch.setattr(disk, "_source_key", disk._source_key.__wrapped__)
    assert store.read("key", []) == 1
    with (copy / "echoes" / "search" / "cost.py").open("a") as file:
        file.write("_CLOSING_WEIGHT = 0.3\n")
    assert store.read("key", []) is None


def write_read_and_clear(store, number):
    """Gives all the values that it has read."""
    seen = set()
    for _ in range(150):
        store.write("shared", np.full(20_000, number))
        if (part := store.read("shared", [])) is not None:
            seen.add((len(part), part.min(), part.max()))
        store.trim(0 if number else np.inf)
    return seen


@pytest.mark.slow
def test_processes_share_it_and_see_only_whole_parts(tmp_path):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        seen = set.union(*pool.map(write_read_and_clear, [PartStore(tmp_path)] * 2, range(2)))
        assert seen
        assert seen <= {(20_000, 0, 0), (20_000, 1, 1)}
        backend = NMRBackend("chloroform", store=tmp_path / "pulses")
        backend.run(transpile(ghz(2), backend), executor=pool).result()
    assert len(PartStore(tmp_path / "pulses").files()) > 1  # a worker's pulses, and the schedule


def test_the_folder_comes_from_the_keyword_the_variable_or_the_user_s_cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert chosen_store(None).folder is None  # as the tests have it
    assert chosen_store("off").folder == tmp_path / "off"
    monkeypatch.setenv("NMR_SELECTIVE_STORE", "~/named")
    assert chosen_store(None) == chosen_store(True) == PartStore(tmp_path / "home" / "named")
    assert (chosen_store("own").folder, chosen_store(False).folder) == (tmp_path / "own", None)
    monkeypatch.setenv("NMR_SELECTIVE_STORE", "")
    assert chosen_store(None).folder.is_relative_to(tmp_path / "home")
    bell(False)
    assert list(tmp_path.iterdir()) == []
    bell(None)
    assert chosen_store(None).files()


@pytest.mark.parametrize(
    ("given", "error"), [(0, TypeError), ("", ValueError), ("a\0", ValueError)]
)
def test_what_is_no_folder_is_refused(given, error):
    with pytest.raises(error, match=r"store must .* folder"):
        NMRBackend("chloroform", store=given)


def test_a_shelf_gives_the_nearest_of_the_latest_parts_within_the_tolerances(tmp_path):
    def at(*values):
        return Shelf(PartStore(tmp_path), "key", Readings(np.array(values), np.array([1.0, 10.0])))

    for day, value in enumerate([0.0, 5.0, 6.0, 7.0, 7.0]):
        at(value, 0.0).keep(f"day {day}")
    found = [at(*values).nearest() for values in [(0.9, -9), (5.6, 0), (7, 0), (3, 0), (5, 11)]]
    assert found == ["day 0", "day 2", "day 4", None, None]
    at(20.0, 0.0).keep("day 5")
    assert at(0.0, 0.0).nearest() is None
