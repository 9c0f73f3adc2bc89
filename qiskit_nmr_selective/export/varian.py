"""Varian and Agilent: .RF shapes and a sequence in C."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..schedule import Delay, Schedule
from .blocks import pack, peak_fields_hz
from .console import Console
from .wording import degrees, inert, microseconds, preamble

_CHANNELS = (("obs", "tpwr"), ("dec", "dpwr"), ("dec2", "dpwr2"))
_STATEMENTS = ("shaped_pulse", "simshaped_pulse", "sim3shaped_pulse")
_FULL_FINE_POWER = 4095
_FULL_AMPLITUDE = 1023


def render(schedule: Schedule, console: Console) -> dict[str, str]:
    peaks_hz = peak_fields_hz(schedule, console)
    if len(peaks_hz) > len(_CHANNELS):
        raise ValueError(f"a Varian sequence plays at most 3 channels at once, not {len(peaks_hz)}")
    # Power is set once, and gating is left on, since each such statement takes time.
    setup, scales_hz = [], {}
    for (isotope, peak_hz), (channel, power) in zip(peaks_hz.items(), _CHANNELS, strict=False):
        step_hz = console.full_power_hz(isotope) / _FULL_FINE_POWER
        fine_power = max(1, math.ceil(peak_hz / step_hz - 1e-5))
        scales_hz[isotope] = fine_power * step_hz
        setup += [f"{channel}power({power});", f"{channel}pwrf({fine_power}.0);"]
    in_use = [channel for channel, _ in _CHANNELS[: len(peaks_hz)]]

    shapes: dict[str, str] = {}
    body = []
    for block in pack(schedule, console, len(peaks_hz)):
        width = f"{microseconds(block.duration_s)}e-6"
        if isinstance(block, Delay):
            body.append(f"delay({width});")
            continue
        names = []
        for isotope, scale_hz in scales_hz.items():
            names.append(f"nmrsel_{len(shapes) + 1:03}")
            title = f"{inert(schedule.molecule.name)} {isotope}, full scale is {scale_hz:.4f} Hz"
            wave = block.channels.get(isotope, np.zeros(block.num_samples)) / scale_hz
            shapes[f"{names[-1]}.RF"] = _shape(title, wave, console.phase_sign(isotope))
        arguments = [
            *(f'"{name}"' for name in names),
            *[width] * len(names),
            *["zero"] * len(names),
        ]
        body.append(f"{_STATEMENTS[len(names) - 1]}({', '.join(arguments)}, 0.0, 0.0);")

    notes = [*preamble(schedule, console), "tpwr, dpwr and dpwr2 are the powers of those pulses."]
    statements = [
        *("status(A);", *setup, "delay(d1);", "rcvroff();"),
        *(f"{channel}unblank();" for channel in in_use),
        *("status(B);", *body, "status(C);"),
        *(f"{channel}blank();" for channel in in_use),
    ]
    sequence = [
        *(f"/* {line} */" for line in notes),
        *("", "#include <standard.h>", "", "void pulsesequence()", "{"),
        *(f"    {statement}" for statement in statements),
        *("}", ""),
    ]
    return {"nmrsel.c": "\n".join(sequence), **shapes}


def _shape(title: str, wave: Array, sign: float) -> str:
    rows = zip(degrees(wave, sign), _FULL_AMPLITUDE * abs(wave), strict=True)
    lines = [f"# {title}", "# phase, amplitude, duration; the first row only sets the full scale"]
    lines.append(f"{0:9.4f} {_FULL_AMPLITUDE:10.4f} 0.0")
    return "\n".join([*lines, *(f"{phase:9.4f} {a:10.4f} 1.0" for phase, a in rows), ""])
