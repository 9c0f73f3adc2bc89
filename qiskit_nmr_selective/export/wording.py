"""Text and numbers as they go into vendors' files."""

from __future__ import annotations

import math
import re

import numpy as np

from ..arrays import Array
from ..schedule import Schedule
from .console import Console


def inert(text: str) -> str:
    """Only characters that cannot end a line, a string or a comment in any of the formats."""
    return re.sub(r"[^A-Za-z0-9 _.,+-]", "_", text)[:60]


def microseconds(seconds: float) -> str:
    return f"{1e6 * seconds:.6f}".rstrip("0").rstrip(".")


def degrees(wave: Array, sign: float) -> Array:
    """Phases in [0, 360), to four decimals."""
    return np.round(sign * np.angle(wave, deg=True) * (wave != 0), 4) % 360 + 0.0


def receiver_phases_deg(schedule: Schedule, console: Console) -> list[float]:
    """For each spin, what to add to the phase of the receiver and of any later pulse."""
    return [
        round(-console.phase_sign(spin.isotope) * math.degrees(angle), 4) % 360
        for spin, angle in zip(schedule.molecule.spins, schedule.final_z_rad, strict=True)
    ]


def preamble(schedule: Schedule, console: Console) -> list[str]:
    """The lines that a program opens with, as comments."""
    molecule = schedule.molecule
    lines = [
        f"Selective pulses for {inert(molecule.name)}, {microseconds(schedule.duration)} us.",
        "Written by qiskit-nmr-selective and not tested on a console. Check power and duty cycle.",
    ]
    lines += [
        f"Channel {number} is {isotope}. Put its carrier at {schedule.carriers_hz[isotope]:.4f} Hz "
        "on the scale of the shifts. "
        f"Assumed 90-degree pulse {microseconds(console.p90_s(isotope))} us."
        for number, isotope in enumerate(console.channel_order(molecule), 1)
    ]
    lines.append(
        "Phase to add to the receiver, and to any readout pulse, for the line of each spin"
    )
    phases = zip(molecule.names, receiver_phases_deg(schedule, console), strict=True)
    return lines + [f"  {inert(name)} {phase:.4f} degrees" for name, phase in phases]
