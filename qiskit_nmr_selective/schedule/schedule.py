"""A compiled circuit, as plain data."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..basics import checks, files, limits
from ..molecule import Molecule
from ..numerics.frame import COUPLING_MODELS
from .budget import ErrorBudget
from .events import Event, FrozenMap, Gradient, Pulse, event_from_dict

FORMAT = "nmr-selective-schedule"
VERSION = 2
_VERSION_WITHOUT_GRADIENTS = 1  # so that older releases still read what they can play


@dataclass(frozen=True, repr=False)
class Schedule:
    """Pulses, delays and gradients that follow each other without gaps.

    The events, followed by the final z rotations and the global phase, make the circuit's unitary.

    Attributes:
        molecule: The spins on which the events act.
        carriers_hz: The carrier frequency of each isotope, on the scale of the molecule's shifts.
        events: In the order in which they are played.
        final_z_rad: The angle of the rotation exp(-i angle Iz) that each spin still needs at the
            end. It is not played, because a shift of the receiver's phase has the same effect.
        initial_layout: The spin that holds each of the circuit's qubits at the start.
        final_layout: The same at the end.
        global_phase_rad: The phase factor that completes the unitary.
        coupling: "weak" or "isotropic": the model that the schedule was compiled for.
        error_budget: The compiler's estimate of the errors, if there is one.
        warm_started: Whether a search for its pulses began from a part that was stored under an
            earlier calibration. It is as exact as any other, but its samples depend on that part.
    """

    molecule: Molecule
    carriers_hz: Mapping[str, float]
    events: tuple[Event, ...]
    final_z_rad: tuple[float, ...] = ()
    initial_layout: tuple[int, ...] = ()
    final_layout: tuple[int, ...] = ()
    global_phase_rad: float = 0.0
    coupling: str = "weak"
    error_budget: ErrorBudget | None = None
    warm_started: bool = False

    def __post_init__(self) -> None:
        spins = self.molecule.num_spins
        carriers = checks.record(self.carriers_hz, "carriers_hz", *self.molecule.channels)
        final_z = checks.sequence(self.final_z_rad, "final_z_rad") or (0.0,) * spins
        if len(final_z) != spins:
            raise ValueError(f"final_z_rad must hold {spins} angles, not {len(final_z)}")
        if not isinstance(self.warm_started, bool):
            raise ValueError(f"warm_started must be true or false, not {self.warm_started!r:.60}")
        checked = {
            "carriers_hz": FrozenMap(
                {name: checks.finite(hz, f"carriers_hz[{name!r}]") for name, hz in carriers.items()}
            ),
            "events": _checked_events(self.events, self.molecule),
            "final_z_rad": tuple(checks.finite(angle, "final_z_rad") for angle in final_z),
            "initial_layout": _checked_layout(self.initial_layout, "initial_layout", spins),
            "final_layout": _checked_layout(self.final_layout, "final_layout", spins),
            "global_phase_rad": checks.finite(self.global_phase_rad, "global_phase_rad"),
            "coupling": checks.one_of(self.coupling, COUPLING_MODELS, "coupling"),
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    @property
    def duration(self) -> float:
        """The total length, in seconds."""
        return math.fsum(event.duration_s for event in self.events)

    @property
    def pulses(self) -> tuple[Pulse, ...]:
        return tuple(event for event in self.events if isinstance(event, Pulse))

    @property
    def gradients(self) -> tuple[Gradient, ...]:
        return tuple(event for event in self.events if isinstance(event, Gradient))

    @property
    def peak_rf_hz(self) -> float:
        return max((pulse.peak_hz for pulse in self.pulses), default=0.0)

    @property
    def estimated_fidelity(self) -> float | None:
        """The compiler's estimate of the process fidelity, without relaxation."""
        return None if self.error_budget is None else self.error_budget.fidelity

    def __repr__(self) -> str:
        facts = [f"{len(self.pulses)} pulses", f"{1e3 * self.duration:.3f} ms"]
        if (budget := self.error_budget) is not None:
            facts.append(f"fidelity {budget.fidelity:.5f}")
            if budget.fidelity_with_relaxation is not None:
                facts.append(f"{budget.fidelity_with_relaxation:.3f} with relaxation")
        return f"<Schedule on {self.molecule.name}: {', '.join(facts)}>"

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION if self.gradients else _VERSION_WITHOUT_GRADIENTS,
            "molecule": self.molecule.to_dict(),
            "coupling": self.coupling,
            "carriers_hz": dict(self.carriers_hz),
            "initial_layout": list(self.initial_layout),
            "final_layout": list(self.final_layout),
            "final_z_rad": list(self.final_z_rad),
            "global_phase_rad": self.global_phase_rad,
            "error_budget": self.error_budget and self.error_budget.to_dict(),
            **({"warm_started": True} if self.warm_started else {}),
            "events": [event.to_dict() for event in self.events],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], molecule: Molecule | None = None) -> Schedule:
        """`molecule` replaces the one in the data, or supplies it where there is none."""
        checks.record(data, "the schedule", "format", "version")
        checks.file_format(data, FORMAT, VERSION)
        fields = ("carriers_hz", "events", "final_z_rad", "initial_layout", "final_layout")
        checks.record(data, "the schedule", *fields)
        if molecule is None:
            if "molecule" not in data:
                raise ValueError("the schedule lacks the field 'molecule'; pass molecule=...")
            molecule = Molecule.from_dict(data["molecule"])
        for field in fields[2:]:
            if not data[field]:
                raise ValueError(f"{field} must hold one entry for each spin")
        events = []
        for index, entry in enumerate(checks.sequence(data["events"], "events")):
            with files.naming(f"events[{index}]"):
                events.append(event_from_dict(entry))
        budget = data.get("error_budget")
        return cls(
            molecule,
            data["carriers_hz"],
            tuple(events),
            data["final_z_rad"],
            data["initial_layout"],
            data["final_layout"],
            data.get("global_phase_rad", 0.0),
            data.get("coupling", "weak"),
            None if budget is None else ErrorBudget.from_dict(budget),
            data.get("warm_started", False),
        )

    def to_json(self) -> str:
        return json.dumps(self.to_dict()) + "\n"

    def save(self, path: files.PathLike) -> None:
        files.write_text(path, self.to_json())

    @classmethod
    def load(cls, path: files.PathLike, molecule: Molecule | None = None) -> Schedule:
        with files.naming(path):
            return cls.from_dict(files.parse_json(files.read_text(path)), molecule)


def require_schedule_size(samples: int) -> None:
    limits.require_at_most(
        samples, limits.MAX_SAMPLES, "The number of samples in a schedule", "Shorten the circuit."
    )


def _checked_events(given: Any, molecule: Molecule) -> tuple[Event, ...]:
    events = checks.sequence(given, "events")
    isotopes, samples = molecule.channels, 0
    for index, event in enumerate(events):
        if isinstance(event, Pulse):
            samples += event.num_samples * len(event.channels)
            for name in event.channels:
                checks.one_of(name, isotopes, f"a channel of events[{index}]")
            if any(spin >= molecule.num_spins for spin, _ in event.rotations):
                raise ValueError(f"rotations of events[{index}] names a spin that does not exist")
        elif not isinstance(event, Event):
            raise ValueError(f"events[{index}] must be a Pulse, Delay or Gradient, not {event!r}")
    require_schedule_size(samples)
    return events


def _checked_layout(given: Any, field: str, spins: int) -> tuple[int, ...]:
    layout = tuple(checks.whole(k, field) for k in checks.sequence(given, field) or range(spins))
    if sorted(layout) != list(range(spins)):
        raise ValueError(f"{field} must list each of the spins 0 to {spins - 1} once, not {layout}")
    return layout
