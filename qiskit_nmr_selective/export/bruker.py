"""Bruker TopSpin: JCAMP-DX shapes and a pulse program."""

from __future__ import annotations

from ..arrays import Array
from ..schedule import Delay, Schedule
from .blocks import pack, peak_fields_hz
from .console import Console
from .wording import degrees, inert, microseconds, preamble

_FIRST_PULSE_NUMBER = 11  # the lower ones hold hard pulses by custom


def render(schedule: Schedule, console: Console) -> dict[str, str]:
    # All the shapes of a channel share one power, so that none is switched on the way.
    peaks_hz = peak_fields_hz(schedule, console)
    shapes: dict[str, str] = {}
    assignments, body, legend = [], [], []
    number = _FIRST_PULSE_NUMBER
    for block in pack(schedule, console, sum(map(bool, peaks_hz.values())) or 1):
        if isinstance(block, Delay):
            body.append(f"  {microseconds(block.duration_s)}u")
            continue
        assignments.append(f'"p{number}={microseconds(block.duration_s)}u"')
        groups = []
        for channel, (isotope, peak_hz) in enumerate(peaks_hz.items(), 1):
            if isotope not in block.channels:
                continue
            slot = len(shapes) + 1
            name = f"nmrsel_{slot:03}.pk"
            title = f"{inert(schedule.molecule.name)} {isotope}, 100 percent is {peak_hz:.4f} Hz"
            wave = block.channels[isotope] / (peak_hz or 1)
            shapes[name] = _shape(title, wave, console.phase_sign(isotope))
            share = (peak_hz / console.full_power_hz(isotope)) ** 2
            reference = console.p90_watts(isotope) or f"plw{channel}"
            assignments += [f'"spw{slot}={reference}*{share:.14f}"', f'"spoffs{slot}=0"']
            legend.append(f";spnam{slot}: {name}")
            groups.append(f"(p{number}:sp{slot} ph1):f{channel}")
        body.append("  " + " ".join(groups))
        number += 1
    legend += [
        f";plw{channel}: the power at which 90 degrees on {isotope} take "
        f"{microseconds(console.p90_s(isotope))} us"
        for channel, isotope in enumerate(peaks_hz, 1)
    ]
    program = [
        *(f";{line}" for line in preamble(schedule, console)),
        *("", "#include <Avance.incl>", "", *assignments, ""),
        *("1 ze", "2 30m", "  d1", *body),
        *("  go=2 ph31", "  30m mc #0 to 2 F0(zd)", "exit", "", "ph1=0", "ph31=0", ""),
        *(";d1: recycle delay, at least five times T1", *legend, ""),
    ]
    return {"pulseprogram": "\n".join(program), **shapes}


def _shape(title: str, wave: Array, sign: float) -> str:
    percent, phases = 100 * abs(wave), degrees(wave, sign)
    header = {
        "TITLE": title,
        "JCAMP-DX": "5.00 Bruker JCAMP library",
        "DATA TYPE": "Shape Data",
        "ORIGIN": "qiskit-nmr-selective",
        "OWNER": "<nmr>",
        "MINX": f"{percent.min():.6E}",
        "MAXX": f"{percent.max():.6E}",
        "MINY": f"{phases.min():.6E}",
        "MAXY": f"{phases.max():.6E}",
        "$SHAPE_EXMODE": "None",
        "$SHAPE_TOTROT": "0.000000E+00",
        "$SHAPE_BWFAC": "0.000000E+00",
        "$SHAPE_INTEGFAC": f"{abs(wave.mean()):.6E}",
        "$SHAPE_MODE": "1",
        "NPOINTS": len(wave),
        "XYPOINTS": "(XY..XY)",
    }
    lines = [f"##{key}= {value}" for key, value in header.items()]
    lines += [f"{a:.6E}, {phase:.6E}" for a, phase in zip(percent, phases, strict=True)]
    return "\n".join([*lines, "##END=", ""])
