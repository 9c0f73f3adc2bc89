"""Formats the names, numbers and comments that several vendors' files have in common."""

import hashlib
import json
import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..basics.arrays import Reals, Waveform
from ..schedule import Schedule
from .console import Console
from .run_queue import RunQueue

Text = TypeVar("Text")
_KEPT_SHAPES = 64  # as many as one run has at most on a Bruker console


class PulseProgram(NamedTuple):
    """A Bruker or Varian program, with all that it needs."""

    name: str
    text: str
    shapes: dict[str, str]  # the text of each shape file, by its name
    parameters: dict[str, str]  # what the dataset must be given, by the vendor's names


def once_per_wave(format_wave: Callable[..., Text]) -> Callable[..., Text]:
    """Keeps the latest results, since an experiment's runs have most of their shapes in common."""

    @lru_cache(_KEPT_SHAPES)
    def from_bytes(samples: bytes, *settings: Hashable) -> Text:
        return format_wave(np.frombuffer(samples, complex), *settings)

    return lambda wave, *settings: from_bytes(wave.astype(complex).tobytes(), *settings)


def sanitized(text: str) -> str:
    """A user's text without the characters that could end a line, a string or a comment."""
    return re.sub(r"[^A-Za-z0-9 _.,+-]", "_", unicodedata.normalize("NFKC", text))[:60]


def content_name(text: str) -> str:
    """A name that only a file of this text has, since all of a lab's shapes share one folder."""
    return f"nmrsel_{hashlib.sha256(text.encode()).hexdigest()[:12]}"


def microseconds(seconds: float) -> str:
    return f"{1e6 * seconds:.6f}".rstrip("0").rstrip(".")


def degrees(wave: Waveform) -> Reals:
    """Phases in [0, 360), to four decimals."""
    return np.round(np.angle(wave, deg=True) * (wave != 0), 4) % 360 + 0.0


def receiver_phases_deg(schedule: Schedule, console: Console) -> list[float]:
    """For each spin, what to add to the phase of the receiver and of any later pulse."""
    return [
        round(-console.phase_sign(spin.isotope) * math.degrees(angle), 4) % 360
        for spin, angle in zip(schedule.molecule.spins, schedule.final_z_rad, strict=True)
    ]


def preamble(schedule: Schedule, console: Console) -> list[str]:
    """The lines that every program opens with, as comments."""
    name = sanitized(schedule.molecule.name)
    return [
        f"Selective pulses for {name}, {microseconds(schedule.duration)} us.",
        "Written by qiskit-nmr-selective and not tested on a console. Check power and duty cycle.",
        *channel_settings(schedule, console),
    ]


def channel_settings(schedule: Schedule, console: Console) -> list[str]:
    """A line for each channel, with what the user must set there."""
    molecule, lines = schedule.molecule, []
    for number, isotope in enumerate(console.wiring(molecule), 1):
        if isotope in molecule.decoupled:
            use = "It is decoupled after the recycle delay. Put its carrier amid its lines."
        else:
            use = (
                f"Put its carrier at {schedule.carriers_hz[isotope]:.4f} Hz on the scale of the "
                f"shifts. Assumed 90-degree pulse {microseconds(console.p90_s(isotope))} us."
            )
        lines.append(f"Channel {number} is {isotope}. {use}")
    return lines


def notes(schedule: Schedule, console: Console, destinations: Sequence[str]) -> list[str]:
    """Further comments, for a program that is not a run of an experiment."""
    phases = zip(schedule.molecule.names, receiver_phases_deg(schedule, console), strict=True)
    return [
        "Phase to add to the receiver, and to any readout pulse, for the line of each spin",
        *(f"  {sanitized(name)} {phase:.4f} degrees" for name, phase in phases),
        *(f"Copy {place}." for place in destinations),
    ]


def readout_json(schedule: Schedule, console: Console) -> str:
    """The text of readout.json, for a console's file that ends where this schedule ends."""
    phases = receiver_phases_deg(schedule, console)
    spins = [
        {
            "spin": spin.name,
            "isotope": spin.isotope,
            "offset_hz": spin.shift_hz - schedule.carriers_hz[spin.isotope],
            "final_qubit": schedule.final_layout.index(k),
            "receiver_phase_deg": phases[k],
        }
        for k, spin in enumerate(schedule.molecule.spins)
    ]
    return json.dumps({"carriers_hz": dict(schedule.carriers_hz), "spins": spins}, indent=1) + "\n"


def runs_json(queue: RunQueue, entries: list[dict[str, Any]]) -> str:
    """The text of runs.json. `entries` has what the vendor adds to each run."""
    runs = [
        {
            "number": number,
            "name": run.name,
            "observe": run.observe,
            "spectral_width_hz": round(1 / run.dwell_s, 4),
            "points": run.points,
            **entry,
        }
        for number, run, entry in zip(queue.numbers, queue.runs, entries, strict=True)
    ]
    common = {
        "carriers_hz": dict(queue.all_runs[0].schedule.carriers_hz),
        "recycle_s": queue.recycle_s,
        "scans": queue.scans,
    }
    return json.dumps({**common, "runs": runs}, indent=1) + "\n"
