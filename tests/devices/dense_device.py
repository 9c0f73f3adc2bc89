"""A lab's own device, on the spectrometer of dense matrices, with faults on request."""

import re
import shutil
import threading
from dataclasses import replace

import numpy as np
from pages import DOCS, ROOT, commands
from qiskit import transpile
from qiskit.quantum_info import Statevector
from scipy.linalg import expm
from virtual_lab import fid_of, lopsided

from qiskit_nmr_selective import Molecule, NMRBackend, Schedule, Spin
from qiskit_nmr_selective.devices import Device
from qiskit_nmr_selective.export import Console
from qiskit_nmr_selective.schedule import Pulse
from qiskit_nmr_selective.simulation import Signal

PHOSPHITE = Molecule.builtin("dimethylphosphite")
PROTON = Molecule("proton", [Spin("H", "1H", 20)])
STATED_S = 12e-6
WIDTH_HZ = 4.0
CIRCUIT = lopsided(2)


def moved(molecule, *moves_hz):
    moves = zip(molecule.spins, moves_hz, strict=True)
    return replace(molecule, spins=[replace(s, shift_hz=s.shift_hz + hz) for s, hz in moves])


def recorded(sample, carriers_hz, events, isotope, dwell_s, points, seed=0, width_hz=WIDTH_HZ):
    """With a dead time, noise, and a receiver's gain and phase."""
    schedule = Schedule(sample, carriers_hz, tuple(events))
    fid = fid_of(schedule, isotope, 15e-6 + dwell_s * np.arange(points), width_hz)
    fid = fid + np.random.default_rng(seed).normal(0, 2e-3, (points, 2)) @ [1, 1j]
    return Signal(isotope, carriers_hz[isotope], dwell_s, 3e5 * np.exp(2j) * fid)


class DenseDevice(Device):
    """`faults` maps the number of a run, counted over its whole life, to what happens instead."""

    def __init__(self, sample=PHOSPHITE, p90_s=None, sign=1, faults=(), rf_scales=(1,), **options):
        super().__init__(Console("json", p90_s=STATED_S, line_width_hz=WIDTH_HZ), **options)
        self.sample, self.sign, self.faults, self.rf_scales = sample, sign, dict(faults), rf_scales
        self.p90_s = p90_s or dict.fromkeys(sample.channels, STATED_S)
        self.carriers_hz, self.played, self.strongest = None, [], 0
        self.reached = threading.Event()  # a fault

    def play(self, queue, wait):
        for run in queue.runs:
            self.played.append(run.name)
            if fault := self.faults.get(len(self.played)):
                self.reached.set()
                fault(wait)
            yield self.acquire(run, queue.console)

    def acquire(self, run, console):
        # The carriers stay where the first run put them.
        self.carriers_hz = self.carriers_hz or dict(run.schedule.carriers_hz)
        signals = [
            recorded(
                self.sample,
                self.carriers_hz,
                [self.felt(event, console, scale) for event in run.schedule.events],
                run.observe,
                run.dwell_s,
                run.points,
                seed=len(self.played),
            )
            for scale in self.rf_scales
        ]
        return replace(signals[0], fid=np.mean([signal.fid for signal in signals], 0))

    def felt(self, event, console, scale):
        if not isinstance(event, Pulse):
            return event
        waves = {}
        for isotope, wave in event.channels.items():
            share = 4 * console.p90_s(isotope) * wave  # of the full power
            self.strongest = max(self.strongest, abs(share).max())
            is_reversed = console.phase_sign(isotope) != self.sign
            waves[isotope] = (
                scale / (4 * self.p90_s[isotope]) * (share.conj() if is_reversed else share)
            )
        return Pulse(event.dwell_s, waves)


class BlochDevice(DenseDevice):
    """A lone proton that relaxes, and starts each run with what it has recovered since the last."""

    def __init__(self, t1_s, t2_s, **options):
        super().__init__(PROTON, **options)
        self.rates, self.state = (1 / t1_s, 1 / t2_s), np.array([0, 0, 1, 1.0])

    def play(self, queue, wait):
        self.recycle_s = queue.recycle_s
        return super().play(queue, wait)

    def evolve(self, field_hz, seconds):
        (r1, r2), x, y = self.rates, 2 * np.pi * field_hz.real, 2 * np.pi * field_hz.imag
        bloch = [[-r2, 0, y, 0], [0, -r2, -x, 0], [-y, x, -r1, r1], [0, 0, 0, 0]]
        self.state = expm(seconds * np.array(bloch)) @ self.state

    def acquire(self, run, console):
        self.state[:2] = 0
        self.evolve(0j, self.recycle_s)
        for event in run.schedule.events:
            if isinstance(event, Pulse):
                for field_hz in self.felt(event, console, 1).channels["1H"]:
                    self.evolve(complex(field_hz), event.dwell_s)
            else:
                self.evolve(0j, event.duration_s)
        times_s = run.dwell_s * np.arange(run.points)
        fid = complex(*self.state[:2]) * np.exp(-(np.pi * WIDTH_HZ + self.rates[1]) * times_s)
        fid += np.random.default_rng(len(self.played)).normal(0, 2e-3, (run.points, 2)) @ [1, 1j]
        self.evolve(0j, times_s[-1])
        return Signal("1H", run.schedule.carriers_hz["1H"], run.dwell_s, fid)


def raising(error):
    def fault(_):
        raise error

    return fault


def stalling(wait):
    while True:
        wait(0.01, "the amplifier is silent")


def on(device, today=None):
    """A backend that compiles quickly, and the network of CIRCUIT."""
    molecule, console = (today.molecule, today.console) if today else (PHOSPHITE, None)
    backend = NMRBackend(molecule, coupling="isotropic", console=console, device=device)
    return backend, measured(CIRCUIT, backend)


def on_a_proton(has_device=True, **device):
    return NMRBackend(PROTON, device=DenseDevice(PROTON, **device) if has_device else None)


def measured(circuit, backend, **options):
    return transpile(circuit.measure_all(inplace=False), backend, seed_transpiler=1, **options)


def error_of(counts, circuit=CIRCUIT):
    """Half the sum of the frequencies' errors."""
    ideal, shots = Statevector(circuit).probabilities_dict(), sum(counts.values())
    return sum(abs(counts.get(key, 0) / shots - ideal.get(key, 0)) for key in {*ideal, *counts}) / 2


def first_day(placeholder, actual):
    """The manual's commands that hold the placeholder, with plain pulses, which compile sooner."""
    shutil.copytree(ROOT / "examples", "examples")
    for line in commands(DOCS / "first_day.md"):
        if placeholder in line:
            words = line.replace(placeholder, actual).split()
            yield words + ["--no-for-lab"] * (words[0] == "run")


def probability_of_11(printed):
    return float(re.search(r"^  11  (\S+)", printed, re.M)[1])
