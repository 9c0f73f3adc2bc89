"""Plays runs from thermal equilibrium. A part that several runs share is played once for all."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from qiskit.quantum_info import DensityMatrix

from ..basics import checks, progress
from ..basics.arrays import Matrices
from ..molecule.isotopes import FREQUENCY_RATIOS
from ..simulation import Signal, thermal_state
from ..simulation.dynamics import Dynamics
from ..simulation.evolution import final_density
from ..simulation.readout import line_widths_hz, recorded_signal
from .runs import Parts, Run, fingerprint

POLARIZATION = 1e-4  # of a proton: low enough to act linearly, and far above rounding
_MOST_ENTRIES = 2**24  # in the states that are held at once, which then take 270 MB


def simulate(
    runs: Sequence[Run],
    members: Sequence[Dynamics],
    line_width_hz: float,
    noise: float,
    seed: int | None,
) -> list[Signal]:
    """`members` are the sample's isochromats, at `POLARIZATION`."""
    molecule, relaxation = runs[0].schedule.molecule, members[0].relaxation
    rng = np.random.default_rng(None if seed is None else checks.whole(seed, "seed"))
    thermal = thermal_state(molecule, POLARIZATION).data
    if not relaxation:  # then the even part stays as it is, and would only add rounding
        thermal = thermal - np.eye(len(thermal)) / len(thermal)

    hamiltonian = members[0].hamiltonian(runs[0].schedule)
    widths_hz, signals = line_widths_hz(molecule, line_width_hz, relaxation), []
    for run, rho in zip(runs, _mean_states(runs, members, thermal), strict=True):
        state = DensityMatrix(rho / (POLARIZATION * FREQUENCY_RATIOS[run.observe]))
        signal = recorded_signal(
            hamiltonian, state, run.observe, run.dwell_s, run.points, widths_hz
        )
        hiss = rng.normal(scale=noise / run.dwell_s**0.5, size=(run.points, 2)) @ [1, 1j]
        signals.append(replace(signal, fid=signal.fid + hiss))
    return signals


def _mean_states(
    runs: Sequence[Run], members: Sequence[Dynamics], thermal: Matrices
) -> Iterator[Matrices]:
    """After each run, over the sample."""
    count = _MOST_ENTRIES // thermal.size
    for first in range(0, len(runs), count):
        parts = list(map(_independent_parts, runs[first : first + count]))
        yield from np.asarray(
            sum(each.isochromat.weight * _final_states(parts, each, thermal) for each in members)
        )


def _independent_parts(run: Run) -> Parts:
    """A gradient in the circuit can unwind the preparation's, so those two are played as one."""
    preparation, circuit, readout = run.parts
    if not circuit.gradients:
        return run.parts
    both = replace(circuit, events=preparation.events + circuit.events)
    return Parts(replace(preparation, events=()), both, readout)


def _final_states(parts: Sequence[Parts], dynamics: Dynamics, thermal: Matrices) -> Matrices:
    """(run, state, state)."""
    states, pasts = np.array([thermal] * len(parts)), [b""] * len(parts)
    for schedules in zip(*parts, strict=True):
        # {part: {what came before it: the runs}}
        groups: dict[bytes, dict[bytes, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, key in enumerate(map(fingerprint, schedules)):
            groups[key][pasts[index]].append(index)
            pasts[index] += key
        with progress.bar("parts", len(groups)) as step:
            for by_past in groups.values():
                leaders = [runs[0] for runs in by_past.values()]
                played = final_density(schedules[leaders[0]], dynamics, states[leaders])
                for runs, rho in zip(by_past.values(), played, strict=True):
                    states[runs] = rho
                step()
    return states
