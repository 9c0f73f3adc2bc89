import io

import numpy as np
import pictures
import pytest
from cases import FLUORINES
from qiskit import transpile
from qiskit.synthesis import synth_qft_full

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin, plots
from qiskit_nmr_selective.schedule import Pulse


@pytest.mark.slow
def test_pictures_show_the_schedule():
    backend = NMRBackend(FLUORINES)
    schedule = backend.schedule(transpile(synth_qft_full(3), backend, seed_transpiler=1))
    figures = pictures.figures()
    for figure in figures.values():
        figure.savefig(io.BytesIO())
    lanes, waveform = figures["schedule"].axes
    assert [label.get_text() for label in lanes.get_yticklabels()] == ["F1", "F2", "F3"]
    assert len(lanes.patches) == sum(len(pulse.rotations) for pulse in schedule.pulses)
    assert len(waveform.patches) == 2 * len(schedule.pulses)
    end = figures["fidelity"].axes[0].lines[0].get_xydata()[-1]
    assert end == pytest.approx([1e3 * schedule.duration, schedule.estimated_fidelity], rel=1e-9)
    moved = [abs(line.get_ydata()[0] - 1) > 0.1 for line in figures["profile"].axes[0].lines[1:]]
    assert moved == [spin in dict(schedule.pulses[0].rotations) for spin in range(3)]
    assert len(figures["molecule"].axes[0].lines) == 18


def test_a_waveform_shows_each_spin_s_tilt():
    molecule = Molecule("pair", [Spin("A", "1H", -20e3), Spin("B", "1H", 20e3)])
    times_s = 2e-6 * (np.arange(1000) + 0.5)
    quarter_turn_on_b = Pulse(2e-6, {"1H": 125 * np.exp(2j * np.pi * 20e3 * times_s)})
    lanes, field = plots.plot_schedule(Schedule(molecule, {"1H": 0}, (quarter_turn_on_b,))).axes
    heights = [np.ptp(lane.get_paths()[0].vertices[:, 1]) for lane in lanes.collections]
    assert heights == pytest.approx([0, 0.8 / 2], abs=0.01)
    (amplitude,) = field.patches
    np.testing.assert_allclose(amplitude.get_data().values, 0.125)


def test_odd_names_and_an_empty_schedule():
    molecule = Molecule(r"$\oops$", [Spin(r"$\frac$", "1H", 0)])
    schedule = Schedule(molecule, {"1H": 0}, ())
    for figure in (plots.plot_molecule(molecule), plots.plot_schedule(schedule)):
        figure.savefig(io.BytesIO())  # would fail on bad mathematics
    with pytest.raises(ValueError, match="no error budget"):
        plots.plot_fidelity(schedule)
