"""A device of dense matrices, with compressing amplifiers, a long RF tail and relaxation."""

from dataclasses import replace
from functools import cache

import numpy as np
from reference import HZ_PER_T, segments, spin_operator
from scipy.linalg import expm

from qiskit_nmr_selective import Molecule, Schedule, Spin
from qiskit_nmr_selective.devices import Device
from qiskit_nmr_selective.export import Console
from qiskit_nmr_selective.schedule import Pulse
from qiskit_nmr_selective.simulation import Signal

SAMPLE = Molecule(
    "fading", [Spin("H", "1H", 0, 1.5, 0.12), Spin("C", "13C", 0, 2.5, 0.08)], [("H", "C", 215)]
)
TAIL = {0.65: 0.05, 0.8: 0.1, 0.93: 0.25, 1.0: 0.6}
P90_S, WIDTH_HZ, POLARIZATION = 20e-6, 3.0, 1e-5


def soft_limiter(drive, turn_deg):
    """The output over the setting, for a tanh, and a phase that grows with the power."""
    return lambda s: (
        np.tanh(drive * (s + 1e-12))
        / (np.tanh(drive) * (s + 1e-12))
        * np.exp(1j * np.radians(turn_deg) * (s**2 - 1))
    )


AMPLIFIERS = {"1H": soft_limiter(0.3, 2), "13C": soft_limiter(0.6, -5)}


def dissipator(molecule):
    """On a density matrix whose rows stand in a line."""
    count = molecule.num_spins
    one, total = np.eye(2**count), 0
    for k, spin in enumerate(molecule.spins):
        x, y, z = (spin_operator(axis, k, count) for axis in "xyz")
        bias = POLARIZATION * HZ_PER_T[spin.isotope] / HZ_PER_T["1H"]
        for jump, rate in (
            (x + 1j * y, (1 + bias) / 2 / spin.t1_s),
            (x - 1j * y, (1 - bias) / 2 / spin.t1_s),
            (z, 2 / spin.t2_s - 1 / spin.t1_s),
        ):
            square = jump.conj().T @ jump
            both = np.kron(square, one) + np.kron(one, square.T)
            total = total + rate * (np.kron(jump, jump.conj()) - both / 2)
    return total


def generator(hamiltonian, loss):
    one = np.eye(len(hamiltonian))
    return -1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.T)) + loss


class UnevenDevice(Device):
    """It has no gradients. With `flipped`, that spin is inverted just before each circuit."""

    flipped = None

    def __init__(self, profile=TAIL, amplifiers=AMPLIFIERS, unobserved=0.93, sign=1, seed=0):
        super().__init__(Console("json", p90_s=P90_S, min_dwell_s=2e-6, line_width_hz=WIDTH_HZ))
        self.profile, self.amplifiers, self.unobserved = profile, amplifiers, unobserved
        self.sign, self.rng, self.loss = sign, np.random.default_rng(seed), dissipator(SAMPLE)
        self.runs, self.strongest, self.known = [], 0, {}

    def play(self, queue, wait):
        for run in queue.runs:
            self.runs.append(run)
            yield self.acquire(run, queue.console)

    def felt(self, event, console, observed):
        if not isinstance(event, Pulse):
            return event
        waves = {}
        for isotope, wave in event.channels.items():
            setting = wave / console.full_power_hz(isotope)
            setting = setting if console.phase_sign(isotope) > 0 else setting.conj()
            self.strongest = max(self.strongest, abs(setting).max())
            output = setting * self.amplifiers[isotope](abs(setting))
            output *= (1 if isotope == observed else self.unobserved) / (4 * P90_S)
            waves[isotope] = output if self.sign > 0 else output.conj()
        return Pulse(event.dwell_s, waves)

    def superoperator(self, schedule, scale):
        if (key := (repr(schedule.to_dict()["events"]), scale)) not in self.known:
            steps = cache(lambda h, t: expm(t * generator(np.reshape(h, (4, 4)), self.loss)))
            self.known[key] = np.eye(16)
            for hamiltonian, duration_s in segments(schedule, rf_scale=scale):
                self.known[key] = steps(tuple(hamiltonian.flat), duration_s) @ self.known[key]
        return self.known[key]

    def acquire(self, run, console):
        blank = Schedule(SAMPLE, run.schedule.carriers_hz, ())
        gammas = [HZ_PER_T[spin.isotope] / HZ_PER_T["1H"] for spin in SAMPLE.spins]
        thermal = sum(2 * POLARIZATION * g * spin_operator("z", k, 2) for k, g in enumerate(gammas))
        states = np.tile((np.eye(4) + thermal).ravel() / 4 + 0j, (len(self.profile), 1))
        for index, event in enumerate(run.schedule.events):
            is_start = run.role == "circuit" and index == run.preparation_events
            if is_start and self.flipped is not None:
                flip = 2 * spin_operator("x", self.flipped, 2)
                states = states @ np.kron(flip, flip)
            one = replace(blank, events=(self.felt(event, console, run.observe),))
            for state, scale in zip(states, self.profile, strict=True):
                state[:] = self.superoperator(one, scale) @ state
        state = np.average(states, 0, list(self.profile.values()))
        (spin,) = SAMPLE.channels[run.observe]
        raising = 2 * (spin_operator("x", spin, 2) + 1j * spin_operator("y", spin, 2))
        ((free, _),) = segments(replace(blank, events=(Pulse(1, {"1H": [0]}),)))
        rates, modes = np.linalg.eig(generator(free, self.loss))
        sizes = raising.T.ravel() @ modes * np.linalg.solve(modes, state)
        times_s = run.dwell_s * np.arange(run.points)
        fid = np.exp(np.outer(times_s, rates - np.pi * WIDTH_HZ)) @ sizes
        fid *= np.exp(1j * self.rng.normal(0, 0.01)) / (POLARIZATION * gammas[spin])
        fid += self.rng.normal(0, 2e-3, (run.points, 2)) @ [1, 1j]
        return Signal(run.observe, blank.carriers_hz[run.observe], run.dwell_s, 40j * fid)
