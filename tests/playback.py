"""Reads exported files as a console would, knowing only the folder and the calibration."""

import json
import re

import numpy as np
import pypulseq

from qiskit_nmr_selective import Schedule
from qiskit_nmr_selective.schedule import Delay, Pulse


def polar(amplitudes, degrees):
    return amplitudes * np.exp(1j * np.radians(degrees))


def bruker(folder, full_hz):
    text = (folder / "pulseprogram").read_text()
    settings = dict(re.findall(r'^"(\w+)=(.*)"$', text, re.M))
    names = dict(re.findall(r"^;spnam(\d+): (.*)$", text, re.M))
    for line in text.split("  d1\n")[1].split("  go=")[0].splitlines():
        if line.endswith("u"):
            yield Delay(1e-6 * float(line[:-1]))
            continue
        waves = {}
        for length, slot, channel in re.findall(r"\((p\d+):sp(\d+) ph1\):f(\d)", line):
            isotope = list(full_hz)[int(channel) - 1]
            reference, share = settings[f"spw{slot}"].split("*")
            assert reference == f"plw{channel}"
            percent, degrees = np.loadtxt(folder / names[slot], delimiter=",", ndmin=2).T
            assert percent.max() <= 100
            waves[isotope] = full_hz[isotope] * float(share) ** 0.5 * polar(percent / 100, -degrees)
            dwell_s = 1e-6 * float(settings[length][:-1]) / len(percent)
        yield Pulse(dwell_s, waves)


def varian(folder, full_hz):
    text = (folder / "nmrsel.c").read_text()
    fine_powers = [float(value) / 4095 for value in re.findall(r"pwrf\((.*)\);", text)]
    for name, arguments in re.findall(r"(\w+)\((.*)\);", text.split("status(B);")[1]):
        arguments = arguments.split(", ")
        if name == "delay":
            yield Delay(float(arguments[0]))
        elif name.endswith("shaped_pulse"):
            assert arguments[-2:] == ["0.0", "0.0"]
            waves = {}
            for k, isotope in enumerate(full_hz):
                degrees, sizes, counts = np.loadtxt(folder / (arguments[k].strip('"') + ".RF")).T
                wave = full_hz[isotope] * fine_powers[k] * polar(sizes / sizes.max(), degrees)
                waves[isotope] = np.repeat(wave, counts.astype(int))
            yield Pulse(float(arguments[len(full_hz)]) / counts.sum(), waves)


def spinq(folder, full_hz):
    arrays = json.loads((folder / "spinq.json").read_text())["pulse"]
    for items in zip(*(arrays[f"channel{k + 1}_pulse"] for k in range(len(full_hz))), strict=True):
        assert all(set(item) == {"width", "amplitude", "phase", "detuning"} for item in items)
        (width_us,) = {item["width"] for item in items}
        waves = {
            isotope: [full_hz[isotope] * polar(item["amplitude"] / 100, item["phase"])]
            for isotope, item in zip(full_hz, items, strict=True)
        }
        yield Pulse(1e-6 * width_us, waves)


def pulseq(folder, full_hz):
    sequence = pypulseq.Sequence()
    sequence.read(str(folder / "nmrsel.seq"))
    for number, duration_s in sequence.block_durations.items():
        rf = sequence.get_block(number).rf
        if rf is None:
            yield Delay(duration_s)
        else:
            assert (rf.delay, rf.freq_offset, rf.phase_offset) == (0, 0, 0)
            yield Pulse(duration_s / len(rf.signal), dict.fromkeys(full_hz, rf.signal))


def read_back(format, folder, molecule, full_hz):
    readout = json.loads((folder / "readout.json").read_text())
    sign = -1 if format == "bruker" else 1
    final_z = [-sign * np.radians(spin["receiver_phase_deg"]) for spin in readout["spins"]]
    reader = {"bruker": bruker, "varian": varian, "spinq": spinq, "pulseq": pulseq}[format]
    return Schedule(molecule, readout["carriers_hz"], tuple(reader(folder, full_hz)), final_z)
