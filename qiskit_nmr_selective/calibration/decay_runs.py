"""The runs for T1, by inversion recovery, and for T2, by spin echoes, on one spin at a time.

The refined compiler makes the pulses, for the calibrated sample. They turn only that spin, so an
echo refocuses all its couplings. Equivalent spins cannot be turned singly, and are not measured.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from ..basics import progress
from ..basics.arrays import Reals
from ..circuit.operations import Gate
from ..compiler.choice import make_compiler
from ..compiler.dispatch import Dispatcher
from ..compiler.interface import Request, Settings
from ..experiment import Run
from ..export import Console
from ..export.carriers import schedule_at_carriers
from ..export.console import with_known_profile
from ..molecule import Molecule, Spin
from ..molecule.equivalence import spectators
from ..numerics import su2
from ..numerics.ensemble import LAB_INHOMOGENEITY
from ..schedule import Delay, Schedule
from ..schedule.events import Event
from ..schedule.spectrometer import Spectrometer, ceil_ticks, ticks_to_s

# In units of the guessed T1 and T2. They span enough for a time that is five times off.
_RECOVERIES, _ECHO_TIMES = (0.1, 0.6, 1.6), (0.0, 0.25, 0.8, 2.0)
# Those of a small molecule, where the table has none. They only place the first delays, which are
# corrected if they do not suit, so they need not err on the long side as a recycle delay must.
# Other values would plan other runs, and a calibration that a folder holds could not go on.
_GUESSED_T1_S, _GUESSED_T2_S = 4.0, 1.0

Events = tuple[Event, ...]


class Quantity(NamedTuple):
    spin: int
    kind: Literal["T1", "T2"]


class DecayRuns(NamedTuple):
    """A time for each run. The last of a recovery is infinite, for a run without an inversion."""

    quantity: Quantity
    guess_s: float
    times_s: Reals
    runs: list[Run]


class DecayPlanner:
    """The runs are acquired as the `thermal` ones were, of which each isotope has one."""

    def __init__(self, molecule: Molecule, console: Console, thermal: Sequence[Run]) -> None:
        settings = Settings(
            molecule=molecule,
            spectrometer=Spectrometer(**console.backend_options(molecule)),
            correction="refined",
            coupling="isotropic",
            inhomogeneity=with_known_profile(LAB_INHOMOGENEITY, console, molecule),
        )
        self._molecule, self._console, self._compiler = molecule, console, make_compiler(settings)
        self._thermal = {run.observe: run for run in thermal}

    def first_guesses(self) -> dict[Quantity, float]:
        """The table's times, for every spin that can be measured."""
        guesses_s, others = {}, spectators(self._molecule)
        for index, spin in enumerate(self._molecule.spins):
            if index not in others:
                guesses_s[Quantity(index, "T1")] = spin.t1_s or _GUESSED_T1_S
                guesses_s[Quantity(index, "T2")] = spin.t2_s or _GUESSED_T2_S
        return guesses_s

    def plan(self, guesses_s: Mapping[Quantity, float]) -> list[DecayRuns]:
        planned, spins = [], sorted({quantity.spin for quantity in guesses_s})
        with progress.bar("spins", len(spins)) as step:
            for spin in spins:
                tip = self._rotation(spin, math.pi / 2, math.pi / 2)
                flip = self._rotation(spin, math.pi, 0)
                for quantity in (Quantity(spin, "T1"), Quantity(spin, "T2")):
                    if quantity in guesses_s:
                        series = self._recoveries if quantity.kind == "T1" else self._echoes
                        planned.append(series(quantity, guesses_s[quantity], tip, flip))
                step()
        return planned

    def _recoveries(
        self, quantity: Quantity, guess_s: float, tip: Events, flip: Events
    ) -> DecayRuns:
        spin = self._molecule.spins[quantity.spin]
        waits = [self._delay(share * guess_s) for share in _RECOVERIES]
        runs = [
            self._run(spin, f"{wait.duration_s:.3g} s after inversion", (*flip, wait), tip)
            for wait in waits
        ]
        runs.append(self._run(spin, "at equilibrium", (), tip))
        times_s = np.array([*(wait.duration_s for wait in waits), np.inf])
        return DecayRuns(quantity, guess_s, times_s, runs)

    def _echoes(self, quantity: Quantity, guess_s: float, tip: Events, flip: Events) -> DecayRuns:
        spin = self._molecule.spins[quantity.spin]
        halves = [self._delay(share * guess_s / 2) for share in _ECHO_TIMES]
        runs = [
            self._run(spin, f"echo at {2 * half.duration_s:.3g} s", (), (*tip, half, *flip, half))
            for half in halves
        ]
        return DecayRuns(
            quantity, guess_s, np.array([2 * half.duration_s for half in halves]), runs
        )

    def _rotation(self, spin: int, angle: float, phase: float) -> Events:
        request = Request(operations=[Gate(spin, su2.r(angle, phase))], averaged=True)
        return Dispatcher(self._compiler).start([request]).result()[0].schedule.events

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
