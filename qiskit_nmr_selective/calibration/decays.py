"""T1 by inversion recovery and T2 by spin echoes, for one spin at a time.

The refined compiler makes the pulses, for the calibrated sample. They turn only that spin, so an
echo refocuses all its couplings. Equivalent spins cannot be turned singly, and are not measured.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics import progress
from ..basics.arrays import Reals
from ..basics.blas import one_blas_thread
from ..circuit.operations import Gate
from ..compiler.choice import make_compiler
from ..compiler.interface import Request, Settings
from ..experiment import Run
from ..export import Console
from ..export.carriers import schedule_at_carriers
from ..molecule import Molecule, Spin
from ..molecule.equivalence import spectators
from ..numerics import su2
from ..numerics.ensemble import LAB_INHOMOGENEITY
from ..pulses.shapes.fixed_envelope import Shapes
from ..schedule import Delay, Schedule
from ..schedule.events import Event
from ..schedule.spectrometer import Spectrometer, ceil_ticks, ticks_to_s
from ..simulation import Signal
from .curves import POINTS_DRAWN, Curve, fit_curve
from .multiplets import MultipletReader
from .result import Calibration

# In units of the table's T1 and T2. They span enough for a time that is five times off.
_RECOVERIES, _ECHO_TIMES = (0.1, 0.6, 1.6), (0.0, 0.25, 0.8, 2.0)
_GUESSED_T1_S, _GUESSED_T2_S = 4.0, 1.0  # of a small molecule, where the table has none
_INVERSION_ERROR = 0.05  # of the signal; the most that pulse errors should leave uninverted
_MOST_ERROR = 0.3  # of a time; with more, it counts as not measured


class DecayRuns(NamedTuple):
    """One spin's. The last of `recoveries_s` is infinite, for a run without an inversion."""

    spin: int
    recoveries_s: Reals
    echo_times_s: Reals
    runs: list[Run]  # the recoveries, and then the echoes


class Decay(NamedTuple):
    rate: float  # per second
    error: float
    curve: Curve


@one_blas_thread()
def decay_runs(molecule: Molecule, console: Console, thermal: Sequence[Run]) -> list[DecayRuns]:
    """They are acquired as the `thermal` runs were, of which each isotope has one."""
    planner, planned = _DecayPlanner(molecule, console, thermal), []
    spins = sorted(set(range(molecule.num_spins)) - set(spectators(molecule)))
    with progress.bar("spins", len(spins)) as step:
        for spin in spins:
            planned.append(planner.plan(spin))
            step()
    return planned


class _DecayPlanner:
    def __init__(self, molecule: Molecule, console: Console, thermal: Sequence[Run]) -> None:
        settings = Settings(
            molecule=molecule,
            spectrometer=Spectrometer(**console.backend_options(molecule)),
            correction="refined",
            coupling="isotropic",
            inhomogeneity=LAB_INHOMOGENEITY,
            shapes=Shapes(),
        )
        self._molecule, self._console, self._compiler = molecule, console, make_compiler(settings)
        self._thermal = {run.observe: run for run in thermal}

    def plan(self, index: int) -> DecayRuns:
        spin = self._molecule.spins[index]
        tip = self._rotation(index, math.pi / 2, math.pi / 2)
        flip = self._rotation(index, math.pi, 0)
        waits = [self._delay(share * (spin.t1_s or _GUESSED_T1_S)) for share in _RECOVERIES]
        halves = [self._delay(share * (spin.t2_s or _GUESSED_T2_S) / 2) for share in _ECHO_TIMES]
        runs = [
            self._run(spin, f"{wait.duration_s:.3g} s after inversion", (*flip, wait), tip)
            for wait in waits
        ]
        runs.append(self._run(spin, "at equilibrium", (), tip))
        runs += [
            self._run(spin, f"echo at {2 * half.duration_s:.3g} s", (), (*tip, half, *flip, half))
            for half in halves
        ]
        waits_s = np.array([*(wait.duration_s for wait in waits), np.inf])
        return DecayRuns(index, waits_s, np.array([2 * half.duration_s for half in halves]), runs)

    def _rotation(self, spin: int, angle: float, phase: float) -> tuple[Event, ...]:
        request = Request(
            operations=[Gate(spin, su2.r(angle, phase))],
            global_phase=0,
            ground_state=False,
            z_readout=False,
            averaged=True,
        )
        return self._compiler.compile(request).schedule.events

    def _delay(self, duration_s: float) -> Delay:
        """On the clock, and no shorter than the console's gap."""
        tick_s, gap_ticks = self._compiler.tick_s, self._compiler.gap_ticks
        return Delay(ticks_to_s(max(gap_ticks, ceil_ticks(duration_s, tick_s)), tick_s))

    def _run(self, spin: Spin, name: str, before: Sequence[Event], after: Sequence[Event]) -> Run:
        """`after` starts with the 90-degree pulse, which has the same phase in every run."""
        events = (*before, *(event for event in (*after, self._delay(0)) if event.duration_s))
        carriers_hz = self._compiler.frame.carriers_hz
        schedule = Schedule(self._molecule, carriers_hz, events, coupling="isotropic")
        schedule = schedule_at_carriers(schedule, self._console, len(before))
        return replace(self._thermal[spin.isotope], name=f"{spin.name} {name}", schedule=schedule)


def fit_decays(
    planned: DecayRuns, reader: MultipletReader, signals: Sequence[Signal]
) -> tuple[Decay, Decay]:
    """The recovery and the decay of the echoes. `signals` has one for each of the runs."""
    readings, multiplet = list(map(reader.read, signals)), reader.multiplets.index([planned.spin])
    name = planned.runs[0].schedule.molecule.names[planned.spin]
    amplitudes = np.array([each.amplitudes[multiplet] for each in readings])
    errors, count = np.array([each.errors[multiplet] for each in readings]), len(_RECOVERIES) + 1
    # What an inversion leaves in the plane appears at right angles to the signal of equilibrium.
    heights = (amplitudes[:count] * np.exp(-1j * np.angle(amplitudes[count - 1]))).real
    return (
        _recovery(planned.recoveries_s, heights, errors[:count], name),
        _echo_decay(planned.echo_times_s, abs(amplitudes[count:]), errors[count:], name),
    )


def _recovery(times_s: Reals, heights: Reals, errors: Reals, name: str) -> Decay:
    def model(values: Reals, times_s: Reals) -> Reals:
        rate, full, inverted = values
        return np.asarray(full * (1 - (1 + inverted) * np.exp(-rate * times_s)))

    def residuals(values: Reals) -> Reals:
        left = (model(values, times_s) - heights) / errors
        return np.append(left, (values[2] - 1) / _INVERSION_ERROR)

    start = 1 / times_s[1], heights[-1], 1
    fit = fit_curve(residuals, start, ((np.finfo(float).eps, 0, 0), (np.inf,) * 3))
    drawn_s = np.linspace(0, 1.5 * times_s[-2], POINTS_DRAWN)
    points = times_s[:-1], heights[:-1], errors[:-1]
    curve = Curve(f"recovery of {name}", "delay (s)", *points, drawn_s, model(fit.values, drawn_s))
    return Decay(float(fit.values[0]), float(fit.errors[0]), curve)


def _echo_decay(times_s: Reals, heights: Reals, errors: Reals, name: str) -> Decay:
    def model(values: Reals, times_s: Reals) -> Reals:
        rate, full = values
        return np.asarray(full * np.exp(-rate * times_s))

    start, bounds = (1 / times_s[2], heights[0]), ((0, 0), (np.inf, np.inf))
    fit = fit_curve(lambda values: (model(values, times_s) - heights) / errors, start, bounds)
    drawn_s, points = np.linspace(0, times_s[-1], POINTS_DRAWN), (times_s, heights, errors)
    curve = Curve(
        f"echoes of {name}", "echo time (s)", *points, drawn_s, model(fit.values, drawn_s)
    )
    return Decay(float(fit.values[0]), float(fit.errors[0]), curve)


def with_relaxation_times(
    found: Calibration, decays: Mapping[int, tuple[Decay, Decay]]
) -> Calibration:
    """`decays` holds the results of `fit_decays` by spin. An unmeasured time stays the table's."""
    spins, lacking = list(found.molecule.spins), list[str]()
    t1_errors_s, t2_errors_s = dict[str, float](), dict[str, float]()

    def time_s(decay: Decay, kind: str, spin: Spin, errors_s: dict[str, float]) -> float | None:
        if decay.error >= _MOST_ERROR * decay.rate:
            lacking.append(f"{kind} of {spin.name}")
            return None
        errors_s[spin.name] = decay.error / decay.rate**2
        return 1 / decay.rate

    t1s_s = [spin.t1_s for spin in spins]
    for k, (recovery, _) in decays.items():
        t1s_s[k] = time_s(recovery, "T1", spins[k], t1_errors_s) or t1s_s[k]
    for k, (_, echo) in decays.items():
        own = echo._replace(rate=echo.rate - _partners_rate(t1s_s, found.molecule.j_matrix_hz[k]))
        t1_s, t2_s = t1s_s[k], time_s(own, "T2", spins[k], t2_errors_s) or spins[k].t2_s
        spins[k] = replace(spins[k], t1_s=t1_s, t2_s=t2_s and min(t2_s, 2 * (t1_s or math.inf)))
    caution = (
        f"the signals do not determine the {', '.join(lacking)}, so the table's value is kept. Put "
        "a rough value into the table, since the delays follow it, or take more scans."
    )
    return replace(
        found,
        molecule=replace(found.molecule, spins=tuple(spins)),
        t1_errors_s=t1_errors_s,
        t2_errors_s=t2_errors_s,
        warnings=(*found.warnings, *[caution] * bool(lacking)),
        curves=(*found.curves, *(decay.curve for pair in decays.values() for decay in pair)),
    )


def _partners_rate(t1s_s: Sequence[float | None], couplings_hz: Reals) -> float:
    """What the T1 of coupled spins adds to an echo's decay. The simulator adds that by itself.

    A partner flips at the rate k = 1 / 2 T1, and the spin's frequency then jumps by J. The lines
    exchange, and decay at k, or at k - sqrt(k^2 - (pi J)^2) if J is so small that this is real.
    """
    flips_per_s = np.array([0.5 / t1_s if t1_s else 0.0 for t1_s in t1s_s])
    narrowing = np.sqrt(np.maximum(0, flips_per_s**2 - (np.pi * couplings_hz) ** 2))
    return float((flips_per_s - narrowing).sum())
