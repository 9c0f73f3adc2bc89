"""Bruker and Varian shape files."""

import math
import re

import numpy as np

from ...basics import files
from ...basics.arrays import Waveform
from ...schedule.events import require_pulse_size

_VARIAN_FULL_AMPLITUDE = 1023


def read_shape(path: files.PathLike) -> Waveform:
    """Complex samples of equal length, as fractions of full scale.

    Bruker phases are negated, as the exporter negates them.
    """
    format, settings = read_settings(path)
    return settings.conj() if format == "bruker" else settings


def read_settings(path: files.PathLike) -> tuple[str, Waveform]:
    """The file's format, and its samples with the phases as they are written."""
    with files.naming(path):
        lines = files.plain_marks(files.read_text(path)).split("\n")
        bruker = any(re.match(r"\s*##\s*(XYPOINTS|JCAMP)", line, re.I) for line in lines)
        samples = _bruker(lines) if bruker else _varian(lines)
        if not samples.size:
            raise ValueError("holds no shape; expected a Bruker (JCAMP-DX) or Varian (.RF) file")
        if not samples.any():
            raise ValueError(
                f"all its {samples.size} points have amplitude 0 or are gated off, so it turns "
                "no spin. Choose another shape."
            )
        return "bruker" if bruker else "varian", samples


def _shape_row(line: str, number: int, counts: tuple[int, ...], meaning: str) -> list[float]:
    try:
        values = [float(word) for word in re.split(r"[,\s]+", line.strip())]
    except ValueError:
        values = []
    if len(values) not in counts or not all(map(math.isfinite, values)):
        raise ValueError(f"line {number}, {line.strip()!r:.50}: expected {meaning}")
    return values


def _bruker(lines: list[str]) -> Waveform:
    rows, declared, key = [], "", ""
    for number, line in enumerate((line.partition("$$")[0].strip() for line in lines), 1):
        if line.startswith("##"):
            label, _, value = line[2:].partition("=")
            key = re.sub(r"[\s_-]", "", label).upper()
            if key == "END":
                break
            declared = value.strip() if key == "NPOINTS" else declared  # the last one counts
        elif line and key == "XYPOINTS":
            rows.append(_shape_row(line, number, (2,), "amplitude, phase"))
    if key != "END":
        raise ValueError(
            f"stops after {len(rows)} points, with no ##END. The file may be truncated."
        )
    if declared and not re.fullmatch(rf"0*{len(rows)}(\.0*)?", declared):
        raise ValueError(
            f"has {len(rows)} points, but its header says NPOINTS = {declared}. "
            "Correct the header or the list of points."
        )
    amplitudes, degrees = np.array(rows).reshape(-1, 2).T
    return amplitudes / 100 * np.exp(1j * np.radians(degrees))


def _varian(lines: list[str]) -> Waveform:
    rows: list[list[float]] = []
    for number, line in enumerate((line.partition("#")[0] for line in lines), 1):
        if line.strip():
            row = _shape_row(line, number, (3, 4), "phase, amplitude, duration and perhaps a gate")
            row[2] = _played_duration(row[2], number)
            rows.append([*row, 1.0][:4])
    degrees, amplitudes, durations, gates = np.array(rows).reshape(-1, 4).T
    require_pulse_size(durations.sum())
    # The gate's lowest bit is the transmitter. A row of duration 0 is not played.
    samples = amplitudes / _VARIAN_FULL_AMPLITUDE * (gates % 2) * np.exp(1j * np.radians(degrees))
    return np.repeat(samples, durations.astype(int))


def _played_duration(written: float, line: int) -> int:
    """Consoles drop the fraction (OpenVnmrJ: psg/wg.c and nvpsg/RFController.cpp)."""
    if not 0 <= written < 256:
        raise ValueError(f"line {line}: a duration must be from 0 to 255, not {written:g}")
    if 0.5 <= written < 1:
        raise ValueError(
            f"line {line}: an Inova plays a duration of {written:g} as 1, and a VNMRS as 0. "
            "Scale the durations to whole numbers."
        )
    return int(written)
