"""One run on the console, and what the circuit's qubits have to do with the spins."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..basics import checks, limits
from ..basics.arrays import Indices
from ..schedule import Pulse, Schedule

REFERENCE, PHASE_SENSE, PSEUDO_PURE, CIRCUIT = ROLES = (
    "reference",
    "phase sense",
    "pseudo-pure",
    "circuit",
)
_RUNS_NAMED = 6  # in one message
_TAG_DIGITS = 8


class Parts(NamedTuple):
    """A run's events, cut in three. None has final z rotations, since none are played."""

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
        spins: Those whose lines are fitted.
        preparation_events, readout_events: How many of the first and of the last events these are.
        weight: Its preparation's share in the temporal average.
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

    def __post_init__(self) -> None:
        channels = self.schedule.molecule.channels
        checks.text(self.name, "name")
        own = channels[checks.one_of(self.observe, channels, "observe")]
        checks.one_of(self.role, ROLES, "role")
        spins = tuple(checks.whole(spin, "spins") for spin in checks.sequence(self.spins, "spins"))
        if not spins or not set(spins) <= set(own):
            raise ValueError(f"spins must be some of {list(own)}, the {self.observe} spins")
        object.__setattr__(self, "spins", spins)
        for field in ("dwell_s", "weight"):
            checks.positive(getattr(self, field), field)
        for field, least in (("points", 1), ("preparation_events", 0), ("readout_events", 0)):
            object.__setattr__(self, field, checks.whole(getattr(self, field), field, least))
        limits.require_at_most(self.points, limits.MAX_PULSE_SAMPLES, "points", "")
        if self.preparation_events + self.readout_events > len(self.schedule.events):
            raise ValueError("preparation_events and readout_events are more than all the events")
        if self.parts.circuit.gradients or self.parts.readout.gradients:
            raise ValueError("a gradient must be among the preparation_events")

    @cached_property
    def parts(self) -> Parts:
        events, first = self.schedule.events, self.preparation_events
        last = len(events) - self.readout_events
        cut = events[:first], events[first:last], events[last:]
        frame = self.schedule.molecule, self.schedule.carriers_hz
        return Parts(*(Schedule(*frame, part, coupling=self.schedule.coupling) for part in cut))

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

    def to_dict(self) -> dict[str, Any]:
        data = {field.name: getattr(self, field.name) for field in fields(self)}
        del data["schedule"]  # it goes last, so that the rest can be found in a file
        return data | {"spins": list(self.spins), "schedule": self.schedule.to_dict()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Run:
        names = [field.name for field in fields(cls)]
        checks.record(data, "the run", *names)
        values = {name: data[name] for name in names}
        values["schedule"] = Schedule.from_dict(data["schedule"])
        return cls(**values)


def named(*runs: Run) -> str:
    """For a message."""
    names = ", ".join(repr(run.name) for run in runs[:_RUNS_NAMED])
    more = f" and {len(runs) - _RUNS_NAMED} more" if len(runs) > _RUNS_NAMED else ""
    return f"run{'s' * (len(runs) > 1)} {names}{more}"


def z_strings(qubits: Sequence[int]) -> Indices:
    """Every product of Z on some of these qubits, as its bits, in rising order from 0."""
    mask = sum(1 << qubit for qubit in set(qubits))
    return np.flatnonzero(np.arange(mask + 1) & ~mask == 0)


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


@dataclass(frozen=True, kw_only=True)
class Qubits:
    """The prepared qubits. Any other spins stay at thermal equilibrium.

    Attributes:
        initial_spins, final_spins: Where each is before the circuit, and after it.
        lag_rad: (qubit,), the frame phases: the circuit's final z rotations, which are not played.
            The analysis applies them.
        registers: The qubit that each classical bit reads, or None, register by register.
    """

    initial_spins: tuple[int, ...]
    final_spins: tuple[int, ...]
    lag_rad: tuple[float, ...]
    registers: tuple[tuple[int | None, ...], ...]

    def __post_init__(self) -> None:
        count = len(checks.sequence(self.lag_rad, "lag_rad"))
        checked: dict[str, Any] = {
            "lag_rad": tuple(checks.finite(angle, "lag_rad") for angle in self.lag_rad),
            "registers": tuple(
                tuple(
                    None if qubit is None else checks.whole(qubit, "registers")
                    for qubit in checks.sequence(register, "an entry of registers")
                )
                for register in checks.sequence(self.registers, "registers")
            ),
        }
        for field in ("initial_spins", "final_spins"):
            spins = [checks.whole(k, field) for k in checks.sequence(getattr(self, field), field)]
            if not len(spins) == len(set(spins)) == count:
                raise ValueError(f"{field} must hold {count} different spins, as lag_rad does")
            checked[field] = tuple(spins)
        for field, value in checked.items():
            object.__setattr__(self, field, value)
        if not self.measured or self.measured[-1] >= count:
            raise ValueError(f"registers must read some of the qubits 0 to {count - 1}")

    def __len__(self) -> int:
        return len(self.lag_rad)

    @property
    def measured(self) -> list[int]:
        return sorted({q for register in self.registers for q in register if q is not None})

    @property
    def keys(self) -> list[str]:
        """Qiskit's key for each state of the measured qubits, in the order of `z_strings`."""
        places = {qubit: 1 << k for k, qubit in enumerate(self.measured)} | {None: 0}
        return [
            " ".join(
                "".join("01"[bool(state & places[qubit])] for qubit in register)
                for register in self.registers
            )[::-1]
            for state in range(2 ** len(self.measured))
        ]

    def to_dict(self) -> dict[str, Any]:
        data = {field.name: list(getattr(self, field.name)) for field in fields(self)}
        return data | {"registers": list(map(list, self.registers))}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Qubits:
        names = [field.name for field in fields(cls)]
        checks.record(data, "qubits", *names)
        return cls(**{name: data[name] for name in names})
