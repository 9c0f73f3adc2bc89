"""One run on the console."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise, starmap
from typing import Any, NamedTuple

from ..basics import checks, limits
from ..basics.arrays import Reals
from ..numerics.frame import RotatingFrame
from ..schedule import Pulse, Schedule
from ..schedule.joining import cut, joined
from ..simulation.readout import spectral_width_hz

REFERENCE, PHASE_SENSE, PSEUDO_PURE, INPUT_CHECK, CIRCUIT = ROLES = (
    "reference",
    "phase sense",
    "pseudo-pure",
    "input check",
    "circuit",
)
SPATIAL, TEMPORAL, THERMAL = PREPARATIONS = ("spatial", "temporal", "thermal")
KEYS_SINCE_VERSION_2 = ("circuit", "cycle_step", "lag_rad")  # of the file
_OPTIONAL_KEYS = (*KEYS_SINCE_VERSION_2, "delay_s", "input_state")
_MOST_NAMED = 6  # in one message
_TAG_DIGITS = 8
_WIDTH_STEP_HZ = 1000  # the spectral width is a multiple of this, which any console can approach


class Parts(NamedTuple):
    """Each has its own events and their errors, but no final z rotations: none are played."""

    preparation: Schedule
    circuit: Schedule
    readout: Schedule


@dataclass(frozen=True, kw_only=True)
class Run:
    """From thermal equilibrium, play `schedule`, and then acquire `points` on `observe`.

    Attributes:
        schedule: Its `final_z_rad` are the readout's: the phases that bring lines to absorption.
        role: "reference" tips the thermal state, and "phase sense" does so about another axis.
            "pseudo-pure" reads the prepared state, and "circuit" the state after the circuit.
            "input check" reads the populations that some inputs of a process start from.
        spins: Those whose lines are fitted.
        preparation_events, readout_events: How many of the first and of the last events these are.
        weight: Its preparation's share in the average. It is negative after an inverted start.
        circuit: Which of a sweep's circuits it plays, from 0. For a pseudo-pure run or an input
            check, the first that has its preparation.
        cycle_step: Where `Dephase` is a phase cycle, which of its steps this is, from 0.
        lag_rad: (qubit,), the frame phases: the circuit's final z rotations, which are not played.
            The analysis applies them.
        delay_s: How long the circuit's own delays last. Decay in them is not warned of.
        input_state: In a process tomography, which input it prepares: its permutation's number
            times 3^n, plus that of its pulses.
    """

    name: str
    observe: str
    schedule: Schedule
    role: str
    spins: tuple[int, ...]
    dwell_s: float
    points: int
    preparation_events: int = 0
    readout_events: int = 0
    weight: float = 1.0
    circuit: int = 0
    cycle_step: int = 0
    lag_rad: tuple[float, ...] = ()
    delay_s: float = 0.0
    input_state: int = 0

    def __post_init__(self) -> None:
        channels = self.schedule.molecule.channels
        checks.text(self.name, "name")
        own = channels[checks.one_of(self.observe, channels, "observe")]
        checks.one_of(self.role, ROLES, "role")
        spins = tuple(checks.whole(spin, "spins") for spin in checks.sequence(self.spins, "spins"))
        if not spins or not set(spins) <= set(own):
            raise ValueError(f"spins must be some of {list(own)}, the {self.observe} spins")
        object.__setattr__(self, "spins", spins)
        checks.positive(self.dwell_s, "dwell_s")
        checks.positive(abs(checks.finite(self.weight, "weight")), "the size of weight")
        checks.non_negative(self.delay_s, "delay_s")
        counts = "points", "preparation_events", "readout_events"
        for field in (*counts, "circuit", "cycle_step", "input_state"):
            least = int(field == "points")
            object.__setattr__(self, field, checks.whole(getattr(self, field), field, least))
        angles = [checks.finite(a, "lag_rad") for a in checks.sequence(self.lag_rad, "lag_rad")]
        object.__setattr__(self, "lag_rad", tuple(angles))
        limits.require_at_most(self.points, limits.MAX_PULSE_SAMPLES, "points", "")
        if self.preparation_events + self.readout_events > len(self.schedule.events):
            raise ValueError("preparation_events and readout_events are more than all the events")
        if self.parts.readout.gradients:
            raise ValueError("a gradient must come before the readout_events")

    @cached_property
    def parts(self) -> Parts:
        readout_starts = len(self.schedule.events) - self.readout_events
        return Parts(*cut(self.schedule, [self.preparation_events, readout_starts]))

    def time_s(self, recycle_s: float) -> float:
        """Of one scan, with its recycle delay and its acquisition."""
        return recycle_s + self.schedule.duration + self.points * self.dwell_s

    def program_name(self, text: str) -> str:
        """For a console's program of this run. Data carry the name, and so tell their run."""
        return f"nmrsel_{self._tag}_{hashlib.sha256(text.encode()).hexdigest()[:_TAG_DIGITS]}"

    def is_played_by(self, program: str | None) -> bool | None:
        """None if that is not a name from `program_name`."""
        match = re.search(rf"nmrsel_([0-9a-f]{{{_TAG_DIGITS}}})_", program or "")
        return match[1] == self._tag if match else None

    @cached_property
    def _tag(self) -> str:
        played = self.observe.encode() + fingerprint(self.schedule)
        return hashlib.sha256(played).hexdigest()[:_TAG_DIGITS]

    def settings(self) -> dict[str, Any]:
        """All but the schedule, as JSON can hold it."""
        data = {name: getattr(self, name) for name in _setting_names()}
        for name in ("delay_s", "input_state"):  # older folders hold hashes without these
            if not data[name]:
                del data[name]
        return data | {"spins": list(self.spins), "lag_rad": list(self.lag_rad)}

    def to_dict(self) -> dict[str, Any]:
        return self.settings() | {"schedule": self.schedule.to_dict()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], schedule: Schedule | None = None) -> Run:
        """`schedule` takes the place of the one in the data."""
        required = [name for name in _setting_names() if name not in _OPTIONAL_KEYS]
        checks.record(data, "the run", *required, "schedule")
        settings = {name: data[name] for name in _setting_names() if name in data}
        return cls(schedule=schedule or Schedule.from_dict(data["schedule"]), **settings)


def run_of(parts: Parts, final_z_rad: Reals, **settings: Any) -> Run:
    """`final_z_rad` are the readout's, and `settings` the other arguments of `Run`."""
    return Run(
        schedule=joined(parts.readout, parts, final_z_rad),
        preparation_events=len(parts.preparation.events),
        readout_events=len(parts.readout.events),
        **settings,
    )


def permutation_of(run: Run, qubits: Sized) -> int:
    """The number of the permutation in the input of a process."""
    return int(run.input_state // 3 ** len(qubits))


def _setting_names() -> list[str]:
    return [field.name for field in fields(Run) if field.name != "schedule"]


def usual_dwell_s(
    frame: RotatingFrame, isotope: str, line_width_hz: float, leeway_hz: float = 0.0
) -> float:
    """For a spectrum that holds all the isotope's lines, even if they move by `leeway_hz`."""
    offsets_hz = abs(frame.offsets_hz) + leeway_hz
    width_hz = spectral_width_hz(frame.molecule, offsets_hz, isotope, line_width_hz)
    return 1 / (_WIDTH_STEP_HZ * math.ceil(width_hz / _WIDTH_STEP_HZ))


def named(*runs: Run) -> str:
    """For a message."""
    return listed("run", [run.name for run in runs])


def listed(noun: str, items: Sequence[str | int]) -> str:
    """Such as "circuits 1, 2". Of a long list, only the first few are named."""
    names = ", ".join(map(repr, items[:_MOST_NAMED]))
    more = f" and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return f"{noun}{'s' * (len(items) > 1)} {names}{more}"


def between_references(runs: Sequence[Run]) -> list[range]:
    """A long sweep repeats its references. Each stretch of runs starts with its own."""
    starts = [
        index
        for index, (before, run) in enumerate(pairwise(runs), 1)
        if (before.role, run.role) == (CIRCUIT, REFERENCE)
    ]
    is_sweep = any(run.circuit for run in runs)
    return list(starmap(range, pairwise([0, *(starts if is_sweep else ()), len(runs)])))


def fingerprint(schedule: Schedule) -> bytes:
    """Equal for equal events, so that a part which several runs share is worked out once."""
    digest = hashlib.sha256()
    for event in schedule.events:
        if isinstance(event, Pulse):
            digest.update(repr((event.dwell_s, event.num_samples, *event.channels)).encode())
            for wave in event.channels.values():
                digest.update((wave + 0j).tobytes())  # a file does not keep the sign of a zero
        else:
            digest.update(repr(event).encode())
    return digest.digest()
