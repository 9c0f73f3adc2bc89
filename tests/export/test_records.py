"""A channel converts fields to settings, and one record makes a vendor."""

import copy
import json
import pickle
from dataclasses import FrozenInstanceError
from functools import partial

import numpy as np
import pytest

from qiskit_nmr_selective import Molecule, Schedule
from qiskit_nmr_selective.export import Console, export
from qiskit_nmr_selective.export.channel import Channel
from qiskit_nmr_selective.export.console import channel_of
from qiskit_nmr_selective.export.vendor import VENDORS, Vendor
from qiskit_nmr_selective.schedule import Gradient, Pulse

CHLOROFORM = Molecule.builtin("chloroform")


def schedule_of(*events):
    return Schedule(CHLOROFORM, {"1H": 0.0, "13C": 0.0}, events)


def test_a_channel_has_what_was_given_and_else_its_vendor_s_defaults():
    console = Console("bruker", p90_s={"13C": 14e-6}, p90_watts=20, phase_sign={"1H": 1})
    for each in (console, copy.deepcopy(console), pickle.loads(pickle.dumps(console))):
        assert channel_of(each, "1H") == Channel("1H", 10e-6, p90_watts=20, phase_sign=1)
        assert channel_of(each, "13C") == Channel("13C", 14e-6, p90_watts=20, phase_sign=-1)
    with pytest.raises(FrozenInstanceError):
        channel_of(console, "1H").p90_s = 1e-6


def test_a_subclass_of_console_decides_its_channels():
    class Measured(Console):
        def p90_s(self, isotope):
            return 20e-6

        def phase_sign(self, isotope):
            return -1

    assert channel_of(Measured("varian"), "1H").setting(np.array([1250j])) == pytest.approx([-0.1j])


def test_a_field_becomes_a_setting_and_back():
    channel, wave_hz = Channel("1H", 25e-6, p90_percent=80, phase_sign=-1), np.array([1e4, 2500j])
    assert channel.setting(wave_hz) == pytest.approx([1, -0.25j])
    assert channel.setting(wave_hz, 2e4) == pytest.approx([0.5, -0.125j])
    assert channel.percent(wave_hz) == pytest.approx([80, 20])
    assert channel.field_hz(channel.setting(wave_hz)) == pytest.approx(wave_hz)


def render_toy(schedule, console):
    (pulse,) = schedule.pulses
    settings = channel_of(console, "1H").setting(pulse.channels["1H"])
    return {"toy.txt": "TOY " + json.dumps([[s.real, s.imag] for s in settings])}


def test_one_record_makes_a_vendor(monkeypatch, tmp_path):
    toy = Vendor(
        name="Toy",
        limits={"clock_s": 2e-6},
        usual_channel=partial(Channel, p90_s=50e-6, phase_sign=-1),
        render=render_toy,
        openings={"toy.txt": "TOY "},
    )
    monkeypatch.setitem(VENDORS, "toy", toy)
    options = Console("toy").backend_options(CHLOROFORM)
    assert (options["max_rf_hz"], options["clock_s"], options["gradients"]) == (5000, 2e-6, False)

    schedule = schedule_of(Pulse(2e-6, {"1H": [5000, 2500j]}))
    written = export(schedule, "toy", tmp_path)
    assert [path.name for path in written] == ["schedule.json", "toy.txt", "readout.json"]
    assert json.loads(written[1].read_text().removeprefix("TOY")) == [[1, 0], [0, -0.5]]
    with pytest.raises(ValueError, match="a toy file cannot play a gradient"):
        export(schedule_of(Gradient(1e-3, 0.1)), "toy", tmp_path)

    export(schedule, "json", tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["schedule.json"]
